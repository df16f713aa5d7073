"""The power-control rules for one cell. Each is a short formula of the latest observation, and calls no solver.

The defaults of their options come from `scripts/tune_heuristics.py`, which plays training seeds.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from v2i_agents.heuristics.cell_batch import DecodedBatch
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.checks import Count, NonNegative, Number
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND, PowerLevels
from v2i_gym.tasks.cell.task import CellTask

Exponent = Annotated[NonNegative, Field(le=2)]
Margin = Annotated[NonNegative, Field(le=1e6)]
Blocklength = Annotated[Number, Field(ge=1, le=1e9)]
BandwidthFactor = Annotated[Number, Field(ge=math.exp(-BANDWIDTH_BOUND), le=math.exp(BANDWIDTH_BOUND))]
MARGIN_ROUNDS = 3  # The margin and the largest share depend on each other, and have settled after so many rounds.


def inverse_gain(task: CellTask, observation: Array) -> Array:
    """Power in inverse proportion to the path gain."""
    batch = DecodedBatch(task, observation)
    return batch.action(10 ** (batch.feature("gain_db") / -10))


def equal_sinr(task: CellTask, observation: Array) -> Array:
    """Max-min SINR power control, for the mean SINR. With one demand and no fading, it is the optimum."""
    batch = DecodedBatch(task, observation)
    return batch.action(batch.inverse_gain(batch.feature("gain_db")))


def fractional(task: CellTask, observations: Array, *, exponent: Exponent = 0.65) -> Array:
    """Fractional power control: a share is in proportion to the path gain to the power −`exponent`.

    The default is the best on Highway.
    """
    batch = DecodedBatch(task, observations)
    return batch.action(10 ** (batch.feature("gain_db") * exponent / -10))


def fade_margin(task: CellTask, observations: Array, *, margin: Margin = 3.25) -> Array:
    """`equal_sinr`, with the interference multiplied by `margin`. It fades far more deeply than the signal does.

    The default is the best on Fading.
    """
    batch = DecodedBatch(task, observations)
    return batch.action(batch.inverse_gain(batch.feature("gain_db"), margin))


def adaptive_margin(task: CellTask, observations: Array, *, slope: Margin = 7.5) -> Array:
    """`fade_margin`, with a margin of 1 + `slope` × the largest power share on the road.

    Interference from one strong beam fades deeply, whereas that from many weak beams averages out. The default is the
    best on Fading.
    """
    batch = DecodedBatch(task, observations)
    roads = batch.roads
    gain_db = batch.feature("gain_db")
    weight = batch.inverse_gain(gain_db)
    for _ in range(MARGIN_ROUNDS):
        share = weight / roads.broadcast(roads.reduce(np.add, weight))
        margin = 1 + slope * roads.reduce(np.maximum, share)
        weight = batch.inverse_gain(gain_db, roads.broadcast(margin))
    return batch.action(weight)


def required_sinr(task: CellTask, observations: Array, *, symbols: Blocklength = 170.0) -> Array:
    """`equal_sinr`'s weights, each times the SINR that the vehicle's demand needs at a blocklength of `symbols`.

    The default is the best on MixedQoS.
    """
    batch = DecodedBatch(task, observations)
    bandwidth_hz = batch.roads.broadcast(batch.feature("bandwidth_hz"))
    demand = task.params.demand.take(batch.service_class())
    sinr, _ = radio.sinr_for(symbols / bandwidth_hz, bandwidth_hz, demand)
    return batch.action(batch.inverse_gain(batch.feature("gain_db")) * sinr)


def scaled_bandwidth(task: CellTask, observations: Array, *, factor: BandwidthFactor = 1.6) -> Array:
    """`equal_sinr`, with `factor` times the paper's bandwidth B*.

    On TwinTimescale the best are 1.6 and 1.7, which are within 0.2% in cost.
    """
    batch = DecodedBatch(task, observations)
    return batch.action(batch.inverse_gain(batch.feature("gain_db")), math.log(factor))


def rounding_search(task: CellTask, observations: Array, *, offsets: Annotated[Count, Field(le=1000)] = 8) -> Array:
    """Rounds `equal_sinr`'s log weights to power levels in several ways, and keeps the one with the best least SINR.

    The softmax ignores an offset that is common to all log weights, but rounding does not. So it tries a number of
    `offsets`, which are spread evenly over the spacing of two levels. More of them come closer to the best levels.
    """
    assert isinstance(task.actions, PowerLevels)
    log_weights = task.actions.log_weights
    batch = DecodedBatch(task, observations)
    roads = batch.roads
    inverse_gain = batch.inverse_gain(batch.feature("gain_db"))
    over_least = inverse_gain / roads.broadcast(roads.reduce(np.minimum, inverse_gain))
    unrounded = np.log(over_least) / log_weights[1]

    best_levels = np.zeros(len(unrounded), np.int64)
    best_sinr = np.zeros(len(roads.count))
    for offset in np.arange(offsets) / offsets:
        levels = np.minimum(np.floor(unrounded + offset), len(log_weights) - 1).astype(np.int64)
        weight = np.exp(log_weights[levels])
        share = weight / roads.broadcast(roads.reduce(np.add, weight))
        least_sinr = roads.reduce(np.minimum, radio.sinr(share, inverse_gain, task.params.self_interference))
        best_levels = np.where(roads.broadcast(least_sinr > best_sinr), levels, best_levels)
        best_sinr = np.maximum(least_sinr, best_sinr)
    return roads.pad(best_levels)
