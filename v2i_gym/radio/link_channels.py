"""A user's own channel draws for the link-level simulation: their checks, and the doubts about their scale."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.link_fading import FadingDraws

Channels = Iterable[tuple[ArrayLike, ArrayLike]]

LARGEST_ENTRY = 1e30  # Far beyond any use; it keeps powers from overflowing.
POWER_TOLERANCE = 10.0  # A ratio to the expected mean power of 1.
MMSE_TOLERANCE = 0.1
FORM = "give an iterable of pairs (estimate, true), such as [(estimate, true)] for one batch"


class GivenChannels:
    """Goes once through the user's batches, and keeps the sums that show whether they have the right scale."""

    def __init__(self, channels: Channels, vehicles: int, antennas: int) -> None:
        try:
            self._batches = iter(channels)
        except TypeError:
            raise InputError(f"channels is a {type(channels).__name__}; {FORM}") from None
        self._shape = (vehicles, antennas)
        self._draws = 0
        self._true_energy = np.zeros(vehicles)
        self._estimate_energy = np.zeros(vehicles)
        self._inner_product = np.zeros(vehicles, complex)

    def in_chunks(self, chunk: int) -> Iterator[FadingDraws]:
        """The checked draws, at most `chunk` at a time, so that a large batch is never copied whole."""
        for batch, pair in enumerate(self._batches):
            estimates, trues = self._checked_pair(batch, pair)
            for start in range(0, len(trues), chunk):
                estimate = _checked_entries(f"estimate of batch {batch}", estimates[start : start + chunk], start)
                true = _checked_entries(f"true channel of batch {batch}", trues[start : start + chunk], start)
                self._draws += len(true)
                self._true_energy += _inner_product(true, true).real
                self._estimate_energy += _inner_product(estimate, estimate).real
                self._inner_product += _inner_product(estimate, true)
                yield FadingDraws(estimate, true - estimate)
        if self._draws == 0:
            raise InputError("channels gave no draws. A generator can be used only once, so make a new one each time")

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
            array = np.asarray(given)
        except (TypeError, ValueError, RuntimeError) as error:  # The last is torch's, for a tensor with a gradient.
            raise InputError(f"channels: the {name} is no array of numbers: {error}") from None
        if array.dtype.kind not in "iufc":
            raise InputError(f"channels: the {name} holds {array.dtype}; give complex numbers")
        if array.shape[1:] != self._shape:
            vehicles, antennas = self._shape
            raise InputError(
                f"channels: the {name} has shape {array.shape}; give (draws, K, M), with K = {vehicles} vehicles and "
                f"the scenario's M = {antennas} antennas"
            )
        return array

    def doubts(self) -> tuple[str, ...]:
        """What seems wrong with the draws that were gone through."""
        found = (self._doubt_of_the_power(), self._doubt_of_the_estimate())
        return tuple(doubt for doubt in found if doubt)

    def _doubt_of_the_power(self) -> str | None:
        power = self._true_energy / (self._draws * self._shape[1])
        doubtful = np.flatnonzero((power > POWER_TOLERANCE) | (power < 1 / POWER_TOLERANCE))
        if not len(doubtful):
            return None
        first = doubtful[0]
        return (
            f"channels seem to include the path gain, which would then count twice: for the vehicles "
            f"{doubtful.tolist()}, an entry of the true channel has a mean power far from 1 ({power[first]:.3g} for "
            f"vehicle {first}). Divide both arrays by the square root of each vehicle's path gain. That gain comes "
            "from the positions, or from gain_db"
        )

    def _doubt_of_the_estimate(self) -> str | None:
        """The conditional mean is orthogonal to its error, so ⟨estimate, true⟩/‖estimate‖² is then 1."""
        scale = np.ones_like(self._inner_product)
        np.divide(self._inner_product, self._estimate_energy, out=scale, where=self._estimate_energy > 0)
        doubtful = np.flatnonzero(np.abs(scale - 1) > MMSE_TOLERANCE)
        if not len(doubtful):
            return None
        first = doubtful[0]
        return (
            f"in channels, the estimate is not the conditional (MMSE) mean of the true channel for the vehicles "
            f"{doubtful.tolist()}, so their SINRs are wrong. A least-squares estimate, a normalised one or an earlier "
            "time sample is not that mean. To rescale it, multiply each vehicle's estimate by "
            f"np.vdot(estimate, true) / np.vdot(estimate, estimate), which is {scale[first]:.3g} for vehicle {first}"
        )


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


def _inner_product(left: Array, right: Array) -> Array:
    """(K,): Σ conj(left)·right over the draws and the antennas."""
    return np.asarray(np.einsum("dkm,dkm->k", left.conj(), right))
