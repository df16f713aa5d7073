"""A link-level Monte Carlo simulation of the downlink (Section III), against which Theorem 1 can be checked.

The SINR is measured on drawn channels and precoding matrices. Only the path gain and the finite-blocklength rate come
from the radio model.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.arguments import (
    checked_bandwidth_hz,
    checked_demand,
    checked_positions_m,
    checked_scenario,
    numbers,
    per_vehicle,
)
from v2i_gym.settings.scenario import Scenario, check_antennas

CHUNK_ENTRIES = 2**16  # Of one stack of matrices: 1 MB, which stays in the cache.


@dataclass(frozen=True, eq=False)
class LinkResult:
    """What `simulate_link` measured. The last axis of each array keeps the order of the positions."""

    sinr: Array
    """(draws, K): the instantaneous SINR γ, as a ratio."""
    capacity_bps: Array
    """(K,): the ergodic capacity, the mean of B·log2(1 + γ)."""
    latency_s: Array
    """(K,): the least latency at which the ergodic rate carries the demand; infinite in outage."""
    _backoff_at_1s_bps: Array = field(repr=False)

    def ergodic_rate_bps(self, latency_s: float) -> Array:
        """(K,): the mean finite-blocklength rate at a latency. It is negative where that latency is out of reach."""
        value = numbers("latency_s", latency_s)
        if value.ndim or not value > 0:
            raise InputError(f"latency_s={latency_s!r:.80}: input should be one number greater than 0")
        return self.capacity_bps - self._backoff_at_1s_bps / math.sqrt(value)


def simulate_link(
    positions_m: ArrayLike,
    power_w: ArrayLike,
    scenario: Scenario | None = None,
    *,
    bandwidth_hz: float,
    draws: int = 2000,
    seed: int = 0,
    rate_bps: ArrayLike | None = None,
    error_probability: ArrayLike | None = None,
    csi_accuracy: ArrayLike | None = None,
    packet_bits: ArrayLike | None = None,
    gain_db: ArrayLike | None = None,
) -> LinkResult:
    """Send `power_w` to vehicles at `positions_m` over `draws` independent fading blocks.

    The powers are in watts and are used as given, whatever their sum. The four keywords of the demand take one value
    or one for each vehicle, and default to the scenario's. `gain_db` replaces its mean channel, with a gain for each
    vehicle. Channels are drawn a few megabytes at a time and then dropped.
    """
    scenario = checked_scenario(scenario)
    position_m = checked_positions_m(positions_m, scenario)
    count = len(position_m)
    check_antennas(scenario, count)
    power_w = _checked_power_w(power_w, count)
    bandwidth_hz = checked_bandwidth_hz(bandwidth_hz)
    for name, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name}={value!r:.80}: input should be a whole number, at least {least}")
    csi = per_vehicle("csi_accuracy", csi_accuracy, count, scenario)[:count]
    demand = radio.Demand.of(*checked_demand(rate_bps, error_probability, packet_bits, count, scenario))

    gain = 10 ** (Channel(scenario).given_or_mean_db(gain_db, position_m) / 10)
    noise_w = 10 ** (scenario.noise_dbm_per_hz / 10 - 3) * bandwidth_hz
    rng = np.random.default_rng(seed)
    sinr, capacity, deviation = np.empty((draws, count)), np.zeros(count), np.zeros(count)
    chunk = max(CHUNK_ENTRIES // max(count * max(scenario.antennas, count), 1), 1)
    for start in range(0, draws, chunk):
        block = sinr[start : start + chunk]
        block[:] = _draw_sinr(rng, len(block), gain, csi, power_w, noise_w, scenario)
        nats, dispersion = radio.capacity_and_dispersion(block)
        capacity += nats.sum(axis=0) / draws
        deviation += np.sqrt(dispersion).sum(axis=0) / draws
    # The rate is linear in ln(1 + γ) and in √V, so its mean is the rate at their means.
    return LinkResult(
        sinr,
        capacity * bandwidth_hz / radio.LN2,
        radio.latency_s(capacity, deviation**2, bandwidth_hz, demand),
        -radio.rate_bps(0.0, deviation**2, bandwidth_hz, 1.0, demand.q_inverse),
    )


def _checked_power_w(given: ArrayLike, count: int) -> Array:
    power_w = numbers("power_w", given)
    if power_w.shape != (count,):
        raise InputError(f"power_w has shape {power_w.shape}; give one power for each of the {count} vehicles")
    for index in np.flatnonzero(~(np.isfinite(power_w) & (power_w >= 0))):
        raise InputError(f"power_w[{index}]={power_w[index]:g}: input should be finite and not negative")
    return power_w


def _draw_sinr(
    rng: np.random.Generator, draws: int, gain: Array, csi: Array, power_w: Array, noise_w: float, scenario: Scenario
) -> Array:
    """(draws, K). A vehicle knows only the estimated part of its own beam; all else that reaches it is noise."""
    # With the draws on the first axis, the random stream does not depend on the size of a chunk.
    fading = rng.standard_normal((draws, 2, len(gain), 2 * scenario.antennas)).view(complex) * math.sqrt(0.5)
    estimate, error = fading[:, 0], fading[:, 1]
    # Path gains only scale the precoder's columns, which are normalised anyway; without them ZF is well conditioned.
    beams = estimate.conj().swapaxes(1, 2)
    if scenario.precoder == "zf":
        beams = beams @ np.linalg.inv(estimate @ beams)
    beams *= np.sqrt(power_w / scenario.antennas) / np.linalg.norm(beams, axis=1, keepdims=True)
    # Entry [k, i] is the amplitude of vehicle i's symbol at vehicle k.
    known = np.sqrt(gain * csi)[:, None] * (estimate @ beams)
    unknown = np.sqrt(gain * (1 - csi))[:, None] * (error @ beams)
    disturbance = unknown + known * (1 - np.eye(len(gain)))
    signal_w = np.abs(known.diagonal(axis1=1, axis2=2)) ** 2
    sinr: Array = signal_w / ((np.abs(disturbance) ** 2).sum(axis=2) + noise_w)
    return sinr
