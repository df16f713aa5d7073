"""From the SINR to rates and latencies, by the normal approximation for codewords of finite blocklength.

A codeword that lasts L seconds in a band of B hertz has n = L·B symbols. At the SINR Γ and the error probability ε it
carries (n·C − √(n·V)·Q⁻¹(ε)) / ln 2 bits, where C is the capacity and V the channel dispersion.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from v2i_gym.arrays import ONE, ZERO, RaggedBatch, Real, SingleRow
from v2i_gym.settings.scenario import Scenario

LN2 = math.log(2)


class ArrayLibrary(NamedTuple):
    """What the latency's formulas need beyond arithmetic, so that the same ones serve NumPy and torch."""

    log: Any
    sqrt: Any
    minimum: Any
    maximum: Any
    zero: Any
    one: Any
    above_one: Any  # One rounding step above 1. It keeps the dispersion positive, so no power gives x/0 and not 0/0.


NUMPY = ArrayLibrary(np.log, np.sqrt, np.minimum, np.maximum, ZERO, ONE, np.array(np.nextafter(1, 2)))


class Demand(NamedTuple):
    """What is asked of a link: floats, or arrays over vehicles or service classes."""

    rate_bps: Real
    q_inverse: Real  # Q⁻¹(ε), the inverse of the Gaussian tail function at the error probability.
    packet_bits: Real

    @classmethod
    def of(cls, rate_bps: Real, error_probability: Real, packet_bits: Real = 0.0) -> "Demand":
        return cls(rate_bps, -ndtri(error_probability), packet_bits)

    @classmethod
    def of_scenario(cls, scenario: Scenario) -> "Demand":
        """The scenario's one demand, as floats."""
        return cls.of(scenario.rate_bps, scenario.error_probability, scenario.packet_bits).worst()

    def take(self, index: Real) -> "Demand":
        """The demands at these indices."""
        return Demand(self.rate_bps[index], self.q_inverse[index], self.packet_bits[index])

    def only(self) -> "Demand":
        """The one demand of arrays that hold just one, as floats."""
        return Demand(*(values.item() for values in self))

    def worst(self) -> "Demand":
        """The highest rate, reliability and packet size at once, which Stage 1 plans for (Section IV-B)."""
        return Demand(*(float(np.max(values)) for values in self))


def capacity_and_dispersion(sinr: Real, xp: ArrayLibrary = NUMPY) -> tuple[Real, Real]:
    """C = ln(1 + Γ) in nats and V = 1 − (1 + Γ)⁻² in nats², per channel use (Section II)."""
    gain = sinr + xp.one
    return xp.log(gain), xp.above_one - xp.one / (gain * gain)


def bits(capacity: Real, dispersion: Real, symbols: Real, q_inverse: Real) -> Real:
    """(n·C − √(n·V)·Q⁻¹(ε)) / ln 2, the bits in a codeword of n symbols. It is negative if n is too small for any."""
    return capacity * (symbols / LN2) - np.sqrt(dispersion) * (q_inverse * symbols**0.5 / LN2)


def rate_bps(capacity: Real, dispersion: Real, bandwidth_hz: Real, latency_s: Real, q_inverse: Real) -> Real:
    """The finite-blocklength rate. It is negative where the latency is out of reach."""
    return bits(capacity, dispersion, bandwidth_hz * latency_s, q_inverse) / latency_s


@np.errstate(divide="ignore")
def latency_s(capacity: Real, dispersion: Real, bandwidth_hz: Real, demand: Demand, xp: ArrayLibrary = NUMPY) -> Real:
    """The least latency L at which a codeword carries the required rate R and a packet of D bits (Corollary 1).

        √(L·B) = (h + √(h² + s·D·ln 2)) / s,   with   h = √V·Q⁻¹(ε)/2   and   s = C − R·ln 2 / B

    It is infinite, an outage, where the spare capacity s is not positive; the paper's square would hide that.
    """
    rate_bps, q_inverse, packet_bits = demand
    spare = xp.maximum(capacity - rate_bps * LN2 / bandwidth_hz, xp.zero)
    if isinstance(packet_bits, float) and not packet_bits:
        return dispersion / (spare * spare) * (q_inverse * q_inverse / bandwidth_hz)
    half = xp.sqrt(dispersion) * (q_inverse / 2)
    root = (half + xp.sqrt(half * half + spare * (packet_bits * LN2))) / spare
    return root * root / bandwidth_hz


def latency_at_sinr_s(sinr: Real, bandwidth_hz: Real, demand: Demand, xp: ArrayLibrary = NUMPY) -> Real:
    """`latency_s` for a link with SINR Γ."""
    capacity, dispersion = capacity_and_dispersion(sinr, xp)
    return latency_s(capacity, dispersion, bandwidth_hz, demand, xp)


def max_latency_s(roads: RaggedBatch | SingleRow, least_sinr: Real, bandwidth_hz: Real, demand: Demand) -> Real:
    """The largest latency among vehicles of one demand. An empty road has a least SINR of inf, and a latency of 0."""
    return latency_at_sinr_s(roads.minimum(least_sinr, 1e100), bandwidth_hz, demand) * (least_sinr < np.inf)


def error_probability(sinr: Real, symbols: Real, nats: Real) -> Real:
    """Q((n·C − b) / √(n·V)), the error probability of a codeword of n symbols that carries b nats."""
    capacity, dispersion = capacity_and_dispersion(sinr)
    return ndtr((nats - symbols * capacity) / np.sqrt(symbols * dispersion))


def bandwidth_for_hz(sinr: Real, latency_s: Real, demand: Demand) -> Real:
    """The bandwidth at which a link just meets a latency: `rate_bps` solved for B (Section V-A)."""
    capacity, dispersion = capacity_and_dispersion(sinr)
    nats = (demand.rate_bps * latency_s + demand.packet_bits) * LN2
    half = np.sqrt(dispersion) * demand.q_inverse / 2
    return ((half + np.sqrt(half * half + capacity * nats)) / capacity) ** 2 / latency_s


def outage_sinr(bandwidth_hz: Real, demand: Demand) -> Real:
    """2^(R/B) − 1: at or below this Γ the latency is infinite."""
    return _sinr_at(demand.rate_bps * LN2 / bandwidth_hz)


def sinr_for(latency_s: Real, bandwidth_hz: Real, demand: Demand) -> tuple[Real, Real]:
    """The Γ at which a link just meets a latency, `rate_bps` solved for Γ, and its derivative by ln L."""
    packet = demand.packet_bits * LN2 / (bandwidth_hz * latency_s)
    floor = demand.rate_bps * LN2 / bandwidth_hz + packet
    margin = demand.q_inverse / np.sqrt(bandwidth_hz * latency_s)
    # capacity − margin·√V − floor is convex in the capacity, so Newton's method descends to the root from any point
    # above it. V ≤ min(1, 2·capacity) gives such a point.
    capacity = np.minimum(floor + margin, (margin + np.sqrt(margin * margin + 2 * floor)) ** 2 / 2)
    moving = True
    for _ in range(60):
        dispersion = -np.expm1(-2 * capacity)
        root = np.sqrt(dispersion)
        slope = 1 - margin * (1 - dispersion) / root
        # Each entry stops by itself, so that its result does not depend on the rest of the batch.
        step = (capacity - margin * root - floor) / slope * moving
        capacity = capacity - step
        moving = step > 1e-8 * capacity
        if not np.count_nonzero(moving):
            break
    needed = _sinr_at(capacity)
    return needed, (needed + 1) * (packet + margin * root / 2) / -slope


def _sinr_at(capacity: Real) -> Real:
    # No link reaches 300 nats; the limit only keeps hopeless demands from overflowing.
    return np.expm1(np.minimum(capacity, 300.0))
