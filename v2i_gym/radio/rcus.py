"""The random-coding union bound with parameter s (RCUs): an upper bound on the error probability of the best code.

It is evaluated by the saddlepoint approximation of Östman, Lancho, Durisi and Sanguinetti, "URLLC with Massive MIMO:
Analysis and Design at Finite Blocklength", with all that disturbs a link taken as Gaussian noise.
"""

import numpy as np
from scipy.special import erfcx, ndtr

from v2i_gym.arrays import Array, Real

S_RANGE = (0.3, 1.2)  # The best s lies between about 0.5 and 1.
LEAST_SINR = 1e-12  # Below it the formulas lose their digits, and the bound is the trivial one, 1.
GOLDEN = (5**0.5 - 1) / 2


@np.errstate(all="ignore")  # Each of the three cases is worked out everywhere, also where it does not apply.
def bound(sinr: Real, symbols: Real, nats: Real, s: Real) -> Array:
    """The bound for a codeword of n symbols that carries R = nats/n a symbol, at the SINR γ. Every s > 0 gives one.

    The information density has the cumulant generating function κ(ζ) = −ζ·d − ln P(ζ), where

        d = ln(1 + sγ)      μ = s·(1 + γ)/(1 + sγ) − s      c = s²·γ/(1 + sγ)      P(ζ) = 1 + μζ − cζ²

    The saddlepoint solves −κ′(ζ) = R. It is negative above the capacity, and above 1 below the critical rate.
    """
    d, mu, c = np.log1p(s * sinr), s * (1 - s) * sinr / (1 + s * sinr), s * s * sinr / (1 + s * sinr)
    excess = nats / symbols - d
    saddlepoint = 2 * (mu - excess) / (excess * mu + 2 * c + np.sqrt(excess**2 * (mu * mu + 4 * c) + 4 * c * c))

    zeta = np.minimum(saddlepoint, 1.0)
    p = 1 + mu * zeta - c * zeta * zeta
    slope = (mu - 2 * c * zeta) / p  # −κ′(ζ) − d
    deviation = np.sqrt(symbols * (2 * c / p + slope * slope))  # √(n·κ″(ζ))
    chernoff = np.exp(np.minimum(symbols * (zeta * excess - np.log(p)), 0.0))
    near, far = _scaled_tail(np.abs(zeta) * deviation), _scaled_tail((1 - zeta) * deviation)
    t = symbols * (slope - excess) / deviation
    below_critical_rate = chernoff * (np.exp(-t * t / 2) * _scaled_tail(deviation + t) + ndtr(t))
    cases = [saddlepoint < 0, saddlepoint <= 1, saddlepoint > 1]
    error = np.select(cases, [1 - chernoff * (near - far), chernoff * (near + far), below_critical_rate])
    return np.where(sinr < LEAST_SINR, 1.0, np.fmin(error, 1.0))


def _scaled_tail(x: Real) -> Real:
    """exp(x²/2)·Q(x), without overflow."""
    return erfcx(x / 2**0.5) / 2


def tightest_bound(sinr: Real, symbols: Real, nats: Real) -> Array:
    """`bound` at the best s for each SINR, found by golden-section search."""
    ends: tuple[Real, Real] = S_RANGE
    best_s = ends[0] + GOLDEN * (ends[1] - ends[0])
    best = bound(sinr, symbols, nats, best_s)
    for _ in range(14):
        s = ends[0] + ends[1] - best_s  # The mirror image of the best point.
        error = bound(sinr, symbols, nats, s)
        best_s, worse_s = np.where(error < best, s, best_s), np.where(error < best, best_s, s)
        best = np.minimum(best, error)
        ends = np.where(worse_s < best_s, worse_s, ends[0]), np.where(worse_s < best_s, ends[1], worse_s)
    return best
