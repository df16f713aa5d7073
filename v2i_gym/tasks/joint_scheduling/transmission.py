"""The served vehicles' transmissions in one time slot: the fading is drawn, and each packet is decoded or fails.

Each vehicle has a stream of random numbers with a fixed place for each time slot, so a seed gives it the same numbers
whatever the agent does. Only the served vehicles' numbers are worked out.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from v2i_gym import hashing
from v2i_gym.arrays import Array, own_first
from v2i_gym.radio import beamspace, position_beams
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.tasks.joint_scheduling.config import MOST_LAYERS
from v2i_gym.tasks.joint_scheduling.slots import Vehicles

NUMBERS_PER_STEP = np.array(1 + 2 * MOST_LAYERS, np.uint64)  # For the decoding, and for the fading in each beam.
NUMBERS_AT_ONCE = 2**18  # Of the served beams' products. More would leave the processor's cache.


def transmit(
    link: Downlink, vehicles: Vehicles, sets: Array, shares: Array, is_served: Array, elapsed_steps: Array
) -> tuple[Array, Array]:
    """The SINR of each vehicle in each environment's served set, and whether its packet is decoded.

    Args:
        link: The array, the fading and the codeword.
        vehicles: Those of all environments.
        sets: (num_envs, layers): the served sets, as flat indices of slots.
        shares: (num_envs, layers): their shares of the power.
        is_served: (num_envs, layers): False where a smaller set is padded.
        elapsed_steps: (num_envs,): the time slot of each episode.
    """
    count, size = sets.shape
    index = elapsed_steps.view(np.uint64)[:, None, None] * NUMBERS_PER_STEP + _first_indices(size)
    numbers = hashing.uniform(hashing.splitmix64(index, vehicles.seed.take(sets)[..., None]))
    for_decoding = numbers[..., 0]
    for_fading = ndtri(numbers)[..., 1:].reshape(count, size, size, 2)

    received = _beam_gains(link, vehicles.channel, sets, is_served, for_fading)
    received *= shares.take(own_first(size), axis=1)
    interference = np.add.reduce(received[..., 1:], axis=2)
    sinr = position_beams.sinr_of(received[..., 0], interference, vehicles.channel.noise.take(sets))
    return sinr, is_served & (for_decoding >= link.error_probability(sinr))


@cache
def _first_indices(layers: int) -> Array:
    """Where a stream has the numbers of an episode's first time slot."""
    return np.arange(1, 2 + 2 * layers, dtype=np.uint64)


def _beam_gains(link: Downlink, channel: beamspace.Vehicles, sets: Array, is_served: Array, normals: Array) -> Array:
    """(num_envs, layers, layers): |h_kᴴ·w_j|², with each vehicle's own beam first, for these N(0, 1) numbers."""
    count, size = sets.shape
    at_once = max(NUMBERS_AT_ONCE // (size * size * 2 * link.antennas), 1)
    if count > at_once:
        chunks = [slice(first, first + at_once) for first in range(0, count, at_once)]
        return np.concatenate([_beam_gains(link, channel, sets[c], is_served[c], normals[c]) for c in chunks])
    mean, factor = beamspace.amplitudes_in_beams(link, channel, sets, is_served)
    scattered = (factor @ normals).reshape(-1, 2)
    real, imaginary = mean.ravel() + scattered[:, 0], scattered[:, 1]
    return np.asarray(real * real + imaginary * imaginary).reshape(mean.shape)
