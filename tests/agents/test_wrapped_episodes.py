"""Under `wrapped`, an agent is scored on the episodes that it saw, and ours keep the task's own units."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from v2i_agents import make, wrapped
from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY = "V2I/Highway-v0"


def row_of(agent, wrap, steps=12):
    settings = {"episode_steps": steps}
    if wrap:
        agent = wrapped(agent, wrap(gym.make(HIGHWAY, **settings)))
    return benchmark(HIGHWAY, {"mine": agent}, episodes=2, settings=settings)["agents"][0]


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    for seed in range(20):
        env.reset(seed=seed)
    return env


OTHER_UNITS = {
    "NormalizeObservation": normalised,
    "RescaleObservation": lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
    "RescaleAction": rescaled,
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 3),
    "SB3's": lambda env: VecFrameStack(VecNormalize(DummyVecEnv([lambda: rescaled(env)])), 2),
}


@pytest.mark.parametrize("wrap", OTHER_UNITS.values(), ids=OTHER_UNITS)
def test_the_oracle_is_optimal_under_wrappers_that_change_the_units(wrap):
    for agent in ("oracle", make("oracle", gym.make(HIGHWAY))):
        row = row_of(agent, wrap)
        assert (row["score"], row["warnings"]) == (pytest.approx(1), [])


@pytest.mark.parametrize(
    ("wrap", "changed"),
    [
        (lambda env: wrappers.TransformObservation(env, lambda seen: 0.9 * seen, None), "observations"),
        (lambda env: wrappers.TransformAction(env, np.negative, None), "actions"),
    ],
)
def test_a_built_in_agent_is_doubted_under_other_changes(wrap, changed):
    (warning,) = row_of("oracle", wrap)["warnings"]
    assert f"the wrappers change the {changed};" in warning


@pytest.mark.parametrize(
    "wrap", [lambda env: wrappers.StickyAction(env, 0.5), lambda env: wrappers.DelayObservation(env, 2)]
)
def test_a_delay_costs_the_oracle_something_and_is_no_doubt(wrap):
    row = row_of("oracle", wrap)
    assert row["score"] > 1.001
    assert row["warnings"] == []


def test_a_wrapper_that_draws_random_numbers_leaves_the_traffic_alone():
    row = row_of("oracle", lambda env: wrappers.StickyAction(env, 0.0), steps=450)
    assert (row["score"], row["warnings"]) == (pytest.approx(1), [])


class OtherTraffic(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        return type(self.unwrapped).reset(self.unwrapped, seed=0)


def test_a_replay_that_meets_other_observations_is_refused():
    with pytest.raises(InputError, match="episode 0, step 1: the wrapped environment did not play the benchmark's"):
        row_of("oracle", OtherTraffic)


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class OwnGenerator(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        outcome = self.env.reset(seed=seed, options=options)
        self.generator = np.random.RandomState(seed)
        return outcome


def strictly_monitored(env):
    return DummyVecEnv([lambda: Monitor(env, allow_early_resets=False)])


@pytest.mark.parametrize("wrap", [lambda env: wrappers.TimeLimit(Twice(env), 6), OwnGenerator, strictly_monitored])
def test_wrappers_that_play_whole_episodes_are_taken(wrap):
    assert row_of("equal", wrap)["score"] == row_of("equal", None)["score"]


def test_a_time_limit_that_cuts_repeated_steps_short_is_refused():
    with pytest.raises(InputError, match="ends the episode after 10 of its 12"):
        row_of("equal", lambda env: wrappers.TimeLimit(Twice(env), 5))


def test_a_stock_baseline_plays_all_its_training_seeds():
    through, bare = row_of("sb3-ppo", wrappers.RecordEpisodeStatistics), row_of("sb3-ppo", None)
    assert [member["training"] and member["training"]["seed"] for member in through["members"]] == [0, 1, 2]
    assert through["score"] == pytest.approx(bare["score"], rel=1e-5)
