"""The form in which all traffic travels."""

from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch

BLOCK_STEPS = 201  # Traffic is made this far ahead: a default episode and its last observation. Seeds depend on it.


class Positions(NamedTuple):
    """N roads: the steps of one episode, or one step of N episodes.

    Road i has the vehicles `first[i] : first[i] + counts[i]` of the tables, moved on by `moved_m[i]`. Where all
    vehicles move together, the steps share table entries, and a whole block is a few dozen numbers.
    """

    first: Array
    counts: Array
    moved_m: Array | float  # (N,), or one value for all.
    tables: dict[str, Array]  # `position_m` in road order; `vehicle`, an integer that stays with it; a task's own.
    lag_m: Array | float = 0.0  # How far a vehicle has come within the report delay, for each road's in turn.

    def vehicles(self, roads: RaggedBatch) -> dict[str, Array]:
        """The tables' entries for each vehicle of each road, packed."""
        rows = roads.ranges(self.first)
        packed = {name: table.take(rows) for name, table in self.tables.items()}
        if isinstance(self.moved_m, np.ndarray):
            packed["position_m"] += roads.broadcast(self.moved_m)
        return packed


class BlockStore:
    """A block of steps for each of N episodes, from which one step of them all is read at once."""

    def __init__(self, episodes: int, columns: dict[str, type], capacity: int) -> None:
        self._episode, self._width, self._widest = np.arange(episodes), 0, BLOCK_STEPS * capacity
        self._tables: dict[str, Array] = {name: np.zeros((episodes, 0), kind) for name, kind in columns.items()}
        self._index = np.zeros((episodes, BLOCK_STEPS, 3))  # Each step's first entry, count and distance moved.

    def put(self, episode: int, block: Positions) -> None:
        index = self._index[episode, : len(block.counts)]
        index[:, 0], index[:, 1], index[:, 2] = block.first, block.counts, block.moved_m
        size = len(block.tables["position_m"])
        if size > self._width:
            self._widen(min(size + size // 8, max(size, self._widest)))
        for name, table in self._tables.items():
            table[episode, :size] = block.tables[name]

    def _widen(self, width: int) -> None:
        for name, table in self._tables.items():
            self._tables[name] = np.zeros((len(table), width), table.dtype)
            self._tables[name][:, : self._width] = table
        self._width = width

    def at(self, step: Array) -> Positions:
        """The roads of episodes that are `step` (N,) steps old."""
        index = self._index.reshape(-1, 3).take(self._episode * BLOCK_STEPS + step % BLOCK_STEPS, axis=0).T
        first, count = index[:2].astype(np.intp, order="C")
        return Positions(first + self._episode * self._width, count, index[2], self._tables)
