"""Both stages for one set of vehicles, with no environment."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.errors import InputError, unknown
from v2i_gym.radio import Demand
from v2i_gym.radio.channel import Channel
from v2i_gym.settings import arguments
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers import dinkelbach
from v2i_gym.solvers.bandwidth import narrowband_warning, stage1_bandwidth_hz
from v2i_gym.solvers.latency_models import LatencyModel, latency_model

METHODS = ("exact", "dinkelbach", "equal")


@dataclass(frozen=True, eq=False)
class Plan:
    """A bandwidth and a power allocation. The arrays keep the order of the positions."""

    bandwidth_hz: float
    power_w: Array
    """Each vehicle's p. Its beam carries p/M, so the M antennas radiate 1/M of the sum."""
    latency_s: Array
    max_latency_s: float
    """Infinite where the allocation leaves a vehicle in outage, and 0 on an empty road."""
    history: tuple[dinkelbach.Pass, ...] = ()
    """The passes of Algorithm 1, for `method="dinkelbach"`."""


def allocate(
    positions_m: ArrayLike,
    scenario: Scenario | None = None,
    method: str = "exact",
    *,
    bandwidth_hz: float | None = None,
    rate_bps: ArrayLike | None = None,
    error_probability: ArrayLike | None = None,
    csi_accuracy: ArrayLike | None = None,
    packet_bits: ArrayLike | None = None,
    gain_db: ArrayLike | None = None,
    block_fading: bool | None = None,
) -> Plan:
    """Choose the bandwidth and the min-max latency power allocation for one set of vehicles, without an environment.

    Args:
        positions_m: The K vehicles' distances from the start of the road, in metres.
        scenario: The road, the base station and the demand. By default, the paper's Table I. It may be a task's
            configuration, `env.unwrapped.config`, whose settings then hold unless a keyword overrides them. A warning
            names those that cannot be honoured: several `cells`, `service_classes` that differ, `power_levels`, and a
            price on the bandwidth.
        method: `"exact"` for the optimum, `"dinkelbach"` for the paper's Algorithms 1 and 2, or `"equal"` for equal
            power.
        bandwidth_hz: A fixed bandwidth, in Hz. By default it is the configuration's. Without either, it is planned
            from the density of these vehicles and the hardest of their demands.
        rate_bps: The rate to sustain, in bit/s. Like the next three, it is one value or K, and by default the
            scenario's.
        error_probability: The decoding error probability.
        csi_accuracy: The share of the channel that its estimate captures, up to 1.
        packet_bits: The size of a packet to deliver on top of that rate, in bits.
        gain_db: K path gains in dB, which replace the scenario's mean channel for the power allocation. The bandwidth
            is still planned for the mean channel.
        block_fading: True gives the latencies, and for `"exact"` the optimum, at which the error probability is met
            as a mean over the fading. False is the paper's model, which meets it only at the mean SINR. By default it
            is the configuration's, or else False.

    Returns:
        A plan with `bandwidth_hz`, `max_latency_s`, and `power_w` and `latency_s` of shape (K,). A latency is infinite
        in outage. A power is the paper's p: its beam carries p/M, so the M antennas radiate 1/M of the sum. For
        `"dinkelbach"`, `history` has an entry for each pass of Algorithm 1: `eta`, `value` (F), and the `least` and
        `greatest` h at each iteration of Algorithm 2. Where no allocation is feasible, the powers are those of equal
        SINR for `"exact"`, and else equal.

    Raises:
        InputError: If a position is off the road, a value is out of range, or there are too few antennas.

    Example:
        >>> import v2i_gym
        >>> plan = v2i_gym.allocate([0, 90, 110, 200])
        >>> plan.max_latency_s < v2i_gym.allocate([0, 90, 110, 200], method="equal").max_latency_s
        True
    """
    scenario = arguments.checked_scenario(scenario)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    position_m = arguments.checked_positions_m(positions_m, scenario)
    count = len(position_m)
    if block_fading is None:
        block_fading = _configured_block_fading(scenario, count)
    if not isinstance(block_fading, bool | np.bool_):
        raise InputError(f"block_fading={block_fading!r:.80}: input should be True or False")
    csi = arguments.per_vehicle("csi_accuracy", csi_accuracy, count, scenario)
    demand = Demand.of(*arguments.checked_demand(rate_bps, error_probability, packet_bits, count, scenario))
    classes, service = np.unique(np.array(demand), axis=1, return_inverse=True)
    model = latency_model(scenario, Demand(*classes), block_fading)
    if doubt := model.check(max(count, 1)):
        warnings.warn(doubt, stacklevel=2)
    channel = Channel(scenario)
    gain_db = channel.given_or_mean_db(gain_db, position_m)
    bandwidth_hz = arguments.fixed_bandwidth_hz(bandwidth_hz, scenario)
    arguments.warn_of_dropped_settings(
        scenario,
        rate_bps=rate_bps,
        error_probability=error_probability,
        csi_accuracy=csi_accuracy,
        packet_bits=packet_bits,
    )
    arguments.warn_of_unused_directions(scenario)
    _warn_of_other_actions(scenario, method, plans_bandwidth=bandwidth_hz is None)
    if bandwidth_hz is None:
        bandwidth_hz = stage1_bandwidth_hz(count / scenario.road_length_m, scenario, demand, csi.min(), channel)
        if warning := narrowband_warning(bandwidth_hz, channel):
            warnings.warn(warning, stacklevel=2)
    bandwidth_hz = arguments.checked_bandwidth_hz(bandwidth_hz)
    return plan_for(model, gain_db, csi, service.ravel(), bandwidth_hz, method)


def _configured_block_fading(scenario: Scenario, count: int) -> bool:
    """Whether a task's configuration asks for block fading, and that model holds for so many vehicles."""
    if not getattr(scenario, "block_fading", False):
        return False
    try:
        latency_model(scenario, Demand.of_scenario(scenario), True).check(max(count, 1))
    except InputError as error:
        warnings.warn(f"block_fading is ignored, so the latencies hold only at the mean SINR: {error}", stacklevel=3)
        return False
    return True


def _warn_of_other_actions(scenario: Scenario, method: str, plans_bandwidth: bool) -> None:
    """Warn where a task's agent has other choices than the plan: discrete powers, or the bandwidth."""
    levels = getattr(scenario, "power_levels", None)
    if levels is not None and method != "equal":
        warnings.warn(
            f"power_levels={levels} is ignored: these powers are continuous, so the task may not reach their "
            "latencies. Its agent 'oracle' plays the best levels",
            stacklevel=3,
        )
    price = getattr(scenario, "bandwidth_price_ms_per_mhz", None)
    if price is not None and plans_bandwidth:
        warnings.warn(
            f"bandwidth_price_ms_per_mhz={price:g} is ignored: the bandwidth is planned for the deadline, whatever it "
            "costs. Pass the bandwidth_hz that the agent chose, as in the task's info",
            stacklevel=3,
        )


def plan_for(
    model: LatencyModel, gain_db: Array, csi_accuracy: Array, service: Array, bandwidth_hz: float, method: str = "exact"
) -> Plan:
    """The plan for K vehicles with checked values, each (K,). `service` indexes the model's demands."""
    count, scenario, hz = len(gain_db), model.scenario, np.array([bandwidth_hz])
    if not count:
        return Plan(bandwidth_hz, np.zeros(0), np.zeros(0), 0.0)
    roads = RaggedBatch(np.array([count]), count)
    links = model.links(roads, gain_db, csi_accuracy)
    history: list[dinkelbach.Pass] = []
    if method == "exact":
        share = model.optimal_shares(roads, links, service, hz)
    elif method == "dinkelbach":  # The paper's algorithm knows only the mean SINR.
        inverse_gain = radio.inverse_effective_gain(gain_db, csi_accuracy, count, scenario)
        demand = model.demand_of(service)
        share = dinkelbach.shares(roads, inverse_gain, hz, demand, radio.self_interference(scenario), history)
    else:
        share = np.full(count, 1 / count)
    latency_s, _, _ = model.latencies(roads, share, links, service, hz, cap_sinr=1.0, each=True)
    assert latency_s is not None
    power_w = share * radio.total_power_w(bandwidth_hz, scenario)
    return Plan(bandwidth_hz, power_w, latency_s, float(latency_s.max()), tuple(history))
