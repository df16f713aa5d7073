"""A time slot of the queues: packets arrive, the action's power sends bits, and packets past their deadline drop.

Packets are all of one size, and leave in order. So a queue is one number, its backlog in packets: what waits is that
much of the newest arrivals. Arrays are (num_envs, vehicle slots) unless stated.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import ZERO, Array, negated
from v2i_gym.radio.timeslot import TimeSlotLinks
from v2i_gym.tasks.queues.config import QueuesParams
from v2i_gym.tasks.queues.spaces import QueuesObservations
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import BatchedSimulator, Start, Transition
from v2i_gym.tasks.spaces import PowerWeights

BLOCK_STEPS = 201  # Arrivals are drawn this far ahead. Seeds depend on it.


@dataclass
class State:
    """The queues at the start of a time slot, after its packets have arrived."""

    vehicles: dict[str, Array]
    """`present`, `position_m` and `gain_db`. The vehicles stand still for the whole episode."""
    links: TimeSlotLinks
    backlog: Array
    """The packets that wait. The oldest may have been sent in part, and then counts as a fraction."""
    recent_arrivals: Array
    """Row a, from 0 to the deadline, counts the arrivals of the last a time slots, whether or not they still wait."""

    def waiting(self) -> Array:
        """Row a has the part of the backlog that arrived in the last a time slots."""
        waiting: Array = np.minimum(self.recent_arrivals, self.backlog)
        return waiting


@dataclass
class QueuesTransition(Transition):
    state: State
    """Before the action."""
    unsent: Array
    """The backlog after sending."""
    remaining: Array
    """The backlog after sending and dropping."""


def serve(params: QueuesParams, state: State, log_weights: Array) -> QueuesTransition:
    """Send what the action's power carries, and then drop each packet that is incomplete in its last time slot."""
    config, backlog = params.config, state.backlog
    # The power allocation is the softmax over the vehicles that have a backlog.
    share = np.exp(log_weights)
    share *= np.sign(backlog)
    share /= np.add.reduce(share, axis=1, keepdims=True, initial=1e-300)
    unsent = np.maximum(backlog - state.links.bits(share) / config.packet_bits, ZERO)

    # Only the packets that have another time slot before their deadline may stay. Whatever else is unsent is dropped.
    not_yet_due = state.recent_arrivals[params.deadline_slots - 1]
    remaining = np.minimum(unsent, not_yet_due)
    dropped = unsent > remaining  # At most one packet: no more arrive in a time slot, so no more fall due in one.

    packets = np.ceil(backlog).astype(np.uint8)
    delivered = packets - np.ceil(unsent).astype(np.uint8)
    # The first packet that a vehicle completes is its oldest, and so has its largest latency.
    was_waiting = state.recent_arrivals < packets * np.sign(delivered)
    time_slots_used = np.add.reduce(was_waiting.view(np.uint8), axis=0, dtype=np.uint8)

    cost = np.add.reduce(dropped, axis=1, dtype=float)
    info = {"cost": cost, "max_latency_s": np.maximum.reduce(time_slots_used, axis=1) * config.slot_s}
    if params.computes_vehicle_info:
        info["power_w"], info["backlog_bits"] = share * params.total_power_w, remaining * config.packet_bits
        info["arrived"], info["delivered"] = state.recent_arrivals[1].astype(np.int64), delivered.astype(np.int64)
        info["dropped"] = dropped.astype(np.int64)
        info["present"], info["position_m"] = state.vehicles["present"].copy(), state.vehicles["position_m"].copy()
        if not params.channel.is_papers:
            info["gain_db"] = state.vehicles["gain_db"].copy()
    if config.render_mode:
        info["_waiting"] = np.diff(state.waiting(), axis=0).transpose(1, 2, 0)
    return QueuesTransition(negated(cost), info, state, unsent, remaining)


def next_state(transition: QueuesTransition, arrived: Array) -> State:
    """The next time slot's state: what remains is one time slot older, and the new packets join it."""
    state = transition.state
    recent_arrivals = np.zeros(state.recent_arrivals.shape, np.uint8)
    np.add(state.recent_arrivals[:-1], arrived, out=recent_arrivals[1:])
    return State(state.vehicles, state.links, transition.remaining + arrived, recent_arrivals)


class QueuesSimulator(BatchedSimulator):
    params: QueuesParams

    def __init__(self, params: QueuesParams, codec: QueuesObservations, actions: PowerWeights, num_envs: int) -> None:
        super().__init__(params, actions, num_envs, params.step_bytes)
        self._codec, shape = codec, (self.num_envs, params.slots)
        vehicles: dict[str, Array] = {
            "present": np.zeros(shape, bool),
            "position_m": np.zeros(shape),
            "gain_db": np.zeros(shape),
        }
        recent_arrivals = np.zeros((params.deadline_slots + 1, *shape), np.uint8)
        self.state = State(vehicles, self._links(vehicles), np.zeros(shape), recent_arrivals)
        self._episode_keys = [0] * self.num_envs
        self._arrivals = np.zeros((self.num_envs, BLOCK_STEPS, params.slots), np.uint8)
        self._first_row = np.arange(self.num_envs) * BLOCK_STEPS

    def start_episodes(self, starts: list[Start]) -> list[int]:
        params, state = self.params, self.state
        for env, rng, first_step in starts:
            episode = params.traffic.episode(rng, first_step)
            block = episode.next_block(1)
            position_m = block.tables["position_m"][block.first[0] :][: block.counts[0]]
            gain_db = params.channel.gain_db(position_m, params.channel.draw(episode.key))[0]
            for table, values in zip(state.vehicles.values(), (True, position_m, gain_db), strict=True):
                table[env, : len(position_m)], table[env, len(position_m) :] = values, 0
            self._episode_keys[env] = episode.key
            self._arrivals[env] = self._draw_arrivals(env, 0)
            state.recent_arrivals[1:, env] = state.backlog[env] = self._arrivals[env, 0]
        state.links, self._vehicle_rows = self._links(state.vehicles), self._codec.encode_vehicles(**state.vehicles)
        return [params.episode_steps] * len(starts)

    def _links(self, vehicles: dict[str, Array]) -> TimeSlotLinks:
        # An absent slot gets an ordinary gain, so that its arithmetic stays finite.
        gain_db = np.where(vehicles["present"], vehicles["gain_db"], self.params.channel.weakest_db)
        return self.params.links(gain_db, vehicles["present"].sum(axis=1, keepdims=True))

    def _draw_arrivals(self, env: int, block: int) -> Array:
        """Arrivals have a random stream of their own, so one seed gives the same packets whatever the agent does."""
        arrivals = np.zeros((BLOCK_STEPS, self.params.slots), bool)
        count = np.count_nonzero(self.state.vehicles["present"][env])
        rng = np.random.default_rng([self._episode_keys[env], block, 2])
        arrivals[:, :count] = rng.random((BLOCK_STEPS, count)) < self.params.arrival_probability
        return arrivals

    def all_arrivals(self, env: int) -> Array:
        """(steps, slots): the arrivals of an environment's whole episode."""
        steps = self.params.episode_steps
        return np.concatenate([self._draw_arrivals(env, block) for block in range(steps // BLOCK_STEPS + 1)])[:steps]

    def observe(self) -> None:
        self.observation = self._codec.encode(self._vehicle_rows, self.state.waiting())

    def served(self) -> Array:
        return self.state.backlog > 0

    def apply_action(self, actions: Array) -> QueuesTransition:
        return serve(self.params, self.state, actions)

    def advance(self, transition: QueuesTransition, mask: Array | bool) -> None:
        super().advance(transition, mask)
        row = self.elapsed_steps % BLOCK_STEPS
        if np.count_nonzero(row) < self.num_envs:
            for env in np.flatnonzero(row == 0).tolist():
                self._arrivals[env] = self._draw_arrivals(env, self.elapsed_steps.item(env) // BLOCK_STEPS)
        arrived = self._arrivals.reshape(-1, self.params.slots).take(self._first_row + row, axis=0)
        self.state = next_state(transition, arrived)

    def reset_info(self) -> Info:
        """Nothing has been sent yet, so all counts are 0."""
        kept = (*self.state.vehicles, "_waiting")
        return {name: values if name in kept else values * 0 for name, values in super().reset_info().items()}
