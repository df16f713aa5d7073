import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import v2i_gym


def infos(env_id="V2I/Highway-v0", num_envs=1, seed=0, **settings):
    """Each entry of `info` as (steps, num_envs, ...)."""
    env = gym.make_vec(env_id, num_envs, **settings)
    env.reset(seed=seed)
    steps = [env.step(np.zeros(env.action_space.shape))[4] for _ in range(env.config.episode_steps)]
    return {name: np.array([info[name] for info in steps]) for name in steps[0]}


def moves(info, env_index=0):
    """For each pair of steps: how many entered, how far the others moved, and the slots of those before and after."""
    for step in range(len(info["present"]) - 1):
        before, after = (info["position_m"][at, env_index][info["present"][at, env_index]] for at in (step, step + 1))
        for entered in range(len(after) + 1):
            moved = after[entered:] - before[: len(after) - entered] if len(after) - entered <= len(before) else None
            if moved is not None and (not len(moved) or (np.ptp(moved) < 1e-9 and 0 < moved[0] < 2.23)):
                break
        assert np.all(after[:entered] < 2.23)
        assert np.all(before[len(moved) :] > 200 - 2.23)
        yield entered, moved


@pytest.mark.slow
@pytest.mark.parametrize("density_per_m", [0.02, 0.06])
def test_vehicles_drive_at_the_underwood_speed_and_flow_is_density_times_speed(density_per_m):
    info = infos(num_envs=12, density_per_m=density_per_m, episode_steps=1500)
    speed_mps = 80 / 3.6 * np.exp(-density_per_m / 0.15)
    steps = [move for env_index in range(12) for move in moves(info, env_index)]
    np.testing.assert_allclose(np.concatenate([moved for _, moved in steps]), speed_mps * 0.1)
    expected = density_per_m * speed_mps * 0.1 * len(steps)
    assert abs(sum(entered for entered, _ in steps) - expected) < 3.5 * np.sqrt(expected)


@pytest.mark.slow
def test_the_count_is_poisson_from_the_first_step_on():
    count = infos(num_envs=1500, density_per_m=0.05, episode_steps=250)["present"].sum(axis=2)[[0, 100, -1]]
    np.testing.assert_allclose(count.mean(axis=1), 10, rtol=0.03)
    np.testing.assert_allclose(count.var(axis=1), 10, rtol=0.12)


@pytest.mark.slow
def test_density_covers_its_range_and_drifts():
    info = infos(num_envs=400, episode_steps=420)
    mean = info["density_per_m"].mean(axis=0)
    assert mean.min() < 0.015
    assert mean.max() > 0.14
    for env_index in range(5):
        speeds = np.array([moved[0] for _, moved in moves(info, env_index) if len(moved)])
        assert np.ptp(speeds) > 1e-3
        assert np.abs(np.diff(speeds)).max() < 0.02 or not info["present"][:, env_index].any(axis=1).all()


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "most"), [({"density_per_m": 0.15}, 30), ({"max_vehicles": 1}, 1)])
def test_a_full_road_holds_arrivals_back(settings, most):
    info = infos(num_envs=4, episode_steps=1000, **settings)
    assert info["present"].sum(axis=2).max() == most
    assert sum(entered for entered, _ in moves(info)) > most


def test_spare_slots_change_nothing():
    usual, wide = infos(num_envs=4), infos(num_envs=4, max_vehicles=80)
    np.testing.assert_array_equal(wide["position_m"][..., :30], usual["position_m"])
    envs = [gym.make("V2I/MixedQoS-v0", max_vehicles=slots) for slots in (30, 80)]
    np.testing.assert_array_equal(envs[0].reset(seed=0)[0], envs[1].reset(seed=0)[0][:213])


@pytest.mark.slow
@pytest.mark.parametrize(("period_s", "period"), [(1.0, 10), (0.7, 7), (25.0, 250)])
def test_bandwidth_follows_the_count_at_the_latest_report(period_s, period):
    info = infos(num_envs=3, episode_steps=620, report_period_s=period_s)
    count = info["present"].sum(axis=2)[np.arange(620) // period * period]
    np.testing.assert_array_equal(info["density_per_m"], count / 200)
    stage1_hz = np.array([v2i_gym.allocate(np.zeros(vehicles), method="equal").bandwidth_hz for vehicles in range(31)])
    np.testing.assert_allclose(info["bandwidth_hz"], stage1_hz[count], rtol=1e-12)


def test_snapshots_are_ten_fresh_uniform_vehicles():
    position_m = infos("V2I/Snapshot-v0", episode_steps=500)["position_m"][:, 0]
    assert position_m.shape == (500, 10)
    assert np.all(np.diff(position_m) > 0)
    assert stats.kstest(position_m.ravel(), stats.uniform(0, 200).cdf).pvalue > 0.01
    assert abs(np.corrcoef(position_m[1:, 4], position_m[:-1, 4])[0, 1]) < 0.15


@pytest.mark.slow
def test_vehicles_keep_their_demand_and_classes_follow_their_weights():
    classes = [{"rate_bps": 1e4, "weight": 3, "csi_accuracy": (0.5, 0.9)}, v2i_gym.ServiceClass(rate_bps=2e5)]
    info = infos(num_envs=300, episode_steps=420, service_classes=classes)
    for step, (entered, moved) in enumerate(moves(info)):
        for name in ("rate_bps", "csi_accuracy"):
            after, before = info[name][step + 1, 0], info[name][step, 0]
            np.testing.assert_array_equal(after[entered:][: len(moved)], before[: len(moved)])
    rate_bps, csi = (info[name][-1][info["present"][-1]] for name in ("rate_bps", "csi_accuracy"))
    assert np.mean(rate_bps == 1e4) == pytest.approx(0.75, abs=0.025)
    assert stats.kstest(csi[rate_bps == 1e4], stats.uniform(0.5, 0.4).cdf).pvalue > 0.01
    assert set(csi[rate_bps == 2e5]) == {0.8}
    worst = v2i_gym.allocate(np.zeros(info["present"][0, 0].sum()), rate_bps=2e5, csi_accuracy=0.5)
    assert info["bandwidth_hz"][0, 0] == pytest.approx(worst.bandwidth_hz)


@pytest.mark.slow
def test_one_seed_is_one_traffic_in_every_highway_task():
    highway = infos(num_envs=2)["position_m"]
    for name in ("MixedQoS", "Packets", "StaleReports", "TwinTimescale"):
        np.testing.assert_array_equal(np.sort(infos(f"V2I/{name}-v0", num_envs=2)["position_m"]), np.sort(highway))
