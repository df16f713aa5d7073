"""Array types, and the packed layout in which many roads' vehicles share one flat array.

A road is on average half full, so the physics runs on the vehicles that are there and not on padded slots.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = Any  # A float, or an array of floats with any leading axes; arguments broadcast together.
# On a few vehicles NumPy takes longer to convert a float than to compute, so hot formulas use arrays with no axis.
ZERO, ONE = np.array(0.0), np.array(1.0)


@lru_cache(maxsize=64)
def _windows(pattern: tuple[float, ...], dtype: type, lead: int, slots: int) -> Array:
    """Row i is a road with i slots empty. On a large road the rows stay views of one strip, to keep memory linear."""
    strip: Array = np.concatenate([np.zeros(lead), np.tile(pattern, slots), np.zeros(slots * len(pattern))])
    windows: Array = sliding_window_view(strip.astype(dtype), lead + slots * len(pattern))[:: len(pattern)]
    return windows.copy() if slots <= 64 else windows


class Roads:
    """Which entries of a packed array, one per vehicle, belong to which of N roads."""

    def __init__(self, count: Array, slots: int) -> None:
        self.count = count
        self.slots = slots
        self.start = count.cumsum() - count

    @cached_property
    def _empty(self) -> Array:
        return np.flatnonzero(self.count == 0)

    @cached_property
    def _slot(self) -> Array:
        slot = self.each(-self.start)
        slot += np.arange(len(slot))
        return slot

    @cached_property
    def _cell(self) -> Array:
        return self.ranges(np.arange(len(self.count)) * self.slots)

    def ranges(self, first: Array, stride: int = 1) -> Array:
        """`first[i]`, `first[i] + stride`, … for the vehicles of each road i."""
        index = self.each(first)
        index += self._slot if stride == 1 else self._slot * stride
        return index

    def each(self, per_road: Real) -> Array:
        """(N,) → packed: every vehicle gets its road's value."""
        repeated: Array = per_road.repeat(self.count)
        return repeated

    def reduce(self, operation: np.ufunc, packed: Array) -> Real:
        """Packed → (N,): the sum, maximum or minimum on each road. An empty one has 0, or a minimum of inf."""
        # reduceat gives an empty road its successor's first value, and refuses those after the last vehicle.
        result, within = np.empty(len(self.count)), self.start.searchsorted(len(packed))
        operation.reduceat(packed, self.start[:within], out=result[:within])
        result[self._empty] = np.inf if operation is np.minimum else 0.0
        return result

    def pack(self, padded: Array) -> Array:
        """(N, slots) → packed."""
        return padded.take(self._cell)

    def pad(self, packed: Real) -> Array:
        """Packed, or one value for all → (N, slots), with 0 in the absent slots."""
        if not isinstance(packed, np.ndarray):
            return self.tile((packed,), type(packed))
        padded = np.zeros(len(self.count) * self.slots, packed.dtype)
        padded[self._cell] = packed
        return padded.reshape(-1, self.slots)

    def tile(self, pattern: tuple[float, ...], dtype: type, lead: int = 0) -> Array:
        """(N, lead + slots·len(pattern)): `lead` entries for the caller, then the pattern for each vehicle, then 0."""
        windows, empty = _windows(pattern, dtype, lead, self.slots), self.slots - self.count
        tiled: Array = windows.take(empty, axis=0) if windows.flags.c_contiguous else windows[empty]
        return tiled

    least = staticmethod(np.minimum)
    most = staticmethod(np.maximum)
    log = staticmethod(np.log)
    number = staticmethod(np.asarray)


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
            return np.inf if operation is np.minimum else 0.0
        if operation is not np.add:
            return packed.item(packed.argmax() if operation is np.maximum else packed.argmin())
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
    log = staticmethod(math.log)
    number = np.float64
