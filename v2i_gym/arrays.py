"""Array types, and the packed layout in which many roads' vehicles share one flat array.

A road is on average half full, so the physics runs on the vehicles that are there and not on padded slots.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = Any  # A float, or an array of floats with any leading axes; arguments broadcast together.


class Roads:
    """Which entries of a packed array, one per vehicle, belong to which of N roads."""

    def __init__(self, count: Array, slots: int) -> None:
        self.count = count
        self.slots = slots
        self.start = count.cumsum() - count
        self._occupied = np.flatnonzero(count)
        self._cell = self.ranges(np.arange(len(count)) * slots)

    def ranges(self, first: Array) -> Array:
        """`first[i]`, `first[i] + 1`, … for the vehicles of each road i."""
        index = self.each(first - self.start)
        index += np.arange(len(index))
        return index

    def each(self, per_road: Real) -> Array:
        """(N,) → packed: every vehicle gets its road's value."""
        repeated: Array = per_road.repeat(self.count)
        return repeated

    def reduce(self, operation: np.ufunc, packed: Array) -> Real:
        """Packed → (N,): the sum, maximum or minimum on each road, and 0 on an empty one."""
        result = np.zeros(len(self.count))
        result[self._occupied] = operation.reduceat(packed, self.start[self._occupied])
        return result

    def pack(self, padded: Array) -> Array:
        """(N, slots) → packed."""
        return padded.take(self._cell)

    def pad(self, packed: Real, dtype: type = np.float64) -> Array:
        """Packed → (N, slots), with 0 in the absent slots."""
        padded: Array = np.zeros(len(self.count) * self.slots, dtype)
        padded[self._cell] = packed
        return padded.reshape(-1, self.slots)

    least = staticmethod(np.minimum)
    most = staticmethod(np.maximum)


class Road:
    """`Roads` for one road, with floats for (N,) arrays: NumPy's overhead per call is most of a single step."""

    _START = np.zeros(1, np.intp)

    def __init__(self, count: int, slots: int) -> None:
        self.count = count
        self.slots = slots

    def each(self, per_road: Real) -> Real:
        return per_road

    def reduce(self, operation: np.ufunc, packed: Array) -> Real:
        if not self.count:
            return 0.0
        if operation is np.maximum:
            return packed.item(packed.argmax())
        # reduceat adds in the same order as for many roads, so both give the same bits.
        return operation.reduceat(packed, self._START).item()

    def pack(self, padded: Array) -> Array:
        return padded[: self.count]

    def pad(self, packed: Real) -> Array:
        padded = np.zeros(self.slots)
        padded[: self.count] = packed
        return padded

    least = staticmethod(min)
    most = staticmethod(max)
