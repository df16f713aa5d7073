"""What follows from the SINRs of a link-level simulation: capacities, latencies and error probabilities."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, unknown
from v2i_gym.memory import check_memory
from v2i_gym.radio import blocklength, rcus
from v2i_gym.settings import arguments

SINRS_AT_ONCE = 2**16  # So that the temporary arrays do not grow with the draws.
FEW_DRAWS = 5  # A mean of which so few draws hold over half rests on about ten events or fewer.
ERROR_FORMULAS = {"normal": blocklength.error_probability, "rcus": rcus.tightest_bound}


@dataclass(frozen=True, eq=False)
class LinkResult:
    """What a link-level simulation measured. The last axis of each array keeps the order of the positions."""

    sinr: Array
    """(draws, K): the instantaneous SINR γ, as a ratio."""
    capacity_bps: Array
    """(K,): the ergodic capacity, the mean of B·log2(1 + γ)."""
    latency_s: Array
    """(K,): the least latency at which the ergodic rate carries the demand; infinite in outage."""
    _backoff_at_1s_bps: Array = field(repr=False)
    _bandwidth_hz: float = field(repr=False)
    _demand: radio.Demand = field(repr=False)
    _copies: Array | None = field(repr=False)
    """(draws,), for a user's draws: how often each was given, at its first place, and 0 at its others."""
    warnings: tuple[str, ...] = ()
    """Advice on the input. It applies to every number here."""
    error_warnings: list[str] = field(default_factory=list)
    """The warnings that calls of `error_probability` have given, where the draws were too few."""

    @classmethod
    def of(
        cls,
        sinr: Array,
        bandwidth_hz: float,
        demand: radio.Demand,
        chunk: int,
        advice: Sequence[str],
        copies: Array | None = None,
    ) -> "LinkResult":
        """The result for these SINRs (draws, K), whose means are summed up `chunk` draws at a time."""
        draws, count = sinr.shape
        capacity = np.zeros(count)
        deviation = np.zeros(count)
        for start in range(0, draws, chunk):
            nats, dispersion = radio.capacity_and_dispersion(sinr[start : start + chunk])
            capacity += nats.sum(axis=0) / draws
            deviation += np.sqrt(dispersion).sum(axis=0) / draws
        # The rate is linear in ln(1 + γ) and in √V, so its mean is the rate at their means.
        return cls(
            sinr,
            capacity * bandwidth_hz / radio.LN2,
            radio.latency_s(capacity, deviation**2, bandwidth_hz, demand),
            -radio.rate_bps(0.0, deviation**2, bandwidth_hz, 1.0, demand.q_inverse),
            bandwidth_hz,
            demand,
            copies,
            tuple(advice),
        )

    def ergodic_rate_bps(self, latency_s: float) -> Array:
        """(K,): the mean finite-blocklength rate at a latency. It is negative where that latency is out of reach."""
        value = arguments.numbers("latency_s", latency_s)
        if value.ndim or not value > 0:
            raise InputError(f"latency_s={latency_s!r:.80}: input should be one number greater than 0")
        return self.capacity_bps - self._backoff_at_1s_bps / math.sqrt(value)

    def error_probability(self, latency_s: ArrayLike, method: str = "normal") -> Array:
        """The probability that a vehicle fails to decode its demand within a latency, as a mean over the fading.

        A codeword sees one of the drawn fading blocks. In a latency L it has n = L·B symbols, and carries the packet
        and the rate of the vehicle's demand: b = (D + R·L)·ln 2 nats. The normal approximation is the
        mean of Q((n·ln(1 + γ) − b) / √(n·V(γ))).

        A warning says where a few draws hold most of a mean, and is kept in `error_warnings`. The mean is unbiased,
        but then more often too low than too high. As a rule, an error probability ε needs at least 10/ε distinct
        draws. A vehicle that is blocked or has no power has the error probability 1.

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
        # The largest latency of an empty road is 0, and applies to nobody.
        if given_s.shape not in ((), (count,)) or not np.all(np.broadcast_to(given_s, count) > 0):
            raise InputError(
                f"latency_s={latency_s!r:.80}: give one number greater than 0, or one for each of the {count} vehicles"
            )
        # The errors, and a sorted copy of them.
        check_memory(f"the error probabilities of draws={draws:,}", 2 * self.sinr.nbytes)
        duration_s = np.minimum(given_s, 1e9)  # An infinite latency leaves the probability of an outage.
        nats = (self._demand.packet_bits + self._demand.rate_bps * duration_s) * radio.LN2
        errors = np.empty((draws, count))
        chunk = max(SINRS_AT_ONCE // max(count, 1), 1)
        for start in range(0, draws, chunk):
            blocks = slice(start, start + chunk)
            errors[blocks] = ERROR_FORMULAS[method](self.sinr[blocks], duration_s * self._bandwidth_hz, nats)
        errors[self.sinr == 0] = 1.0  # Without a signal the normal approximation is 0/0.
        mean = np.asarray(errors.mean(axis=0))
        if advice := _advice_on_few_draws(errors, self._copies):
            warnings.warn(advice, stacklevel=2)
            if advice not in self.error_warnings:
                self.error_warnings.append(advice)
        return mean


def _advice_on_few_draws(errors: Array, copies: Array | None) -> str | None:
    """What to tell the user if a few draws hold most of a mean. It overwrites `errors`, which is (draws, K)."""
    distinct = len(errors)
    if copies is not None:
        errors *= copies[:, None]  # A draw and its repeats count as one.
        distinct = int(np.count_nonzero(copies))
    few = min(FEW_DRAWS, distinct)
    largest = np.partition(errors, -few, axis=0)[-few:].sum(axis=0)
    doubtful = np.flatnonzero(2 * largest >= errors.sum(axis=0)).tolist()
    if not doubtful:
        return None
    return (
        f"for the vehicles {doubtful}, {few} of the {distinct:,} draws hold most of the mean error probability. "
        "The deep fades that decide it were hardly drawn, so it is likely too low to trust: more draws are "
        "needed. If you expected larger errors, check that latency_s is in seconds and power_w in watts, and that "
        "simulate_link was given the demand"
    )
