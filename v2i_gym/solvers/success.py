"""The probability p = 1 − ε that each packet of a served set gets through, for many sets and power allocations at once.

It is a mean over the fading in the served beams, by quasi-Monte Carlo. The luck of the decoding is drawn too, as the
least SINR γ₀ that the packet needs. Success is then linear in the received powers, so that a further power allocation
costs only a product and a comparison:

    s_k·|h_kᴴ·w_k|²/γ₀ − Σ_{j ≠ k} s_j·|h_kᴴ·w_j|² > ν_k
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from v2i_gym.arrays import Array, own_first
from v2i_gym.radio import beamspace
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.solvers.error_table import sobol_points

NUMBERS_AT_ONCE = 2**17  # So many of a chunk's received powers stay in the processor's cache.
LOG_SINR_RANGE = (-60.0, 60.0)  # Single precision holds these, and no link passes them.


def success_probabilities(
    link: Downlink, vehicles: beamspace.Vehicles, sets: Array, shares: Array, draws: int, seed: int = 0
) -> Array:
    """(B, A, S): each vehicle's p, in each of B served sets, under each of A power allocations.

    Args:
        link: The array, the fading and the codeword.
        vehicles: All the vehicles.
        sets: (B, S): the numbers of each set's vehicles.
        shares: Their shares of the power: (A, S) for all sets, or (B, A, S).
        draws: A power of 2. The standard error is about 0.012 with 128, and 0.001 with 8,192.
        seed: Of the Sobol points' scrambling.
    """
    count, size = sets.shape
    allocations = shares.shape[-2]
    normals, inverse_needed_sinr = _draws(link, size, draws, seed)
    signed_shares = -shares[..., own_first(size)].swapaxes(-2, -3).astype(np.float32, order="C")
    signed_shares[..., 0] *= -1
    signed_shares = np.broadcast_to(signed_shares, (count, size, allocations, size))
    noise = vehicles.noise.take(sets).clip(max=1e30).astype(np.float32)

    successes = np.empty((count, allocations, size), np.uint32)
    at_once = max(NUMBERS_AT_ONCE // (size * max(size * max(draws, link.antennas), allocations * draws // 4)), 1)
    for first in range(0, count, at_once):
        chunk = slice(first, first + at_once)
        mean, factor = beamspace.amplitudes_in_beams(link, vehicles, sets[chunk])
        amplitudes = np.concatenate([factor, mean[..., None]], axis=-1, dtype=np.float32)
        parts = amplitudes.reshape(-1, size + 1) @ normals
        parts *= parts
        received = (parts[:, :draws] + parts[:, draws:]).reshape(-1, size, size, draws)
        received[:, :, 0] *= inverse_needed_sinr
        succeeds = signed_shares[chunk] @ received > noise[chunk, :, None, None]
        successes[chunk] = np.einsum("bkad->bak", succeeds.view(np.uint8), dtype=np.min_scalar_type(draws))
    return successes.astype(np.float32) / draws


@lru_cache(maxsize=64)
def _draws(link: Downlink, size: int, draws: int, seed: int) -> tuple[Array, Array]:
    """(S + 1, 2·draws) numbers for a factor and a mean, with the real parts first, and 1/γ₀ for each draw."""
    # The first coordinates of Sobol points are the most even, so they go to the signal and to the decoding.
    own_real, luck, *others = sobol_points(draws, 2 * size + 1, seed).clip(1e-12).T
    parts = ndtri([own_real, *others])
    for_the_mean = np.repeat([1.0, 0.0], draws)
    normals = np.vstack([parts.reshape(size, 2 * draws), for_the_mean])
    return normals.astype(np.float32), (1 / _needed_sinr(link, luck)).astype(np.float32)


def _needed_sinr(link: Downlink, error_probability: Array) -> Array:
    """The SINR at which a packet fails with this probability, by bisection."""
    low, high = LOG_SINR_RANGE
    log_sinr = np.full(error_probability.shape, low)
    for halvings in range(1, 26):
        trial = log_sinr + (high - low) / 2**halvings
        log_sinr = np.where(link.error_probability(np.exp(trial)) > error_probability, trial, log_sinr)
    return np.asarray(np.exp(log_sinr))
