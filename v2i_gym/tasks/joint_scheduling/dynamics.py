"""A time slot of JointScheduling: the served vehicles get beams and power, and each packet is decoded or fails.

Arrays are (num_envs, vehicle slots) unless stated, and 0 where a slot is empty.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from v2i_gym import hashing
from v2i_gym.arrays import Array, negated, own_first
from v2i_gym.radio import beamspace, position_beams, rician
from v2i_gym.tasks.joint_scheduling.config import MOST_LAYERS, JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.spaces import ROW_SIZE, JointSchedulingObservations, StandingVehicles
from v2i_gym.tasks.joint_scheduling.vehicles import Roads
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import BatchedSimulator, Start, Transition
from v2i_gym.tasks.spaces import DiscreteActions

NUMBERS_PER_STEP = 1 + 2 * MOST_LAYERS  # Of a vehicle's stream: for the decoding, and for the fading in each beam.
NUMBERS_AT_ONCE = 2**17  # So many of the served beams' products stay in the processor's cache.
NOT_WANTED = np.array(255, np.uint8)  # Past any `slots_left`.


@dataclass
class Vehicles:
    """What lasts until the vehicles move."""

    present: Array
    position_m: Array
    """The true one."""
    gain_db: Array
    seed: Array
    """Of each vehicle's own stream of random numbers, so that a seed gives the same whatever the agent does."""
    channel: beamspace.Vehicles
    """With the slots of all environments on one axis."""


@dataclass
class Packets:
    """Each vehicle's latest packet, at the start of a time slot."""

    waiting: Array
    slots_to_next: Array
    slots_left: Array
    delivered_after: Array
    """The time slots that it took, or 0 if it has not been delivered. It is kept only for a score."""


@dataclass
class JointSchedulingTransition(Transition):
    vehicles: Vehicles
    packets: Packets
    """Before the action."""
    delivered: Array
    undelivered: Array
    dropped: Array


def serve(
    params: JointSchedulingParams, vehicles: Vehicles, packets: Packets, levels: Array, elapsed_steps: Array
) -> JointSchedulingTransition:
    """Send packets at these power levels, and then drop each that still waits in its last time slot."""
    wanted = levels * packets.waiting
    sets = _most_urgent(params, wanted, packets.slots_left)
    shares = params.levels.shares(wanted.take(sets))
    is_served = shares > 0
    numbers = _random_numbers(vehicles.seed.take(sets), elapsed_steps)
    sinr = _sinr(params, vehicles.channel, sets, shares, is_served, numbers[..., 1:])
    is_decoded = is_served & (numbers[..., 0] >= params.link.error_probability(sinr))

    def by_slot(of_sets: Array, dtype: type = float) -> Array:
        values: Array = np.zeros(levels.shape, dtype)
        values.put(sets, of_sets)
        return values

    delivered = by_slot(is_decoded, bool)
    undelivered = packets.waiting ^ delivered
    dropped = undelivered & (packets.slots_left == 1)
    info = {"cost": np.add.reduce(dropped, axis=1, dtype=float)}
    if params.computes_vehicle_info:
        info["present"] = vehicles.present.copy()
        info["position_m"] = vehicles.position_m.copy()
        info["served"] = by_slot(is_served, np.int64)
        info["delivered"] = delivered.astype(np.int64)
        info["dropped"] = dropped.astype(np.int64)
        info["sinr"] = by_slot(sinr)
        info["radiated_power_w"] = by_slot(shares * params.tx_power_w)
    if params.config.render_mode:
        info["_waiting"] = packets.waiting.copy()
        info["_slots_left"] = packets.slots_left.copy()
    reward = negated(info["cost"])
    return JointSchedulingTransition(reward, info, vehicles, packets, delivered, undelivered, dropped)


def _most_urgent(params: JointSchedulingParams, wanted: Array, slots_left: Array) -> Array:
    """(num_envs, layers): the served sets, as flat indices of slots. Unwanted slots pad a smaller set."""
    by_urgency = np.where(wanted, slots_left, NOT_WANTED).argsort(axis=1, kind="stable")
    return np.asarray(by_urgency[:, : params.layers] + _first_slots(*wanted.shape))


@cache
def _first_slots(num_envs: int, slots: int) -> Array:
    return np.arange(num_envs)[:, None] * slots


def _random_numbers(seeds: Array, elapsed_steps: Array) -> Array:
    """(num_envs, layers, 1 + 2·layers): the next uniform numbers of the served vehicles' streams."""
    index = _first_indices(seeds.shape[1]) + (elapsed_steps * NUMBERS_PER_STEP).view(np.uint64)[:, None, None]
    return hashing.uniform(hashing.splitmix64(index, seeds[..., None]))


@cache
def _first_indices(layers: int) -> Array:
    return np.arange(1, 2 + 2 * layers, dtype=np.uint64)


def _sinr(
    params: JointSchedulingParams,
    channel: beamspace.Vehicles,
    sets: Array,
    shares: Array,
    is_served: Array,
    numbers: Array,
) -> Array:
    """(num_envs, layers): the served vehicles' SINRs, under the fading that these uniform numbers stand for."""
    count, size = sets.shape
    normals = ndtri(numbers).reshape(count, size, size, 2)
    received = np.empty((count, size, size))
    at_once = max(NUMBERS_AT_ONCE // (size * size * channel.aimed.shape[1]), 1)
    for first in range(0, count, at_once):
        envs = slice(first, first + at_once)
        mean, factor = beamspace.amplitudes_in_beams(params.link, channel, sets[envs], is_served[envs])
        scattered = factor @ normals[envs]
        real, imaginary = mean + scattered[..., 0], scattered[..., 1]
        np.add(real * real, imaginary * imaginary, out=received[envs])
    received *= shares.take(own_first(size), axis=1)
    interference = np.add.reduce(received[..., 1:], axis=2)
    return position_beams.sinr_of(received[..., 0], interference, channel.noise.take(sets))


def next_packets(params: JointSchedulingParams, transition: JointSchedulingTransition) -> Packets:
    """The next time slot's packets: all are one time slot older, and where a period ends, a new one arrives."""
    packets = transition.packets
    arrives = packets.slots_to_next == 1
    waiting = transition.undelivered ^ transition.dropped | arrives
    slots_to_next = params.next_slots_to_next.take(packets.slots_to_next)
    delivered_after = packets.delivered_after
    if params.scored:
        time_slots_used = params.deadline_slots + 1 - packets.slots_left
        delivered_after = np.where(transition.delivered, time_slots_used, delivered_after) * ~arrives
    return Packets(waiting, slots_to_next, params.slots_left.take(slots_to_next), delivered_after)


class JointSchedulingSimulator(BatchedSimulator):
    params: JointSchedulingParams

    def __init__(
        self, params: JointSchedulingParams, codec: JointSchedulingObservations, actions: DiscreteActions, num_envs: int
    ) -> None:
        coordinates = 2 * params.link.antennas
        super().__init__(params, actions, num_envs, params.slots * (100 * coordinates + 1000))
        self._codec = codec
        shape = self.num_envs, params.slots
        steering, spectrum = np.zeros((2, self.num_envs * params.slots, coordinates))
        aimed = np.zeros_like(steering) if params.config.has_stale_reports else steering
        channel = beamspace.Vehicles(aimed, steering, spectrum, noise=np.ones(len(steering)))
        self.vehicles = Vehicles(
            np.zeros(shape, bool), np.zeros(shape), np.zeros(shape), np.zeros(shape, np.uint64), channel
        )
        self.packets = Packets(np.zeros(shape, bool), *np.zeros((3, *shape), np.uint8))
        self._vehicle_rows = np.zeros((*shape, ROW_SIZE), np.float32)
        self._roads: dict[int, Roads] = {}

    def start_episodes(self, starts: list[Start]) -> list[int]:
        params = self.params
        envs = np.array([start.env for start in starts], np.intp)
        self._roads |= {env: Roads(params, rng, options) for env, rng, options in starts}
        numbers = self._take_next_roads(envs)
        slots_to_next = self._drawn_slots_to_next(envs)
        for row, (_, _, options) in enumerate(starts):
            if isinstance(options, StandingVehicles) and options.slots_to_next is not None:
                count = len(options.slots_to_next)
                slots_to_next[row, :count] = options.slots_to_next[numbers[row, :count]]
        # From an empty start, a backlog would take a hundred time slots to build up.
        self._put_packets(envs, params.slots_left[slots_to_next] > 0, slots_to_next, np.zeros_like(slots_to_next))
        return [self._roads[start.env].steps for start in starts]

    def move_vehicles(self, envs: Array) -> None:
        """Move these environments on to their next roads. Each packet follows its vehicle to its new slot."""
        vehicles, packets = self.vehicles, self.packets
        earlier_seed = vehicles.seed[envs]
        self._take_next_roads(envs)
        is_same = vehicles.seed[envs, :, None] == earlier_seed[:, None]
        has_stayed = is_same.any(axis=2) & vehicles.present[envs]
        earlier = envs[:, None], is_same.argmax(axis=2)

        # A vehicle that enters has no packet until its next one arrives, which may be at once.
        drawn = self._drawn_slots_to_next(envs)
        waiting = np.where(has_stayed, packets.waiting[earlier], drawn == self.params.period_slots)
        slots_to_next = np.where(has_stayed, packets.slots_to_next[earlier], drawn)
        self._put_packets(envs, waiting, slots_to_next, packets.delivered_after[earlier] * has_stayed)

    def _take_next_roads(self, envs: Array) -> Array:
        """Replace these environments' vehicles by those of their next roads. Returns the vehicles' numbers."""
        params, vehicles = self.params, self.vehicles
        shape = len(envs), params.slots
        present, numbers = np.zeros(shape, bool), np.zeros(shape, np.int64)
        position_m, reported_m = np.zeros((2, *shape))
        episodes = [self._roads[env] for env in envs.tolist()]
        for row, road in enumerate(episode.next() for episode in episodes):
            slots = row, slice(len(road.vehicle))
            present[slots], numbers[slots], position_m[slots], reported_m[slots] = True, *road
        keys = np.array([[episode.key] for episode in episodes], np.uint64)
        vehicles.present[envs] = present
        vehicles.position_m[envs] = position_m
        vehicles.seed[envs] = hashing.splitmix64(numbers.astype(np.uint64), keys) * present
        vehicles.gain_db[envs] = gain_db = self._gain_db(episodes, position_m)

        reported = rician.direction(reported_m, params.config)
        if params.config.has_stale_reports:
            gain_db = self._gain_db(episodes, reported_m)
        self._vehicle_rows[envs] = self._codec.encode_vehicles(present, reported_m, reported, gain_db)
        # The road after an episode's last step is only observed.
        is_played = self.elapsed_steps[envs] < [episode.steps for episode in episodes]
        self._put_channels(envs, present & is_played[:, None], reported)
        return numbers

    def _gain_db(self, episodes: list[Roads], position_m: Array) -> Array:
        channel = self.params.channel
        if channel.shadowing is None:
            return np.asarray(channel.mean_db(position_m)[0])
        each_road = zip(position_m, episodes, strict=True)
        return np.array([channel.gain_db(of_road_m, episode.shadowing)[0] for of_road_m, episode in each_road])

    def _put_channels(self, envs: Array, needed: Array, reported: Array) -> None:
        params, vehicles = self.params, self.vehicles
        rows, slots = needed.nonzero()
        index = envs[rows] * params.slots + slots
        direction = rician.direction(vehicles.position_m.take(index), params.config)
        noise = params.noise(vehicles.gain_db.take(index))
        reported = reported[rows, slots]
        at_once = max(NUMBERS_AT_ONCE // (8 * params.link.antennas), 1)
        for first in range(0, len(index), at_once):
            part = slice(first, first + at_once)
            aim = reported[part] if params.config.has_stale_reports else None
            of_part = beamspace.Vehicles.of(params.link, direction[part], noise[part], aim)
            for of_all, values in zip(vehicles.channel, of_part, strict=True):
                of_all[index[part]] = values

    def _drawn_slots_to_next(self, envs: Array) -> Array:
        """Each vehicle's phase is uniform. It follows from its seed, and so does not depend on when it enters."""
        period = self.params.period_slots
        phase = (self.vehicles.seed[envs] % np.uint64(period)).astype(np.int64)
        age = (phase + self.elapsed_steps[envs, None]) % period
        return np.asarray((period - age) * self.vehicles.present[envs], np.uint8)

    def _put_packets(self, envs: Array, waiting: Array, slots_to_next: Array, delivered_after: Array) -> None:
        packets = self.packets
        packets.waiting[envs] = waiting
        packets.slots_to_next[envs] = slots_to_next
        packets.slots_left[envs] = self.params.slots_left[slots_to_next]
        packets.delivered_after[envs] = delivered_after

    def observe(self) -> None:
        self.observation = self._codec.encode(self._vehicle_rows, self.packets.waiting, self.packets.slots_to_next)

    def apply_action(self, actions: Array) -> JointSchedulingTransition:
        return serve(self.params, self.vehicles, self.packets, actions, self.elapsed_steps)

    def advance(self, transition: JointSchedulingTransition, mask: Array | bool) -> None:
        super().advance(transition, mask)
        self.packets = next_packets(self.params, transition)
        (moving,) = ((self.elapsed_steps % self.params.road_slots == 0) & mask).nonzero()
        if len(moving):
            # The transition keeps the vehicles that it served. Their channels are large, and nobody reads them again.
            old = self.vehicles
            self.vehicles = Vehicles(
                old.present.copy(), old.position_m.copy(), old.gain_db.copy(), old.seed.copy(), old.channel
            )
            self.move_vehicles(moving)

    def reset_info(self) -> Info:
        """Nothing has been sent or dropped yet."""
        info = super().reset_info()
        return info | {name: np.zeros_like(info[name]) for name in ("cost", "dropped") if name in info}
