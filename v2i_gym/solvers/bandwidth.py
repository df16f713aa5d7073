"""Stage 1: the bandwidth."""

from collections.abc import Callable

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError
from v2i_gym.radio import Demand
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.scenario import Scenario

NARROWBAND_LIMIT = 0.05  # The widest band that the model holds for, as a fraction of the carrier frequency.


def worst_case_sinr(density_per_m: Real, scenario: Scenario, csi_accuracy: float, channel: Channel) -> Real:
    """Γ_W: at the mean channel's weakest point, under equal power. An empty road is planned as if it held a vehicle.

    Among several cells, one neighbour is as strong there, and at full power.
    """
    vehicles = np.maximum(density_per_m * scenario.road_length_m, 1.0)
    inverse_gain = radio.inverse_effective_gain(
        channel.weakest_db, csi_accuracy, vehicles, scenario, interference=float(channel.cells > 1)
    )
    return radio.sinr(1 / vehicles, inverse_gain, radio.self_interference(scenario))


def stage1_bandwidth_hz(
    density_per_m: Real, scenario: Scenario, demand: Demand, csi_accuracy: float, channel: Channel | None = None
) -> Real:
    """B*, at which the worst demand in the worst case just meets the deadline δ·T_C (Section V-A)."""
    sinr = worst_case_sinr(density_per_m, scenario, csi_accuracy, channel or Channel(scenario))
    return radio.bandwidth_for_hz(sinr, radio.deadline_s(density_per_m, scenario), demand.worst())


def bandwidth_table_hz(
    most: int, demand: Demand, csi_accuracy: float, channel: Channel, fixed_hz: float | None
) -> Array:
    """The bandwidth for each number of vehicles in a cell, from 0 to `most`: `fixed_hz` if given, and else B*."""
    if fixed_hz is not None:
        return np.full(most + 1, fixed_hz)
    scenario = channel.scenario
    density_per_m = np.arange(most + 1) / scenario.road_length_m
    with np.errstate(all="ignore"):
        table_hz: Array = stage1_bandwidth_hz(density_per_m, scenario, demand, csi_accuracy, channel)
    if not np.all((table_hz > 0) & (table_hz < np.inf)):
        raise InputError(
            f"Stage 1 has no finite bandwidth: {_weakest_point(channel)}. "
            "Check the channel, the powers, road_length_m and max_density_per_m, or set a fixed bandwidth_hz"
        )
    return table_hz


def check_narrowband(stage1_hz: float, channel: Channel) -> None:
    """Refuse a bandwidth from Stage 1 that is too wide for the model."""
    scenario = channel.scenario
    if stage1_hz > NARROWBAND_LIMIT * scenario.carrier_hz:
        raise InputError(
            f"Stage 1 can ask for a bandwidth of {stage1_hz / 1e6:,.1f} MHz, and with it a power budget of "
            f"{_watts(radio.total_power_w(stage1_hz, scenario))}. That is over {NARROWBAND_LIMIT:.0%} of carrier_hz, "
            f"where the narrowband model does not hold: {_weakest_point(channel)}. "
            "Set a fixed bandwidth_hz, or check the channel, the power and the demand"
        )


def _watts(power_w: float) -> str:
    return f"{power_w / 1e3:,.1f} kW" if power_w >= 1e3 else f"{power_w:.3g} W"


def _weakest_point(channel: Channel) -> str:
    place = f"{channel.weakest_db:.4g} dB at {channel.weakest_position_m:g} m"
    return f"it plans for the weakest point of the channel, {place}"


def search(cost: Callable[[Array], Array], bound: float, problems: int) -> tuple[Array, Array]:
    """For each of N problems, the point of [−bound, bound] with the least cost, and that cost.

    `cost` maps (points, N) to (points, N). The first grid spans the range, because past the latency cap the cost is
    not convex; each later one is eight times finer, around the best point so far.
    """
    best, column = np.zeros(problems), np.arange(problems)
    for level in range(7):
        points = np.clip(best + np.linspace(-bound, bound, 17)[:, None] / 8**level, -bound, bound)
        costs = cost(points)
        row = costs.argmin(axis=0)
        best = points[row, column]
    return best, costs[row, column]
