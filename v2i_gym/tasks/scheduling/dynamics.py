"""A time slot of Scheduling: the served vehicles get beams, each packet is decoded or fails, and late ones drop.

Arrays are (num_envs, vehicles) unless stated.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array, negated
from v2i_gym.radio import position_beams, rician
from v2i_gym.radio.position_beams import RoadChannel
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.scheduling.config import SchedulingParams
from v2i_gym.tasks.scheduling.spaces import ROW_SIZE, ResetOptions, SchedulingObservations
from v2i_gym.tasks.simulator import BatchedSimulator, Start, Transition
from v2i_gym.tasks.spaces import DiscreteActions

BLOCK_STEPS = 50  # The fading and the decoding are drawn this far ahead. Seeds depend on it.
CACHE_BYTES = 2**21  # A reset works out the channels of as many roads at once as fit into this.


@dataclass
class State:
    """The roads at the start of a time slot."""

    position_m: Array
    channel: RoadChannel
    waiting: Array
    slots_left: Array


@dataclass
class SchedulingTransition(Transition):
    state: State
    """Before the action."""
    served: Array
    delivered: Array
    dropped: Array


def serve(params: SchedulingParams, state: State, chosen: Array, fading: Array, luck: Array) -> SchedulingTransition:
    """Send the packets of the `chosen` vehicles, and then drop each that still waits in its last time slot.

    `fading` (num_envs, vehicles, D) holds independent CN(0, 1) numbers. A packet is decoded if its `luck`, which is
    uniform between 0 and 1, is at least its error probability.
    """
    served = (chosen == 1) & state.waiting
    sinr = _sinr(params, state.channel, served, fading)
    delivered = served & (luck >= params.link.error_probability(sinr))
    dropped = state.waiting & ~delivered & (state.slots_left == 1)

    info = {"cost": np.add.reduce(dropped, axis=1, dtype=float)}
    if params.computes_vehicle_info:
        info["served"] = served.astype(np.int64)
        info["delivered"] = delivered.astype(np.int64)
        info["dropped"] = dropped.astype(np.int64)
        info["sinr"] = sinr
        info["position_m"] = state.position_m.copy()
    if params.config.render_mode:
        info["_waiting"] = state.waiting.copy()
        info["_slots_left"] = state.slots_left.copy()
    return SchedulingTransition(negated(info["cost"]), info, state, served, delivered, dropped)


def _sinr(params: SchedulingParams, channel: RoadChannel, served: Array, fading: Array) -> Array:
    """Each vehicle's SINR, or 0 if it is not served. The roads that serve equally many are worked out together."""
    # The served vehicles of all roads are put in one list, in order of the size of their set.
    index = served.ravel().nonzero()[0]
    if len(served) == 1:
        vehicles_by_size = {len(index): len(index)}
    else:
        set_size = served.sum(axis=1).take(index // params.slots)
        index = index.take(set_size.argsort(kind="stable"))
        vehicles_by_size = dict(enumerate(np.bincount(set_size).tolist()))
    steering, mean, scattering, noise, draws = (_flat_take(values, index) for values in (*channel, fading))
    channels = mean + (scattering @ draws[..., None])[..., 0]

    sinr = np.zeros(served.size)
    first = 0
    for size, vehicles in vehicles_by_size.items():
        if vehicles:
            rows = slice(first, first + vehicles)
            by_set = (-1, size, params.dimensions)
            beams = params.link.beams(steering[rows].reshape(by_set))
            of_sets = position_beams.sinr(channels[rows].reshape(by_set), beams, noise[rows].reshape(-1, size))
            sinr[index[rows]] = of_sets.ravel()
            first += vehicles
    return sinr.reshape(served.shape)


def _flat_take(values: Array, index: Array) -> Array:
    """Entries of an array whose first two axes, such as roads and vehicles, are numbered as one."""
    return values.reshape(-1, *values.shape[2:]).take(index, axis=0)


def next_state(params: SchedulingParams, transition: SchedulingTransition) -> State:
    """The next time slot's state. Where a packet was due, the next one arrives."""
    state = transition.state
    was_due = state.slots_left == 1
    waiting = (state.waiting & ~transition.delivered) | was_due
    slots_left = np.where(was_due, params.deadline_slots, state.slots_left - 1)
    return State(state.position_m, state.channel, waiting, slots_left)


def draw_vehicles(
    params: SchedulingParams, rng: np.random.Generator, options: ResetOptions | None
) -> tuple[Array, Array]:
    """One road's positions and `slots_left`, in order of position. Both are drawn even if an option replaces one."""
    position_m = np.sort(rng.uniform(0, params.config.road_length_m, params.slots))
    slots_left = rng.integers(1, params.deadline_slots + 1, params.slots)
    if options is not None and options.position_m is not None:
        position_m = options.position_m
    if options is not None and options.slots_left is not None:
        slots_left = options.slots_left
    order = position_m.argsort(kind="stable")
    return position_m[order], slots_left[order]


class SchedulingSimulator(BatchedSimulator):
    params: SchedulingParams

    def __init__(
        self, params: SchedulingParams, codec: SchedulingObservations, actions: DiscreteActions, num_envs: int
    ) -> None:
        dimensions = params.dimensions
        bytes_per_vehicle = 32 * dimensions**2 + 8 * BLOCK_STEPS * (dimensions + 1) + 64 * params.slots + 200
        super().__init__(params, actions, num_envs, params.slots * bytes_per_vehicle)
        self._codec = codec
        shape = self.num_envs, params.slots
        channel = RoadChannel(
            steering=np.zeros((*shape, dimensions), complex),
            mean=np.zeros((*shape, dimensions), complex),
            scattering=np.zeros((*shape, dimensions, dimensions), complex),
            noise=np.ones(shape),
        )
        self.state = State(np.zeros(shape), channel, np.zeros(shape, bool), np.ones(shape, np.int64))
        self._vehicle_rows = np.zeros((*shape, ROW_SIZE), np.float32)
        self._block_starts = np.arange(self.num_envs) * BLOCK_STEPS
        self._streams: dict[int, np.random.Generator] = {}
        self._fading = np.zeros((self.num_envs, BLOCK_STEPS, params.slots, dimensions), np.complex64)
        self._luck = np.zeros((self.num_envs, BLOCK_STEPS, params.slots))

    def start_episodes(self, starts: list[Start]) -> list[int]:
        params, state = self.params, self.state
        envs = [start.env for start in starts]
        gain_db = np.empty((len(starts), params.slots))
        for row, (env, rng, options) in enumerate(starts):
            key = int(rng.integers(2**53))
            state.position_m[env], state.slots_left[env] = draw_vehicles(params, rng, options)
            gain_db[row] = params.channel.gain_db(state.position_m[env], params.channel.draw(key))[0]
            self._streams[env] = np.random.default_rng([key, 0, 2])
            self._draw_block(env)
        state.waiting[envs] = state.slots_left[envs] == params.deadline_slots

        direction = rician.direction(state.position_m[envs], params.config)
        self._vehicle_rows[envs] = self._codec.encode_vehicles(state.position_m[envs], direction, gain_db)
        noise = params.noise(gain_db)
        at_once = max(CACHE_BYTES // params.reset_bytes, 1)
        for first in range(0, len(envs), at_once):
            rows = slice(first, first + at_once)
            roads = params.link.road_channel(direction[rows], noise[rows])
            for of_all_roads, of_these_roads in zip(state.channel, roads, strict=True):
                of_all_roads[envs[rows]] = of_these_roads
        return [params.episode_steps] * len(starts)

    def _draw_block(self, env: int) -> None:
        """Draw for every vehicle, served or not, so that a seed gives the same fading whatever the agent does."""
        stream = self._streams[env]
        stream.random(out=self._luck[env])
        # A CN(0, 1) number has an exponential power and a uniform phase. That is quicker than two Gaussians.
        fading = self._fading[env]
        for_power, for_phase = stream.random((2, *fading.shape), np.float32)
        amplitude = np.sqrt(-np.log(1 - for_power))
        phase = 2 * np.pi * for_phase
        np.multiply(amplitude, np.cos(phase), out=fading.real)
        np.multiply(amplitude, np.sin(phase), out=fading.imag)

    def observe(self) -> None:
        self.observation = self._codec.encode(self._vehicle_rows, self.state.waiting, self.state.slots_left)

    def apply_action(self, actions: Array) -> SchedulingTransition:
        now = self._block_starts + self.elapsed_steps % BLOCK_STEPS
        return serve(self.params, self.state, actions, _flat_take(self._fading, now), _flat_take(self._luck, now))

    def advance(self, transition: SchedulingTransition, mask: Array | bool) -> None:
        super().advance(transition, mask)
        self.state = next_state(self.params, transition)
        for env in (self.elapsed_steps % BLOCK_STEPS == 0).nonzero()[0].tolist():
            if self.elapsed_steps[env] < self.params.episode_steps:
                self._draw_block(env)

    def reset_info(self) -> Info:
        """Nothing has been sent or dropped yet."""
        info = super().reset_info()
        return info | {name: np.zeros_like(info[name]) for name in ("cost", "dropped") if name in info}
