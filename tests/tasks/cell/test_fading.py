"""The one-cell tasks with `block_fading`, and the power-control heuristics."""

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

import v2i_agents
import v2i_gym
from v2i_gym.solvers.latency_models import BlockFading
from v2i_train import benchmark
from v2i_train.cli import main

pytestmark = pytest.mark.filterwarnings("error")
CASES = {
    "preset": ("V2I/Fading-v0", {}),
    "mf": ("V2I/Fading-v0", {"precoder": "mf"}),
    "two under mf": ("V2I/Fading-v0", {"precoder": "mf", "traffic": "snapshot", "density_per_m": 0.01}),
    "a rate": ("V2I/Highway-v0", {}),
    "classes": ("V2I/MixedQoS-v0", {}),
    "shadowing": ("V2I/Fading-v0", {"shadowing_db": 6, "bandwidth_hz": 1e6}),
    "perfect csi": ("V2I/Fading-v0", {"csi_accuracy": 1}),
}


@pytest.mark.parametrize(("env_id", "settings"), CASES.values(), ids=CASES)
def test_the_oracles_latencies_are_equal_and_no_perturbation_gains(env_id, settings):
    env = gym.make_vec(env_id, 24, block_fading=True, **settings)
    action = v2i_agents.make("oracle", env).predict(env.reset(seed=0)[0])[0]
    info = env.step(action)[-1]
    optimal_s = np.broadcast_to(info["optimal_latency_s"][:, None], info["present"].shape)
    assert info["latency_s"][info["present"]] == pytest.approx(optimal_s[info["present"]], rel=1e-5)
    rng = np.random.default_rng(0)
    for size in (1e-4, 1e-3, 1e-2, 0.1, 1):
        env.reset(seed=0)
        other = env.step(action + rng.normal(0, size, action.shape))[-1]
        assert np.all(other["max_latency_s"] >= info["optimal_latency_s"] * (1 - 1e-9))


def test_fading_is_packets_with_other_latencies():
    fading, packets = gym.make("V2I/Fading-v0"), gym.make("V2I/Packets-v0")
    assert (fading.observation_space, fading.action_space) == (packets.observation_space, packets.action_space)
    (seen, info), (same, papers) = fading.reset(seed=1), packets.reset(seed=1)
    np.testing.assert_equal(seen, same)
    assert info.keys() == papers.keys()
    assert 1.02 < info["optimal_latency_s"] / papers["optimal_latency_s"] < 1.1


@pytest.mark.parametrize("demand", [{}, {"rate_bps": 1e5}, {"rate_bps": 1e5, "packet_bits": 0}])
def test_the_cost_of_starving_a_vehicle_rises_without_a_jump(demand):
    settings = {"traffic": "snapshot", "density_per_m": 0.05, "bandwidth_hz": 1e6, "optimum_in_info": False}
    env = gym.make_vec("V2I/Fading-v0", 200, **settings, **demand)
    bound = float(env.single_action_space.high[0])

    def starved(weights):
        env.reset(seed=[3] * 200)
        return env.step(np.column_stack([weights, np.full((200, 9), bound)]))[-1]

    weights = np.linspace(bound, -bound, 200)
    info = starved(weights)
    assert info["cost"][0] < 1 < info["cost"][-1] < np.inf
    assert info["outage"][-1] == ("rate_bps" in demand)
    assert np.all(np.diff(info["cost"]) > 0)
    # A jump would stay as large however closely we look: at the cap, and where the outage begins.
    for passed in (lambda info: info["cost"] > 1, lambda info: info["outage"])[: 1 + ("rate_bps" in demand)]:
        near, seen = weights, info
        for _ in range(3):
            first = passed(seen).argmax()
            near = np.linspace(near[first - 1], near[first], 200)
            seen = starved(near)
        assert np.ptp(seen["cost"]) < 2e-3


@pytest.mark.parametrize(
    "settings",
    [
        {"csi_accuracy": 1, "precoder": "mf"},
        {"traffic": "snapshot", "density_per_m": 0.005},
        {"traffic": "snapshot", "density_per_m": 0.005, "antennas": 4, "csi_accuracy": 1},
        {"density_per_m": 0},
        {"rate_bps": 1e8, "bandwidth_hz": 1e6},
        {"error_probability": 0.49},
        {"error_probability": 1e-100},
        {"power_dbm_per_hz": -150, "bandwidth_hz": 1e6},
    ],
    ids=str,
)
def test_edge_cases_give_no_nan_and_no_warning(settings):
    env = gym.make("V2I/Fading-v0", render_mode="rgb_array", **settings)
    observation, _ = env.reset(seed=0)
    starving = np.r_[-99, np.full(env.action_space.shape[0] - 1, 99)]
    for action in (v2i_agents.make("oracle", env).predict(observation)[0], starving):
        _, reward, *_, info = env.step(action)
        assert np.isfinite(reward)
        assert not any(np.isnan(value).any() for value in info.values())
        assert info["max_latency_s"] >= info["optimal_latency_s"]
        assert env.render().any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "settings", "cause"),
    [
        ("V2I/PowerLevels-v0", {}, "block_fading.*power_levels"),
        ("V2I/TwinTimescale-v0", {}, "block_fading.*bandwidth_price"),
        ("V2I/Corridor-v0", {}, "block_fading is for cell"),
        ("V2I/Packets-v0", {"antennas": 59}, "antennas=59.*twice.*30"),
        ("V2I/Packets-v0", {"antennas": 10**5, "max_density_per_m": 6}, "at most 1,000 vehicles"),
    ],
)
def test_what_block_fading_cannot_serve_is_refused(env_id, settings, cause):
    with pytest.raises(v2i_gym.InputError, match=cause):
        gym.make(env_id, block_fading=True, **settings)


def test_few_antennas_get_a_warning():
    with pytest.warns(UserWarning, match="antennas=119.*10% too short"):
        gym.make("V2I/Fading-v0", antennas=119)
    gym.make("V2I/Fading-v0", antennas=120)


@pytest.mark.slow
def test_the_command_takes_block_fading():
    packets = "--set packet_bits=256 --set rate_bps=0 --set error_probability=1e-5 --set bandwidth_hz=1e6"
    output = CliRunner().invoke(main, f"allocate 10 60 100 130 190 {packets} --set block_fading=true").output
    assert "largest latency 0.088" in output


def scores(env_id, agents, **settings):
    rows = benchmark(env_id, agents, episodes=12, settings={"episode_steps": 10} | settings)["agents"]
    return {row["agent"]: row["ratio_to_optimal"] for row in rows}


@pytest.mark.slow
def test_the_agents_rank_as_published():
    pytest.importorskip("torch")
    found = scores("V2I/Fading-v0", ["oracle", "ppo", "fade-margin", "equal-sinr", "equal"])
    assert found["oracle"] == pytest.approx(1, abs=1e-5)
    assert found["ppo"] < 1.015 < found["fade-margin"] < 1.06 < 1.4 < found["equal-sinr"] < 1.65 < found["equal"]


def test_the_trackers_plan_for_fading():
    found = scores("V2I/StaleReports-v0", ["tracker", "equal-sinr"], block_fading=True, packet_bits=256, rate_bps=0)
    assert found["tracker"] < 1.15 < 1.4 < found["equal-sinr"]


@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_equal_sinr_is_the_optimum_for_one_demand_without_fading(precoder):
    assert scores("V2I/Highway-v0", ["equal-sinr"], precoder=precoder)["equal-sinr"] == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["V2I/MixedQoS-v0", "V2I/PowerLevels-v0", "V2I/TwinTimescale-v0"])
@pytest.mark.parametrize(
    ("name", "options", "same"),
    [
        ("fractional", {"exponent": 0}, "equal"),
        ("fractional", {"exponent": 1}, "inverse-gain"),
        ("fade-margin", {"margin": 1}, "equal-sinr"),
    ],
)
def test_the_options_reach_the_known_special_cases(env_id, name, options, same):
    env = gym.make(env_id)
    observation, _ = env.reset(seed=0)
    action = v2i_agents.make(name, env, **options).predict(observation)[0]
    assert env.action_space.contains(action)
    assert action == pytest.approx(v2i_agents.make(same, env).predict(observation)[0], abs=1e-6)


def test_a_score_below_the_optimum_is_refused(monkeypatch):
    right = BlockFading.optimal_latency_s
    monkeypatch.setattr(BlockFading, "optimal_latency_s", lambda *arguments: 1.001 * right(*arguments))
    with pytest.raises(v2i_gym.InputError, match="oracle does better than the optimum"):
        scores("V2I/Fading-v0", ["oracle", "equal"])
