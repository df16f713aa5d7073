"""The optimal policy, the bound, the heuristics and the score by regret."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
from v2i_gym import InputError
from v2i_gym.solvers import handover_belief
from v2i_gym.solvers.handover import least_costs
from v2i_train import benchmark

HANDOVER = "V2I/Handover-v0"
pytestmark = pytest.mark.filterwarnings("ignore:too few", "ignore:.*never missed")


def rows(result):
    return {row["agent"]: row for row in result["agents"]}


def by_episode(result, agent, key):
    return np.array([row[key] for row in result["episode_rows"] if row["agent"] == agent])


def assert_mean_is(values, expected):
    assert abs(values.mean() - expected) <= 3 * values.std() / len(values) ** 0.5 + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cost"),
    [({"precoder": "mf"}, 0.70598), ({"measurement_noise_db": 0}, 0.67609), ({"noise_dbm_per_hz": -125}, 6.3815)],
)
def test_the_worked_optimal_costs(settings, cost):
    result = benchmark(HANDOVER, "midpoint", episodes=1, settings=settings)
    assert 211 * result["optimal_unavailability"] == pytest.approx(cost, rel=1e-4)


@pytest.fixture(scope="module")
def defaults():
    return benchmark(HANDOVER, ["oracle", "a3", "a3-tuned", "strongest", "midpoint", "random"], episodes=1500)


@pytest.mark.slow
def test_the_worked_figures_at_the_defaults(defaults):
    assert 211 * defaults["optimal_unavailability"] == pytest.approx(0.95046, rel=1e-4)
    assert 211 * defaults["bound_unavailability"] == pytest.approx(0.45, abs=0.015)
    oracle = rows(defaults)["oracle"]
    assert (oracle["ratio_to_optimal"], oracle["interval"]) == (1, [1, 1])
    assert oracle["handovers"] == pytest.approx(1.54, abs=0.08)
    for agent, ratio in {"a3-tuned": 1.25, "a3": 2.62, "midpoint": 5.0, "strongest": 7.3}.items():
        assert rows(defaults)[agent]["ratio_to_optimal"] == pytest.approx(ratio, rel=0.05)
        for key in ("ratio_to_optimal", "unavailability", "ratio_to_bound", "handovers"):
            low, high = rows(defaults)[agent][f"{key}_interval"]
            assert low < rows(defaults)[agent][key] < high


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["oracle", "a3", "strongest", "random"])
def test_the_score_by_regret_agrees_with_the_plain_average_and_no_episode_beats_the_bound(defaults, agent):
    plain = by_episode(defaults, agent, "unavailability")
    assert_mean_is(plain / defaults["optimal_unavailability"] - by_episode(defaults, agent, "ratio_to_optimal"), 0)
    assert np.all(plain >= by_episode(defaults, agent, "bound_unavailability") - 1e-12)
    assert by_episode(defaults, agent, "ratio_to_optimal").min() >= 1


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"shadowing_correlation": 0, "measurement_noise_db": 0},
        {"shadowing_correlation": 1, "noise_dbm_per_hz": -125, "road_length_m": 500},
        {"shadowing_db": 0, "cells": 4},
        {"interruption_s": 0, "shadowing_distance_m": 100, "measurement_noise_db": 12},
        {"interruption_s": 0.1, "precoder": "mf"},
    ],
    ids=str,
)
def test_the_oracles_simulated_cost_is_the_programmes(settings):
    result = benchmark(HANDOVER, "oracle", episodes=1000, settings={"road_length_m": 150} | settings)
    assert_mean_is(by_episode(result, "oracle", "unavailability"), result["optimal_unavailability"])
    assert rows(result)["oracle"]["ratio_to_optimal"] == 1


@pytest.mark.parametrize(("cells", "handover_cost"), [(2, 0.4), (3, 0.4), (3, 1.0), (3, 0.0)])
def test_the_bound_equals_exhaustive_search(cells, handover_cost):
    missed = np.random.default_rng(0).random((30, 6, cells)) < 0.5
    paths = np.array(list(itertools.product(range(cells), repeat=6)))
    changed = np.diff(paths, prepend=0) != 0
    costs = np.where(missed[:, np.arange(6), paths], 1, handover_cost * changed).sum(axis=-1)
    assert least_costs(missed, handover_cost)[:, 0, 0] == pytest.approx(costs.min(axis=1))


@pytest.mark.slow
def test_the_oracle_acts_alike_alone_and_in_a_batch_across_resets():
    settings = {"road_length_m": 100}
    envs, env = gym.make_vec(HANDOVER, 3, autoreset_mode="SameStep", **settings), gym.make(HANDOVER, **settings)
    batched, alone = v2i_agents.make("oracle", envs), v2i_agents.make("oracle", env)
    (observations, _), (observation, _), states, state, cells = envs.reset(seed=4), env.reset(seed=6), None, None, set()
    for _ in range(200):
        actions, states = batched.predict(observations, states)
        action, state = alone.predict(observation, state)
        assert action in env.action_space
        assert action == actions[2]
        cells.add(int(action))
        observations, (observation, _, terminated, *_) = envs.step(actions)[0], env.step(action)
        observation = env.reset()[0] if terminated else observation
    assert cells == {0, 1}


@pytest.mark.parametrize("agent", ["oracle", "a3"])
def test_an_agent_that_is_not_given_its_state_says_so(agent):
    env = gym.make(HANDOVER, road_length_m=50)
    env.reset(seed=0)
    with pytest.raises(InputError, match="pass its state back"):
        v2i_agents.make(agent, env).predict(env.step(0)[0])


@pytest.mark.parametrize(
    ("hysteresis_db", "trigger_s", "in_a_row"), [(3, 0.256, 4), (0, 0, 1), (1.5, 0.3, 4), (2, 0.1, 2)]
)
def test_a3_equals_a_plain_simulation_of_its_definition(hysteresis_db, trigger_s, in_a_row):
    env = gym.make(HANDOVER, cells=4, road_length_m=150)
    agent = v2i_agents.make("a3", env, hysteresis_db=hysteresis_db, time_to_trigger_s=trigger_s)
    (observation, _), state, serving, counts, visited, terminated = env.reset(seed=1), None, 0, [0] * 4, {0}, False
    while not terminated:
        filtered_db = v2i_gym.decode_observation(env, observation).filtered_gain_db
        counts = [counts[j] + 1 if filtered_db[j] > filtered_db[serving] + hysteresis_db else 0 for j in range(4)]
        if counts[best := filtered_db.argmax()] >= in_a_row:
            serving, counts = best, [0] * 4
        action, state = agent.predict(observation, state)
        assert action == serving
        visited.add(serving)
        observation, _, terminated, *_ = env.step(action)
    assert len(visited) > 2


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        ("a3", {"hysteresis": 3}, "hysteresis_db"),
        ("a3", {"time_to_trigger_s": -1}, "time_to_trigger_s=-1"),
        ("midpoint", {"hysteresis_db": 3}, "has no options"),
    ],
)
def test_a_bad_option_is_named(agent, options, message):
    with pytest.raises(InputError, match=message):
        v2i_agents.make(agent, gym.make(HANDOVER), **options)


def test_ping_pongs_are_returns_to_the_previous_cell_within_a_second():
    # Back after 10 steps is a ping-pong, back after 11 is none, and so is on to a third cell.
    plan = [1] * 10 + [0] * 11 + [1] * 2 + [2] * 999
    env = gym.make(HANDOVER, cells=3)

    def act(observation):
        return np.array([plan[round((v2i_gym.decode_observation(env, observation).position_m - 250) / 2.35873)]])

    found = rows(benchmark(HANDOVER, {"plan": act, "never": lambda _: 0}, episodes=2, settings={"cells": 3}))
    assert (found["plan"]["handovers"], found["plan"]["ping_pong_rate"]) == (4, 0.25)
    assert (found["never"]["handovers"], found["never"]["ping_pong_rate"]) == (0, None)


def test_more_cells_under_shadowing_have_a_bound_and_no_oracle():
    with pytest.raises(InputError, match="no optimal policy is known for cells=4"):
        v2i_agents.make("oracle", gym.make(HANDOVER, cells=4))
    result = benchmark(HANDOVER, episodes=3, settings={"cells": 4})
    assert (result["optimal_unavailability"], rows(result)["a3"]["ratio_to_optimal"]) == (None, None)
    assert rows(result)["location-aware"]["ratio_to_bound"] > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("deadline_s", "verdict", "unavailability"), [(1e-6, "always", 1), (1e6, "never", 0)])
def test_a_deadline_that_is_always_or_never_missed_gets_a_warning(deadline_s, verdict, unavailability, tmp_path):
    with pytest.warns(UserWarning, match=f"deadline_s.*{verdict} missed"):
        result = benchmark(HANDOVER, episodes=3, settings={"deadline_s": deadline_s, "road_length_m": 99}, out=tmp_path)
    assert rows(result)["oracle"]["unavailability"] == unavailability
    assert rows(result)["oracle"]["ratio_to_optimal"] == (1 if unavailability else None)


def test_a_programme_that_is_too_large_is_refused_before_any_of_it_is_solved(monkeypatch):
    monkeypatch.setattr(handover_belief, "BeliefPolicy", None)
    with pytest.raises(InputError, match=r"memory.*shadowing_distance_m"):
        v2i_agents.make("oracle", gym.make(HANDOVER, shadowing_distance_m=1e5))


def test_the_programme_is_solved_once_for_a_benchmark_and_not_by_make(monkeypatch):
    solved, solve = [], handover_belief.solve
    monkeypatch.setattr(handover_belief, "solve", lambda problem: solved.append(1) or solve(problem))
    gym.make(HANDOVER).reset()
    assert not solved
    benchmark(HANDOVER, ["oracle", "a3"], episodes=2, settings={"road_length_m": 50})
    assert solved == [1]


@pytest.mark.slow
def test_an_agent_object_gives_no_silent_wrong_score_under_other_settings():
    made_for, settings = gym.make(HANDOVER, road_length_m=100), {"road_length_m": 250}
    agents = {"mine": v2i_agents.make("a3", made_for, hysteresis_db=4, time_to_trigger_s=0), "a3-tuned": "a3-tuned"}
    mine, tuned = benchmark(HANDOVER, agents, episodes=20, settings=settings)["agents"]
    assert mine["ratio_to_optimal"] == tuned["ratio_to_optimal"]


def test_a_benchmark_says_why_it_has_no_ratio():
    with pytest.warns(UserWarning, match="no ratio to optimal.*shadowing_distance_m"):
        result = benchmark(HANDOVER, "a3", episodes=2, settings={"shadowing_distance_m": 1e5})
    assert rows(result)["a3"]["ratio_to_optimal"] is None


def test_a_state_of_other_environments_is_refused():
    env = gym.make(HANDOVER)
    with pytest.raises(InputError, match="state has shape"):
        v2i_agents.make("a3", env).predict(env.reset(seed=0)[0], np.zeros(3))
