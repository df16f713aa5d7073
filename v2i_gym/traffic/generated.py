"""Traffic that is drawn at random."""

import math
from typing import NamedTuple

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.config import STEP_S, TaskConfig
from v2i_gym.traffic.positions import BLOCK_STEPS, Positions

# Both as fractions of the highest density. The least is 0.01 per metre at the defaults.
LEAST_DENSITY = 1 / 15
DRIFT_PER_BLOCK = 0.2

_RAMP = np.linspace(0, 1, BLOCK_STEPS + 1)


class Stretch(NamedTuple):
    """The road to fill."""

    config: TaskConfig
    length_m: float
    capacity: int  # The most vehicles at once.
    delay_s: float  # Of a reported position.


class Snapshots:
    """The paper's simulation: a fixed number of vehicles, uniform on the road and new at each step."""

    def __init__(self, stretch: Stretch, rng: np.random.Generator) -> None:
        self._stretch, self._rng, self._drawn = stretch, rng, 0

    def next(self, steps: int) -> Positions:
        config, length_m, _, delay_s = self._stretch
        density_per_m = config.density_per_m or 0.0
        count = round(density_per_m * length_m)
        position_m = np.sort(self._rng.random((steps, count))).ravel() * length_m
        vehicle = np.arange(self._drawn, self._drawn + len(position_m))
        self._drawn += len(position_m)
        lag_m = radio.speed_mps(density_per_m, config) * delay_s
        tables = {"position_m": position_m, "vehicle": vehicle}
        return Positions(np.arange(steps) * count, np.full(steps, count), 0.0, tables, lag_m)


class Highway:
    """Poisson arrivals at flow = density × speed; all drive at the Underwood speed of that density.

    Within a block the density runs in a straight line to a new value. Every block but an episode's last must be
    `BLOCK_STEPS` long.
    """

    def __init__(self, stretch: Stretch, rng: np.random.Generator) -> None:
        self._stretch, self._rng = stretch, rng
        config, length_m, capacity, _ = stretch
        if config.density_per_m is None:
            self._highest = min(config.max_density_per_m, capacity / length_m)
            self._lowest = self._highest * LEAST_DENSITY
        else:
            self._highest = self._lowest = config.density_per_m
        self._level = rng.random()
        # The vehicles on the road, and before them any that wait upstream, at negative positions.
        self._position_m = rng.random(rng.poisson(self._density_per_m() * length_m)) * length_m
        self._departed = 0
        self._past_m: Array | None = None

    def _density_per_m(self) -> float:
        # The level walks freely; folding it into [0, 1] keeps the density uniform over its range.
        return self._lowest + (self._highest - self._lowest) * abs(math.remainder(self._level, 2))

    def next(self, steps: int) -> Positions:
        (config, length_m, capacity, delay_s), rng = self._stretch, self._rng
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
        for last in range(len(position_m) - capacity, 0, -capacity):
            waiting = position_m[max(last - capacity, 0) : last]
            ahead = position_m[last + capacity - len(waiting) : last + capacity]
            np.minimum(waiting, ahead - length_m, out=waiting)

        entrance_m = -moved_m
        first = position_m.searchsorted(entrance_m[:steps])
        end = (position_m - length_m).searchsorted(entrance_m)
        count = end[:steps] - first
        vehicle = np.arange(self._departed + len(position_m), self._departed, -1)
        self._position_m = position_m[: end.item(-1)] + moved_m.item(-1)
        self._departed += len(position_m) - end.item(-1)
        lag_m = self._lag_m(moved_m)[:steps].repeat(count) if delay_s else 0.0
        return Positions(first, count, moved_m[:steps], {"position_m": position_m, "vehicle": vehicle}, lag_m)

    def _lag_m(self, moved_m: Array) -> Array:
        """How far the traffic has moved within the report delay. Before the episode it kept its first speed."""
        delay = self._stretch.delay_s / STEP_S
        back = math.ceil(delay)
        past_m = np.arange(-back, 0) * moved_m[1] if self._past_m is None else self._past_m
        track_m = np.concatenate([past_m, moved_m])
        self._past_m = track_m[-back - 1 : -1] - moved_m[-1]
        step = np.arange(-back, len(moved_m), dtype=float)
        lag_m: Array = moved_m - np.interp(step[back:] - delay, step, track_m)
        return lag_m
