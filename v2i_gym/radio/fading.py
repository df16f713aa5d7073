"""The latency of a codeword that sees one flat fading block, when its error probability is the mean over the fading.

In one block, vehicle k with the power share s_k, the CSI accuracy χ_k and the noise term ν_k has the SINR

    γ_k = s_k·χ_k·X / (Σ_j a_kj·E_j + ν_k)

where X is Gamma(m, 1), the E_j are unit exponentials, and all are independent. Under ZF, m = M − K + 1 and
a_kj = (1 − χ_k)·s_j. Under MF, m = M and a_kj = s_j, but for a_kk = (1 − χ_k)·s_k.

The latency is the least L at which E[Q((n·ln(1 + γ_k) − b) / √(n·V(γ_k)))] ≤ ε, for a codeword of n = L·B symbols that
carries b nats. It is found without an integral, by the first-order reliability method (FORM). A codeword is lost
through a fade, which lies z₁ standard deviations into the tail of γ_k, together with bad luck of z₂ deviations in the
decoder. Of all the points with z₁² + z₂² = Q⁻¹(ε)², the one that needs the longest codeword sets the latency. That is
the *design point*.
"""

from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.radio.blocklength import Demand, capacity_and_dispersion, latency_s
from v2i_gym.settings.scenario import Scenario

CHUNK_PAIRS = 2**16  # The pairs of vehicles that are worked on at once. So many stay in the cache.
# A fixed number of rounds keeps the latency a smooth function of the shares, and independent of the rest of a batch.
ROUNDS = 4
FIRST_RATIO, LARGEST_STEP = 1.5, 8.0  # Where the search for z₁/z₂ starts, and the largest factor of one round.
LEAST_ROOT = 0.1  # At a smaller r, rounding spoils the saddlepoint approximation.


class DesignPoint(NamedTuple):
    """Packed. At this SINR, and with z₂ as `q_inverse`, the formula for an unfaded link gives the latency."""

    sinr: Array
    q_inverse: Array
    latency_s: Array


def design_point(
    count: Array, share: Array, noise: Array, csi_accuracy: Array, hz: Real, demand: Demand, scenario: Scenario
) -> DesignPoint:
    """Each vehicle's design point, on roads with `count` (N,) vehicles.

    The other arrays are packed, and `noise` is ν = M·σ²/(P_B·β). The bandwidth and the demand may be one for all.
    """
    roads = RaggedBatch(count, 0)
    served, first_on_road = roads.broadcast(count), roads.broadcast(roads.start)
    zero_forcing = scenario.precoder == "zf"
    diversity_order = scenario.antennas - (served - 1.0) * zero_forcing
    chunk, points = max(CHUNK_PAIRS // count.max(initial=1), 1), []
    for begin in range(0, max(len(share), 1), chunk):
        these = slice(begin, begin + chunk)
        pairs = RaggedBatch(served[these], 0)  # A row for each vehicle k, with an entry for each j on its road.
        leakage = share[pairs.ranges(first_on_road[these])]
        if zero_forcing:
            leakage *= pairs.broadcast(1 - csi_accuracy[these])
        else:
            leakage[pairs.start + roads.slot[these]] *= 1 - csi_accuracy[these]
        tail = _SinrTail(pairs, share[these] * csi_accuracy[these], leakage, noise[these], diversity_order[these])
        own_hz, *own_demand = (one[these] if isinstance(one, np.ndarray) else one for one in (hz, *demand))
        points.append(_search(tail, own_hz, Demand(*own_demand)))
    return points[0] if len(points) == 1 else DesignPoint(*map(np.concatenate, zip(*points, strict=True)))


@np.errstate(invalid="ignore", over="ignore")
def _search(tail: "_SinrTail", bandwidth_hz: Real, demand: Demand) -> DesignPoint:
    """The iteration of Hasofer, Lind, Rackwitz and Fiessler.

    The codeword just fails where n·C − b − z₂·√(n·V) = 0. At the design point, z₁/z₂ is the ratio of that expression's
    derivatives by z₁ and by z₂. In outage the ratio is infinite, so z₁ moves towards Q⁻¹(ε).
    """
    ratio: Real = FIRST_RATIO
    for remaining in reversed(range(ROUNDS + 1)):
        decoder_z = demand.q_inverse / np.sqrt(1 + ratio * ratio)
        sinr, fall_per_z = tail.quantile(decoder_z * ratio)
        capacity, dispersion = capacity_and_dispersion(sinr)
        latency = latency_s(capacity, dispersion, bandwidth_hz, Demand(demand.rate_bps, decoder_z, demand.packet_bits))
        if remaining:
            gain = 1 + sinr
            by_capacity = np.sqrt(latency * bandwidth_hz / dispersion) - decoder_z / (dispersion * gain * gain)
            wanted = by_capacity * fall_per_z * sinr / gain
            # An SINR of 0 gives NaN, which fmin passes over.
            ratio = np.maximum(np.fmin(wanted, ratio * LARGEST_STEP), ratio / LARGEST_STEP)
    return DesignPoint(sinr, decoder_z, latency)


class _SinrTail:
    """The lower tail of each vehicle's SINR, by Barndorff-Nielsen's saddlepoint approximation.

    A tilt θ, with 0 < θ < 1/max a_kj and A < m, gives a point P(γ_k < τ) ≈ Q(r*) of the tail:

        y_j = θ·a_kj / (1 − θ·a_kj)      A = Σ y_j + θ·ν      u = A / (m − A)      τ = θ·s·χ / u
        r² = 2·(m·ln(1 + u) − θ·ν + Σ ln(1 − θ·a_kj))      q² = A²/m + Σ y_j²      r* = r + ln(q/r) / r

    The tilt is kept as v = θ / (1 − θ·max a_kj), which may be any positive number.
    """

    def __init__(self, pairs: RaggedBatch, signal: Array, leakage: Array, noise: Array, order: Array) -> None:
        self._pairs, self._signal, self._leakage, self._noise, self._m = pairs, signal, leakage, noise, order
        self._strongest = np.maximum.reduceat(leakage, pairs.start)
        self._v: Array | None = None

    def quantile(self, z: Real) -> tuple[Array, Array]:
        """The SINR τ with P(γ < τ) = Q(z), and −d ln τ / dz.

        Each call takes one Newton step towards the tilt for z, and extrapolates from there. So the answer becomes exact
        as the caller's z settles.
        """
        self._v = v = self._first_tilt(z) if self._v is None else self._v * self._newton_factor(z)
        self._headroom = 1 / (1 + v * self._strongest)  # 1 − θ·max a_kj, which is also d ln θ / d ln v.
        tilt = v * self._headroom

        y = self._pairs.broadcast(tilt)
        y *= self._leakage
        complement = 1 - y
        y /= complement
        tilted_noise = tilt * self._noise
        self._a = a = self._sum(y) + tilted_noise
        self._y_squared = self._sum(np.square(y, out=y))
        self._u = u = a / (self._m - a)
        r_squared = 2 * (self._m * np.log1p(u) - tilted_noise + self._sum(np.log(complement, out=complement)))
        self._r = r = np.sqrt(r_squared)
        self._q_over_r_squared = (a * a / self._m + self._y_squared) / r_squared
        self._correction = np.log(self._q_over_r_squared) / (2 * r)  # r* − r

        fall_per_z = r / a
        return tilt * self._signal / u * np.exp(fall_per_z * (r + self._correction - z)), fall_per_z

    def _first_tilt(self, z: Real) -> Array:
        """The tilt for a Gaussian tail, reduced so that A < m."""
        z = np.maximum(z, LEAST_ROOT)
        mean = self._sum(self._leakage) + self._noise
        deviation = np.hypot(np.sqrt(self._sum(np.square(self._leakage))), mean / np.sqrt(self._m))
        return np.asarray(z / (deviation + z * mean / self._m))

    def _newton_factor(self, z: Real) -> Array:
        """Newton's step for ln r against ln v. A is concave in v, so its tangent shows how far keeps A below m."""
        elasticity = (1 + self._u) * self._q_over_r_squared * self._headroom
        factor = (np.maximum(z - self._correction, LEAST_ROOT) / self._r) ** (1 / elasticity)
        safe = 1 + 0.9 * (self._m - self._a) / ((self._a + self._y_squared) * self._headroom)
        return np.asarray(np.minimum(factor, safe))

    def _sum(self, of_pairs: Array) -> Array:
        return np.add.reduceat(of_pairs, self._pairs.start)
