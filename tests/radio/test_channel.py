"""Shadowing, the user's law of distance, and the user's map."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import v2i_agents
import v2i_gym
from v2i_gym import InputError, Scenario
from v2i_gym.radio.channel import Channel

CELL_TASKS = ["Snapshot", "Highway", "MixedQoS", "Packets", "StaleReports", "TwinTimescale"]


def papers_law(distance_m):
    return 30 + 38 * np.log10(distance_m)


def episode(name, agent=None, steps=25, **settings):
    env = gym.make(f"V2I/{name}-v0", **settings)
    act, (observation, _) = v2i_agents.make(agent or "equal", env).predict, env.reset(seed=4)
    for step in range(steps):
        action = act(observation)[0] if agent else np.sin(step + np.arange(env.action_space.shape[0])) / 3
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        yield observation, reward, info


@pytest.mark.parametrize("name", CELL_TASKS)
def test_the_papers_law_as_a_function_and_as_a_map_gives_the_default_rewards(name):
    position_m = np.linspace(0, 200, 4001)
    fine = {"position_m": position_m, "gain_db": -papers_law(np.hypot(position_m - 100, 20))}
    default, by_law, by_map = (
        list(episode(name, **own)) for own in ({}, {"path_loss": papers_law}, {"gain_map": fine})
    )
    rewards = [[reward for _, reward, _ in steps] for steps in (default, by_law, by_map)]
    np.testing.assert_allclose(rewards[1], rewards[0], rtol=1e-9)
    np.testing.assert_allclose(rewards[2], rewards[0], rtol=1e-4)
    np.testing.assert_allclose(by_law[-1][0], default[-1][0], atol=1e-6)
    assert set(by_law[0][2]) == set(by_map[0][2]) == {"gain_db", *default[0][2]} != set(default[0][2])


@pytest.mark.slow
@pytest.mark.parametrize("distance_m", [10, 50])
def test_the_shadowing_has_the_spread_and_the_correlations_that_were_set(distance_m):
    channel = Channel(Scenario(shadowing_db=8, shadowing_distance_m=distance_m, shadowing_correlation=0.3), cells=2)
    position_m = 13.37 + distance_m * np.array([0, 0.25, 1, 2])
    drawn_db = np.array([channel.gain_db(position_m, channel.draw(key)) for key in range(6000)])
    drawn_db -= channel.mean_db(position_m)
    assert drawn_db.std(axis=0) == pytest.approx(8, rel=0.03)
    assert drawn_db.mean() == pytest.approx(0, abs=0.25)
    assert np.abs(drawn_db).max() == pytest.approx(24)
    assert np.corrcoef(drawn_db[:, 0].T)[0] == pytest.approx(np.exp([0, -0.25, -1, -2]), abs=0.045)
    assert np.corrcoef(drawn_db[:, :, 0].T)[0, 1] == pytest.approx(0.3, abs=0.04)


def test_shadowing_is_a_field_of_the_episode_and_leaves_the_traffic_alone():
    parked = {"trace": {"time": [0, 9] * 3, "id": [0, 0, 1, 1, 2, 2], "position": [5, 5, 5, 5, 195, 195]}}
    infos = [info for *_, info in episode("Highway", shadowing_db=8, trace_start_m=0, **parked)]
    assert infos[0]["gain_db"][0] == infos[-1]["gain_db"][1] != infos[0]["gain_db"][2]
    for (*_, plain), (*_, shadowed) in zip(episode("MixedQoS"), episode("MixedQoS", shadowing_db=8), strict=True):
        for name in ("position_m", "csi_accuracy", "bandwidth_hz"):
            np.testing.assert_array_equal(plain[name], shadowed[name])


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("channel", ["shadowing", "wall"])
@pytest.mark.parametrize("name", sorted(set(CELL_TASKS) - {"StaleReports"}))
def test_the_oracle_is_optimal_and_no_random_power_allocation_beats_it(name, channel, precoder, wall):
    settings = {"shadowing_db": 8} if channel == "shadowing" else {"gain_map": wall}
    env = gym.make_vec(f"V2I/{name}-v0", 64, precoder=precoder, **settings)
    oracle, rng, feasible = v2i_agents.make("oracle", env), np.random.default_rng(0), 0
    for seed in range(8):
        actions = oracle.predict(env.reset(seed=[seed] * 64)[0][:1])[0].repeat(64, axis=0)
        slots = env.task.params.slots
        actions[1:, :slots] += rng.normal(size=(63, slots)) * np.geomspace(1e-3, 2, 63)[:, None]
        info = env.step(actions)[-1]
        assert info["max_latency_s"][0] == pytest.approx(info["optimal_latency_s"][0], rel=1e-4)
        assert np.all(info["max_latency_s"] >= info["optimal_latency_s"] * (1 - 1e-9))
        feasible += np.isfinite(info["optimal_latency_s"][0])
    assert feasible >= 3


@pytest.mark.parametrize("agent", ["dead-reckoning", "dinkelbach"])
def test_with_true_reports_the_other_exact_agents_are_exact_too(agent, wall):
    for *_, info in episode("Packets", agent, 3, gain_map=wall, shadowing_db=4):
        assert info["max_latency_s"] == pytest.approx(info["optimal_latency_s"], rel=1e-3)


def test_stage_1_plans_for_the_weakest_point_of_the_mean_channel(wall):
    flat = {"position_m": [0, 200], "gain_db": [-110, -110]}
    walled, level = (next(episode("Highway", gain_map=one, shadowing_db=3))[2] for one in (wall, flat))
    assert walled["bandwidth_hz"] == level["bandwidth_hz"] != next(episode("Highway"))[2]["bandwidth_hz"]


def test_a_law_with_narrow_nulls_keeps_observations_in_their_space():
    def two_ray(distance_m):
        return papers_law(distance_m) - 10 * np.log10(np.sin(900 / distance_m) ** 2 + 1e-9)

    assert len(list(episode("StaleReports", steps=200, path_loss=two_ray, bandwidth_hz=1e6))) == 200


def test_the_simulated_link_and_allocate_take_the_gains():
    *_, info = next(episode("Snapshot", "oracle", shadowing_db=4, power_dbm_per_hz=0))
    scenario, given = Scenario(power_dbm_per_hz=0), {"bandwidth_hz": info["bandwidth_hz"], "gain_db": info["gain_db"]}
    link = v2i_gym.simulate_link(info["position_m"], info["power_w"], scenario, draws=300, **given)
    assert link.latency_s == pytest.approx(info["latency_s"], rel=0.1)
    assert v2i_gym.allocate(info["position_m"], scenario, **given).power_w == pytest.approx(info["power_w"], rel=1e-4)
    with pytest.raises(InputError, match="give the vehicles' gain_db"):
        v2i_gym.allocate([10], Scenario(shadowing_db=4))
    with pytest.raises(InputError, match=r"gain_db\[1\]=3"):
        v2i_gym.allocate([10, 20], gain_db=[-90, 3])


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path, index=False),
        lambda table, path: table[::-1].to_csv(path, sep=";", decimal=",", encoding="utf-16"),
        lambda table, path: path.write_text(
            "Drive test\n\nPosition (m)\tGain [dB]\n" + table.to_csv(sep="\t", index=False, header=False)
        ),
        lambda table, path: table.to_parquet(path, engine=pytest.importorskip("pyarrow").__name__),
    ],
)
def test_a_map_reads_however_it_was_saved(tmp_path, wall, save):
    table = pd.DataFrame(wall) - [0, 0.25]
    save(table, tmp_path / "map")
    rewards = [[step[1] for step in episode("Highway", steps=3, gain_map=one)] for one in (table, tmp_path / "map")]
    assert rewards[0] == rewards[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gain_map": {"position_m": [0, 150], "gain_db": [-90, -90]}}, "gain_map.*must span the road, 0 to 200"),
        ({"gain_map": {"position_m": [0, 5, 5, 200], "gain_db": [-90] * 4}}, "repeat the position 5"),
        ({"gain_map": {"position_m": [0, 200], "gain_db": [-90, np.nan]}}, "row 1: gain_db is empty or NaN"),
        ({"gain_map": {"position_m": [0, 200], "gain_db": [90, 90]}}, "gain_db is positive"),
        ({"gain_map": {"position_m": [0, 200], "loss_db": [90, 90]}}, "has no gain_db"),
        ({"gain_map": "absent.csv"}, "gain_map absent.csv: no such file"),
        ({"gain_map": "map.csv", "path_loss": papers_law}, "give one of them"),
        ({"path_loss": lambda distance_m: -papers_law(distance_m)}, "path_loss.*lambda.*is positive"),
        ({"path_loss": lambda distance_m: np.where(distance_m > 90, np.nan, 80)}, "gave nan at"),
        ({"path_loss": lambda distance_m: distance_m[:2]}, r"gave shape \(2,\)"),
        ({"path_loss": "math:log10"}, "math:log10 failed on an array"),
        ({"path_loss": lambda distance_m: 90 + np.log(distance_m / distance_m.min())}, "one loss for each distance"),
        ({"path_loss": 3.8}, "path_loss=3.8: give a function"),
        ({"shadowing_db": -1}, "shadowing_db=-1"),
    ],
)
def test_a_bad_channel_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make("V2I/Highway-v0", **settings)
