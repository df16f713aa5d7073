"""One draw of a randomised environment as its agent sees it: padded with empty vehicle slots, and with its features."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.spaces import ObservationCodec
from v2i_gym.tasks.task import Task

DRAW_KEY = "draw"  # In `info`.


class PaddedTask:
    """Converts between a task's own observations, actions and `info`, and those of the randomised environment.

    Each base station's part of an observation ends with its vehicle slots, and its part of an action starts with them.

    Attributes:
        task: What is simulated. Padding therefore never changes an episode.
        wide: The same with all the environment's slots. It only reads observations and writes actions.
        features: Those of the draw.
        appended: What follows the task's observation: the features, or nothing.
    """

    def __init__(self, task: Task, slots: int, features: Array, observe: bool) -> None:
        self.task = task
        self.wide = task.with_slots(slots)
        self.features = features
        self.appended = features if observe else features[:0]
        self._empty_slots = self.wide.slots_per_cell - task.slots_per_cell
        self.size = self.wide.observations.size + len(self.appended)

    @cached_property
    def shown(self) -> Task:
        """`wide`, with the environment's whole observation, for code that looks for the flags in one."""
        task = copy.copy(self.wide)
        task.observations = ObservationsWithDraw(self.wide.observations, len(self.appended))
        return task

    def observation(self, own: Array) -> Array:
        """The environment's observation, from the task's."""
        padded = np.zeros(self.size, np.float32)
        width = self.wide.observations.size
        parts = self.task.parts
        padded[:width].reshape(parts, -1)[:, : own.size // parts] = own.reshape(parts, -1)
        padded[width:] = self.appended
        return padded

    def own_observation(self, padded: Array) -> Array:
        """The task's observation, from the environment's. Any batch axes are kept."""
        batch_shape = padded.shape[:-1]
        parts = padded[..., : self.wide.observations.size].reshape(*batch_shape, self.task.parts, -1)
        return parts[..., : self.task.observations.size // self.task.parts].reshape(*batch_shape, -1)

    def own_action(self, padded: Array) -> Array:
        """The task's action, from one of the environment's."""
        if not self._empty_slots:
            return padded
        return padded[self._own_elements]

    def action(self, own: Array) -> Array:
        """The environment's actions, from a batch of the task's."""
        if not self._empty_slots:
            return own
        padded = np.zeros((len(own), self.wide.actions.size), own.dtype)
        padded[:, self._own_elements] = own
        return padded

    @cached_property
    def _own_elements(self) -> Array:
        """Where the task's action lies in the environment's."""
        elements = np.arange(self.wide.actions.size).reshape(self.task.parts, -1)
        return np.delete(elements, np.s_[self.task.slots_per_cell : self.wide.slots_per_cell], axis=1).ravel()

    def info(self, own: Info) -> Info:
        """The environment's `info`, from the task's. Its shapes are the same in every draw."""
        padded = own | {DRAW_KEY: self.features.copy()}
        if not self._empty_slots:
            return padded
        axis = self.task.SLOT_AXIS
        own_slots = (*[slice(None)] * axis, slice(self.task.slots_per_cell))
        for name, values in own.items():
            if values.ndim > axis:
                shape = list(values.shape)
                shape[axis] += self._empty_slots
                padded[name] = np.zeros(shape, values.dtype)
                padded[name][own_slots] = values
        return padded


class ObservationsWithDraw(ObservationCodec):
    """A task's observations, followed by so many features of a draw."""

    def __init__(self, of_task: ObservationCodec, appended: int) -> None:
        self._of_task = of_task
        self.size = of_task.size + appended
        self.scales = of_task.scales

    def bounds(self) -> list[tuple[float, float]]:
        return self._of_task.bounds() + [(-1.0, 1.0)] * (self.size - self._of_task.size)

    def flags(self, observation: Array) -> Array:
        return self._of_task.flags(observation[..., : self._of_task.size])

    def decode(self, observation: Array) -> Any:
        return self._of_task.decode(observation[..., : self._of_task.size])
