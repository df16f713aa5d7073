"""Encoding and decoding of observations and actions: the interfaces, and the parts that several families use."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, RaggedBatch, Real, from_torch
from v2i_gym.errors import InputError
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.arguments import numbers

FLAT_SPAN_DB = 20.0
UNIT_BOUNDS = (-1.0, 1.0)
MASK_WEIGHT, ORDINARY_WEIGHT = -1000.0, 100.0

Served = Callable[[], Array]
"""Gives the mask of the vehicle slots that share the power. It is called only for an action that leaves its bounds."""


@dataclass(frozen=True)
class Scale:
    """Normalises a physical quantity: feature = (value − centre) / radius.

    With a `log_offset`, the scale is logarithmic: the value is first replaced by ln(value + log_offset).
    """

    centre: float
    radius: float
    log_offset: float | None = None

    @classmethod
    def between(cls, low: float, high: float, log_offset: float | None = None) -> "Scale":
        """The scale on which `low` is −1 and `high` is 1."""
        if log_offset is not None:
            low, high = math.log(low + log_offset), math.log(high + log_offset)
        return cls((low + high) / 2, (high - low) / 2 or 1.0, log_offset)

    @classmethod
    def of_gain(cls, channel: Channel) -> "Scale":
        """The scale from the weakest to the strongest point of the mean channel. A flat channel gets a fixed span."""
        if channel.strongest_db - channel.weakest_db < 1e-6:
            return cls(channel.weakest_db, FLAT_SPAN_DB / 2)
        return cls.between(channel.weakest_db, channel.strongest_db)

    def encode(self, value: Real) -> Real:
        feature = (value if self.log_offset is None else np.log(value + self.log_offset)) - float(self.centre)
        feature *= 1 / self.radius
        return feature

    def decode(self, feature: Array) -> Array:
        value = np.multiply(feature, self.radius, dtype=float) + self.centre
        if self.log_offset is None:
            return np.asarray(value)
        value = np.exp(value) - self.log_offset
        return np.where(value < 1e-5 * self.log_offset, 0.0, value)  # So that 0 decodes as 0, not as a rounding error.

    def bounds(self, extremes: ArrayLike) -> tuple[float, float]:
        """[-1, 1], widened to hold these values. It is rounded outwards, so that no feature can be rounded past it."""
        features = self.encode(np.array(extremes, float, ndmin=1))
        low, high = math.floor(features.min() * 100 + 1e-7) / 100, math.ceil(features.max() * 100 - 1e-7) / 100
        return min(low, -1.0), max(high, 1.0)


class ObservationCodec(ABC):
    """Writes and reads a task's observations: vectors of `size` features, scaled to about [-1, 1]."""

    size: int
    scales: dict[str, Scale]
    """By feature. Two tasks with the same scales and size read an observation alike."""

    @abstractmethod
    def bounds(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each feature."""

    @abstractmethod
    def flags(self, observation: Array) -> Array:
        """The features that are either 0 or 1, such as whether each slot holds a vehicle."""

    @abstractmethod
    def decode(self, observation: Array) -> Any:
        """A dataclass of arrays in physical units, with the observation's batch axes."""

    def served(self, observation: Array) -> Array:
        """Which vehicle slots the action can serve. By default, those whose flag is set."""
        return self.flags(observation) > 0.5

    def may_be_first(self, observation: Array) -> Array | None:
        """Whether each observation can be the first of an episode. None if the observations show no time."""
        return None

    def space(self) -> Box:
        lows, highs = np.array(self.bounds(), np.float32).T
        return Box(lows, highs, dtype=np.float32)

    def read(self, observation: ArrayLike) -> Any:
        """Check and decode an observation that a user gives."""
        return self.decode(self.checked(observation))

    def checked(self, observation: ArrayLike, size: int | None = None) -> Array:
        """One observation or a batch, as an array of the right width."""
        flat = observation if isinstance(observation, np.ndarray) else numbers("observation", from_torch(observation))
        if flat.shape[-1:] != (size or self.size,):
            raise InputError(f"observation has shape {flat.shape}; this task's last axis is {self.size}")
        if not np.isfinite(flat).all():
            raise InputError("observation holds NaN or inf")
        return flat


class SlotObservations(ObservationCodec):
    """Observations with a slot for each vehicle. The `flags` say which slots are taken."""

    def present(self, observation: Array) -> Array:
        return self.flags(observation) > 0.5


class ActionCodec(ABC):
    """Checks and writes a task's actions, which may be continuous or discrete."""

    shape: tuple[int, ...]
    """The shape of one action."""
    scales: dict[str, float]
    """All that `from_shares` depends on, beside the shape."""

    @abstractmethod
    def space(self) -> Any:
        """The Gymnasium space of one action."""

    @abstractmethod
    def read(self, action: ArrayLike, shape: tuple[int, ...]) -> Array:
        """An action or a batch of this shape as an array, with its values as given. One that is invalid is refused."""

    def checked(self, action: ArrayLike, shape: tuple[int, ...], served: Served) -> Array:
        """What `read` gives, ready for a simulator: within the bounds of the space."""
        return self.read(action, shape)

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """A batch of uniformly random actions."""

    @abstractmethod
    def add_noise(self, action: Array, noise: float, rng: np.random.Generator, served: Served) -> Array:
        """A checked action with exploration noise, as an element of the space."""

    @abstractmethod
    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        """What `action_from_shares` gives."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def has_mask(largest: Real, smallest: Real) -> Real:
    """Whether a cell's smallest log weight switches a vehicle off beside ordinary ones, as the usual −1e9 does.

    The mid-range would then lie far below the other weights, and they would all be clipped to the upper bound.
    """
    return (smallest <= MASK_WEIGHT) & (abs(largest) <= ORDINARY_WEIGHT)


class PowerWeights(ActionCodec):
    """Continuous actions: a natural-log power weight for each vehicle slot. The power allocation is their softmax."""

    def __init__(self, slots: int, weight_bound: float, high: ArrayLike | None = None) -> None:
        """`high` has the bound of each element, for an action that has other elements besides the weights."""
        self.slots, self.weight_bound = slots, weight_bound
        self._high = np.full(slots, weight_bound) if high is None else np.array(high, float)
        self._low, self._tightest = -self._high, self._high.min().item()
        self.shape, self.scales = self._high.shape, {"the bound of a weight": weight_bound}

    def space(self) -> Any:
        high = self._high.astype(np.float32)
        return Box(-high, high, dtype=np.float32)

    def read(self, action: ArrayLike, shape: tuple[int, ...]) -> Array:
        """The action as float64. NaN, inf and another shape are refused."""
        values = numbers("action", action if isinstance(action, np.ndarray) else from_torch(action))
        if values.shape != shape:
            raise InputError(f"action has shape {values.shape}; it must be {shape}")
        size: Array = np.abs(values)
        if not math.isfinite(size.item(size.argmax())):  # NaN counts as the largest.
            place = np.argwhere(~np.isfinite(values))[0].tolist()
            raise InputError(f"action{place} is {values.item(*place)}: NaN and inf are refused")
        return values

    def checked(self, action: ArrayLike, shape: tuple[int, ...], served: Served) -> Array:
        # The usual action is an array within the bounds, and one pass over it shows that. NaN counts as the largest.
        values = numbers("action", action if isinstance(action, np.ndarray) else from_torch(action))
        if values.shape == shape:
            size: Array = np.abs(values)
            if size.item(size.argmax()) <= self._tightest:
                return values
            size -= self._high
            if size.item(size.argmax()) <= 0:
                return values
        return self.within_bounds(self.read(values, shape), served())

    def within_bounds(self, action: Array, served: Array) -> Array:
        """An action or a batch, clipped to the bounds after each cell's `offsets` are taken off its log weights."""
        centred: Array = action - self.offsets(action, served)
        return centred.clip(self._low, self._high)

    def offsets(self, action: Array, served: Array) -> Array:
        """What to subtract from each element of an action, before it is clipped.

        The softmax ignores an offset that a cell's log weights share, and clipping does not. So where a served
        vehicle's weight is out of bounds, that cell's served weights are centred on their mid-range or, if it
        `has_mask`, moved so that the largest is at the upper bound. All else gets 0.

        Args:
            action: (..., size).
            served: Which vehicles share the power. It has the action's batch axes, and then the cells' slots.
        """
        served = served.reshape(-1, self.slots)
        by_cell = action.reshape(len(served), -1)
        weights = by_cell[:, : self.slots]
        largest = weights.max(axis=1, keepdims=True, where=served, initial=-np.inf)
        smallest = weights.min(axis=1, keepdims=True, where=served, initial=np.inf)
        outside = (largest > self.weight_bound) | (smallest < -self.weight_bound)
        if not outside.any():
            return np.zeros(action.shape)
        offsets = np.zeros(by_cell.shape)
        with np.errstate(invalid="ignore"):  # A cell that serves nobody has no mid-range, and is not outside.
            offset = np.where(has_mask(largest, smallest), largest - self.weight_bound, largest / 2 + smallest / 2)
        offsets[:, : self.slots] = np.where(served & outside, offset, 0.0)
        return offsets.reshape(action.shape)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return (rng.uniform(-1, 1, (count, self.size)) * self._high.astype(np.float32)).astype(np.float32)

    def add_noise(self, action: Array, noise: float, rng: np.random.Generator, served: Served) -> Array:
        """`noise` is the standard deviation of a Gaussian."""
        noisy = action + rng.normal(0, noise, self.shape)
        return self.checked(noisy, self.shape, served).astype(np.float32)

    def log_weights(self, roads: RaggedBatch, weight: Array) -> Array:
        """(N, slots): the log weights that allocate the power in proportion to packed, positive weights."""
        log_weight = np.log(weight)
        middle = (roads.reduce(np.maximum, log_weight) + roads.reduce(np.minimum, log_weight)) / 2
        log_weight -= roads.broadcast(middle)
        return roads.pad(log_weight.clip(-self.weight_bound, self.weight_bound)).astype(np.float32)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        if np.any(numbers("bandwidth_scale", bandwidth_scale) != 1):
            raise InputError("bandwidth_scale needs a task with a bandwidth_price_ms_per_mhz")
        share = numbers("shares", shares)
        if not share.ndim or share.shape[-1] > self.slots:
            raise InputError(
                f"shares has shape {share.shape}; its last axis, of vehicles, can hold at most the {self.slots} slots"
            )
        if not np.all((share >= 0) & (share < np.inf)):
            raise InputError("shares must be finite and not negative")
        padded = np.zeros((*share.shape[:-1], self.slots))
        padded[..., : share.shape[-1]] = share
        given = padded > 0
        roads = RaggedBatch(given.sum(axis=-1).ravel(), self.slots)
        # Whether a share of 0 is an absent slot or a starved vehicle, the lowest weight is right for it.
        weights = np.full(padded.shape, -self.weight_bound, np.float32)
        weights[given] = roads.pack(self.log_weights(roads, padded[given]))
        return weights


class DiscreteActions(ActionCodec):
    """Each element of an action is one of `count` choices, numbered from 0. `choice` says of what, for messages."""

    def __init__(self, count: int, shape: tuple[int, ...], choice: str) -> None:
        self.count, self.shape, self.choice = count, shape, choice
        self.scales = {"the number of choices": count}

    def space(self) -> Any:
        return MultiDiscrete(np.full(self.shape, self.count)) if self.shape else Discrete(self.count)

    def read(self, action: ArrayLike, shape: tuple[int, ...]) -> Array:
        """The action as integers. Whole numbers of any type will do, and a single choice may come in an array."""
        values = np.asarray(action) if isinstance(action, np.ndarray | np.generic | int) else _any_array(action)
        if values.shape != shape:
            if self.shape or values.size != math.prod(shape) or values.shape[: len(shape)] != shape:
                raise InputError(f"action has shape {values.shape}; it must be {shape}")
            values = values.reshape(shape)
        # As unsigned integers, negative ones are large. That makes one quick test of the usual case.
        if values.dtype == np.int64:
            unsigned = values.view(np.uint64)
            if unsigned.item(unsigned.argmax() if shape else 0) < self.count:
                return values
        is_mask = values.dtype == bool and self.count == 2 and self.shape != ()
        is_number = values.dtype.kind in "iuf"
        valid = np.isin(values, np.arange(self.count)) if is_number or is_mask else np.zeros(shape, bool)
        if not valid.all():
            place = np.unravel_index(valid.argmin(), shape)
            raise InputError(
                f"action{[*map(int, place)] or ''} is {values.item(*place)!r:.40}; a {self.choice} is a whole number "
                f"from 0 to {self.count - 1}"
            )
        return values.astype(np.int64)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.integers(self.count, size=(count, *self.shape))

    def add_noise(self, action: Array, noise: float, rng: np.random.Generator, served: Served) -> Array:
        """`noise` is the probability that an element is replaced by a uniformly random choice."""
        return np.where(rng.random(self.shape) < noise, self.sample(rng, 1)[0], action)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        raise InputError(f"this task's action is a {self.choice}, and not a power allocation")


def _any_array(action: ArrayLike) -> Array:
    try:
        return np.asarray(from_torch(action))
    except ValueError:  # Lists of unequal lengths.
        raise InputError(f"action={action!r:.80}: input should be an array of whole numbers") from None
