"""The packets of JointScheduling: they arrive, are served or dropped, and follow their vehicles.

Arrays are (num_envs, vehicle slots) unless stated, and 0 where a slot is empty.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from v2i_gym.arrays import Array, negated
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.slots import Vehicles, take_next_roads
from v2i_gym.tasks.joint_scheduling.spaces import JointSchedulingObservations, StandingVehicles
from v2i_gym.tasks.joint_scheduling.transmission import transmit
from v2i_gym.tasks.joint_scheduling.vehicles import Roads
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import BatchedSimulator, Start, Transition
from v2i_gym.tasks.spaces import DiscreteActions

# NumPy is quicker with these than with Python's numbers.
NO_LEVEL, NEXT_TIME_SLOT = np.array(0), np.array(1)
LAST_TIME_SLOT = np.array(1, np.uint8)
NOT_WANTED = np.array(255, np.uint8)  # Past any `slots_left`.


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
    wanted = np.where(packets.waiting, levels, NO_LEVEL)
    sets = _most_urgent(params, wanted, packets.slots_left)
    served_levels = wanted.take(sets)
    shares = params.levels.shares(served_levels)
    is_served = served_levels.astype(bool)
    sinr, is_decoded = transmit(params.link, vehicles, sets, shares, is_served, elapsed_steps)

    delivered = _by_slot(is_decoded, sets, levels.shape, bool)
    undelivered = packets.waiting ^ delivered
    dropped = undelivered & (packets.slots_left == LAST_TIME_SLOT)
    info = {"cost": np.add.reduce(dropped.astype(float), axis=1)}
    if params.computes_vehicle_info:
        info["present"] = vehicles.present.copy()
        info["position_m"] = vehicles.position_m.copy()
        info["served"] = _by_slot(is_served, sets, levels.shape, np.int64)
        info["delivered"] = delivered.astype(np.int64)
        info["dropped"] = dropped.astype(np.int64)
        info["sinr"] = _by_slot(sinr, sets, levels.shape, float)
        info["radiated_power_w"] = _by_slot(shares * params.tx_power_w, sets, levels.shape, float)
    if params.config.render_mode:
        info["_waiting"] = packets.waiting.copy()
        info["_slots_left"] = packets.slots_left.copy()
    reward = negated(info["cost"])
    return JointSchedulingTransition(reward, info, vehicles, packets, delivered, undelivered, dropped)


def _by_slot(of_sets: Array, sets: Array, shape: tuple[int, ...], dtype: type) -> Array:
    """The served vehicles' values in their slots, and 0 in the others."""
    values: Array = np.zeros(shape, dtype)
    values.put(sets, of_sets)
    return values


def _most_urgent(params: JointSchedulingParams, wanted: Array, slots_left: Array) -> Array:
    """(num_envs, layers): the served sets, as flat indices of slots. Unwanted slots pad a smaller set."""
    by_urgency = np.where(wanted, slots_left, NOT_WANTED).argsort(axis=1, kind="stable")
    return np.asarray(by_urgency[:, : params.layers] + _first_slots(*wanted.shape, params.layers))


@cache
def _first_slots(num_envs: int, slots: int, layers: int) -> Array:
    """(num_envs, layers): the flat index of each environment's first slot."""
    return np.repeat(np.arange(num_envs)[:, None] * slots, layers, axis=1)


def next_packets(params: JointSchedulingParams, transition: JointSchedulingTransition) -> Packets:
    """The next time slot's packets: all are one time slot older, and where a period ends, a new one arrives."""
    packets = transition.packets
    arrives = packets.slots_to_next == NEXT_TIME_SLOT
    waiting = (transition.undelivered ^ transition.dropped) | arrives
    slots_to_next = params.slots_to_next_after_step.take(packets.slots_to_next)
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
        self.vehicles = Vehicles.empty(params, self.num_envs)
        self.packets = Packets(
            waiting=np.zeros(shape, bool),
            slots_to_next=np.zeros(shape, np.int64),
            slots_left=np.zeros(shape, np.uint8),
            delivered_after=np.zeros(shape, np.uint8),
        )
        self._roads: dict[int, Roads] = {}
        self._steps_until_a_move = params.road_slots  # No environment's vehicles move sooner.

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
        episodes = [self._roads[env] for env in envs.tolist()]
        return take_next_roads(self.params, self._codec, self.vehicles, envs, episodes, self.elapsed_steps)

    def _drawn_slots_to_next(self, envs: Array) -> Array:
        """Each vehicle's phase is uniform. It follows from its seed, and so does not depend on when it enters."""
        period = self.params.period_slots
        phase = (self.vehicles.seed[envs] % np.uint64(period)).astype(np.int64)
        age = (phase + self.elapsed_steps[envs, None]) % period
        return np.asarray((period - age) * self.vehicles.present[envs])

    def _put_packets(self, envs: Array, waiting: Array, slots_to_next: Array, delivered_after: Array) -> None:
        packets = self.packets
        packets.waiting[envs] = waiting
        packets.slots_to_next[envs] = slots_to_next
        packets.slots_left[envs] = self.params.slots_left[slots_to_next]
        packets.delivered_after[envs] = delivered_after

    def observe(self) -> None:
        self.observation = self._codec.encode(self.vehicles.rows, self.packets.waiting, self.packets.slots_to_next)

    def apply_action(self, actions: Array) -> JointSchedulingTransition:
        return serve(self.params, self.vehicles, self.packets, actions, self.elapsed_steps)

    def advance(self, transition: JointSchedulingTransition, mask: Array | bool) -> None:
        super().advance(transition, mask)
        self.packets = next_packets(self.params, transition)
        self._steps_until_a_move -= 1
        if self._steps_until_a_move:
            return
        steps_on_road = self.elapsed_steps % self.params.road_slots
        self._steps_until_a_move = self.params.road_slots - int(steps_on_road.max())
        (moving,) = ((steps_on_road == 0) & mask).nonzero()
        if len(moving):
            self.vehicles = self.vehicles.copy()  # The transition keeps the vehicles that it served.
            self.move_vehicles(moving)

    def reset_info(self) -> Info:
        """Nothing has been sent or dropped yet."""
        info = super().reset_info()
        return info | {name: np.zeros_like(info[name]) for name in ("cost", "dropped") if name in info}
