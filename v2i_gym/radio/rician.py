"""Spatially correlated Rician fading at a uniform linear array: a line of sight, and scattered paths around it.

The M antennas stand in a row along the road, half a wavelength apart. A vehicle in the direction θ has the channel

    h = √(κ/(1 + κ))·a(θ) + √(1/(1 + κ))·g        g ~ CN(0, R)        R = E[a(θ + δ)·a(θ + δ)ᴴ],  δ ~ N(0, Δ²)

for the K-factor κ and the angular spread Δ. This R is the Gaussian local scattering model.
"""

import math

import numpy as np
from scipy import linalg

from v2i_gym.arrays import Array, Real
from v2i_gym.settings.scenario import Scenario

REACH = 6.0  # The scattered paths are summed out to so many standard deviations, which leaves out 2e-9 of their power.
RANK_TOLERANCE = 1e-9  # No entry of R is further than this from its factorisation of low rank.


def direction(position_m: Real, scenario: Scenario) -> Array:
    """sin θ = (x − x_B)/d, for a vehicle at x that is at the distance d from a base station level with x_B."""
    along_road_m = position_m - scenario.road_length_m / 2
    return np.asarray(along_road_m / np.hypot(along_road_m, scenario.bs_distance_m))


def steering_vectors(direction: Array, antennas: int) -> Array:
    """(..., M): a(θ), whose entries are exp(jπ·m·sin θ) for m = 0 … M − 1."""
    # Products are far quicker than an exponential for each entry, so each round doubles the entries that are known.
    by_antenna = np.ones((antennas, *direction.shape), complex)
    known = 1
    phase_shift = np.exp(1j * np.pi * direction)  # Over `known` antennas.
    while known < antennas:
        new = min(known, antennas - known)
        np.multiply(by_antenna[:new], phase_shift, out=by_antenna[known : known + new])
        known += new
        phase_shift = phase_shift * phase_shift
    return by_antenna.transpose(*range(1, by_antenna.ndim), 0)


def correlations(direction: Array, antennas: int) -> Array:
    """(..., K, K): |aᴴ·b|/M, for the steering vectors a and b of each pair of the directions (..., K)."""
    steering = steering_vectors(direction, antennas)
    return np.asarray(np.abs(steering.conj() @ steering.swapaxes(-1, -2)) / antennas)


def amplitudes(k_factor_db: float | None) -> tuple[float, float]:
    """√(κ/(1 + κ)) for the line of sight, and √(1/(1 + κ)) for the scattered part. None is no line of sight."""
    k_factor = 0.0 if k_factor_db is None else 10 ** (k_factor_db / 10)
    return math.sqrt(k_factor / (1 + k_factor)), math.sqrt(1 / (1 + k_factor))


def path_count(angular_spread_deg: float, antennas: int) -> int:
    """The number of paths that `scattered_paths` needs.

    As a function of δ, an entry of R's integrand holds angular frequencies up to about π·M + `REACH`/Δ. The
    trapezoidal rule is as good as exact once its points are closer than one period of that.
    """
    spread = math.radians(angular_spread_deg)
    if spread == 0:
        return 1
    # The harmonics of exp(j·x·sin θ) are the Bessel functions Jₙ(x), which die out a few times ∛x past n = x.
    largest_phase = np.pi * antennas
    harmonics = largest_phase + 5 * largest_phase ** (1 / 3)
    highest_frequency: float = harmonics * spread + REACH  # In radians for each standard deviation.
    return math.ceil(REACH * highest_frequency / np.pi) + 1


def scattered_paths(direction: Array, angular_spread_deg: float, antennas: int) -> tuple[Array, Array]:
    """The directions (..., paths) around each one, and their weights (paths,), for which R = Σ weight·a·aᴴ.

    They take R's expectation by quadrature, since the usual small-angle formula is poor towards the ends of the road.
    """
    deviations = np.linspace(-REACH, REACH, path_count(angular_spread_deg, antennas))
    weights = np.exp(-(deviations**2) / 2)
    angles = np.arcsin(direction)[..., None] + math.radians(angular_spread_deg) * deviations
    return np.sin(angles), weights / weights.sum()


def covariance_column(direction: float, angular_spread_deg: float, antennas: int) -> Array:
    """(M,): the first column of one vehicle's R, which is a Toeplitz matrix."""
    directions, weights = scattered_paths(np.asarray(direction), angular_spread_deg, antennas)
    return np.asarray(steering_vectors(directions, antennas).T @ weights)


def covariance_factor(direction: float, angular_spread_deg: float, antennas: int) -> Array:
    """(rank, M): F with Fᵀ·F̄ = R for one vehicle, so that a row of independent CN(0, 1) numbers times F is a draw of g.

    The scattered paths come from a narrow range of directions, so R has a low rank, and a draw needs few numbers.
    """
    covariance = linalg.toeplitz(covariance_column(direction, angular_spread_deg, antennas))
    # Cholesky's factorisation with pivoting stops at the rank. It gives the antennas in the order of its pivots.
    triangle, pivots, rank, _ = linalg.lapack.zpstrf(covariance, tol=RANK_TOLERANCE, lower=True)
    factor = np.empty((rank, antennas), complex)
    factor[:, pivots - 1] = np.tril(triangle[:, :rank]).T
    return factor
