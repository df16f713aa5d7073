"""The observations and actions of the queues. An observation has a row for each vehicle slot, with its queue."""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.queues.config import QueuesParams
from v2i_gym.tasks.spaces import UNIT_BOUNDS, Scale, SlotObservations

QUEUE_START = 3  # In a row, after present, position and gain.
WEIGHT_BOUND = 10.0  # The action is `PowerWeights`, with bounds wide enough to switch a vehicle off.


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes and then one of vehicle slots. An absent slot is 0."""

    present: Array
    position_m: Array
    gain_db: Array
    waiting_bits: Array
    """With a last axis of age: at 0 the packet that has just arrived, and at the end the one in its last time slot."""


class QueuesObservations(SlotObservations):
    def __init__(self, params: QueuesParams) -> None:
        self._params, self._row_size = params, QUEUE_START + params.deadline_slots
        self._position, self._gain = Scale.between(0, params.config.road_length_m), Scale.of_gain(params.channel)
        waiting = Scale(0, params.config.packet_bits)
        self.scales = {"position_m": self._position, "gain_db": self._gain, "waiting_bits": waiting}
        self.size = params.slots * self._row_size

    def bounds(self) -> list[tuple[float, float]]:
        params = self._params
        queue = [(0.0, 1.0)] * params.deadline_slots
        return [UNIT_BOUNDS, UNIT_BOUNDS, self._gain.bounds(params.channel.range_db), *queue] * params.slots

    def rows(self, observation: Array) -> Array:
        """(..., slots, features)."""
        return observation.reshape(*observation.shape[:-1], self._params.slots, self._row_size)

    def encode_vehicles(self, present: Array, position_m: Array, gain_db: Array) -> Array:
        """The rows (N, slots, features) of vehicles (N, slots) with empty queues. They last for a whole episode."""
        rows = np.zeros((*present.shape, self._row_size), np.float32)
        rows[..., 0], rows[..., 1], rows[..., 2] = 1.0, self._position.encode(position_m), self._gain.encode(gain_db)
        rows[~present] = 0.0
        return rows

    def encode(self, vehicle_rows: Array, waiting: Array) -> Array:
        """(N, size). Row a of `waiting` (ages + 1, N, slots) has the packets that wait and are younger than a."""
        rows = vehicle_rows.copy()
        np.subtract(waiting[1:], waiting[:-1], out=rows.transpose(2, 0, 1)[QUEUE_START:], casting="same_kind")
        return rows.reshape(len(rows), -1)

    def flags(self, observation: Array) -> Array:
        return self.rows(observation)[..., 0]

    def served(self, observation: Array) -> Array:
        """Only the vehicles with a backlog share the power."""
        return np.asarray(self.rows(observation)[..., QUEUE_START:].any(axis=-1))

    def gain_db(self, observation: Array) -> Array:
        """The gain of each slot. An absent one has the middle of the scale."""
        return self._gain.decode(self.rows(observation)[..., 2])

    def decode(self, observation: Array) -> Observation:
        rows, present = self.rows(observation), self.present(observation)
        position_m, gain_db = self._position.decode(rows[..., 1]) * present, self.gain_db(observation) * present
        waiting_bits = self.scales["waiting_bits"].decode(rows[..., QUEUE_START:])
        return Observation(present, position_m, gain_db, waiting_bits)
