"""Array types, and ragged batches: many roads' vehicles in one flat array.

A road is on average half full, so the physics runs on the vehicles that are there and not on padded slots. An array is
*packed* if it has one entry for each vehicle, road after road, and *padded* if it is (roads, slots).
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


def negated(value: Real) -> Real:
    """Minus the value, except that 0 stays 0.0: `-value` would be −0.0, which is printed with its sign."""
    return 0.0 - value


def from_torch(values: Any) -> Any:
    """A torch tensor as a NumPy array, and a list of tensors as a list of arrays. Anything else is returned as it is.

    The tensor may have a gradient, and be on any device. It is known by its methods, so torch is not imported.
    """
    if isinstance(values, list | tuple):
        only_numbers = set(map(type, values)) <= {int, float}  # A quick test of the usual case.
        return values if only_numbers else [from_torch(value) for value in values]
    if not hasattr(values, "detach"):
        return values
    tensor = values.detach().cpu()
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16.
        tensor = tensor.float()
    return tensor.numpy()


@lru_cache(maxsize=64)
def own_first(size: int) -> Array:
    """(size, size): row k has the index k, and then the others in their order."""
    return np.array([[own, *range(own), *range(own + 1, size)] for own in range(size)])


@lru_cache(maxsize=64)
def _windows(pattern: tuple[float, ...], dtype: type, lead: int, slots: int) -> Array:
    """Row i is a road with i slots empty. On a large road the rows stay views of one strip, to keep memory linear."""
    strip: Array = np.concatenate([np.zeros(lead), np.tile(pattern, slots), np.zeros(slots * len(pattern))])
    windows: Array = sliding_window_view(strip.astype(dtype), lead + slots * len(pattern))[:: len(pattern)]
    return windows.copy() if slots <= 64 else windows


class RaggedBatch:
    """N rows of different lengths, such as roads with their vehicles: which packed entries belong to which row."""

    def __init__(self, count: Array, slots: int) -> None:
        """`count` (N,) has each row's length, and `slots` is the width of a padded row."""
        self.count = count
        self.slots = slots
        self.start = count.cumsum() - count

    @cached_property
    def row(self) -> Array:
        """Packed: the row of each entry."""
        return self.broadcast(np.arange(len(self.count)))

    @cached_property
    def slot(self) -> Array:
        """Packed: the place of each entry within its row."""
        slot = self.broadcast(-self.start)
        slot += np.arange(len(slot))
        return slot

    @cached_property
    def _empty(self) -> Array:
        return np.flatnonzero(self.count == 0)

    @cached_property
    def _padded_index(self) -> Array:
        return self.ranges(np.arange(len(self.count)) * self.slots)

    def ranges(self, first: Array, stride: int = 1) -> Array:
        """Packed: `first[i]`, `first[i] + stride`, … for the entries of each row i."""
        index = self.broadcast(first)
        index += self.slot if stride == 1 else self.slot * stride
        return index

    def broadcast(self, per_row: Real) -> Array:
        """(N,) → packed: every entry gets its row's value."""
        repeated: Array = per_row.repeat(self.count)
        return repeated

    def reduce(self, operation: np.ufunc, packed: Array) -> Real:
        """Packed → (N,): the sum, maximum or minimum of each row. An empty row has 0, or a minimum of inf."""
        # reduceat gives an empty row its successor's first value, and refuses those after the last vehicle.
        result, within = np.empty(len(self.count)), self.start.searchsorted(len(packed))
        operation.reduceat(packed, self.start[:within], out=result[:within])
        result[self._empty] = np.inf if operation is np.minimum else 0.0
        return result

    def pack(self, padded: Array) -> Array:
        """(N, slots) → packed."""
        return padded.take(self._padded_index)

    def pad(self, packed: Real) -> Array:
        """Packed, or one value for all → (N, slots), with 0 in the absent slots."""
        if not isinstance(packed, np.ndarray):
            return self.tile((packed,), type(packed))
        padded = np.zeros(len(self.count) * self.slots, packed.dtype)
        padded[self._padded_index] = packed
        return padded.reshape(-1, self.slots)

    def tile(self, pattern: tuple[float, ...], dtype: type, lead: int = 0) -> Array:
        """(N, lead + slots·len(pattern)): `lead` entries for the caller, then the pattern for each vehicle, then 0."""
        windows, empty = _windows(pattern, dtype, lead, self.slots), self.slots - self.count
        tiled: Array = windows.take(empty, axis=0) if windows.flags.c_contiguous else windows[empty]
        return tiled

    @staticmethod
    def where(condition: Real, if_true: Real, if_false: Real) -> Real:
        return np.where(condition, if_true, if_false)

    minimum = staticmethod(np.minimum)
    maximum = staticmethod(np.maximum)
    log = staticmethod(np.log)
    to_numpy = staticmethod(np.asarray)


class SingleRow:
    """`RaggedBatch` for one row, with floats for (N,) arrays: NumPy's overhead is most of a single step."""

    _START = np.zeros(1, np.intp)

    def __init__(self, count: int, slots: int) -> None:
        self.count = count
        self.slots = slots

    def broadcast(self, per_row: Real) -> Real:
        return per_row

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

    @staticmethod
    def where(condition: Real, if_true: Real, if_false: Real) -> Real:
        return if_true if condition else if_false

    minimum = staticmethod(min)
    maximum = staticmethod(max)
    log = staticmethod(math.log)
    to_numpy = np.float64


def softmax(rows: RaggedBatch | SingleRow, log_weights: Array) -> Array:
    """Padded → packed: the softmax over each row's entries. It turns an action into the vehicles' power shares."""
    weight: Array = np.exp(rows.pack(log_weights))
    weight /= rows.broadcast(rows.reduce(np.add, weight))
    return weight
