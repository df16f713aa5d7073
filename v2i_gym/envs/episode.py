"""One episode's traffic, with what each vehicle asks for and what the base station is told of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from v2i_gym import traffic
from v2i_gym.arrays import Array, Roads
from v2i_gym.errors import unknown
from v2i_gym.task import BLOCK_STEPS, NOISE_LIMIT, Task


class Block(NamedTuple):
    """N roads, in the form of `Traffic`: each has a run of the tables' entries, in slot order."""

    first: Array
    counts: Array
    moved_m: Array | float
    reported_count: Array  # The number of vehicles at the latest density report.
    tables: dict[str, Array]  # With the keys of `columns`.

    def vehicles(self, roads: Roads) -> dict[str, Array]:
        """The tables' entries for each vehicle of each road, packed."""
        rows = roads.ranges(self.first)
        packed = {name: table.take(rows) for name, table in self.tables.items()}
        if isinstance(self.moved_m, np.ndarray):
            packed["position_m"] += roads.each(self.moved_m)
        return packed


def columns(task: Task) -> dict[str, type]:
    """The arrays that describe a vehicle in this task, and their types."""
    stale: dict[str, type] = {"reported_m": np.float64} if task.stale else {}
    mixed: dict[str, type] = {"service": np.intp, "csi_accuracy": np.float64} if task.mixed else {}
    return {"position_m": np.float64, **stale, **mixed}


def first_step(task: Task, options: Mapping[str, Any] | None) -> int | None:
    """The step of a trace at which the options of `reset` start the episode, if they do."""
    for name in options or ():
        if name != "start_s":
            raise unknown("reset option", name, ["start_s"])
    return traffic.start_step(task, options["start_s"]) if options else None


class Episode:
    """Yields `steps` steps and the one after, a block at a time, so that memory does not grow with its length."""

    def __init__(self, task: Task, rng: np.random.Generator, first: int | None = None) -> None:
        self._task = task
        # Demands and noise come from this key and not from `rng`, so that one seed is one traffic in every task.
        self._key = int(rng.random() * 2**53)
        self._traffic, self.steps = traffic.begin(task, rng, first)
        self._made = 0
        self._reported_count = 0

    def next_block(self) -> Block:
        task = self._task
        steps = min(BLOCK_STEPS, self.steps + 1 - self._made)
        first, count, moved_m, position_m, vehicle, lag_m = self._traffic.next(steps)
        early = -self._made % task.report_steps
        reported_count = count[early :: task.report_steps].repeat(min(task.report_steps, steps))
        if early:
            reported_count = np.concatenate([np.full(min(early, steps), self._reported_count), reported_count])
        tables = {"position_m": position_m, **(self._demands(vehicle) if task.mixed else {})}
        block = Block(first, count, moved_m, reported_count[:steps], tables)
        if task.stale:
            block = self._reported(block, lag_m)
        self._made += steps
        self._reported_count = reported_count.item(steps - 1)
        return block

    def _demands(self, vehicle: Array) -> dict[str, Array]:
        """Each vehicle's class and CSI accuracy: a hash of its identity, so that they last without a record."""
        bits = _splitmix64(vehicle.astype(np.uint64), self._key)
        weights = np.add.accumulate([service.weight for service in self._task.classes])
        service = weights.searchsorted((bits >> np.uint64(32)) * (weights[-1] / 2**32), "right")
        low, high = self._task.csi_range[service].T
        return {"service": service, "csi_accuracy": low + (high - low) * (bits.astype(np.uint32) / 2**32)}

    def _reported(self, block: Block, lag_m: Array | float) -> Block:
        """The block with late, noisy positions, and its slots in their order: the true order would be a leak."""
        roads = Roads(block.counts, self._task.slots)
        vehicles = block.vehicles(roads)
        noise = np.random.default_rng([self._key, self._made]).standard_normal(len(vehicles["position_m"]))
        noise_m = noise.clip(-NOISE_LIMIT, NOISE_LIMIT) * self._task.config.position_noise_m
        vehicles["reported_m"] = reported_m = vehicles["position_m"] - lag_m + noise_m
        span_m = 1 + 2 * np.abs(reported_m).max(initial=0.0)
        order = (roads.each(np.arange(len(roads.count)) * span_m) + reported_m).argsort(kind="stable")
        tables = {name: values.take(order) for name, values in vehicles.items()}
        return block._replace(first=roads.start, moved_m=0.0, tables=tables)


def _splitmix64(index: Array, seed: int) -> Array:
    """Output number `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    bits = index * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
