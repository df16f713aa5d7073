"""The running queues.

Packets are all of one size, and leave in order. So a queue is one number, its backlog in packets: what waits is that
much of the newest arrivals. Arrays are (N, slots).
"""

from typing import TYPE_CHECKING

import numpy as np

from v2i_gym.arrays import ZERO, Array
from v2i_gym.tasks.copies import Copies
from v2i_gym.tasks.queues.observation import LEAD
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.source import Episode

if TYPE_CHECKING:
    from v2i_gym.tasks.queues.task import Queues

BLOCK_STEPS = 201  # Arrivals are drawn this far ahead. Seeds depend on it.


class QueueCopies(Copies):
    task: "Queues"

    def __init__(self, task: "Queues", count: int) -> None:
        super().__init__(task, count, task.step_bytes)
        shape = self.count, task.slots
        self.present, self.position_m, self._gain_db = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
        self._keys, self._begun_anew = [0] * self.count, False
        constants = task.config.packet_bits, task.config.slot_s, task.total_power_w
        self._packet_bits, self._slot_s, self._total_w = (np.array(value, float) for value in constants)
        self._first_row, self._block_steps = np.arange(self.count) * BLOCK_STEPS, np.array(BLOCK_STEPS)
        self._arrivals = np.zeros((self.count, BLOCK_STEPS, task.slots), np.uint8)
        self._backlog = np.zeros(shape)
        # Row `a` counts the arrivals that are younger than `a` time slots, whether or not they still wait.
        self._younger = np.zeros((task.ages + 1, *shape), np.uint8)

    def begin(self, copy: int, episode: Episode) -> int:
        task, block = self.task, episode.next_block(1)
        position_m = block.tables["position_m"][block.first[0] :][: block.counts[0]]
        gain_db = task.channel.gain_db(position_m, task.channel.draw(episode.key))[0]
        for table, values in (self.present, True), (self.position_m, position_m), (self._gain_db, gain_db):
            table[copy, : len(position_m)], table[copy, len(position_m) :] = values, 0
        self._keys[copy], self._begun_anew = episode.key, True
        self._arrivals[copy] = self._block(copy, 0)
        self._younger[1:, copy] = self._backlog[copy] = self._arrivals[copy, 0]
        return task.episode_steps

    def _block(self, copy: int, number: int) -> Array:
        """Arrivals, from a stream of their own: one seed gives the same packets whatever the agent does."""
        arrivals, count = np.zeros((BLOCK_STEPS, self.task.slots), bool), np.count_nonzero(self.present[copy])
        rng = np.random.default_rng([self._keys[copy], number, 2])
        arrivals[:, :count] = rng.random((BLOCK_STEPS, count)) < self.task.arrival_probability
        return arrivals

    def all_arrivals(self, copy: int) -> Array:
        """(steps, slots): those of a copy's whole episode."""
        steps = self.task.episode_steps
        return np.concatenate([self._block(copy, number) for number in range(steps // BLOCK_STEPS + 1)])[:steps]

    def look(self) -> None:
        if self._begun_anew:
            self._stand()
        rows = self._empty_queues.copy()
        self._newest = np.minimum(self._younger, self._backlog)
        np.subtract(self._newest[1:], self._newest[:-1], out=rows.transpose(2, 0, 1)[LEAD:], casting="same_kind")
        self.observation = rows.reshape(self.count, -1)

    def _stand(self) -> None:
        """Work out all that follows from where the vehicles stand."""
        task, self._begun_anew, self._arrived = self.task, False, self._younger[1].copy()
        # An absent slot gets an ordinary gain, so that its arithmetic stays finite.
        gain_db = np.where(self.present, self._gain_db, task.channel.weakest_db)
        self.links = task.links(gain_db, self.present.sum(axis=1, keepdims=True))
        self._empty_queues = task.observer.empty_queues(self.present, self.position_m, self._gain_db)
        self._fixed = {"present": self.present, "position_m": self.position_m}
        if not task.channel.is_papers:
            self._fixed["gain_db"] = self._gain_db

    def score(self, actions: Array) -> tuple[Array, Info]:
        task, backlog = self.task, self._backlog
        share = np.exp(actions)
        share *= np.sign(backlog)
        share /= np.add.reduce(share, axis=1, keepdims=True, initial=1e-300)
        unsent = np.maximum(backlog - self.links.bits(share) / self._packet_bits, ZERO)
        # What stays is at most the packets that have another time slot.
        self._left = np.minimum(unsent, self._younger[-2])
        packets = np.ceil(backlog).astype(np.uint8)
        self.dropped, delivered = unsent > self._left, packets - np.ceil(unsent).astype(np.uint8)
        self._served, self.served_arrivals = (self._newest, unsent), self._arrived

        # The first packet that a vehicle completes is its oldest, and so its latest.
        slots_used = np.add.reduce(
            (self._younger < packets * np.sign(delivered)).view(np.uint8), axis=0, dtype=np.uint8
        )
        cost = np.add.reduce(self.dropped, axis=1, dtype=float)
        info = {"cost": cost, "max_latency_s": np.maximum.reduce(slots_used, axis=1) * self._slot_s}
        if task.payer.detailed:
            info["power_w"], info["backlog_bits"] = share * self._total_w, self._left * self._packet_bits
            info["arrived"], info["delivered"] = self._arrived.astype(np.int64), delivered.astype(np.int64)
            info["dropped"] = self.dropped.astype(np.int64)
            for name, values in self._fixed.items():
                info[name] = values.copy()
        if task.config.render_mode:
            info["_waiting"] = np.diff(self._newest, axis=0).transpose(1, 2, 0)
        return ZERO - cost, info

    def delivered_by_age(self) -> Array:
        """(N, ages): of the time slot that was scored last."""
        newest, unsent = self._served
        completed: Array = ((newest[1:] > newest[:-1]) & (newest[:-1] >= unsent)).sum(axis=2).T
        return completed

    def advance(self, mask: Array | bool) -> None:
        super().advance(mask)
        row = self.step % self._block_steps
        if np.count_nonzero(row) < self.count:
            for copy in np.flatnonzero(row == 0).tolist():
                self._arrivals[copy] = self._block(copy, self.step.item(copy) // BLOCK_STEPS)
        self._arrived = self._arrivals.reshape(-1, self.task.slots).take(self._first_row + row, axis=0)
        self._younger[1:] = self._younger[:-1] + self._arrived
        self._backlog = self._left + self._arrived

    def opening(self) -> Info:
        return {
            name: values if name in (*self._fixed, "_waiting") else values * 0
            for name, values in super().opening().items()
        }
