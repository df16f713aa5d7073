"""The late, noisy reports of the vehicles' positions."""

from typing import Annotated

import numpy as np
from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import RaggedBatch
from v2i_gym.settings.checks import NonNegative
from v2i_gym.settings.scenario import Scenario
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Traffic

NOISE_LIMIT = 5.0  # Position noise is cut off at this many standard deviations, so that observations have bounds.
PositionNoise = Annotated[NonNegative, Field(le=1e6)]
PositionDelay = Annotated[NonNegative, Field(le=60)]


def with_reports(block: Positions, noise_m: float, rng: np.random.Generator) -> Positions:
    """The block with the table `reported_m`. The slots follow its order, since the true order would be a leak."""
    roads = RaggedBatch(block.counts, 0)
    vehicles = block.vehicles(roads)
    noise = rng.standard_normal(len(vehicles["position_m"])).clip(-NOISE_LIMIT, NOISE_LIMIT)
    vehicles["reported_m"] = reported_m = vehicles["position_m"] - block.lag_m + noise * noise_m
    span_m = 1 + 2 * np.abs(reported_m).max(initial=0.0)
    order = (roads.broadcast(np.arange(len(roads.count)) * span_m) + reported_m).argsort(kind="stable")
    return Positions(roads.start, roads.count, 0.0, {name: values.take(order) for name, values in vehicles.items()})


def reported_range_m(scenario: Scenario, traffic: Traffic, noise_m: float, delay_s: float) -> tuple[float, float]:
    """The least and the greatest position that can be reported."""
    low, high = -delay_s * float(radio.speed_mps(0.0, scenario)), scenario.road_length_m
    if traffic.replay is not None:
        low, high = traffic.replay.earlier_m.min(initial=0.0), traffic.replay.earlier_m.max(initial=high)
    return low - NOISE_LIMIT * noise_m, high + NOISE_LIMIT * noise_m
