"""The search for the draws of domain randomisation that need the most vehicle slots and the widest bounds."""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.draws import Draws
from v2i_gym.tasks.task import Task

SAMPLES = 32
MOST_CORNERS = 64
BISECTIONS = 12


def extreme_tasks(draws: Draws, names: list[str]) -> list[Task]:
    """Random draws, the corners, and the largest task. The same ranges always give the same list.

    `names` are the settings that vary. Ranges that give a task too seldom, or never, are refused.
    """
    rng = np.random.default_rng(0)
    tasks = [draws.draw(rng) for _ in range(SAMPLES if draws.ranges else 1)]
    tasks += draws.of_each_choice()
    tasks += draws.at_corners()
    for corner in _corners(draws, rng):
        with suppress(InputError):
            tasks.append(draws.built(corner))
    if len({task.slots_per_cell for task in tasks}) > 1:
        tasks.append(_grown(draws, names, max(tasks, key=_slots)))
    return tasks


def settings_in(task: Task, names: list[str]) -> dict[str, Any]:
    return {name: getattr(task.config, name) for name in names}


def _slots(task: Task) -> int:
    return task.slots_per_cell


def _corners(draws: Draws, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Every combination of the ranges' ends and the choices or, if they are too many, random ones."""
    axes = [[{name: end} for end in ends] for name, ends in draws.ranges.ends.items()] + draws.ranges.tables
    combinations = list(itertools.islice(itertools.product(*axes), MOST_CORNERS + 1))
    if len(combinations) > MOST_CORNERS:
        combinations = [tuple(axis[rng.integers(len(axis))] for axis in axes) for _ in range(MOST_CORNERS)]
    return [{name: value for table in tables for name, value in table.items()} for tables in combinations]


def _grown(draws: Draws, names: list[str], task: Task) -> Task:
    """Coordinate ascent on the number of slots. It finds the largest task where the corner that has it clashes."""
    chosen = {name for table in draws.ranges.chosen() for name in table}
    for _ in range(2):  # One setting may make room for another, as more antennas do for more vehicles.
        for tables in draws.ranges.tables:
            for table in tables:
                with suppress(InputError):
                    task = max(draws.built(settings_in(task, names) | table), task, key=_slots)
        for name, ends in draws.ranges.ends.items():
            for end in ends if name not in chosen else ():
                task = max(_towards(draws, names, task, name, end), task, key=_slots)
    return task


def _towards(draws: Draws, names: list[str], task: Task, name: str, end: float) -> Task:
    """The task with one setting as near to an end of its range as it can be without a clash."""
    settings = settings_in(task, names)
    with suppress(InputError):
        return draws.built(settings | {name: end})
    valid, clashing = settings[name], end
    for _ in range(BISECTIONS):
        middle = (valid + clashing) // 2 if isinstance(end, int) else (valid + clashing) / 2
        try:
            task = draws.built(settings | {name: middle})
            valid = middle
        except InputError:
            clashing = middle
    return task
