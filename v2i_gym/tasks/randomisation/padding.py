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

    def __init__(self, task: Task, slots: int, features: Array, observe: bool, action_high: Array | None) -> None:
        """`action_high` is the upper bound of the environment's action, if that is continuous."""
        self.task = task
        self.wide = task.with_slots(slots)
        self.features = features
        self.appended = features if observe else features[:0]
        self._action_high = action_high
        self._empty_slots = self.wide.slots_per_cell - task.slots_per_cell
        self._empty_info: Info | None = None  # An entry's shape and type never change.
        self._empty_observation = np.append(np.zeros(self.wide.observations.size, np.float32), self.appended)
        self.size = len(self._empty_observation)

    @cached_property
    def shown(self) -> Task:
        """`wide`, with the environment's whole observation, for code that looks for the flags in one."""
        task = copy.copy(self.wide)
        task.observations = ObservationsWithDraw(self.wide.observations, len(self.appended))
        return task

    def observation(self, own: Array) -> Array:
        """The environment's observation, from the task's."""
        padded = self._empty_observation.copy()
        padded[self._own_features] = own
        return padded

    def own_observation(self, padded: Array) -> Array:
        """The task's observation, from the environment's. Any batch axes are kept."""
        return padded[..., self._own_features]

    @cached_property
    def _own_features(self) -> Array:
        """Where the task's observation lies in the environment's."""
        features = np.arange(self.wide.observations.size).reshape(self.task.parts, -1)
        return features[:, : self.task.observations.size // self.task.parts].ravel()

    def own_action(self, padded: Array) -> Array:
        """The task's action, from one of the environment's.

        One within the environment's bounds is only clipped to the draw's. Any other is left for the task to centre.
        """
        own = padded[self._own_elements] if self._empty_slots else padded
        if self._action_high is None or not np.all(np.abs(padded) <= self._action_high):
            return own
        return np.asarray(own.clip(-self._own_action_high, self._own_action_high))

    @cached_property
    def _own_action_high(self) -> Array:
        return np.asarray(self.task.actions.space().high)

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
        if self._empty_info is None:
            self._empty_info = {name: self._zeros_for(values) for name, values in own.items() if values.ndim > axis}
        for name, zeros in self._empty_info.items():
            padded[name] = np.concatenate((own[name], zeros), axis)
        return padded

    def _zeros_for(self, values: Array) -> Array:
        """The empty slots of an entry of `info`."""
        shape = list(values.shape)
        shape[self.task.SLOT_AXIS] = self._empty_slots
        return np.zeros(shape, values.dtype)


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
