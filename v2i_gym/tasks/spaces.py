"""What the observations of all tasks have in common, and their actions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow
from v2i_gym.errors import InputError
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.arguments import numbers

FLAT_SPAN_DB = 20.0


@dataclass(frozen=True)
class Scale:
    """feature = (value − centre) / radius, where the value is first replaced by ln(value + knee) if there is a knee."""

    centre: float
    radius: float
    knee: float | None = None

    @classmethod
    def between(cls, low: float, high: float, knee: float | None = None) -> "Scale":
        """The scale on which `low` is −1 and `high` is 1."""
        if knee is not None:
            low, high = math.log(low + knee), math.log(high + knee)
        return cls((low + high) / 2, (high - low) / 2 or 1.0, knee)

    @classmethod
    def of_gain(cls, channel: Channel) -> "Scale":
        """From the weakest to the strongest point of the mean channel. A flat one gets a fixed span."""
        if channel.strongest_db - channel.weakest_db < 1e-6:
            return cls(channel.weakest_db, FLAT_SPAN_DB / 2)
        return cls.between(channel.weakest_db, channel.strongest_db)

    def encode(self, value: Real) -> Real:
        feature = (value if self.knee is None else np.log(value + self.knee)) - float(self.centre)
        feature *= 1 / self.radius
        return feature

    def decode(self, feature: Array) -> Array:
        value = feature.astype(float) * self.radius + self.centre
        if self.knee is None:
            return np.asarray(value)
        value = np.exp(value) - self.knee
        return np.where(value < 1e-5 * self.knee, 0.0, value)  # No demand decodes as none, not as a rounding error.

    def bounds(self, extremes: ArrayLike) -> tuple[float, float]:
        """[-1, 1], widened to hold these values: outwards to a hundredth, so that rounding carries no feature past."""
        features = self.encode(np.array(extremes, float, ndmin=1))
        low, high = math.floor(features.min() * 100 + 1e-7) / 100, math.ceil(features.max() * 100 - 1e-7) / 100
        return min(low, -1.0), max(high, 1.0)


def box(bounds: list[tuple[float, float]]) -> Box:
    """The flat space with these bounds for its elements."""
    lows, highs = np.array(bounds, np.float32).T
    return Box(lows, highs, dtype=np.float32)


class Observer(ABC):
    """Writes and reads a task's observations: flat vectors of `size` features, scaled to about [-1, 1]."""

    size: int

    @abstractmethod
    def space(self) -> Box: ...

    @abstractmethod
    def flags(self, observation: Array) -> Array:
        """The feature of each vehicle slot that is 1 where it holds a vehicle, and else 0."""

    @abstractmethod
    def decode(self, observation: Array) -> Any:
        """A dataclass of arrays in physical units, with the observation's batch axes."""

    def present(self, observation: Array) -> Array:
        return self.flags(observation) > 0.5

    def read(self, observation: ArrayLike) -> Any:
        """What `decode_observation` gives."""
        return self.decode(self.checked(observation))

    def checked(self, observation: ArrayLike, size: int | None = None) -> Array:
        """One observation or a batch, as an array of the right width."""
        flat = observation if isinstance(observation, np.ndarray) else numbers("observation", observation)
        if flat.shape[-1:] != (size or self.size,):
            raise InputError(f"observation has shape {flat.shape}; this task's last axis is {self.size}")
        if not np.isfinite(flat).all():
            raise InputError("observation holds NaN or inf")
        return flat


class Actions:
    """Checks, reads and writes actions. As it stands, they are a natural-log power weight for each vehicle slot."""

    def __init__(self, slots: int, weight_bound: float, high: ArrayLike | None = None) -> None:
        """`high` has the bound of each element, where the action has others than the weights."""
        self._slots, self._bound = slots, weight_bound
        self._high = np.full(slots, weight_bound) if high is None else np.array(high, float)
        self._low, self._tightest = -self._high, self._high.min().item()
        self.size = len(self._high)

    def space(self) -> Box:
        high = self._high.astype(np.float32)
        return Box(-high, high, dtype=np.float32)

    def checked(self, action: ArrayLike, shape: tuple[int, ...]) -> Array:
        """The action as float64, clipped. NaN, inf and another shape are refused."""
        values = numbers("action", action)
        if values.shape != shape:
            raise InputError(f"action has shape {values.shape}; it must be {shape}")
        size: Array = np.abs(values)
        largest = size.item(size.argmax())  # NaN counts as the largest.
        if largest <= self._tightest:
            return values
        if not math.isfinite(largest):
            place = ", ".join(map(str, np.argwhere(~np.isfinite(values))[0]))
            raise InputError(f"action[{place}] is {values.item(size.argmax())}: NaN and inf are refused")
        np.minimum(np.maximum(values, self._low, out=size), self._high, out=size)
        return size

    def shares(self, roads: SingleRow | RaggedBatch, weights: Array) -> Array:
        """Packed: the softmax of the log weights over the vehicles that are present."""
        weight: Array = np.exp(roads.pack(weights))
        weight /= roads.broadcast(roads.reduce(np.add, weight))
        return weight

    def of_weights(self, roads: RaggedBatch, weight: Array) -> Array:
        """(N, slots): the log weights that split the power in proportion to packed, positive weights."""
        log_weight = np.log(weight)
        log_weight -= roads.broadcast((roads.reduce(np.maximum, log_weight) + roads.reduce(np.minimum, log_weight)) / 2)
        return roads.pad(log_weight.clip(-self._bound, self._bound)).astype(np.float32)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        """What `action_from_shares` gives."""
        if np.any(numbers("bandwidth_scale", bandwidth_scale) != 1):
            raise InputError("bandwidth_scale needs a task with a bandwidth_price_ms_per_mhz")
        share = numbers("shares", shares)
        if not share.ndim or share.shape[-1] > self._slots:
            raise InputError(
                f"shares has shape {share.shape}; its last axis, of vehicles, can hold at most the {self._slots} slots"
            )
        if not np.all((share >= 0) & (share < np.inf)):
            raise InputError("shares must be finite and not negative")
        padded = np.zeros((*share.shape[:-1], self._slots))
        padded[..., : share.shape[-1]] = share
        given = padded > 0
        roads = RaggedBatch(given.sum(axis=-1).ravel(), self._slots)
        # Whether a share of 0 is an absent slot or a starved vehicle, the lowest weight is right for it.
        weights = np.full(padded.shape, -self._bound, np.float32)
        weights[given] = roads.pack(self.of_weights(roads, padded[given]))
        return weights
