"""Domain randomisation: the tasks that ranges and choices give. Training and `randomised` both draw from here."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.ranges import Ranges
from v2i_gym.tasks.task import Task

MOST_REFUSALS = 100


class Draws:
    """Draws tasks. `task_with` builds one, from the drawn settings on top of the fixed ones."""

    def __init__(self, ranges: Ranges, task_with: Callable[[dict[str, Any]], Task]) -> None:
        self.ranges = ranges
        self._task_with = task_with
        self._warned_of: set[str] = set()

    def built(self, drawn: dict[str, Any]) -> Task:
        """The task with these settings, unchecked and without its warnings."""
        return self._task_with(drawn)

    def at_corners(self) -> list[Task]:
        """The tasks at the ranges' upper ends, but for those whose settings clash."""
        tasks = []
        for corner in self.ranges.corners() if self.ranges else ():
            with suppress(InputError):
                tasks.append(self.built(corner))
        return tasks

    def of_each_choice(self) -> list[Task]:
        """A task with each choice. A choice that can never be drawn is refused."""
        return [self.draw(np.random.default_rng(0), choice=table) for table in self.ranges.chosen()]

    def examples(self) -> list[Task]:
        """A few tasks, without their warnings. A setting that has an effect on any draw has one on some of these."""
        if not self.ranges:
            task = self.built({})
            task.params.check_model()
            return [task]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fresh = Draws(self.ranges, self._task_with)
            return [fresh.draw(np.random.default_rng(0)), *fresh.of_each_choice(), *fresh.at_corners()]

    def warn_once(self, task: Task) -> Task:
        """Refuse a task whose model does not hold. Warn of its pitfalls, unless an earlier task had the same kind."""
        task.params.check_model()
        # A setting may have no effect on one draw, as shadowing_distance_m on one without shadowing.
        without_effect = task.config.settings_without_effect()
        for topic, warning in task.params.pitfalls().items():
            if topic not in self._warned_of and topic not in without_effect:
                self._warned_of.add(topic)
                warnings.warn(warning, stacklevel=2)
        return task

    def draw(
        self,
        rng: np.random.Generator,
        fits: Callable[[Task], bool] = lambda task: True,
        choice: dict[str, Any] | None = None,
        tries: int = MOST_REFUSALS,
    ) -> Task:
        """Draw a task that `fits`. Settings that are refused, such as ZF with too few antennas, are drawn again."""
        why = "the task is larger than any with the ranges' upper ends"
        for _ in range(tries):
            try:
                if fits(task := self.built(self.ranges.draw(rng) | (choice or {}))):
                    return self.warn_once(task)
            except InputError as error:
                why = str(error)
        fixed = f" with {choice}" if choice else ""
        raise InputError(f"{tries} draws in a row from [ranges] and [choices]{fixed} were refused: {why}")
