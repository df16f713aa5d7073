"""A draw of domain randomisation as features: a number for each range, and then a one-hot code for each choice."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import checked
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.randomisation.ranges import Ranges, is_logarithmic

Picks = tuple[int | None, ...]
"""For each list of choices, the index of the one taken, or None if none fits."""


class DrawCode:
    """The features follow from a task's settings alone, so a task that was not drawn has them too."""

    def __init__(self, ranges: Ranges, kind: type[TaskConfig], fixed: Mapping[str, Any]) -> None:
        self._ends = ranges.ends
        self._lists = [[_checked_table(kind, table) for table in tables] for tables in ranges.tables]
        chosen = [name for table in ranges.chosen() for name in table]
        self.names = list(dict.fromkeys([*self._ends, *chosen]))
        """The settings that vary."""
        self._fixed = {name: getattr(kind, name) for name in self.names}
        self._fixed |= _checked_table(kind, {name: fixed[name] for name in self.names if name in fixed})
        self.bounds = [(-1.0, 1.0)] * len(self._ends) + [(0.0, 1.0)] * len(ranges.chosen())
        self.size = len(self.bounds)

    def encode(self, config: TaskConfig) -> Array:
        """The features of a task's settings. A value that is no number gives 0, and one that is no choice all zeros."""
        features = [_number(getattr(config, name), *ends) for name, ends in self._ends.items()]
        for tables, pick in zip(self._lists, self._picks(config), strict=True):
            features += [float(index == pick) for index in range(len(tables))]
        return np.array(features, np.float32)

    def decode(self, features: Array) -> dict[str, Any]:
        """The settings that were drawn, to the precision of the features."""
        numbers, rest = np.split(features, [len(self._ends)])
        is_valid = bool(np.all(np.abs(numbers) <= 1))
        picks = []
        for tables in self._lists:
            one_hot, rest = np.split(rest, [len(tables)])
            picks.append(int(one_hot.argmax()))
            is_valid &= one_hot.max() == 1 and np.count_nonzero(one_hot) == 1
        if not is_valid:
            raise InputError(
                f"the observation ends in {features.tolist()!r:.80}, which is no draw of this environment; give it as "
                "the innermost environment gave it, before any wrapper normalised it"
            )
        ends = self._ends.items()
        drawn = {name: _value(float(number), *pair) for number, (name, pair) in zip(numbers, ends, strict=True)}
        return drawn | self._chosen(tuple(picks))

    def never_drawn(self, config: TaskConfig) -> list[str]:
        """Of the settings that vary, those whose values no draw gives."""
        return self._misses(config, self._picks(config))

    def _picks(self, config: TaskConfig) -> Picks:
        """The choices that explain most of a task's settings."""
        candidates: list[list[int | None]] = []
        for place, tables in enumerate(self._lists):
            overridable = {name for later in self._lists[place + 1 :] for table in later for name in table}
            fitting: list[int | None] = [
                index
                for index, table in enumerate(tables)
                if all(name in overridable or getattr(config, name) == value for name, value in table.items())
            ]
            candidates.append(fitting or [None])
        return min(itertools.product(*candidates), key=lambda picks: self._rank(config, picks))

    def _rank(self, config: TaskConfig, picks: Picks) -> tuple[int, int]:
        """Fewer misses come first, and then the choices that name more settings."""
        return len(self._misses(config, picks)), -len(self._chosen(picks))

    def _chosen(self, picks: Picks) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        for tables, pick in zip(self._lists, picks, strict=True):
            if pick is not None:
                chosen |= tables[pick]
        return chosen

    def _misses(self, config: TaskConfig, picks: Picks) -> list[str]:
        """The settings that a draw with these choices cannot have given."""
        chosen = self._chosen(picks)
        unmatched = [tables for tables, pick in zip(self._lists, picks, strict=True) if pick is None]
        unexplained = {name for tables in unmatched for table in tables for name in table}

        def is_met(name: str) -> bool:
            value = getattr(config, name)
            if name in chosen:
                return bool(value == chosen[name])
            if name in unexplained:
                return False
            if name in self._ends:
                low, high = self._ends[name]
                return value is not None and low <= value <= high
            return bool(value == self._fixed[name])

        return [name for name in self.names if not is_met(name)]


def _checked_table(kind: type[TaskConfig], table: Mapping[str, Any]) -> dict[str, Any]:
    return {name: checked(kind, name, value) for name, value in table.items()}


def _number(value: float | None, low: float, high: float) -> float:
    """−1 at the lower end and 1 at the upper, on the scale that the range is drawn on."""
    if value is None or low == high:
        return 0.0
    value = min(max(value, low), high)
    if is_logarithmic(low, high):
        return 2 * math.log(value / low) / math.log(high / low) - 1
    return 2 * (value - low) / (high - low) - 1


def _value(number: float, low: float, high: float) -> float:
    """The inverse of `_number`."""
    fraction = (number + 1) / 2
    value = low * math.pow(high / low, fraction) if is_logarithmic(low, high) else low + fraction * (high - low)
    return min(max(round(value) if isinstance(low, int) else value, low), high)
