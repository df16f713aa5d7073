"""An agent's decision time has the work that it needs, whoever did that work first. The clock is a fake one."""

import time
from types import SimpleNamespace

import gymnasium as gym
import pytest

import v2i_agents
from v2i_agents.heuristics import set_search
from v2i_gym.solvers import error_table, handover_belief, roads, scheduling
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore")
SCHEDULING = "V2I/Scheduling-v0"
TABLE_S, OPTIMUM_S, SET_S = 1.0, 100.0, 0.01
EPISODES, STEPS = 2, 8


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """It moves only while a table, an optimum or some sets' errors are worked out. No road is known at the start."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now_s)
    roads._in_use.clear()

    def takes(module, name, seconds):
        work = getattr(module, name)

        def timed(*arguments):
            clock.now_s += seconds
            return work(*arguments)

        monkeypatch.setattr(module, name, timed)

    takes(error_table, "error_table", TABLE_S)
    takes(set_search, "success_probabilities", SET_S)
    takes(scheduling, "solve", OPTIMUM_S)
    takes(handover_belief, "solve", OPTIMUM_S)
    return clock


def seconds_a_road(agents, vehicles=4):
    result = benchmark(SCHEDULING, agents, episodes=EPISODES, settings={"vehicles": vehicles, "episode_steps": STEPS})
    return {row["agent"]: row["decision_s"] * STEPS for row in result["agents"]}


@pytest.mark.parametrize("order", [1, -1])
def test_each_agent_pays_for_the_table_and_the_optimum_if_it_uses_them(order):
    expected = {"oracle": TABLE_S + OPTIMUM_S, "contention-aware": TABLE_S, "max-weight": TABLE_S, "sus": 0}
    assert seconds_a_road(list(expected)[::order]) == pytest.approx(expected)


@pytest.mark.slow
def test_the_learnt_agent_pays_for_the_table():
    assert seconds_a_road(["ppo", "sb3-ppo"], vehicles=8) == pytest.approx({"ppo": TABLE_S, "sb3-ppo": 0})


@pytest.mark.parametrize("name", ["max-weight", pytest.param("ppo", marks=pytest.mark.slow)])
def test_an_agent_that_has_met_the_roads_pays_again(name):
    agent = v2i_agents.make(name, gym.make(SCHEDULING, vehicles=4, episode_steps=STEPS))
    agents = {"first": lambda seen: agent.predict(seen)[0], "second": lambda seen: agent.predict(seen)[0]}
    assert seconds_a_road(agents) == pytest.approx({"first": TABLE_S, "second": TABLE_S})


def test_a_wrapped_agent_pays_for_the_table():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(SCHEDULING, vehicles=4, episode_steps=STEPS))
    wrapped = v2i_agents.wrapped(v2i_agents.make("max-weight", env), env)
    assert seconds_a_road({"mine": wrapped}) == pytest.approx({"mine": TABLE_S})


def test_without_a_whole_table_an_agent_pays_what_it_spends_alone(clock):
    alone = seconds_a_road(["contention-aware"], vehicles=11)["contention-aware"]
    assert alone == pytest.approx(clock.now_s / EPISODES)
    roads._in_use.clear()
    assert seconds_a_road(["max-weight", "contention-aware"], vehicles=11)["contention-aware"] == pytest.approx(alone)


def test_the_oracle_of_handover_pays_once_for_its_solution():
    result = benchmark("V2I/Handover-v0", ["oracle", "a3"], episodes=3, settings={"road_length_m": 50})
    total_s = {row["agent"]: row["decision_s"] * row["steps"] for row in result["agents"]}
    assert total_s == pytest.approx({"oracle": OPTIMUM_S, "a3": 0})
