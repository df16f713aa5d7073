"""The power-control rules for one cell. Each is a short formula of the latest observation, and calls no solver."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from v2i_agents.heuristics.cell_batch import DecodedBatch
from v2i_agents.heuristics.generic import WithOptions
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.checks import Count, NonNegative, Number, Settings
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND, PowerLevels
from v2i_gym.tasks.cell.task import CellTask

MARGIN_ROUNDS = 3  # The margin and the largest share depend on each other, and have settled after so many rounds.


def inverse_gain(task: CellTask, observation: Array) -> Array:
    """Power in inverse proportion to the path gain."""
    batch = DecodedBatch(task, observation)
    return batch.action(10 ** (batch.feature("gain_db") / -10))


def equal_sinr(task: CellTask, observation: Array) -> Array:
    """Max-min SINR power control, for the mean SINR. With one demand and no fading, it is the optimum."""
    batch = DecodedBatch(task, observation)
    return batch.action(batch.inverse_gain(batch.feature("gain_db")))


@dataclass(frozen=True, kw_only=True)
class FractionalOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of Highway."""

    exponent: Annotated[NonNegative, Field(le=2)] = 0.65


class Fractional(WithOptions):
    """Fractional power control: a share is in proportion to the path gain to the power −`exponent`."""

    OPTIONS = FractionalOptions()

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        return batch.action(10 ** (batch.feature("gain_db") * self.options.exponent / -10)), None


@dataclass(frozen=True, kw_only=True)
class FadeMarginOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of Fading."""

    margin: Annotated[NonNegative, Field(le=1e6)] = 3.25


class FadeMargin(WithOptions):
    """`equal_sinr`, with the interference multiplied by `margin`. It fades far more deeply than the signal does."""

    OPTIONS = FadeMarginOptions()

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        return batch.action(batch.inverse_gain(batch.feature("gain_db"), self.options.margin)), None


@dataclass(frozen=True, kw_only=True)
class AdaptiveMarginOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of Fading."""

    slope: Annotated[NonNegative, Field(le=1e6)] = 7.5


class AdaptiveMargin(WithOptions):
    """`FadeMargin`, with a margin of 1 + `slope` × the largest power share on the road.

    Interference from one strong beam fades deeply, whereas that from many weak beams averages out.
    """

    OPTIONS = AdaptiveMarginOptions()

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        roads = batch.roads
        gain_db = batch.feature("gain_db")
        weight = batch.inverse_gain(gain_db)
        for _ in range(MARGIN_ROUNDS):
            share = weight / roads.broadcast(roads.reduce(np.add, weight))
            margin = 1 + self.options.slope * roads.reduce(np.maximum, share)
            weight = batch.inverse_gain(gain_db, roads.broadcast(margin))
        return batch.action(weight), None


@dataclass(frozen=True, kw_only=True)
class RequiredSinrOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of MixedQoS."""

    symbols: Annotated[Number, Field(ge=1, le=1e9)] = 170.0


class RequiredSinr(WithOptions):
    """`equal_sinr`'s weights, each times the SINR that the vehicle's demand needs at a blocklength of `symbols`."""

    OPTIONS = RequiredSinrOptions()

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        bandwidth_hz = batch.roads.broadcast(batch.feature("bandwidth_hz"))
        demand = self._task.params.demand.take(batch.service_class())
        required_sinr, _ = radio.sinr_for(self.options.symbols / bandwidth_hz, bandwidth_hz, demand)
        return batch.action(batch.inverse_gain(batch.feature("gain_db")) * required_sinr), None


@dataclass(frozen=True, kw_only=True)
class ScaledBandwidthOptions(Settings):
    """On training seeds of TwinTimescale, `benchmarks/tune_heuristics.py` finds 1.6 and 1.7 within 0.2% in cost."""

    factor: Annotated[Number, Field(ge=math.exp(-BANDWIDTH_BOUND), le=math.exp(BANDWIDTH_BOUND))] = 1.6


class ScaledBandwidth(WithOptions):
    """`equal_sinr`, with `factor` times the paper's bandwidth B*."""

    OPTIONS = ScaledBandwidthOptions()

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        return batch.action(batch.inverse_gain(batch.feature("gain_db")), math.log(self.options.factor)), None


@dataclass(frozen=True, kw_only=True)
class RoundingSearchOptions(Settings):
    """More offsets come closer to the best levels. `benchmarks/tune_heuristics.py` shows how close."""

    offsets: Annotated[Count, Field(le=1000)] = 8


class RoundingSearch(WithOptions):
    """Rounds `equal_sinr`'s log weights to power levels in several ways, and keeps the one with the best least SINR.

    The softmax ignores an offset that is common to all log weights, but rounding does not. So it tries a number of
    `offsets`, which are spread evenly over the spacing of two levels.
    """

    OPTIONS = RoundingSearchOptions()

    def __init__(self, task: CellTask, options: RoundingSearchOptions | None = None) -> None:
        super().__init__(task, options)
        assert isinstance(task.actions, PowerLevels)
        self._log_weights = task.actions.log_weights

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        roads = batch.roads
        inverse_gain = batch.inverse_gain(batch.feature("gain_db"))
        over_least = inverse_gain / roads.broadcast(roads.reduce(np.minimum, inverse_gain))
        unrounded = np.log(over_least) / self._log_weights[1]

        best_levels = np.zeros(len(unrounded), np.int64)
        best_sinr = np.zeros(len(roads.count))
        for offset in np.arange(self.options.offsets) / self.options.offsets:
            levels = np.minimum(np.floor(unrounded + offset), len(self._log_weights) - 1).astype(np.int64)
            weight = np.exp(self._log_weights[levels])
            share = weight / roads.broadcast(roads.reduce(np.add, weight))
            least_sinr = roads.reduce(np.minimum, radio.sinr(share, inverse_gain, self._task.params.self_interference))
            best_levels = np.where(roads.broadcast(least_sinr > best_sinr), levels, best_levels)
            best_sinr = np.maximum(least_sinr, best_sinr)
        return roads.pad(best_levels), None
