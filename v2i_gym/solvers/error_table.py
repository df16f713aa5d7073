"""The error table of a road: for each served set S, each vehicle's probability ε_k(S) that its packet fails.

It is a mean over the fading, by quasi-Monte Carlo with the same scrambled Sobol points for every set. A set is numbered
by its bits: vehicle k is in it if bit k is 1.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from v2i_gym.arrays import Array
from v2i_gym.radio.position_beams import Downlink, RoadChannel

NEGLIGIBLE = 1e-12  # A probability this close to 0 or 1 is taken as that.
DRAWS_AT_ONCE = 512  # Their powers for all sets stay in the processor's cache.
SOBOL_BITS = 30  # The binary digits of each coordinate of a Sobol point.


@lru_cache(maxsize=16)
def members(vehicles: int) -> Array:
    """(2^K, K): which vehicles each set holds."""
    return np.asarray(np.arange(2**vehicles)[:, None] >> np.arange(vehicles) & 1, bool)


def set_number(chosen: Array) -> Array:
    """The number of the set of the vehicles that are marked on the last axis."""
    return np.asarray(chosen @ 2 ** np.arange(chosen.shape[-1]))


def draw_channels(road: RoadChannel, draws: int, seed: int) -> Array:
    """(K, draws, D): each vehicle's channel at the Sobol points. `draws` is a power of 2."""
    # The first coordinates of Sobol points are the most even, so they go to the strongest eigenvectors.
    eigenvectors, deviations, _ = np.linalg.svd(road.scattering)
    # An eigenvector's phase is arbitrary. Fixing it makes the table independent of the linear algebra library.
    along_own_beam = road.steering.conj()[:, None] @ eigenvectors
    factor = eigenvectors * deviations[:, None] * np.exp(-1j * np.angle(along_own_beam))
    return np.asarray(road.mean[:, None] + _sobol_normals(draws, road.mean.shape[1], seed) @ factor.swapaxes(1, 2))


@lru_cache(maxsize=4)
def _sobol_normals(draws: int, dimensions: int, seed: int) -> Array:
    """(draws, dimensions): evenly spread CN(0, 1) numbers."""
    uniform = sobol_points(draws, 2 * dimensions, seed)
    return np.asarray(ndtri(uniform.clip(1e-12)).view(complex) * 0.5**0.5)


def sobol_points(draws: int, dimensions: int, seed: int) -> Array:
    """(draws, dimensions): Sobol points in [0, 1), with a linear matrix scramble and a digital shift.

    A coordinate's binary digits x become L·x + s modulo 2, for a random unit lower triangular L and a random s. SciPy
    can do that too, but its `seed` is being retired, and its `rng` gives other points, which would move every score.
    """
    from scipy.stats import qmc  # It takes as long to import as all the rest.

    rng = np.random.default_rng(seed)
    place_values = 2 ** np.arange(SOBOL_BITS)
    shift = rng.integers(2, size=(dimensions, SOBOL_BITS), dtype=np.uint32) @ place_values
    random_digits = rng.integers(2, size=(dimensions, SOBOL_BITS, SOBOL_BITS), dtype=np.uint32)
    matrices = np.tril(random_digits, -1) + np.eye(SOBOL_BITS, dtype=int)
    columns = place_values[::-1] @ matrices  # Each as one number. The first digit is the most significant.

    plain = qmc.Sobol(dimensions, scramble=False, bits=SOBOL_BITS).random(draws)
    digits = (plain * 2**SOBOL_BITS).astype(np.int64)
    scrambled = np.tile(shift, (draws, 1))
    for place_value, column in zip(place_values[::-1], columns.T, strict=True):
        scrambled ^= np.where(digits & place_value, column, 0)
    return np.asarray(scrambled / 2**SOBOL_BITS)


def error_table(link: Downlink, road: RoadChannel, channels: Array) -> Array:
    """(2^K, K): each vehicle's ε in each set, from the result of `draw_channels`. It is 1 where it is not served.

    A received power |hᴴw|² is the inner product of h·hᴴ and w·wᴴ. So a vehicle's signal and its interference, for all
    sets and all draws, are one matrix product each.
    """
    vehicles, draws, _ = channels.shape
    in_set = members(vehicles)
    beam_products = _outer_products(link.beams(in_set[:, :, None] * road.steering))
    all_beams = beam_products.sum(axis=1)
    table = np.ones(in_set.shape)
    for vehicle in range(vehicles):
        sets = np.flatnonzero(in_set[:, vehicle])
        own_beam = beam_products[sets, vehicle]
        other_beams = all_beams[sets] - own_beam
        noise = in_set[sets].sum(axis=1, keepdims=True) * road.noise[vehicle]
        failures = np.zeros(len(sets))
        for first in range(0, draws, DRAWS_AT_ONCE):
            products = _outer_products(channels[vehicle, first : first + DRAWS_AT_ONCE]).T
            disturbance = other_beams @ products
            disturbance += noise
            failures += _expected_failures(link, own_beam @ products, disturbance)
        table[sets, vehicle] = failures / draws
    return table


def _outer_products(vectors: Array) -> Array:
    """(..., D) → (..., D·(D + 1)): v·vᴴ as real numbers, whose dot product is that of the whole matrices."""
    rows, columns, weights = _upper_triangle(vectors.shape[-1])
    products = vectors.take(rows, axis=-1) * vectors.conj().take(columns, axis=-1)
    products *= weights
    return np.asarray(products.view(float))


@lru_cache(maxsize=16)
def _upper_triangle(size: int) -> tuple[Array, Array, Array]:
    """Its rows and columns, and a weight that makes each entry off the diagonal stand for its mirror image too."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, 2**0.5)


def _expected_failures(link: Downlink, signal: Array, disturbance: Array) -> Array:
    """(sets,): the sum of the error probabilities over the draws, from powers (sets, draws).

    Most draws surely fail or surely succeed, so the formula is worked out only for the others.
    """
    least_sinr, greatest_sinr = _uncertain_sinrs(link)
    may_succeed = signal > least_sinr * disturbance
    uncertain = np.flatnonzero(may_succeed & (signal < greatest_sinr * disturbance))
    errors = link.error_probability(signal.take(uncertain) / disturbance.take(uncertain))
    sets, draws = signal.shape
    surely_failing = draws - np.count_nonzero(may_succeed, axis=1)
    return np.asarray(surely_failing + np.bincount(uncertain // draws, errors, sets))


@lru_cache(maxsize=16)
def _uncertain_sinrs(link: Downlink) -> tuple[float, float]:
    """The SINRs below which a packet surely fails, and above which it surely succeeds."""
    sinrs = np.geomspace(1e-30, 1e100, 20_000)
    errors = link.error_probability(sinrs)
    return sinrs[errors > 1 - NEGLIGIBLE].max(initial=sinrs[0]), sinrs[errors < NEGLIGIBLE].min(initial=sinrs[-1])
