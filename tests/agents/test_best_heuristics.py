"""The tasks' best heuristics, each against a slow version of its definition or against an exact optimum."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import v2i_agents
import v2i_gym
from v2i_train import benchmark
from v2i_train.evaluation.suite.protocol import TASKS


def first_step(env, name, seed=0, **options):
    """What the agent saw at an episode's start, and the `info` of its action."""
    observation, _ = env.reset(seed=seed)
    action, _ = v2i_agents.make(name, env, **options).predict(observation)
    assert action in env.action_space
    return v2i_gym.decode_observation(env, observation), env.step(action)[4]


def shares(info):
    power_w = info["power_w"][info["present"]]
    return power_w / power_w.sum()


def sinr_that_carries(bits, symbols, error_probability):
    def spare_bits(sinr):
        penalty = np.sqrt(symbols * (1 - (1 + sinr) ** -2)) * norm.isf(error_probability) / np.log(2)
        return symbols * np.log2(1 + sinr) - penalty - bits

    return brentq(spare_bits, 1e-6, 1e9)


@pytest.mark.parametrize("symbols", [170, 400])
def test_required_sinr_gives_sinrs_in_proportion_to_what_the_demands_need(symbols):
    env = gym.make("V2I/MixedQoS-v0", density_per_m=0.08)
    seen, info = first_step(env, "required-sinr", symbols=symbols)
    here = seen.present
    bits = seen.packet_bits[here] + seen.rate_bps[here] * symbols / seen.bandwidth_hz
    needed = [
        sinr_that_carries(one, symbols, error) for one, error in zip(bits, seen.error_probability[here], strict=True)
    ]
    assert np.ptp(needed) > 0.01
    expected = shares(first_step(env, "equal-sinr")[1]) * needed
    np.testing.assert_allclose(shares(info), expected / expected.sum(), rtol=1e-4)


@pytest.mark.parametrize(("options", "factor"), [({}, 1.6), ({"factor": 0.5}, 0.5)])
def test_scaled_bandwidth_multiplies_the_papers_bandwidth(options, factor):
    env = gym.make("V2I/TwinTimescale-v0")
    paper, scaled = first_step(env, "dinkelbach")[1], first_step(env, "scaled-bandwidth", **options)[1]
    assert scaled["bandwidth_hz"] == pytest.approx(factor * paper["bandwidth_hz"])
    np.testing.assert_allclose(shares(scaled), shares(paper), rtol=1e-2)


@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_power_control_goes_from_load_proportional_to_the_optimum(precoder):
    env = gym.make("V2I/Corridor-v0", precoder=precoder)
    for seed in range(3):
        start = first_step(env, "power-control", seed, rounds=0)[1]
        assert start["max_latency_s"] == first_step(env, "load-proportional", seed)[1]["max_latency_s"]
        end = first_step(env, "power-control", seed, rounds=300)[1]
        assert end["max_latency_s"] == pytest.approx(end["optimal_latency_s"], rel=1e-4)


def test_adaptive_margin_is_the_fixed_margin_that_its_own_largest_share_asks_for():
    env = gym.make("V2I/Fading-v0", density_per_m=0.05)
    for seed in range(3):
        adaptive = shares(first_step(env, "adaptive-margin", seed, slope=5)[1])
        fixed = shares(first_step(env, "fade-margin", seed, margin=1 + 5 * adaptive.max())[1])
        np.testing.assert_allclose(adaptive, fixed, rtol=5e-3)


def test_rounding_search_with_many_offsets_finds_the_best_of_all_levels():
    env = gym.make("V2I/PowerLevels-v0", density_per_m=0.015, power_levels=4)
    for seed in range(4):
        latencies_s = []
        for levels in itertools.product(range(4), repeat=3):
            env.reset(seed=seed)
            latencies_s.append(env.step(np.array(levels))[4]["max_latency_s"])
        found = first_step(env, "rounding-search", seed, offsets=200)[1]
        assert found["max_latency_s"] == pytest.approx(min(latencies_s))


def test_fractional_tracker_scales_the_trackers_log_weights():
    env = gym.make("V2I/StaleReports-v0")
    tracker, fractional = v2i_agents.make("tracker", env), v2i_agents.make("fractional-tracker", env, exponent=0.5)
    observation, _ = env.reset(seed=0)
    tracker_state = state = None
    for _ in range(10):
        expected, tracker_state = tracker.predict(observation, tracker_state)
        action, state = fractional.predict(observation, state)
        np.testing.assert_allclose(action, expected / 2, atol=1e-5)
        observation = env.step(action)[0]


def test_location_aware_without_its_map_is_a3():
    env = gym.make("V2I/Handover-v0", cells=3)
    a3, blind = v2i_agents.make("a3-tuned", env), v2i_agents.make("location-aware", env, map_weight=0, hysteresis_db=4)
    observation, _ = env.reset(seed=0)
    cells = set()
    for _ in range(env.unwrapped.task.params.episode_steps):
        action = a3.predict(observation)[0]
        assert blind.predict(observation)[0] == action
        cells.add(int(action))
        observation = env.step(action)[0]
    assert cells == {0, 1, 2}


def test_location_aware_by_its_map_alone_hands_over_the_lookahead_before_the_midpoint():
    env = gym.make("V2I/Handover-v0")

    def handover_step(agent):
        observation, _ = env.reset(seed=0)
        for step in itertools.count():
            if agent.predict(observation)[0] == 1:
                return step
            observation = env.step(0)[0]

    early = v2i_agents.make("location-aware", env, map_weight=1e6, lookahead_s=2)
    assert handover_step(early) == handover_step(v2i_agents.make("midpoint", env)) - 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "rival", "most"),
    [
        ("Fading", "fade-margin", 1.03),
        ("MixedQoS", "equal-sinr", 1.11),
        ("TwinTimescale", "equal-sinr", 1.04),
        ("PowerLevels", "equal-sinr", 1.19),
        ("StaleReports", "tracker", 1.13),
        ("Corridor", "load-proportional", 1.02),
        ("Handover", "a3-tuned", 1.04),
    ],
)
def test_the_best_heuristic_beats_its_rival_and_gives_no_warning(task, rival, most):
    env_id = f"V2I/{task}-v0"
    best = TASKS[env_id].best
    sizes = {"Handover": (800, {}), "StaleReports": (30, {}), "TwinTimescale": (200, {"episode_steps": 10})}
    episodes, settings = sizes.get(task, (100, {"episode_steps": 10}))
    result = benchmark(env_id, [best, rival], episodes=episodes, seed=77, settings=settings)
    winner = result["agents"][0]
    assert (winner["agent"], winner["warnings"]) == (best, [])
    assert winner["score"] < most
    assert result["differences"][0]["interval"][1] < 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("task", "name", "settings"),
    [
        ("Fading", "adaptive-margin", {}),
        ("MixedQoS", "required-sinr", {}),
        ("TwinTimescale", "scaled-bandwidth", {}),
        ("Highway", "rounding-search", {"power_levels": 4}),
        ("StaleReports", "fractional-tracker", {}),
        ("Corridor", "power-control", {}),
    ],
)
def test_an_empty_road_gets_a_valid_action(task, name, settings):
    env = gym.make(f"V2I/{task}-v0", density_per_m=0, **settings)
    assert first_step(env, name)[1]["max_latency_s"] == 0


@pytest.mark.parametrize(
    ("task", "name", "options", "cause"),
    [
        ("Highway", "scaled-bandwidth", {}, "'scaled-bandwidth'.*bandwidth_price_ms_per_mhz"),
        ("Highway", "rounding-search", {}, "'rounding-search'.*power_levels"),
        ("Highway", "fractional-tracker", {}, "'fractional-tracker'.*position_noise_m"),
        ("TwinTimescale", "scaled-bandwidth", {"factor": 8}, "factor"),
        ("MixedQoS", "required-sinr", {"symbols": 0}, "symbols"),
        ("Corridor", "power-control", {"rounds": 1.5}, "rounds"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(task, name, options, cause):
    with pytest.raises(v2i_gym.InputError, match=cause):
        v2i_agents.make(name, gym.make(f"V2I/{task}-v0"), **options)
