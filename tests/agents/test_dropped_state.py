"""A loop that drops the state of an agent with memory is refused, and every loop that keeps it works."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
from v2i_gym import InputError

HANDOVER = "V2I/Handover-v0", {"road_length_m": 20}
STALE = "V2I/StaleReports-v0", {"episode_steps": 4}
ALWAYS_REPORTING = "V2I/StaleReports-v0", {"episode_steps": 4, "report_period_s": 0.1}


class Counter:
    """A user's agent with memory."""

    per_cell = False

    def __init__(self, env):
        self.space = env.action_space

    def predict(self, observations, state=None):
        return np.zeros((len(observations), *self.space.shape), self.space.dtype), (state or 0) + 1


OWN = v2i_agents.factory(Counter)
WITH_MEMORY = {
    "a3": ("a3", *HANDOVER),
    "oracle": ("oracle", *HANDOVER),
    "tracker": ("tracker", *STALE),
    "fractional-tracker": ("fractional-tracker", *STALE),
    "tracker with a report at each step": ("tracker", *ALWAYS_REPORTING),
    **{
        f"own on {task}": (OWN, f"V2I/{task}-v0", {"episode_steps": 4}) for task in ("Corridor", "Queues", "Scheduling")
    },
}
with_memory = pytest.mark.parametrize(("name", "env_id", "settings"), WITH_MEMORY.values(), ids=WITH_MEMORY)


def play(agent, env, keeps_state):
    observation, _ = env.reset(seed=0)
    state, total, done = None, 0.0, False
    while not done:
        action, state = agent.predict(observation, state if keeps_state else None)
        observation, reward, terminated, truncated, _ = env.step(action)
        total, done = total + reward, terminated or truncated
    return total


@with_memory
def test_a_loop_that_drops_the_state_is_refused(name, env_id, settings):
    env = gym.make(env_id, **settings)
    with pytest.raises(InputError, match="pass its state back"):
        play(v2i_agents.make(name, env), env, keeps_state=False)


@with_memory
def test_episodes_in_a_row_each_start_with_no_state(name, env_id, settings):
    env = gym.make(env_id, **settings)
    agent = v2i_agents.make(name, env)
    assert play(agent, env, keeps_state=True) == play(agent, env, keeps_state=True)


@with_memory
def test_episode_start_is_believed(name, env_id, settings):
    env = gym.make(env_id, **settings)
    agent = v2i_agents.make(name, env)
    action, _ = agent.predict(env.reset(seed=0)[0])
    assert agent.predict(env.step(action)[0], episode_start=True)[1] is not None


@pytest.mark.parametrize(("name", "task"), [("a3", HANDOVER), ("tracker", STALE)])
def test_first_steps_need_no_state_however_many_come_in_a_row(name, task):
    env = gym.make(task[0], **task[1])
    agent = v2i_agents.make(name, env)
    assert all(agent.predict(env.reset(seed=seed)[0])[1] is not None for seed in range(3))


@pytest.mark.parametrize(("name", "settings"), [("a3-tuned", {}), ("oracle", {"shadowing_db": 0})])
def test_an_agent_with_nothing_to_remember_needs_no_state(name, settings):
    env = gym.make(HANDOVER[0], **HANDOVER[1], **settings)
    agent = v2i_agents.make(name, env)
    assert play(agent, env, keeps_state=False) == play(agent, env, keeps_state=True)
