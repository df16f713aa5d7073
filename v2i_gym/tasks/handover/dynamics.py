"""A step of the handover task: the agent names a cell, the vehicle moves on, and the link there is judged.

The agent cannot influence the channel, so `draw_drive` draws all of an episode's channel at its start.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array, negated
from v2i_gym.radio import shadowing
from v2i_gym.solvers.handover import step_cost
from v2i_gym.tasks.handover.config import DEVIATION_LIMIT, HandoverParams
from v2i_gym.tasks.handover.spaces import SERVING_START, HandoverObservations
from v2i_gym.tasks.reward import Info, override_reward
from v2i_gym.tasks.simulator import BatchedSimulator, SingleSimulator, Start, Transition
from v2i_gym.tasks.spaces import DiscreteActions

FILTER_WEIGHT = 0.5  # Of a new measurement in 3GPP's layer-3 filter, F ← (F + measurement) / 2.


class Drive(NamedTuple):
    """The channel at each of an episode's T + 1 positions. In a batch, each array has an axis of environments first."""

    gain_db: Array  # (T + 1, cells): the true gains.
    latency_s: Array  # (T + 1, cells): if that cell serves the vehicle.
    observations: Array  # (T + 1, size), without the serving cell.


def draw_drive(params: HandoverParams, codec: HandoverObservations, rng: np.random.Generator) -> Drive:
    """Draw the shadowing and the measurements of an episode."""
    config, (positions, cells) = params.config, params.mean_db.shape
    field = shadowing.draw_fields(rng, cells, positions, params.shadowing_memory, config.shadowing_correlation).T
    draws = field, rng.standard_normal((positions, cells))
    field, noise = (one.take(params.random_stream, axis=1).clip(-DEVIATION_LIMIT, DEVIATION_LIMIT) for one in draws)
    gain_db = params.mean_db + config.shadowing_db * field
    measured_db = gain_db + config.measurement_noise_db * noise
    # The filter starts at the first measurement.
    change_db = FILTER_WEIGHT * (measured_db - measured_db[0])
    filtered_db = measured_db[0] + shadowing.autoregression(change_db.T, 1 - FILTER_WEIGHT).T
    return Drive(gain_db, params.link.latency_s(gain_db), codec.encode(measured_db, filtered_db))


@dataclass
class State:
    """The episodes of all environments. How far each has come is the simulator's `elapsed_steps`."""

    drive: Drive
    serving: Array
    """(num_envs, T + 1): the serving cell at each position so far."""


@dataclass
class HandoverTransition(Transition):
    observation: Array
    """What the agent saw before its action."""


class BatchedHandoverSimulator(BatchedSimulator):
    params: HandoverParams

    def __init__(
        self, params: HandoverParams, codec: HandoverObservations, actions: DiscreteActions, num_envs: int
    ) -> None:
        positions, cells = params.mean_db.shape
        super().__init__(params, actions, num_envs, positions * (16 * cells + 4 * codec.size + 8))
        self._codec, self._envs, shape = codec, np.arange(self.num_envs), (self.num_envs, positions)
        drive = Drive(np.empty((*shape, cells)), np.empty((*shape, cells)), np.empty((*shape, codec.size), np.float32))
        self.state = State(drive, np.zeros(shape, np.int64))

    def start_episodes(self, starts: list[Start]) -> list[int]:
        for env, rng, _ in starts:
            for batch, values in zip(self.state.drive, draw_drive(self.params, self._codec, rng), strict=True):
                batch[env] = values
            self.state.serving[env] = self.params.start_cell
        return [self.params.episode_steps] * len(starts)

    def observe(self) -> None:
        here = self._envs, self.elapsed_steps
        self.observation = self.state.drive.observations[here]
        self.observation[self._envs, SERVING_START + self.state.serving[here]] = 1.0

    def apply_action(self, actions: Array) -> HandoverTransition:
        """The cost is the part of the step without service, judged at the position that the vehicle reaches."""
        info = self._info(self._next_position(), actions)
        info["cost"] = step_cost(info["missed_deadline"], info["handover"], self.params.handover_cost)
        return HandoverTransition(negated(info["cost"]), info, self.observation)

    def advance(self, transition: HandoverTransition, mask: Array | bool) -> None:
        self.state.serving[self._envs, self._next_position()] = transition.info["serving_cell"]
        super().advance(transition, mask)

    def reset_info(self) -> Info:
        return self._info(self.elapsed_steps, self.state.serving[self._envs, self.elapsed_steps])

    def _next_position(self) -> Array:
        # An environment whose episode has ended is stepped along with the others, and then reset.
        return np.asarray(np.minimum(self.elapsed_steps + 1, self.params.episode_steps))

    def _info(self, position: Array, cell: Array) -> Info:
        """`info` with a cost of 0, if each vehicle is served by `cell` at the position with this index."""
        params, state = self.params, self.state
        latency_s = state.drive.latency_s[self._envs, position, cell]
        info = {
            "cost": np.zeros(self.num_envs),
            "position_m": params.position_m[position],
            "serving_cell": cell.astype(np.int64),
            "handover": cell != state.serving[self._envs, self.elapsed_steps],
            "missed_deadline": latency_s > params.config.deadline_s,
            "max_latency_s": latency_s,
            "bandwidth_hz": np.full(self.num_envs, params.link.bandwidth_hz),
        }
        if params.computes_vehicle_info:
            info["gain_db"] = state.drive.gain_db[self._envs, position]
        if params.config.render_mode:
            serving = state.serving.copy()
            serving[self._envs, position] = cell
            measured_db = self._codec.decode(state.drive.observations).measured_gain_db
            info |= {"_position": position.copy(), "_serving": serving, "_measured_db": measured_db}
            info["_gain_db"] = state.drive.gain_db.copy()
        return info


class SingleHandoverSimulator(SingleSimulator):
    """The same step on plain numbers, which is several times quicker than a batch of one. It cannot render."""

    def __init__(self, params: HandoverParams, codec: HandoverObservations) -> None:
        self._params, self._codec = params, codec
        self._bandwidth_hz = np.float64(params.link.bandwidth_hz)

    def reset(self, rng: np.random.Generator, options: None) -> tuple[int, Info]:
        self._drive, self._position = draw_drive(self._params, self._codec, rng), 0
        self._serving = self._params.start_cell
        return self._params.episode_steps, self._info(0, self._serving) | {"cost": np.float64(0)}

    def observe(self) -> Array:
        observation: Array = self._drive.observations[self._position].copy()
        observation[SERVING_START + self._serving] = 1.0
        return observation

    def step(self, action: Array) -> tuple[float, Info]:
        cell = int(action)
        info = self._info(self._position + 1, cell)
        reward = override_reward(self._params.config, negated(float(info["cost"])), info)
        self._position, self._serving = self._position + 1, cell
        return reward, info

    def _info(self, position: int, cell: int) -> Info:
        params, latency_s = self._params, self._drive.latency_s[position, cell]
        handover, missed = cell != self._serving, float(latency_s) > params.config.deadline_s
        info = {
            "cost": np.float64(step_cost(missed, handover, params.handover_cost)),
            "position_m": params.position_m[position],
            "serving_cell": np.int64(cell),
            # Arrays with no axis, since SyncVectorEnv would gather np.bool_ into an array of objects.
            "handover": np.array(handover),
            "missed_deadline": np.array(missed),
            "max_latency_s": latency_s,
            "bandwidth_hz": self._bandwidth_hz,
        }
        if params.computes_vehicle_info:
            info["gain_db"] = self._drive.gain_db[position].copy()
        return info
