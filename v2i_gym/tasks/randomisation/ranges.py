"""Domain randomisation: drawing a task's settings from ranges and lists of choices."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.settings.checks import checked, refuse_unknown
from v2i_gym.settings.config import TaskConfig, plain

LOGARITHMIC_FROM = 5  # A positive range with at least this ratio between its ends is drawn on a logarithmic scale.


class Ranges:
    """The tables `[ranges]` and `[choices]` of a configuration, checked against a kind of task.

    A choice is a value of the setting that it stands under, or a table of settings that belong together.
    """

    def __init__(self, ranges: dict[str, Any], choices: dict[str, Any], kind: type[TaskConfig]) -> None:
        self._kind = kind
        refuse_unknown(ranges, kind.names())
        self.ends = {name: self._ends(name, ends) for name, ends in ranges.items()}
        self.tables = [self._options(name, options) for name, options in choices.items()]

    def _ends(self, name: str, given: Any) -> tuple[Any, Any]:
        ends = [checked(self._kind, name, end) for end in given] if isinstance(given, list | tuple) else []
        if len(ends) != 2 or not all(type(end) in (int, float) for end in ends) or ends[0] > ends[1]:
            raise InputError(f"ranges.{name} must be two numbers, the lower first; single values go under [choices]")
        return ends[0], ends[1]

    def _options(self, name: str, given: Any) -> list[dict[str, Any]]:
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"choices.{name} must be a list of values; a fixed value goes under [settings]")
        grouped = name not in self._kind.names() and all(isinstance(option, dict) for option in given)
        tables = list(given) if grouped else [{name: option} for option in given]
        for table in tables:
            refuse_unknown(table, self._kind.names())
            for setting, value in table.items():
                checked(self._kind, setting, value)
        return tables

    def __bool__(self) -> bool:
        return bool(self.ends or self.tables)

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        """Draw settings that override the fixed ones. A choice overrides a range."""
        drawn = {name: _between(rng, *ends) for name, ends in self.ends.items()}
        for tables in self.tables:
            drawn |= tables[rng.integers(len(tables))]
        return drawn

    def corners(self) -> Iterator[dict[str, Any]]:
        """The ranges' upper ends, alone and together, and each choice with them: the largest tasks are among these."""
        highest = {name: high for name, (_, high) in self.ends.items()}
        yield from ({name: high} for name, high in highest.items())
        yield from (highest | table for table in [{}, *self.chosen()])

    def chosen(self) -> list[dict[str, Any]]:
        """Every choice, as a table."""
        return [table for tables in self.tables for table in tables]

    def always_chosen(self) -> set[str]:
        """The settings that every draw takes from a choice, so that their fixed values are never used."""
        return {name for tables in self.tables for name in tables[0] if all(name in table for table in tables)}

    def values(self) -> dict[str, list[Any]]:
        """Each setting's choices."""
        values: dict[str, list[Any]] = {}
        for table in self.chosen():
            for name, value in table.items():
                values.setdefault(name, []).append(plain(checked(self._kind, name, value)))
        return values


def is_logarithmic(low: float, high: float) -> bool:
    """Whether a range is drawn on a logarithmic scale."""
    return low > 0 and high >= LOGARITHMIC_FROM * low


def _between(rng: np.random.Generator, low: Any, high: Any) -> float | int:
    whole = isinstance(low, int)
    first, last = (low - 0.5, high + 0.5) if whole else (low, high)
    logarithmic = is_logarithmic(low, high)
    value = math.exp(rng.uniform(math.log(first), math.log(last))) if logarithmic else rng.uniform(first, last)
    inside: float | int = min(max(round(value) if whole else value, low), high)
    return inside
