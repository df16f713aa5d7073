"""The channel of `position_beams` in the beamspace, where it is cheap to work out for a few vehicles of a large road.

A vector's coordinates are its correlations with the steering vectors of 2·M evenly spaced directions. With the phase
reference at the array's centre, every steering vector is then real, and so is every beam. A vehicle's covariance R
becomes diagonal: it is its power angular spectrum. A served vehicle's channel matters only along the S served beams, so
a draw of it takes S complex numbers in place of M.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from v2i_gym.arrays import Array, own_first
from v2i_gym.radio import position_beams, rician
from v2i_gym.radio.position_beams import Downlink

JITTER = 1e-8  # Times M. It is above the spectrum's error, so that a covariance of low rank has a Cholesky factor.


class Vehicles(NamedTuple):
    """The statistics of V vehicles' channels. They may be those of several roads, one road after another."""

    aimed: Array
    """(V, 2·M): the steering vectors that the beams are formed from, which are those of the reported positions."""
    steering: Array
    """(V, 2·M): the true steering vectors."""
    spectrum: Array
    """(V, 2·M): the power angular spectrum of the scattered paths."""
    noise: Array
    """(V,): ν, the noise relative to the signal of one antenna with all the power."""

    @classmethod
    def of(cls, link: Downlink, direction: Array, noise: Array, reported: Array | None = None) -> "Vehicles":
        """For vehicles in these directions (V,), which may have been reported in others."""
        steering = steering_vectors(direction, link.antennas)
        aimed = steering if reported is None else steering_vectors(reported, link.antennas)
        return cls(aimed, steering, angular_spectrum(direction, link.angular_spread_deg, link.antennas), noise)


def steering_vectors(direction: Array, antennas: int) -> Array:
    """(..., 2·M): a(θ) in the beamspace. Inner products are those of the M antennas' vectors."""
    to_centre = -1j * np.pi * (antennas - 1) / 2
    grid = np.arange(2 * antennas) / antennas
    correlations = np.fft.fft(rician.steering_vectors(direction, antennas), 2 * antennas)
    correlations *= np.exp(to_centre * direction)[..., None]
    correlations *= np.exp(-to_centre * grid) / math.sqrt(2 * antennas)
    return np.ascontiguousarray(correlations.real)


def angular_spectrum(direction: Array, angular_spread_deg: float | None, antennas: int) -> Array:
    """(..., 2·M): the diagonal that stands for R. For beams v and w, vᴴ·R·w = Σ spectrum·v·w."""
    coefficients = _spectrum_coefficients(angular_spread_deg, antennas)
    polynomials = np.cos(np.arccos(direction)[..., None] * np.arange(len(coefficients)))
    return np.asarray(polynomials @ coefficients)


@lru_cache(maxsize=16)
def _spectrum_coefficients(angular_spread_deg: float | None, antennas: int) -> Array:
    """(terms, 2·M): the spectrum as a Chebyshev series in sin θ, which is far quicker than a quadrature for each."""
    if angular_spread_deg is None:
        return np.ones((1, 2 * antennas))
    # The term q is the harmonic q of θ. The array has none far past π·M, and the spread damps it by exp(−q²·Δ²/2).
    degree = np.pi * antennas + 10 * (np.pi * antennas) ** (1 / 3)
    if angular_spread_deg:
        degree = min(degree, 7 / math.radians(angular_spread_deg))

    def spectra(directions: Array) -> Array:
        columns = [rician.covariance_column(direction, angular_spread_deg, antennas) for direction in directions]
        return np.asarray(2 * np.fft.fft(columns, 2 * antennas).real - 1)

    return np.asarray(chebyshev.chebinterpolate(spectra, math.ceil(degree)))  # type: ignore[type-var]


def amplitudes_in_beams(
    link: Downlink, vehicles: Vehicles, sets: Array, is_served: Array | None = None
) -> tuple[Array, Array]:
    """For B served sets, the amplitude h_kᴴ·w_j that each vehicle k gets from each beam j. It is Gaussian.

    Each vehicle has its own beam first, in the order of `own_first`, so that its signal depends on one number alone.

    Args:
        link: The array and the fading.
        vehicles: All the vehicles.
        sets: (B, S): the numbers of each set's vehicles.
        is_served: (B, S): False where a smaller set is padded.

    Returns:
        The means (B, S, S), which are real, and factors (B, S, S, S). A factor times S independent N(0, 1) numbers is
        the deviation of the real parts, and with other numbers that of the imaginary parts.
    """
    count, size = sets.shape
    aimed = vehicles.aimed.take(sets, axis=0)
    if is_served is not None and np.count_nonzero(is_served) < is_served.size:
        aimed[~is_served] = 0
    beams = link.beams(aimed)
    in_columns = beams.swapaxes(1, 2)
    steering = aimed if vehicles.steering is vehicles.aimed else vehicles.steering.take(sets, axis=0)
    weighted = vehicles.spectrum.take(sets, axis=0)[:, :, None] * beams[:, None]

    of_mean, of_covariance = _own_beam_first(size)
    mean = (steering @ in_columns).reshape(count, -1).take(of_mean, axis=1)
    covariance = (weighted.reshape(count, size * size, -1) @ in_columns).reshape(count, -1).take(of_covariance, axis=1)
    covariance += position_beams.diagonal(size, JITTER * link.antennas)
    line_of_sight, scattered = link.real_amplitudes
    return line_of_sight * mean, scattered * np.linalg.cholesky(covariance)


@cache
def _own_beam_first(size: int) -> tuple[Array, Array]:
    """Where each vehicle finds its entries in a set's flat means (S·S) and covariances (S·S·S)."""
    order = own_first(size)
    of_mean = np.arange(size)[:, None] * size + order
    return of_mean, of_mean[:, :, None] * size + order[:, None]
