"""Discrete power levels for a served set, which shares all the power in proportion to them."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from v2i_gym.arrays import Array


@dataclass(frozen=True)
class PowerLevels:
    """The levels 1 to `count`, `step_db` apart. The level 0 gets no power."""

    count: int = 1
    step_db: float = 0.0

    @cached_property
    def _weights(self) -> Array:
        return np.append(0.0, 10 ** (np.arange(1, self.count + 1) * self.step_db / 10))

    def shares(self, levels: Array) -> Array:
        """s = 10^(l·step/10) over its sum along the last axis. It is 0 where all the levels are."""
        weights = self._weights.take(levels)
        return np.asarray(weights / np.add.reduce(weights, axis=-1, keepdims=True, initial=1e-300))

    def number_of_allocations(self, size: int) -> int:
        """For a set of so many vehicles. Levels that differ only by a common step give one allocation."""
        return int(self.count**size - (self.count - 1) ** size)

    def allocations(self, size: int) -> Array:
        """(allocations, size): the levels of each. Some vehicle has the highest."""
        return _allocations(self.count, size)


@lru_cache(maxsize=64)
def _allocations(count: int, size: int) -> Array:
    every = itertools.product(range(1, count + 1), repeat=size)
    return np.array([levels for levels in every if count in levels])
