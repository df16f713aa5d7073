"""Gudmundson's shadowing: a Gaussian field along the road for each base station, drawn once for each episode."""

import math

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.memory import check_memory
from v2i_gym.settings.scenario import Scenario

LIMIT = 3.0  # In standard deviations, so that observations have bounds.
POINTS_PER_DISTANCE = 10


def across_cells(rng: np.random.Generator, cells: int, points: int, correlation: float) -> Array:
    """(cells, points): √c·Z₀ + √(1 − c)·Z_j, unit Gaussians with the correlation c between any two cells."""
    noise = rng.standard_normal((cells + 1, points))
    mixed: Array = math.sqrt(correlation) * noise[0] + math.sqrt(1 - correlation) * noise[1:]
    return mixed


def autoregression(inputs: Array, memory: float) -> Array:
    """y[t] = memory·y[t − 1] + inputs[t], along the last axis."""
    from scipy.signal import lfilter  # It takes longer to import than all of this package.

    return lfilter([1.0], [1.0, -memory], inputs)


def draw_fields(rng: np.random.Generator, cells: int, points: int, along_road: float, between_cells: float) -> Array:
    """(cells, points): unit Gaussian fields, with these correlations between neighbouring points and between cells."""
    noise = across_cells(rng, cells, points, between_cells)
    noise[:, 1:] *= math.sqrt(1 - along_road**2)
    return autoregression(noise, along_road)


class Shadowing:
    """Draws the fields on a grid, and reads them at any position."""

    def __init__(self, scenario: Scenario, cells: int) -> None:
        self._scenario, self._cells = scenario, cells
        length_m = cells * scenario.road_length_m
        self.points = math.ceil(POINTS_PER_DISTANCE * length_m / scenario.shadowing_distance_m) + 1
        check_memory(f"shadowing_distance_m={scenario.shadowing_distance_m:g}", 32 * (cells + 1) * self.points)
        self._spacing_m = length_m / (self.points - 1)
        self._correlation = math.exp(-self._spacing_m / scenario.shadowing_distance_m)  # Of neighbouring points.

    def draw(self, rng: np.random.Generator) -> Array:
        """(cells, points), with unit variance."""
        return draw_fields(rng, self._cells, self.points, self._correlation, self._scenario.shadowing_correlation)

    def at_db(self, fields: Array, episode: Real, position_m: Array) -> Array:
        """(cells, V), from the fields (cells, episodes, points), for V positions, each in one of the episodes."""
        place = np.clip(position_m / self._spacing_m, 0, self.points - 1 - 1e-6)
        index = place.astype(np.intp)
        ahead = place - index
        index += episode * self.points
        flat = fields.reshape(self._cells, -1)
        value: Array = flat.take(index, axis=1)
        value += ahead * (flat.take(index + 1, axis=1) - value)
        # A blend of two points varies less than either; this restores the spread.
        value /= np.sqrt(1 - (2 - 2 * self._correlation) * (ahead - ahead * ahead))
        value = value.clip(-LIMIT, LIMIT, out=value)
        value *= self._scenario.shadowing_db
        return value
