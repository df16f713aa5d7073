"""The heuristics of Scheduling against their definitions, and all built-in agents on roads at the model's edges."""

import itertools
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train
from v2i_agents.heuristics.scheduling import HEURISTICS

ENV = "V2I/Scheduling-v0"
WALL = {"position_m": [0, 100, 120, 121, 200], "gain_db": [-100, -75, -78, -103, -100]}
EDGES = [
    {"vehicles": 1},
    {"vehicles": 5, "antennas": 2},
    {"angular_spread_deg": 0},
    {"angular_spread_deg": None},
    {"angular_spread_deg": 180},
    {"k_factor_db": None},
    {"k_factor_db": None, "angular_spread_deg": 0},
    {"k_factor_db": 300},
    {"deadline_s": 5e-4},
    {"deadline_s": 16e-3},
    {"packet_bits": 1},
    {"packet_bits": 256},
    {"packet_bits": 1e9},
    {"noise_dbm_per_hz": -300, "k_factor_db": 300},
    {"power_dbm_per_hz": -300},
    {"gain_map": WALL, "bs_distance_m": 50},
    {"bs_distance_m": 1e-3},
    {"shadowing_db": 8},
    {"per_vehicle_info": False},
    pytest.param({"vehicles": 10}, marks=pytest.mark.slow),
    pytest.param({"vehicles": 11}, marks=pytest.mark.slow),
    pytest.param({"vehicles": 64, "deadline_s": 1e-3, "episode_steps": 3}, marks=pytest.mark.slow),
]
EXPECTED_WARNINGS = "too few of the|an episode is shorter than|there is no ratio to optimal"
pytestmark = pytest.mark.filterwarnings("error")


def choice(agent, position_m, slots_left, waiting=1, **options):
    """The vehicles that an agent serves."""
    env = gym.make(ENV, vehicles=len(position_m))
    observation, _ = env.reset(seed=0, options={"position_m": position_m, "slots_left": slots_left})
    observation[3::5] = waiting
    return np.flatnonzero(v2i_agents.make(agent, env, **options).predict(observation)[0]).tolist()


def test_edf_serves_the_most_urgent_and_the_stronger_on_a_tie():
    road = [10, 60, 95, 170], [1, 2, 3, 2]
    assert choice("edf", *road) == [0, 1]
    assert choice("edf", *road, layers=3) == [0, 1, 3]
    assert choice("edf", *road, waiting=[0, 0, 1, 0]) == [2]


def test_sus_passes_over_a_vehicle_in_nearly_the_same_direction():
    road = [10, 12, 80, 100, 120], [1, 1, 2, 3, 4]
    assert choice("sus", *road) == [1, 2, 3]
    assert choice("sus", *road, layers=5) == [1, 2, 3, 4]
    assert choice("sus", *road, threshold=1) == [0, 1, 2]
    assert choice("sus", *road, waiting=[1, 0, 0, 0, 1]) == [0, 4]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("agent", "options", "later_failure"),
    [
        ("max-weight", {}, lambda d: 0.5 + 0.7 * d),
        ("contention-aware", {"access": 0.9, "contenders": 3}, lambda d: 1 - 0.9 * (1 - d) ** 3),
    ],
)
def test_the_heaviest_set_is_served(road_of, agent, options, later_failure, seed):
    rng = np.random.default_rng(seed)
    position_m, slots_left, waiting = np.sort(rng.uniform(0, 200, 5)), rng.integers(1, 5, 5), rng.random(5) < 0.8
    table = road_of(position_m).table
    difficulty = [np.mean([table[2**own + 2**other, own] for other in range(5) if other != own]) for own in range(5)]
    weights = later_failure(np.array(difficulty)) ** (slots_left - 1)

    def worth(served):
        return sum((1 - table[sum(2**one for one in served), own]) * weights[own] for own in served)

    subsets = [served for size in range(6) for served in itertools.combinations(np.flatnonzero(waiting), size)]
    served = choice(agent, position_m, slots_left, waiting, **options)
    assert waiting[served].all()
    assert worth(served) == pytest.approx(max(map(worth, subsets)), abs=1e-5)


def test_above_ten_vehicles_max_weight_takes_one_of_each_crowd():
    position_m = [70] * 4 + [100] * 4 + [130] * 3
    slots_left = [4, 1, 4, 4, 4, 4, 1, 4, 1, 4, 4]
    assert choice("max-weight", position_m, slots_left) == [1, 6, 8]


def heuristics_for(vehicles):
    return [name for name in HEURISTICS if name != "oracle" or vehicles <= 10]


@pytest.mark.parametrize("position_m", [[60] * 4, [100] * 4, [0, 0, 200, 200]], ids=str)
@pytest.mark.parametrize("settings", [{}, {"antennas": 2}, {"angular_spread_deg": 0, "k_factor_db": None}], ids=str)
def test_vehicles_in_one_place(settings, position_m):
    env = gym.make(ENV, vehicles=4, **settings)
    for name in heuristics_for(4):
        agent = v2i_agents.make(name, env)
        observation, _ = env.reset(seed=0, options={"position_m": position_m, "slots_left": [4] * 4})
        for _ in range(6):
            waiting = v2i_gym.decode_observation(env, observation).waiting
            action = agent.predict(observation)[0]
            assert action in env.action_space
            assert not action[~waiting].any()
            observation, *_, info = env.step(action)
            assert observation in env.observation_space
            assert np.isfinite(info["sinr"]).all()


@pytest.mark.parametrize("settings", EDGES, ids=str)
def test_every_heuristic_is_benchmarked_at_the_edges(settings):
    settings = {"vehicles": 4, "episode_steps": 64 if "deadline_s" in settings else 8} | settings
    agents = [*heuristics_for(settings["vehicles"]), "random"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", EXPECTED_WARNINGS)
        result = v2i_train.benchmark(ENV, agents, episodes=2, settings=settings)
    json.dumps(result | {"config": None}, allow_nan=False)
    assert len(result["agents"]) == len(agents)
    for row in result["agents"]:
        assert not row["warnings"]
        assert 0 <= row["loss_rate"] <= 1
        assert row["ratio_to_optimal"] is None or row["ratio_to_optimal"] >= 1
