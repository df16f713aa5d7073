"""The observation: a row for each vehicle slot, with its queue."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.spaces import Box

from v2i_gym.arrays import Array
from v2i_gym.tasks.spaces import Observer, Scale, box

if TYPE_CHECKING:
    from v2i_gym.tasks.queues.task import Queues

LEAD = 3  # Present, position and gain. The queue follows.


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes and then one of vehicle slots. An absent slot is 0."""

    present: Array
    position_m: Array
    gain_db: Array
    waiting_bits: Array
    """With a last axis of age: at 0 the packet that has just arrived, and at the end the one in its last time slot."""


class QueueObserver(Observer):
    def __init__(self, task: "Queues") -> None:
        self._task, self.size = task, task.slots * (LEAD + task.ages)
        self._position, self._gain = Scale.between(0, task.config.road_length_m), Scale.of_gain(task.channel)

    def space(self) -> Box:
        task, unit = self._task, (-1.0, 1.0)
        return box([unit, unit, self._gain.bounds(task.channel.range_db), *[(0.0, 1.0)] * task.ages] * task.slots)

    def rows(self, observation: Array) -> Array:
        """(..., slots, features)."""
        return observation.reshape(*observation.shape[:-1], self._task.slots, LEAD + self._task.ages)

    def empty_queues(self, present: Array, position_m: Array, gain_db: Array) -> Array:
        """(N, slots, features), for arrays (N, slots)."""
        rows = np.zeros((*present.shape, LEAD + self._task.ages), np.float32)
        rows[..., 0], rows[..., 1], rows[..., 2] = 1.0, self._position.encode(position_m), self._gain.encode(gain_db)
        rows[~present] = 0.0
        return rows

    def flags(self, observation: Array) -> Array:
        return self.rows(observation)[..., 0]

    def gain_db(self, observation: Array) -> Array:
        """An absent slot has the middle of the scale."""
        return self._gain.decode(self.rows(observation)[..., 2])

    def decode(self, observation: Array) -> Observation:
        rows, present = self.rows(observation), self.present(observation)
        position_m, gain_db = self._position.decode(rows[..., 1]) * present, self.gain_db(observation) * present
        return Observation(present, position_m, gain_db, rows[..., LEAD:].astype(float) * self._task.config.packet_bits)
