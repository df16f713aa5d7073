"""One episode's traffic, with what each vehicle asks for and what the base station is told of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from v2i_gym import traffic
from v2i_gym.arrays import Array, Roads
from v2i_gym.errors import unknown
from v2i_gym.task import BLOCK_STEPS, NOISE_LIMIT, Task


class Block(NamedTuple):
    """Consecutive steps, each one a road of `roads`."""

    roads: Roads
    reported_count: Array  # The number of vehicles at the latest density report.
    vehicles: dict[str, Array]  # Packed, in slot order, with the keys of `columns`.


def columns(task: Task) -> dict[str, type]:
    """The arrays that describe a vehicle in this task, and their types."""
    stale: dict[str, type] = {"reported_m": np.float64} if task.stale else {}
    mixed: dict[str, type] = {"service": np.int8, "csi_accuracy": np.float64} if task.mixed else {}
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
        roads, position_m, earlier_m, vehicle = self._traffic.next(steps)
        early = -self._made % task.report_steps
        reported_count = np.empty(steps, np.intp)
        reported_count[:early] = self._reported_count
        reports = roads.count[early :: task.report_steps]
        reported_count[early:] = reports.repeat(min(task.report_steps, steps))[: max(steps - early, 0)]

        vehicles = {"position_m": position_m}
        if task.stale:
            noise = np.random.default_rng([self._key, self._made]).standard_normal(len(earlier_m))
            reported_m = earlier_m + task.config.position_noise_m * noise.clip(-NOISE_LIMIT, NOISE_LIMIT)
            # Slots follow the reported positions: the true order would give the true ones away.
            span_m = 1 + 2 * np.abs(reported_m).max(initial=0.0)
            order = (roads.each(np.arange(steps) * span_m) + reported_m).argsort(kind="stable")
            vehicles, vehicle = {"position_m": position_m[order], "reported_m": reported_m[order]}, vehicle[order]
        if task.mixed:
            vehicles |= self._demands(vehicle)
        self._made += steps
        self._reported_count = reported_count[-1]
        return Block(roads, reported_count, vehicles)

    def _demands(self, vehicle: Array) -> dict[str, Array]:
        """Each vehicle's class and CSI accuracy: a hash of its identity, so they last with no record of who was seen."""
        lowest, highest = (vehicle.min(), vehicle.max()) if len(vehicle) else (0, 0)
        # Generated vehicles are numbered without gaps, and each then needs to be hashed only once.
        distinct, index = (
            (np.arange(lowest, highest + 1), vehicle - lowest) if highest - lowest < len(vehicle) else (vehicle, ...)
        )
        bits = _splitmix64(distinct.astype(np.uint64), self._key)
        weights = np.cumsum([service.weight for service in self._task.classes])
        service = weights.searchsorted((bits >> np.uint64(32)) / 2**32 * weights[-1], "right")
        low, high = self._task.csi_range[service].T
        csi_accuracy = low + (high - low) * (bits.astype(np.uint32) / 2**32)
        return {"service": service[index], "csi_accuracy": csi_accuracy[index]}


def _splitmix64(index: Array, seed: int) -> Array:
    """Output number `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    bits = index * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
