"""Draws of the small-scale fading for the link-level simulation, with the base station's estimate of it.

The line of sight is known. The CSI accuracy χ applies to the scattered part, g = √χ·ĝ + √(1 − χ)·e, where the estimate
ĝ and its error e are independent, and each is CN(0, R).
"""

import math
from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.radio import rician


class FadingDraws(NamedTuple):
    """Fading blocks from one base station. A vehicle's channel is √estimate_power·estimate + √error_power·error."""

    estimate: Array
    """(draws, K, M). A vehicle receives its row times the M signals that are sent."""
    error: Array
    """(draws, K, M)."""
    estimate_power: Real = 1.0
    """One value, or (K,)."""
    error_power: Real = 1.0
    """One value, or (K,)."""
    may_be_singular: bool = True
    """Whether the vehicles' estimates can be linearly dependent, or nearly so."""


class Fading:
    """Rayleigh or Rician fading from one base station to K vehicles, with independent or correlated antennas."""

    def __init__(
        self, direction: Array, csi: Array, antennas: int, k_factor_db: float | None, angular_spread_deg: float | None
    ) -> None:
        self._csi = csi
        self._antennas = antennas
        self._is_independent_rayleigh = k_factor_db is None and angular_spread_deg is None
        line_of_sight, self._scattered = rician.amplitudes(k_factor_db)
        self._mean = line_of_sight * rician.steering_vectors(direction, antennas)
        self._factors = None
        if angular_spread_deg is not None:
            self._factors = [rician.covariance_factor(one, angular_spread_deg, antennas) for one in direction]

    def draw(self, rng: np.random.Generator, draws: int) -> FadingDraws:
        scattering = self._scattering(rng, draws)
        estimate, error = scattering[:, 0], scattering[:, 1]
        csi = self._csi
        if self._is_independent_rayleigh:
            return FadingDraws(estimate, error, csi, 1 - csi, may_be_singular=False)
        estimate = self._mean + self._scattered * np.sqrt(csi)[:, None] * estimate
        return FadingDraws(estimate, error, error_power=self._scattered**2 * (1 - csi))

    def _scattering(self, rng: np.random.Generator, draws: int) -> Array:
        """(draws, 2, K, M): ĝ and e. With the draws first, the random stream does not depend on the size of a chunk."""
        shape = (draws, 2, len(self._csi), self._antennas)
        if self._factors is None:
            return _complex_normal(rng, shape)
        white = _complex_normal(rng, (2 * draws, sum(len(factor) for factor in self._factors)))
        scattering = np.empty(shape, complex)
        start = 0
        for vehicle, factor in enumerate(self._factors):
            end = start + len(factor)
            scattering[:, :, vehicle] = (white[:, start:end] @ factor).reshape(draws, 2, -1)
            start = end
        return scattering


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) numbers."""
    real_and_imaginary = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    return np.asarray(real_and_imaginary.view(complex) * math.sqrt(0.5))
