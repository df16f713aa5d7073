"""All the draws of a randomised environment: the one pair of spaces that holds them, and how to read any of them."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.mismatch import refuse_other_scales
from v2i_gym.tasks.randomisation.draw_code import DrawCode
from v2i_gym.tasks.randomisation.draws import Draws
from v2i_gym.tasks.randomisation.extremes import extreme_tasks, settings_in
from v2i_gym.tasks.randomisation.padding import PaddedTask
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_gym.tasks.task import Task

MARGIN = 0.25  # A bound that varies is widened by this share of its variation, since its extreme may be at no corner.
TRIES_AT_RESET = 10_000  # Far more than any draw of the search needed, so that no reset fails by bad luck.


class Randomisation:
    """It holds no state of any episode.

    Attributes:
        sample: One of the tasks. It has the settings that are fixed.
        slots: The vehicle slots of each cell.
    """

    def __init__(self, draws: Draws, code: DrawCode, observe: bool) -> None:
        self._draws = draws
        self.code = code
        self._observe = observe
        tasks = extreme_tasks(draws, code.names)
        self.sample = tasks[0]
        self.slots = max(task.slots_per_cell for task in tasks)
        self._shapes = self._shapes_of(self.sample)
        for task in tasks:
            if self._shapes_of(task) != self._shapes:
                raise InputError(
                    f"{', '.join(self._reshaping(task))} cannot be randomised: that changes the shape of the "
                    "observation or of the action, or the number of choices, and all draws share one pair of spaces"
                )
        wide = [task.with_slots(self.slots) for task in tasks]
        bounds = np.array([task.observations.bounds() for task in wide])
        self._low = -_above_all(-bounds[..., 0])
        self._high = _above_all(bounds[..., 1])
        self._action_high = None
        if not isinstance(self.sample.actions, DiscreteActions):
            self._action_high = np.max([task.actions.space().high for task in wide], axis=0)

    def observation_space(self) -> Box:
        appended = np.reshape(self.code.bounds if self._observe else [], (-1, 2))
        low = np.append(self._low, appended[:, 0]).astype(np.float32)
        high = np.append(self._high, appended[:, 1]).astype(np.float32)
        return Box(low, high, dtype=np.float32)

    def action_space(self) -> Any:
        if self._action_high is None:
            return self.sample.with_slots(self.slots).actions.space()
        return Box(-self._action_high, self._action_high, dtype=np.float32)

    def draw(self, rng: np.random.Generator) -> PaddedTask:
        return self.padded(self._draws.draw(rng, self._holds, tries=TRIES_AT_RESET))

    def padded(self, task: Task) -> PaddedTask:
        """A task that `has_room_for` accepts, as the agent sees it."""
        return PaddedTask(task, self.slots, self.code.encode(task.config), self._observe, self._action_high)

    def has_room_for(self, task: Task) -> bool:
        """Whether padding gives a task the environment's shapes."""
        return task.slots_per_cell <= self.slots and self._shapes_of(task) == self._shapes

    def _holds(self, task: Task) -> bool:
        """Whether the spaces hold a task. One that the search for the extremes missed is drawn again."""
        if not self.has_room_for(task):
            return False
        low, high = np.array(task.with_slots(self.slots).observations.bounds()).T
        return bool(np.all(low >= self._low) and np.all(high <= self._high))

    def _shapes_of(self, task: Task) -> tuple[Any, ...]:
        wide = task.with_slots(self.slots)
        choices = wide.actions.count if isinstance(wide.actions, DiscreteActions) else None
        return wide.parts, wide.observations.size, wide.actions.shape, choices

    def _reshaping(self, task: Task) -> list[str]:
        """The settings that give a task other shapes than the sample's: alone, or else together."""
        usual = settings_in(self.sample, self.code.names)
        differing = {name: value for name, value in settings_in(task, self.code.names).items() if value != usual[name]}
        alone = []
        for name, value in differing.items():
            with suppress(InputError):
                if self._shapes_of(self._draws.built(usual | {name: value})) != self._shapes:
                    alone.append(name)
        return alone or list(differing)

    def read(self, observation: ArrayLike, current: list[PaddedTask]) -> Any:
        """Decode observations, each on the scales of its own draw. `current` has each parallel environment's."""
        given = numbers("observation", observation)
        first = current[0]
        if not len(first.appended) or given.shape[-1:] != (first.size,):
            is_batch = given.ndim > 1 and given.size > given.shape[-1]
            if self.code.size and (is_batch or len(current) > 1):
                raise InputError(
                    f"observation has shape {given.shape}, and does not end in its draw, on which the scales depend. "
                    "Give the whole observations of observe=True, or one observation with its own single environment"
                )
            refuse_other_scales(first.task, "observations")
            return first.wide.observations.read(given)

        rows = first.shown.observations.checked(given).reshape(-1, first.size)
        width = first.wide.observations.size
        features, draw_of_row = np.unique(rows[:, width:].astype(np.float32), axis=0, return_inverse=True)
        tasks = [self._task_with_features(one, current) for one in features]
        for task in tasks:
            refuse_other_scales(task, "observations")
        if len(tasks) <= 1:
            return (tasks or [first.wide])[0].observations.decode(given[..., :width])
        decoded = [
            tasks[draw].observations.decode(row[:width]) for draw, row in zip(draw_of_row.flat, rows, strict=True)
        ]
        return _stacked(decoded, given.shape[:-1])

    def _task_with_features(self, features: Array, current: list[PaddedTask]) -> Task:
        for padded in current:
            if np.array_equal(padded.features, features):
                return padded.wide
        return self._draws.built(self.code.decode(features)).with_slots(self.slots)


def _above_all(bounds: Array) -> Array:
    """An upper bound of each feature, from its bounds in several tasks, (tasks, features)."""
    widened: Array = bounds.max(axis=0) + MARGIN * np.ptp(bounds, axis=0)
    return widened


def _stacked(decoded: list[Any], batch_shape: tuple[int, ...]) -> Any:
    """One dataclass of arrays with these batch axes, from one for each observation."""
    arrays = {}
    for field in dataclasses.fields(decoded[0]):
        values = np.stack([getattr(one, field.name) for one in decoded])
        arrays[field.name] = values.reshape(*batch_shape, *values.shape[1:])
    return type(decoded[0])(**arrays)
