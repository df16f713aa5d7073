"""The downlink to a set of vehicles whose beams are formed from their positions alone, under Rician fading.

Every beam lies in the span of the K vehicles' steering vectors. So all vectors here are coordinates in an orthonormal
basis of that span, with D = min(K, M) entries in place of M. Each vehicle's vector is a row.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.radio import blocklength, rician

REGULARISATION = 1e-6  # Times M. It keeps the beams finite for vehicles in one direction.
JITTER = 1e-13  # Times M. It lets a covariance of low rank have a Cholesky factor, and is far below any noise.
_TINY, _MINUS_HALF = np.array(1e-300), np.array(-0.5)  # NumPy is quicker with these than with Python's numbers.


class RoadChannel(NamedTuple):
    """The statistics of K vehicles' channels. Any leading axes are roads."""

    steering: Array
    """(K, D): the steering vectors."""
    mean: Array
    """(K, D): the line of sight."""
    scattering: Array
    """(K, D, D): a vehicle's channel is its mean, plus this matrix times D independent CN(0, 1) numbers."""
    noise: Array
    """(K,): ν = M·σ²/(P_B·β), the noise relative to the signal."""


@dataclass(frozen=True)
class Downlink:
    """The antennas, the fading and the codeword, which all roads of a task share."""

    antennas: int
    k_factor_db: float | None
    angular_spread_deg: float | None
    symbols: float
    """The blocklength n of a time slot."""
    nats: float
    """The size b of a packet."""

    def road_channel(self, direction: Array, noise: Array) -> RoadChannel:
        """The statistics for vehicles in these directions (..., K), with these noise terms."""
        basis, triangle = np.linalg.qr(rician.steering_vectors(direction, self.antennas).swapaxes(-1, -2))
        steering = triangle.swapaxes(-1, -2)
        dimensions = steering.shape[-1]
        if self.angular_spread_deg is None:
            factor = np.tile(np.eye(dimensions, dtype=complex), (*direction.shape, 1, 1))
        else:
            directions, weights = rician.scattered_paths(direction, self.angular_spread_deg, self.antennas)
            paths = rician.steering_vectors(directions.reshape(*direction.shape[:-1], -1), self.antennas) @ basis.conj()
            paths = paths.reshape(*directions.shape, dimensions)
            covariance = paths.swapaxes(-1, -2) @ (paths.conj() * weights[:, None])
            factor = np.linalg.cholesky(covariance + diagonal(dimensions, JITTER * self.antennas))
        line_of_sight, scattered = rician.amplitudes(self.k_factor_db)
        return RoadChannel(steering, line_of_sight * steering, scattered * factor, noise)

    def beams(self, steering: Array) -> Array:
        """(..., S, D): zero forcing for a served set's steering vectors, which are the columns of A.

            W = A·(AᴴA + 10⁻⁶·M·I)⁻¹, with each column scaled to norm 1

        A row of zeros, for a vehicle that is not served, gets a beam of zeros.
        """
        if steering.shape[-2] == 1:  # A lone vehicle is common, and needs no inverse.
            beams = steering.copy()
        else:
            gram = steering @ steering.conj().swapaxes(-1, -2)
            gram += diagonal(gram.shape[-1], REGULARISATION * self.antennas)
            beams = np.linalg.inv(gram) @ steering
        parts = beams.view(float)
        squared_norms = (parts[..., None, :] @ parts[..., None])[..., 0]
        parts *= (squared_norms + _TINY) ** _MINUS_HALF
        return np.asarray(beams)

    def error_probability(self, sinr: Real) -> Real:
        """Q((n·ln(1 + γ) − b) / √(n·V(γ))), the probability that a packet fails at the SINR γ."""
        return blocklength.error_probability(sinr, *self._symbols_and_nats)

    @cached_property
    def _symbols_and_nats(self) -> tuple[Array, Array]:
        return np.array(self.symbols), np.array(self.nats)

    @cached_property
    def real_amplitudes(self) -> tuple[Array, Array]:
        """Those of the line of sight, and of the scattered paths' real part, which has half of their power."""
        line_of_sight, scattered = rician.amplitudes(self.k_factor_db)
        return np.array(line_of_sight), np.array(scattered * 0.5**0.5)


def sinr(channels: Array, beams: Array, noise: Array) -> Array:
    """(..., S): the SINRs of a served set, from its channels and beams (..., S, D), with equal power for each.

    γ_k = |h_kᴴ·w_k|² / (Σ_{j ≠ k} |h_kᴴ·w_j|² + |S|·ν_k)
    """
    count = channels.shape[-2]
    amplitudes = channels.conj() @ beams.swapaxes(-1, -2)
    received = amplitudes.real**2 + amplitudes.imag**2
    signal = received.diagonal(axis1=-2, axis2=-1)
    interference = np.einsum("...kj,kj->...k", received, _off_diagonal(count))
    return sinr_of(signal, interference, count * noise)


def sinr_of(signal: Array, interference: Array, noise: Array) -> Array:
    """γ, from the power that a vehicle receives from its own beam, that from all the others, and the noise."""
    return np.asarray(signal / (interference + noise))


@cache
def diagonal(size: int, value: float) -> Array:
    return value * np.eye(size)


@cache
def _off_diagonal(size: int) -> Array:
    return 1 - np.eye(size)
