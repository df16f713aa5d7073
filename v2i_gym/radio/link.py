"""A link-level Monte Carlo simulation of the downlink (Section III), against which Theorem 1 can be checked.

The SINR is measured on drawn channels and precoding matrices. Only the path gain and the finite-blocklength rate come
from the radio model.
"""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, unknown
from v2i_gym.memory import check_memory
from v2i_gym.radio import blocklength, rcus
from v2i_gym.radio.channel import Channel
from v2i_gym.settings import arguments
from v2i_gym.settings.scenario import Scenario, check_antennas

CHUNK_ENTRIES = 2**16  # Of one stack of matrices: 1 MB, which stays in the cache.
BYTES_PER_ENTRY = 96  # Of a channel matrix: the complex estimate, error and precoder, and their temporary copies.
FEW_DRAWS = 5  # A mean of which so few draws hold over half rests on about ten events or fewer.
ERROR_FORMULAS = {"normal": blocklength.error_probability, "rcus": rcus.tightest_bound}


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
    _bandwidth_hz: float = field(repr=False)
    _demand: radio.Demand = field(repr=False)

    def ergodic_rate_bps(self, latency_s: float) -> Array:
        """(K,): the mean finite-blocklength rate at a latency. It is negative where that latency is out of reach."""
        value = arguments.numbers("latency_s", latency_s)
        if value.ndim or not value > 0:
            raise InputError(f"latency_s={latency_s!r:.80}: input should be one number greater than 0")
        return self.capacity_bps - self._backoff_at_1s_bps / math.sqrt(value)

    def error_probability(self, latency_s: ArrayLike, method: str = "normal") -> Array:
        """The probability that a vehicle fails to decode its demand within a latency, as a mean over the fading.

        A codeword sees one of the drawn fading blocks. In a latency L it has n = L·B symbols, and carries the packet
        and the rate that `simulate_link` was given: b = (D + R·L)·ln 2 nats. The normal approximation is the
        mean of Q((n·ln(1 + γ) − b) / √(n·V(γ))).

        A warning says where a few draws hold most of a mean. That mean is then likely to be too low. As a rule, an
        error probability ε needs at least 10/ε draws. A vehicle with no power has the error probability 1.

        Args:
            latency_s: The latency in seconds: one value, or one for each of the K vehicles.
            method: `"normal"` for the normal approximation, or `"rcus"` for the random-coding union bound with
                parameter s, which is an upper bound on the error of the best code.

        Returns:
            The error probabilities, of shape (K,).

        Raises:
            InputError: If the method is unknown, a latency is not greater than 0, or the memory is too small.

        Example:
            >>> import v2i_gym
            >>> scenario = v2i_gym.Scenario(packet_bits=256, rate_bps=0, error_probability=1e-5)
            >>> positions_m = [10, 60, 100, 130, 190]
            >>> plan = v2i_gym.allocate(positions_m, scenario, bandwidth_hz=1e6)
            >>> link = v2i_gym.simulate_link(positions_m, plan.power_w, scenario, bandwidth_hz=1e6)
            >>> round(float(link.error_probability(plan.latency_s).max()), 1)  # Far from the 1e-5 that was asked for.
            0.1
        """
        if not isinstance(method, str) or method not in ERROR_FORMULAS:
            raise unknown("method", method, ERROR_FORMULAS)
        draws, count = self.sinr.shape
        given_s = arguments.quantities("latency_s", latency_s)
        if given_s.shape not in ((), (count,)) or not np.all(given_s > 0):
            raise InputError(
                f"latency_s={latency_s!r:.80}: give one number greater than 0, or one for each of the {count} vehicles"
            )
        # The errors, and a sorted copy of them.
        check_memory(f"the error probabilities of draws={draws:,}", 2 * self.sinr.nbytes)
        duration_s = np.minimum(given_s, 1e9)  # An infinite latency leaves the probability of an outage.
        nats = (self._demand.packet_bits + self._demand.rate_bps * duration_s) * radio.LN2
        errors, chunk = np.empty((draws, count)), max(CHUNK_ENTRIES // max(count, 1), 1)
        for start in range(0, draws, chunk):
            blocks = slice(start, start + chunk)
            errors[blocks] = ERROR_FORMULAS[method](self.sinr[blocks], duration_s * self._bandwidth_hz, nats)
        errors[self.sinr == 0] = 1.0  # Without a signal the normal approximation is 0/0.
        _warn_of_few_draws(errors)
        return np.asarray(errors.mean(axis=0))


def _warn_of_few_draws(errors: Array) -> None:
    """`errors` is (draws, K)."""
    few = min(FEW_DRAWS, len(errors))
    largest = np.partition(errors, -few, axis=0)[-few:].sum(axis=0)
    if doubtful := np.flatnonzero(2 * largest >= errors.sum(axis=0)).tolist():
        warnings.warn(
            f"for the vehicles {doubtful}, {few} of the {len(errors):,} draws hold most of the mean error probability. "
            "The deep fades that decide it were hardly drawn, so it is likely too low to trust: more draws are "
            "needed. If you expected larger errors, check that latency_s is in seconds and power_w in watts, and that "
            "simulate_link was given the demand",
            stacklevel=3,
        )


def simulate_link(
    positions_m: ArrayLike,
    power_w: ArrayLike,
    scenario: Scenario | None = None,
    *,
    bandwidth_hz: float | None = None,
    draws: int = 2000,
    seed: int = 0,
    rate_bps: ArrayLike | None = None,
    error_probability: ArrayLike | None = None,
    csi_accuracy: ArrayLike | None = None,
    packet_bits: ArrayLike | None = None,
    gain_db: ArrayLike | None = None,
) -> LinkResult:
    """Check a power allocation by a Monte Carlo simulation of Rayleigh fading, channel estimation and precoding.

    Args:
        positions_m: The K vehicles' distances from the start of the road, in metres.
        power_w: K powers p in watts, as in a plan or in `info`. A beam carries p/M, so multiply a radiated power by the
            number of antennas M. They are used as given, whatever their sum.
        scenario: The road, the base station and the demand. By default, the paper's Table I. It may be a task's
            configuration, `env.unwrapped.config`, whose settings then hold unless a keyword overrides them. A warning
            names those that cannot be honoured: several `cells`, and `service_classes` that differ. The fading is
            drawn whatever `block_fading` says.
        bandwidth_hz: The bandwidth, in Hz. It is needed unless the configuration fixes one.
        draws: The number of independent fading blocks. Only their SINRs are kept, at 8 bytes for each vehicle.
        seed: The seed of the fading.
        rate_bps: The rate to sustain, in bit/s. Like the next three, it is one value or K, and by default the
            scenario's.
        error_probability: The decoding error probability.
        csi_accuracy: The share of the channel that its estimate captures, up to 1.
        packet_bits: The size of a packet to deliver on top of that rate, in bits.
        gain_db: K path gains in dB, which replace the scenario's mean channel.

    Returns:
        A result with the linear `sinr` of shape (draws, K); the ergodic `capacity_bps` and the `latency_s`, both of
        shape (K,); and the methods `ergodic_rate_bps(latency_s)` and `error_probability(latency_s)`.

    Raises:
        InputError: If a position is off the road, a value is out of range, there is no bandwidth, ZF has too few
            antennas, or the draws would not fit into the memory.

    Example:
        >>> import v2i_gym
        >>> plan = v2i_gym.allocate([20, 150])
        >>> link = v2i_gym.simulate_link([20, 150], plan.power_w, bandwidth_hz=plan.bandwidth_hz, draws=200)
        >>> bool(abs(link.latency_s.max() / plan.max_latency_s - 1) < 0.1)
        True
    """
    scenario = arguments.checked_scenario(scenario)
    position_m = arguments.checked_positions_m(positions_m, scenario)
    count = len(position_m)
    check_antennas(scenario, count)
    power_w = _checked_power_w(power_w, count)
    bandwidth_hz = arguments.fixed_bandwidth_hz(bandwidth_hz, scenario)
    if bandwidth_hz is None:
        raise InputError("give bandwidth_hz, as in the plan or the task's info; the scenario does not fix it")
    if isinstance(draws, float | np.floating) and abs(draws - np.rint(draws)) < 1e-6:
        draws = int(np.rint(draws))  # Such as 1e6, or 10 / 1e-5.
    for name, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name}={value!r:.80}: input should be a whole number, at least {least}")
    _check_size(int(draws), count, scenario.antennas)
    csi = arguments.per_vehicle("csi_accuracy", csi_accuracy, count, scenario)[:count]
    demand = radio.Demand.of(*arguments.checked_demand(rate_bps, error_probability, packet_bits, count, scenario))

    gain = 10 ** (Channel(scenario).given_or_mean_db(gain_db, position_m) / 10)
    arguments.warn_of_dropped_settings(
        scenario,
        rate_bps=rate_bps,
        error_probability=error_probability,
        csi_accuracy=csi_accuracy,
        packet_bits=packet_bits,
    )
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
        bandwidth_hz,
        demand,
    )


def _check_size(draws: int, count: int, antennas: int) -> None:
    """Refuse a simulation whose SINRs, or whose matrices for a single draw, the memory cannot hold."""
    check_memory(f"draws={draws:,} for {count} vehicles", 8 * draws * max(count, 1))
    matrix_entries = count * max(antennas, count)
    check_memory(f"one draw of antennas={antennas:,} for {count} vehicles", BYTES_PER_ENTRY * matrix_entries)


def _checked_power_w(given: ArrayLike, count: int) -> Array:
    power_w = arguments.numbers("power_w", given)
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
