"""Spatially correlated Rician fading at a uniform linear array: a line of sight, and scattered paths around it.

The M antennas stand in a row along the road, half a wavelength apart. A vehicle in the direction θ has the channel

    h = √(κ/(1 + κ))·a(θ) + √(1/(1 + κ))·g        g ~ CN(0, R)        R = E[a(θ + δ)·a(θ + δ)ᴴ],  δ ~ N(0, Δ²)

for the K-factor κ and the angular spread Δ. This R is the Gaussian local scattering model.
"""

import math

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.settings.scenario import Scenario

REACH = 7.0  # The scattered paths are summed out to so many standard deviations, which leaves out 3e-12 of their power.


def direction(position_m: Real, scenario: Scenario) -> Array:
    """sin θ = (x − x_B)/d, for a vehicle at x that is at the distance d from a base station level with x_B."""
    along_road_m = position_m - scenario.road_length_m / 2
    return np.asarray(along_road_m / np.hypot(along_road_m, scenario.bs_distance_m))


def steering_vectors(direction: Array, antennas: int) -> Array:
    """(..., M): a(θ), whose entries are exp(jπ·m·sin θ) for m = 0 … M − 1."""
    vectors = np.empty((*direction.shape, antennas), complex)
    vectors[..., 0] = 1.0
    vectors[..., 1:] = np.exp(1j * np.pi * direction)[..., None]
    return np.cumprod(vectors, axis=-1, out=vectors)  # Products are far quicker than an exponential for each entry.


def amplitudes(k_factor_db: float | None) -> tuple[float, float]:
    """√(κ/(1 + κ)) for the line of sight, and √(1/(1 + κ)) for the scattered part. None is no line of sight."""
    k_factor = 0.0 if k_factor_db is None else 10 ** (k_factor_db / 10)
    return math.sqrt(k_factor / (1 + k_factor)), math.sqrt(1 / (1 + k_factor))


def path_count(angular_spread_deg: float, antennas: int) -> int:
    """The number of paths that `scattered_paths` needs.

    As a function of δ, an entry of R's integrand holds angular frequencies up to about π·M + `REACH`/Δ. The
    trapezoidal rule is exact to rounding once its points are closer than one period of that.
    """
    spread = math.radians(angular_spread_deg)
    if spread == 0:
        return 1
    highest_frequency = (np.pi * antennas + 20) * spread + REACH  # In radians for each standard deviation.
    return math.ceil(REACH * highest_frequency / np.pi) + 1


def scattered_paths(direction: Array, angular_spread_deg: float, antennas: int) -> Array:
    """(..., paths, M): weighted steering vectors f around each direction, for which R = Σ f·fᴴ.

    So g is their sum, each with an independent CN(0, 1) gain. They take R's expectation by quadrature, since the usual
    small-angle formula is poor towards the ends of the road.
    """
    count = path_count(angular_spread_deg, antennas)
    deviations = np.linspace(-REACH, REACH, count)
    weights = np.exp(-(deviations**2) / 2)
    angles = np.arcsin(direction)[..., None] + math.radians(angular_spread_deg) * deviations
    paths = steering_vectors(np.sin(angles), antennas)
    paths *= np.sqrt(weights / weights.sum())[:, None]
    return paths
