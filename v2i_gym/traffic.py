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

# Both as fractions of the highest density. The least is 0.01 per metre at the defaults.
LEAST_DENSITY = 1 / 15
DRIFT_PER_BLOCK = 0.2

_RAMP = np.linspace(0, 1, BLOCK_STEPS + 1)


class Traffic(NamedTuple):
    """T steps. Step t has the vehicles `first[t] : first[t] + counts[t]` of the tables, moved on by `moved_m[t]`.

    Where all vehicles move together, the steps share table entries, and a whole block is a few dozen numbers.
    """

    first: Array  # (T,)
    counts: Array  # (T,)
    moved_m: Array | float  # (T,), or one value for all
    position_m: Array  # Table, in road order within each step.
    vehicle: Array  # Table: an integer that stays with the vehicle.
    lag_m: Array | float  # How far it has come within the report delay, for each vehicle of each step in turn.


class Snapshots:
    """The paper's simulation: a fixed number of vehicles, uniform on the road and new at each step."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng, self._drawn = task, rng, 0

    def next(self, steps: int) -> Traffic:
        config = self._task.config
        density_per_m = config.density_per_m or 0.0
        count = round(density_per_m * config.road_length_m)
        position_m = np.sort(self._rng.random((steps, count))).ravel() * config.road_length_m
        vehicle = np.arange(self._drawn, self._drawn + len(position_m))
        self._drawn += len(position_m)
        lag_m = radio.speed_mps(density_per_m, config) * config.position_delay_s
        return Traffic(np.arange(steps) * count, np.full(steps, count), 0.0, position_m, vehicle, lag_m)


class Highway:
    """Poisson arrivals at flow = density × speed; all drive at the Underwood speed of that density.

    Within a block the density runs in a straight line to a new value. Every block but an episode's last must be
    `BLOCK_STEPS` long.
    """

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng = task, rng
        config = task.config
        if config.density_per_m is None:
            self._highest = min(config.max_density_per_m, task.capacity / config.road_length_m)
            self._lowest = self._highest * LEAST_DENSITY
        else:
            self._highest = self._lowest = config.density_per_m
        self._level = rng.random()
        # The vehicles on the road, and before them any that wait upstream, at negative positions.
        self._position_m = rng.random(rng.poisson(self._density_per_m() * config.road_length_m)) * config.road_length_m
        self._departed = 0
        self._past_m: Array | None = None

    def _density_per_m(self) -> float:
        # The level walks freely; folding it into [0, 1] keeps the density uniform over its range.
        return self._lowest + (self._highest - self._lowest) * abs(math.remainder(self._level, 2))

    def next(self, steps: int) -> Traffic:
        task, rng, config = self._task, self._rng, self._task.config
        before = self._density_per_m()
        self._level += DRIFT_PER_BLOCK * rng.standard_normal()
        after = self._density_per_m()
        density_per_m = _RAMP * (after - before) + before
        driven_m = radio.speed_mps(density_per_m, config) * STEP_S
        driven_m[0] = 0.0
        moved_m = np.add.accumulate(driven_m)
        # Those who will enter are lined up upstream: a Poisson process at the higher density, thinned to each step's.
        peak = max(before, after)
        distance, chance = rng.random((2, rng.poisson(peak * moved_m.item(-1))))
        distance *= moved_m.item(-1)
        arrivals_m = -distance[chance * peak < density_per_m[moved_m.searchsorted(distance)]]
        position_m = np.concatenate([arrivals_m, self._position_m])
        position_m.sort()
        # A vehicle that finds the road full enters when the one that is a full road ahead of it leaves.
        for last in range(len(position_m) - task.capacity, 0, -task.capacity):
            waiting = position_m[max(last - task.capacity, 0) : last]
            ahead = position_m[last + task.capacity - len(waiting) : last + task.capacity]
            np.minimum(waiting, ahead - config.road_length_m, out=waiting)

        entrance_m = -moved_m
        first = position_m.searchsorted(entrance_m[:steps])
        end = (position_m - config.road_length_m).searchsorted(entrance_m)
        count = end[:steps] - first
        vehicle = np.arange(self._departed + len(position_m), self._departed, -1)
        self._position_m = position_m[: end.item(-1)] + moved_m.item(-1)
        self._departed += len(position_m) - end.item(-1)
        lag_m = self._lag_m(moved_m)[:steps].repeat(count) if config.position_delay_s else 0.0
        return Traffic(first, count, moved_m[:steps], position_m, vehicle, lag_m)

    def _lag_m(self, moved_m: Array) -> Array:
        """How far the traffic has moved within the report delay. Before the episode it kept its first speed."""
        delay = self._task.config.position_delay_s / STEP_S
        back = math.ceil(delay)
        past_m = np.arange(-back, 0) * moved_m[1] if self._past_m is None else self._past_m
        track_m = np.concatenate([past_m, moved_m])
        self._past_m = track_m[-back - 1 : -1] - moved_m[-1]
        step = np.arange(-back, len(moved_m), dtype=float)
        lag_m: Array = moved_m - np.interp(step[back:] - delay, step, track_m)
        return lag_m


class Recorded:
    """A window of a trace, from step `first`."""

    def __init__(self, replay: Replay, first: int) -> None:
        self._replay, self._step = replay, first

    def next(self, steps: int) -> Traffic:
        replay = self._replay
        # An episode that ends with the trace shows the last step again as its final observation.
        step = np.minimum(np.arange(self._step, self._step + steps), len(replay.start) - 2)
        self._step += steps
        roads = Roads(replay.start[step + 1] - replay.start[step], 0)
        rows = roads.ranges(replay.start[step])
        position_m = replay.position_m[rows]
        lag_m = position_m - replay.earlier_m[rows]
        return Traffic(roads.start, roads.count, 0.0, position_m, replay.vehicle[rows], lag_m)


def start_step(task: Task, start_s: object) -> int:
    """The step of the replay that is nearest to a time, counted from the trace's first."""
    if task.replay is None:
        raise InputError("the reset option start_s needs a trace")
    first, last = task.replay.first_step, task.replay.first_step + len(task.replay.start) - 2
    if isinstance(start_s, int | float | np.number) and first - 0.5 < float(start_s) / STEP_S < last + 0.5:
        return round(float(start_s) / STEP_S) - first
    raise InputError(
        f"start_s={start_s!r}: give a time within the trace, {first * STEP_S:.1f} to {last * STEP_S:.1f} s"
    )


def begin(task: Task, rng: np.random.Generator, first: int | None) -> tuple[Snapshots | Highway | Recorded, int]:
    """An episode's traffic and its number of steps. A trace starts at step `first`, or else at a random one."""
    steps = task.config.episode_steps
    if task.replay is None:
        return (Highway if task.config.traffic == "highway" else Snapshots)(task, rng), steps
    total = len(task.replay.start) - 1
    if first is None:
        first = int(rng.integers(max(total - steps, 0) + 1))
    return Recorded(task.replay, first), min(steps, total - first)
