"""The vehicle slots of parallel environments, which are filled anew each time that the vehicles move.

Arrays are (num_envs, vehicle slots) unless stated, and 0 where a slot is empty.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym import hashing
from v2i_gym.arrays import Array
from v2i_gym.radio import beamspace, rician
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.spaces import ROW_SIZE, JointSchedulingObservations
from v2i_gym.tasks.joint_scheduling.vehicles import Roads

ANTENNAS_AT_ONCE = 2**14  # Of all the vehicles whose channels are worked out together, and stay in the cache.


@dataclass
class Vehicles:
    """What lasts until the vehicles move."""

    present: Array
    position_m: Array
    """The true one."""
    gain_db: Array
    """At the true position."""
    seed: Array
    """Of each vehicle's own stream of random numbers. It stays with the vehicle, and so tells which is which."""
    rows: Array
    """(num_envs, slots, features): the observation's rows, without the packets."""
    channel: beamspace.Vehicles
    """With the slots of all environments on one axis."""

    @classmethod
    def empty(cls, params: JointSchedulingParams, num_envs: int) -> "Vehicles":
        shape = num_envs, params.slots
        steering, spectrum = np.zeros((2, num_envs * params.slots, 2 * params.link.antennas))
        aimed = np.zeros_like(steering) if params.config.has_stale_reports else steering
        return cls(
            present=np.zeros(shape, bool),
            position_m=np.zeros(shape),
            gain_db=np.zeros(shape),
            seed=np.zeros(shape, np.uint64),
            rows=np.zeros((*shape, ROW_SIZE), np.float32),
            channel=beamspace.Vehicles(aimed, steering, spectrum, noise=np.ones(len(steering))),
        )

    def copy(self) -> "Vehicles":
        """The copy shares the channels, which are large. So only the latest vehicles' channels are right."""
        small = self.present, self.position_m, self.gain_db, self.seed, self.rows
        present, position_m, gain_db, seed, rows = (values.copy() for values in small)
        return Vehicles(present, position_m, gain_db, seed, rows, self.channel)


def take_next_roads(
    params: JointSchedulingParams,
    codec: JointSchedulingObservations,
    vehicles: Vehicles,
    envs: Array,
    episodes: list[Roads],
    elapsed_steps: Array,
) -> Array:
    """Replace these environments' vehicles by those of their episodes' next roads. Returns the vehicles' numbers."""
    shape = len(envs), params.slots
    present, numbers = np.zeros(shape, bool), np.zeros(shape, np.int64)
    position_m, reported_m = np.zeros((2, *shape))
    for row, episode in enumerate(episodes):
        road = episode.next()
        slots = row, slice(len(road.vehicle))
        present[slots] = True
        numbers[slots], position_m[slots], reported_m[slots] = road
    keys = np.array([[episode.key] for episode in episodes], np.uint64)
    gain_db = _gain_db(params, episodes, position_m)
    reported_gain_db = _gain_db(params, episodes, reported_m) if params.config.has_stale_reports else gain_db
    reported_direction = rician.direction(reported_m, params.config)

    vehicles.present[envs] = present
    vehicles.position_m[envs] = position_m
    vehicles.gain_db[envs] = gain_db
    vehicles.seed[envs] = hashing.splitmix64(numbers.astype(np.uint64), keys) * present
    vehicles.rows[envs] = codec.encode_vehicles(present, reported_m, reported_direction, reported_gain_db)

    # The road after an episode's last step is only observed, so it needs no channels.
    is_played = elapsed_steps[envs] < [episode.steps for episode in episodes]
    rows, columns = (present & is_played[:, None]).nonzero()
    _put_channels(params, vehicles, envs[rows] * params.slots + columns, reported_direction[rows, columns])
    return numbers


def _gain_db(params: JointSchedulingParams, episodes: list[Roads], position_m: Array) -> Array:
    channel = params.channel
    if channel.shadowing is None:
        return np.asarray(channel.mean_db(position_m)[0])
    each_road = zip(position_m, episodes, strict=True)
    return np.array([channel.gain_db(of_road_m, episode.shadowing)[0] for of_road_m, episode in each_road])


def _put_channels(params: JointSchedulingParams, vehicles: Vehicles, index: Array, reported_direction: Array) -> None:
    """Work out the channels of the slots with these flat indices."""
    direction = rician.direction(vehicles.position_m.take(index), params.config)
    noise = params.noise(vehicles.gain_db.take(index))
    at_once = ANTENNAS_AT_ONCE // params.link.antennas
    for first in range(0, len(index), at_once):
        chunk = slice(first, first + at_once)
        reported = reported_direction[chunk] if params.config.has_stale_reports else None
        of_chunk = beamspace.Vehicles.of(params.link, direction[chunk], noise[chunk], reported)
        for of_all, values in zip(vehicles.channel, of_chunk, strict=True):
            of_all[index[chunk]] = values
