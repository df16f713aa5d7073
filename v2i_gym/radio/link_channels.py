"""A user's own channel draws for the link-level simulation: the checks of their form, and the draws that repeat."""

import array
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.link_fading import FadingDraws
from v2i_gym.radio.link_scale import ChannelScale

Channels = Iterable[tuple[ArrayLike, ArrayLike]]

LARGEST_ENTRY = 1e30  # Far beyond any use; it keeps powers from overflowing.
FORM = "give an iterable of pairs (estimate, true), such as [(estimate, true)] for one batch"


class GivenChannels:
    """Goes once through the user's batches, and keeps what shows whether they can be trusted."""

    def __init__(self, channels: Channels, vehicles: int, antennas: int) -> None:
        try:
            self._batches = iter(channels)
        except TypeError:
            raise InputError(f"channels is a {type(channels).__name__}; {FORM}") from None
        self._shape = (vehicles, antennas)
        self._hashes = array.array("q")
        self.scale = ChannelScale(vehicles, antennas)

    def in_chunks(self, chunk: int) -> Iterator[tuple[FadingDraws, Array]]:
        """The checked draws, at most `chunk` at a time, so that a large batch is never copied whole.

        With them comes a mask (draws, K) of where a vehicle is blocked.
        """
        for batch, pair in enumerate(self._batches):
            estimates, trues = self._checked_pair(batch, pair)
            for start in range(0, len(trues), chunk):
                estimate = _checked_entries(f"estimate of batch {batch}", estimates[start : start + chunk], start)
                true = _checked_entries(f"true channel of batch {batch}", trues[start : start + chunk], start)
                blocked = self.scale.add(estimate, true)
                self._add_hashes(estimate, true, blocked)
                yield FadingDraws(estimate, true - estimate), blocked
        if not self._hashes:
            raise InputError("channels gave no draws. A generator can be used only once, so make a new one each time")

    def _add_hashes(self, estimate: Array, true: Array, blocked: Array) -> None:
        for draw in range(len(true)):
            if blocked[draw].all():  # Such draws are alike without being copies of each other.
                self._hashes.append(len(self._hashes))
            else:
                self._hashes.append(hash((estimate[draw].tobytes(), true[draw].tobytes())))

    def copies(self) -> Array:
        """(draws,): how often each draw was given. That number stands at its first place, and 0 at its others."""
        _, first_places, counts = np.unique(self._hashes, return_index=True, return_counts=True)
        copies = np.zeros(len(self._hashes), int)
        copies[first_places] = counts
        return copies

    def _checked_pair(self, batch: int, pair: Any) -> tuple[Array, Array]:
        is_stacked_pair = getattr(pair, "ndim", None) == 4
        if not (isinstance(pair, tuple | list) or is_stacked_pair) or len(pair) != 2:
            raise InputError(f"channels: batch {batch} is no pair; {FORM}")
        estimate = self._checked_array(f"estimate of batch {batch}", pair[0])
        true = self._checked_array(f"true channel of batch {batch}", pair[1])
        if len(estimate) != len(true):
            raise InputError(
                f"channels: batch {batch} has {len(estimate)} draws of the estimate and {len(true)} of the true "
                "channel; give as many of each"
            )
        return estimate, true

    def _checked_array(self, name: str, given: ArrayLike) -> Array:
        try:
            entries = np.asarray(given)
        except (TypeError, ValueError, RuntimeError) as error:  # The last is torch's, for a tensor with a gradient.
            raise InputError(f"channels: the {name} is no array of numbers: {error}") from None
        if entries.dtype.kind not in "iufc":
            raise InputError(f"channels: the {name} holds {entries.dtype}; give complex numbers")
        if entries.shape[1:] != self._shape:
            vehicles, antennas = self._shape
            raise InputError(
                f"channels: the {name} has shape {entries.shape}; give (draws, K, M), with K = {vehicles} vehicles and "
                f"the scenario's M = {antennas} antennas"
            )
        return entries


def advice_on_repeats(copies: Array) -> list[str]:
    """What to tell the user if some draws were given more than once."""
    distinct = np.count_nonzero(copies)
    if distinct == len(copies):
        return []
    return [
        f"channels repeats its draws: {distinct:,} of the {len(copies):,} are distinct, so the results are only as "
        "precise as that many make them. Check that the random generator is not seeded anew for each batch"
    ]


def _checked_entries(name: str, chunk: Array, first_draw: int) -> Array:
    """The chunk in double precision."""
    entries = np.asarray(chunk, complex)
    usable = np.abs(entries) <= LARGEST_ENTRY
    if not usable.all():
        draw, vehicle, _ = np.argwhere(~usable)[0]
        raise InputError(
            f"channels: the {name} holds NaN, inf or an entry above {LARGEST_ENTRY:g}, "
            f"in draw {first_draw + draw} for vehicle {vehicle}"
        )
    return entries
