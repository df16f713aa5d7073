"""The heuristics that serve every family of tasks."""

from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.task import Task


def equal(task: Task, observation: Array) -> Array:
    """Equal power for all vehicles, which is the action of zeros."""
    return np.zeros((len(observation), *task.actions.shape), np.float32)


class RandomPolicy:
    """Uniformly random actions."""

    def __init__(self, task: Task, seed: Any) -> None:
        self._actions, self._rng = task.actions, np.random.default_rng(seed)

    def __call__(self, observation: Array) -> Array:
        return self._actions.sample(self._rng, len(observation))
