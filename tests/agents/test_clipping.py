"""A row says so where the bounds of the action, and not the agent, have split the power."""

import gymnasium as gym
import numpy as np
import pytest

from v2i_agents import factory, make, wrapped
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"episode_steps": 30}
BEST = {"Highway": "oracle", "TwinTimescale": "equal-sinr", "Corridor": "oracle", "Queues": "equal-sinr"}


def warned(task, change, wrap=None):
    @factory
    def changed(env):
        best = make(BEST[task], env)

        def act(observation):
            return change(best.predict(observation)[0], env.action_space.high)

        act.per_cell = act.per_vehicle = False
        return wrapped(act, wrap(env)) if wrap else act

    return " ".join(benchmark(f"V2I/{task}-v0", changed, episodes=2, settings=SHORT)["agents"][0]["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("task", BEST)
def test_weights_that_the_bounds_flatten_are_doubted(task):
    assert "changed the power split" in warned(task, lambda action, _: action * 100)
    assert "at one bound" in warned(task, lambda action, high: (action + 3 * high).clip(-high, high))


def test_it_is_doubted_through_wrappers_too():
    assert "changed the power split" in warned("Highway", lambda action, _: action * 100, gym.Wrapper)
    assert "at one bound" in warned("Highway", lambda action, _: action - 10, gym.wrappers.ClipAction)


def test_clipping_that_leaves_the_split_alone_is_not_doubted():
    assert not warned("Highway", lambda action, _: action + 0.1)
    assert not warned("Highway", lambda action, _: action + 20)
    assert not warned("Queues", lambda action, high: np.where(action == -high, -1e9, action))
