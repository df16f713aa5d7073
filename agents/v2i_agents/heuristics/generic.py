"""The heuristics that serve every family of tasks."""

from typing import Any, ClassVar

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.task import Task


def equal(task: Task, observation: Array) -> Array:
    """Equal power for all vehicles, which is the action of zeros."""
    return np.zeros((len(observation), *task.actions.shape), np.float32)


class WithOptions:
    """The base of a heuristic whose constants a user can set."""

    OPTIONS: ClassVar[Any]
    """The defaults, as a `Settings`."""

    def __init__(self, task: Any, options: Any = None) -> None:
        self._task = task
        self.options = options or self.OPTIONS


class RandomPolicy:
    """Uniformly random actions."""

    def __init__(self, task: Task, seed: Any) -> None:
        self._actions, self._rng = task.actions, np.random.default_rng(seed)

    def __call__(self, observation: Array) -> Array:
        return self._actions.sample(self._rng, len(observation))
