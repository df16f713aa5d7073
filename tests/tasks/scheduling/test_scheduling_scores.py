"""The benchmark on Scheduling: the ratio by regret, the packets that count, and how often a road is solved."""

from unittest import mock

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym.solvers import error_table, scheduling

ENV = "V2I/Scheduling-v0"
pytestmark = pytest.mark.filterwarnings("error", "ignore:too few of the", "ignore:an episode is shorter than")


def rows_of(result):
    return {row["agent"]: row for row in result["agents"]}


def by_episode(result, agent, key):
    return np.array([row[key] for row in result["episode_rows"] if row["agent"] == agent])


@pytest.fixture
def solvers():
    """Counts the tables and the optima that are worked out."""
    with (
        mock.patch.object(error_table, "error_table", wraps=error_table.error_table) as tables,
        mock.patch.object(scheduling, "solve", wraps=scheduling.solve) as optima,
    ):
        yield lambda: (tables.call_count, optima.call_count)


@pytest.mark.slow
def test_the_ratio_agrees_with_the_counted_losses():
    settings = {"vehicles": 4, "packet_bits": 900, "deadline_s": 1.5e-3, "episode_steps": 600}
    result = v2i_train.benchmark(ENV, ["oracle", "max-weight", "sus", "edf"], episodes=100, settings=settings)
    rows = rows_of(result)
    assert rows["oracle"]["ratio_to_optimal"] == 1
    assert rows["oracle"]["loss_rate"] == pytest.approx(result["optimal_loss_rate"], rel=0.03)
    least = by_episode(result, "oracle", "lost_packets")
    for agent in ("max-weight", "sus", "edf"):
        ratio = rows[agent]["ratio_to_optimal"]
        assert rows[agent]["score"] == ratio
        lost = by_episode(result, agent, "lost_packets")
        standard_error = np.sqrt(len(lost)) * np.std(lost - ratio * least) / least.sum()
        assert lost.sum() / least.sum() == pytest.approx(ratio, abs=min(2 * standard_error, (ratio - 1) / 5))


def test_an_agent_that_serves_nobody_loses_every_packet():
    settings = {"vehicles": 4, "packet_bits": 900}
    result = v2i_train.benchmark(ENV, lambda seen: np.zeros(4, int), episodes=5, settings=settings)
    (row,) = result["agents"]
    assert row["loss_rate"] == 1
    assert row["ratio_to_optimal"] * result["optimal_loss_rate"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("steps", [4, 5, 7, 41])
def test_the_packets_that_count_are_those_that_fall_due_within_the_episode(steps):
    settings = {"vehicles": 4, "packet_bits": 900, "episode_steps": steps}
    result = v2i_train.benchmark(ENV, "edf", episodes=4, settings=settings)
    env = gym.make(ENV, **settings)
    agent = v2i_agents.make("edf", env)
    for row in result["episode_rows"]:
        observation, _ = env.reset(seed=row["episode_seed"])
        first_arrivals = v2i_gym.decode_observation(env, observation).slots_left % 4
        packets = sum(len(range(first + 3, steps, 4)) for first in first_arrivals)
        lost = 0
        for _ in range(steps):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            lost -= reward
        assert (row["packets"], row["lost_packets"]) == (packets, lost)
    (row,) = result["agents"]
    assert row["loss_rate"] == row["lost_packets"] / row["packets"]


@pytest.mark.parametrize("batch_coordinates", [25_600, 90])
def test_a_benchmark_solves_each_road_once(solvers, batch_coordinates):
    settings = {"vehicles": 3, "packet_bits": 900 + batch_coordinates % 7, "episode_steps": 10}
    own_oracle = v2i_agents.make("oracle", gym.make(ENV, **settings))
    agents = {"oracle": "oracle", "max-weight": "max-weight", "sus": "sus", "own": own_oracle}
    with mock.patch("v2i_gym.tasks.scheduling.metrics.BATCH_COORDINATES", batch_coordinates):
        v2i_train.benchmark(ENV, agents, episodes=25, settings=settings)
    assert solvers() == (25, 25)


def test_the_oracle_solves_a_road_once_in_an_episode(solvers):
    env = gym.make(ENV, vehicles=3, packet_bits=899)
    agent = v2i_agents.make("oracle", env)
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        observation = env.step(agent.predict(observation)[0])[0]
    assert solvers() == (1, 1)


def test_steps_resets_and_the_agents_without_a_table_solve_no_road(solvers):
    for env in gym.make(ENV, episode_steps=4), gym.make_vec(ENV, 3, episode_steps=4):
        for name in ("edf", "sus", "serve-all"):
            agent = v2i_agents.make(name, env)
            observation, _ = env.reset(seed=0)
            for _ in range(4):
                observation = env.step(agent.predict(observation)[0])[0]
    assert solvers() == (0, 0)


def test_under_a_light_load_the_score_is_the_loss_rate_and_a_warning_says_why():
    with pytest.warns(UserWarning, match="no ratio to optimal.*cannot resolve"):
        result = v2i_train.benchmark(ENV, "serve-all", episodes=4, settings={"vehicles": 4, "packet_bits": 256})
    (row,) = result["agents"]
    assert result["optimal_loss_rate"] < 1e-4
    assert row["ratio_to_optimal"] is None
    assert row["score"] == row["loss_rate"]
    assert any("no ratio to optimal" in text for text in result["warnings"])


def test_above_ten_vehicles_the_score_is_the_loss_rate(solvers):
    result = v2i_train.benchmark(ENV, episodes=2, settings={"vehicles": 11, "episode_steps": 8})
    assert result["optimal_loss_rate"] is None
    assert "sus" in rows_of(result)
    for row in result["agents"]:
        assert row["ratio_to_optimal"] is None
        assert row["score"] == row["loss_rate"]
    assert solvers() == (0, 0)


def test_more_episodes_than_the_memory_holds_are_refused():
    with pytest.raises(v2i_gym.InputError, match=r"episodes.*GiB"):
        v2i_train.benchmark(ENV, episodes=10**8)
