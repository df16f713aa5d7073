"""Agents that need no training: a module for each kind of task. They see only the observation and the settings.

A module has `RULES`, functions from the task and observations (N, ·) to actions (N, ·), by name; `BASELINES`, the two
that play by default, the better one first; and `REFUSED`, the reason for each name that users may miss.
"""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.task import Task


def of(task: Task) -> ModuleType:
    return importlib.import_module(f"{__name__}.{task.config.KIND}")


def equal(task: Task, observation: Array) -> Array:
    """In every kind of task, zeros are equal power."""
    return np.zeros((len(observation), task.actions.size), np.float32)


class RandomPolicy:
    """Uniform within the action's bounds."""

    def __init__(self, task: Task, seed: Any) -> None:
        self._actions, self._rng = task.actions, np.random.default_rng(seed)

    def __call__(self, observation: Array) -> Array:
        return self._actions.sample(self._rng, len(observation))
