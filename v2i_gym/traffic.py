"""Where the vehicles are. Actions never move them, so each source makes many steps at once."""

import math
from typing import NamedTuple

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Roads
from v2i_gym.config import STEP_S
from v2i_gym.errors import InputError
from v2i_gym.task import BLOCK_STEPS, Task
from v2i_gym.traces.replay import Replay

# Both as fractions of the maximum density: 0.01 per metre, and 0.003 per metre in a second, at the defaults.
LEAST_DENSITY = 1 / 15
DRIFT_PER_ROOT_S = 0.02


class Traffic(NamedTuple):
    """Consecutive steps, each one a road of `roads`. The other arrays are packed, in road order."""

    roads: Roads
    position_m: Array
    earlier_m: Array  # One report delay ago.
    vehicle: Array  # An integer that stays with the vehicle.


class Snapshots:
    """The paper's simulation: a fixed number of vehicles, uniform on the road and new at each step."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng, self._drawn = task, rng, 0

    def next(self, steps: int) -> Traffic:
        config = self._task.config
        density_per_m = config.density_per_m or 0.0
        count = round(density_per_m * config.road_length_m)
        position_m = np.sort(self._rng.random((steps, count))).ravel() * config.road_length_m
        moved_m = radio.speed_mps(density_per_m, config) * config.position_delay_s
        vehicle = np.arange(self._drawn, self._drawn + len(position_m))
        self._drawn += len(position_m)
        return Traffic(Roads(np.full(steps, count), self._task.slots), position_m, position_m - moved_m, vehicle)


class Highway:
    """Poisson arrivals at flow = density × speed; all drive at the Underwood speed of that density.

    As all move together, one odometer describes them: a vehicle's position is the odometer less its reading when the
    vehicle entered. Every block but an episode's last must be `BLOCK_STEPS` long.
    """

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng = task, rng
        config = task.config
        if config.density_per_m is None:
            self._highest = min(config.max_density_per_m, task.capacity / config.road_length_m)
            self._lowest = self._highest * LEAST_DENSITY
        else:
            self._highest = self._lowest = config.density_per_m
        # The density's place in its range. It is a free random walk, folded into [0, 1] when used.
        self._level = rng.random()
        density_per_m = self._lowest + (self._highest - self._lowest) * self._level
        # Ascending odometer readings at entry, of the vehicles on the road and of those that wait upstream.
        self._entry_m = (np.sort(rng.random(rng.poisson(density_per_m * config.road_length_m))) - 1) * (
            config.road_length_m
        )
        self._departed = 0
        self._past_m: Array | None = None

    def next(self, steps: int) -> Traffic:
        task, rng, config = self._task, self._rng, self._task.config
        walk = rng.normal(0.0, DRIFT_PER_ROOT_S * math.sqrt(STEP_S), BLOCK_STEPS).cumsum() + self._level
        self._level = walk[-1]
        folded = np.abs(walk - 2 * np.rint(walk / 2))
        density_per_m = folded * (self._highest - self._lowest) + self._lowest
        driven_m = radio.speed_mps(density_per_m, config) * STEP_S
        odometer_m, expected = totals = np.zeros((2, BLOCK_STEPS + 1))
        odometer_m[1:], expected[1:] = driven_m, driven_m * density_per_m
        totals.cumsum(axis=1, out=totals)
        arrivals = rng.random(rng.poisson(expected[-1]))
        arrivals.sort()
        entry_m = np.concatenate([self._entry_m, np.interp(arrivals * expected[-1], expected, odometer_m)])
        # A vehicle that finds the road full enters when the one that is a full road ahead of it leaves.
        for first in range(task.capacity, len(entry_m), task.capacity):
            waiting = entry_m[first : first + task.capacity]
            np.maximum(waiting, entry_m[first - task.capacity :][: len(waiting)] + config.road_length_m, out=waiting)

        entered = entry_m.searchsorted(odometer_m[:steps], "right")
        left = (entry_m + config.road_length_m).searchsorted(odometer_m, "right")
        roads = Roads(entered - left[:steps], task.slots)
        from_rear = roads.ranges(len(entry_m) - entered)
        position_m = roads.each(odometer_m[:steps])
        position_m -= entry_m[::-1].take(from_rear)
        vehicle = (self._departed + len(entry_m) - 1) - from_rear
        self._entry_m = entry_m[left[-1] :] - odometer_m[-1]
        self._departed += left[-1]
        if not config.position_delay_s:
            return Traffic(roads, position_m, position_m, vehicle)
        return Traffic(roads, position_m, position_m - roads.each(self._moved_m(odometer_m)[:steps]), vehicle)

    def _moved_m(self, odometer_m: Array) -> Array:
        """How far the traffic has moved within the report delay. Before the episode it kept its first speed."""
        delay = self._task.config.position_delay_s / STEP_S
        back = math.ceil(delay)
        past_m = np.arange(-back, 0) * odometer_m[1] if self._past_m is None else self._past_m
        track_m = np.concatenate([past_m, odometer_m])
        self._past_m = track_m[-back - 1 : -1] - odometer_m[-1]
        step = np.arange(-back, len(odometer_m))
        moved_m: Array = odometer_m - np.interp(step[back:] - delay, step, track_m)
        return moved_m


class Recorded:
    """A window of a trace, from step `first`."""

    def __init__(self, replay: Replay, slots: int, first: int) -> None:
        self._replay, self._slots, self._step = replay, slots, first

    def next(self, steps: int) -> Traffic:
        replay = self._replay
        # An episode that ends with the trace shows the last step again as its final observation.
        step = np.minimum(np.arange(self._step, self._step + steps), len(replay.start) - 2)
        self._step += steps
        roads = Roads(replay.start[step + 1] - replay.start[step], self._slots)
        rows = roads.ranges(replay.start[step])
        return Traffic(roads, replay.position_m[rows], replay.earlier_m[rows], replay.vehicle[rows])


def start_step(task: Task, start_s: object) -> int:
    """The step of the replay that is nearest to a time, counted from the trace's first."""
    if task.replay is None:
        raise InputError("the reset option start_s needs a trace")
    first, last = task.replay.first_step, task.replay.first_step + len(task.replay.start) - 2
    if isinstance(start_s, int | float | np.number) and first - 0.5 < float(start_s) / STEP_S < last + 0.5:
        return round(float(start_s) / STEP_S) - first
    raise InputError(f"start_s={start_s!r}: give a time within the trace, {first * STEP_S:.1f} to {last * STEP_S:.1f} s")


def begin(task: Task, rng: np.random.Generator, first: int | None) -> tuple[Snapshots | Highway | Recorded, int]:
    """An episode's traffic and its number of steps. A trace starts at step `first`, or else at a random one."""
    steps = task.config.episode_steps
    if task.replay is None:
        return {"snapshot": Snapshots, "highway": Highway}[task.config.traffic](task, rng), steps
    total = len(task.replay.start) - 1
    if first is None:
        first = int(rng.integers(max(total - steps, 0) + 1))
    return Recorded(task.replay, task.slots, first), min(steps, total - first)
