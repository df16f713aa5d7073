"""Both stages for one set of vehicles, with no environment."""

from __future__ import annotations  # Or help() would spell out ArrayLike.

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.errors import InputError, unknown
from v2i_gym.radio import Demand
from v2i_gym.radio.channel import NO_PATH_DB, Channel
from v2i_gym.settings import arguments
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers import dinkelbach
from v2i_gym.solvers.bandwidth import check_narrowband, stage1_bandwidth_hz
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
    warnings: tuple[str, ...] = ()
    """Advice on the input. It applies to every number here."""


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
            configuration, `env.unwrapped.config`, whose settings then hold unless a keyword overrides them. What
            cannot be honoured is refused: several `cells`, a line of sight or correlated antennas, `power_levels`
            unless the power is equal, a price on the bandwidth unless `bandwidth_hz` is given, and `service_classes`
            that differ, unless the keywords give each vehicle's demand. The positions count as exact.
        method: `"exact"` for the optimum, `"dinkelbach"` for the paper's Algorithms 1 and 2, or `"equal"` for equal
            power.
        bandwidth_hz: A fixed bandwidth, in Hz. By default it is the configuration's. Without either, it is planned
            from the density of these vehicles and the hardest of their demands. As in the task, that includes the
            demands of any `service_classes` that differ.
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
        SINR for `"exact"`, and else equal. Any advice on the input is in `warnings`.

    Raises:
        InputError: If a position is off the road, a value is out of range, there are too few antennas, a setting
            cannot be honoured, or the planned bandwidth is too wide for the narrowband model.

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
    bandwidth_hz = arguments.fixed_bandwidth_hz(bandwidth_hz, scenario)
    _refuse_other_models(scenario, method, plans_bandwidth=bandwidth_hz is None)
    if block_fading is None:
        block_fading = getattr(scenario, "block_fading", False)
    if not isinstance(block_fading, bool | np.bool_):
        raise InputError(f"block_fading={block_fading!r:.80}: input should be True or False")
    asked = arguments.checked_demand(rate_bps, error_probability, packet_bits, count, scenario)
    csi = arguments.per_vehicle("csi_accuracy", csi_accuracy, count, scenario)
    classes, service = np.unique(np.array(Demand.of(*asked)), axis=1, return_inverse=True)
    model = latency_model(scenario, Demand(*classes), block_fading)
    advice = arguments.advice_on(scenario, uses_directions=False)
    if accuracy := model.check(max(count, 1)):
        advice.append(accuracy)
    channel = Channel(scenario)
    channel.check_paths()
    gain_db = channel.given_or_mean_db(gain_db, position_m)
    for index in np.flatnonzero(gain_db <= NO_PATH_DB):
        raise InputError(
            f"gain_db[{index}]={gain_db[index]:g} means no path, and that vehicle would take all the power from the "
            "others; leave it out"
        )
    if bandwidth_hz is None:
        bandwidth_hz = _planned_bandwidth_hz(channel, count, *asked, csi)
    for text in advice:
        warnings.warn(text, stacklevel=2)
    plan = plan_for(model, gain_db, csi, service.ravel(), bandwidth_hz, method)
    return replace(plan, warnings=tuple(advice))


def _refuse_other_models(scenario: Scenario, method: str, plans_bandwidth: bool) -> None:
    """Refuse a task that has another channel than the plan, or other choices: discrete powers, or the bandwidth."""
    for name, value in arguments.fading(scenario, None, None).items():
        if value is not None:
            raise InputError(
                f"{name}={value:g} cannot be honoured: allocate assumes independent Rayleigh fading. Give it a "
                "Scenario, and check its plan on the other channel with simulate_link"
            )
    levels = getattr(scenario, "power_levels", None)
    if levels is not None and method != "equal":
        raise InputError(
            f"power_levels={levels} cannot be honoured: these powers are continuous. The task's agent 'oracle' plays "
            "the best levels; for the continuous optimum, give a configuration with power_levels=None"
        )
    price = getattr(scenario, "bandwidth_price_ms_per_mhz", None)
    if price is not None and plans_bandwidth:
        raise InputError(
            f"bandwidth_price_ms_per_mhz={price:g} cannot be honoured: allocate plans the bandwidth for the deadline, "
            "whatever it costs. Give the bandwidth_hz that the agent chose, as in the task's info"
        )
    if hasattr(scenario, "tx_power_dbm"):
        raise InputError("tx_power_dbm cannot be honoured: allocate plans with power_dbm_per_hz. Give it a Scenario")


def _planned_bandwidth_hz(
    channel: Channel, count: int, rate_bps: Array, error_probability: Array, packet_bits: Array, csi_accuracy: Array
) -> float:
    """Stage 1, for the hardest demand of these vehicles. As in the task, any service class may enter the road."""
    scenario = channel.scenario

    def possible(name: str, values: Array) -> Array:
        of_classes = arguments.configured_values(name, scenario)
        return np.append(values, of_classes) if len(of_classes) > 1 else values

    hardest = Demand.of(
        possible("rate_bps", rate_bps).max(keepdims=True),
        possible("error_probability", error_probability).min(keepdims=True),
        possible("packet_bits", packet_bits).max(keepdims=True),
    )
    least_csi = possible("csi_accuracy", csi_accuracy).min()
    bandwidth_hz = stage1_bandwidth_hz(count / scenario.road_length_m, scenario, hardest, least_csi, channel)
    check_narrowband(bandwidth_hz, channel)
    return arguments.checked_bandwidth_hz(bandwidth_hz)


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
