"""The observations and actions of the corridor. Both have one equal part for each cell.

A cell's part of the observation holds only what that base station knows:

    CELL_FEATURES | each cell's reported density | for each slot: VEHICLE_FEATURES, and the gain from each cell

The two lists of cells start with the part's own cell, and go on in cyclic order. To add a feature:

1. Append its name to `CELL_FEATURES` or `VEHICLE_FEATURES`, and give it a scale in `__init__`.
2. Give it a value in `encode`, which `dynamics.observe` calls. If it can leave [-1, 1], give its extremes in `bounds`.
3. Add a field to `Observation`, and read it in `decode`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.corridor.config import CorridorParams
from v2i_gym.tasks.latency.moving_traffic import is_new_report, may_be_first, report_scales, time_to_report_s
from v2i_gym.tasks.spaces import UNIT_BOUNDS, PowerWeights, Scale, SlotObservations

CELL_FEATURES = ("cell", "bandwidth_hz", "time_to_report_s")
VEHICLE_FEATURES = ("present", "offset_m")  # The offset is the position from the serving base station.
LEAST_WEIGHT_BOUND, LEAST_POWER_BOUND = 10.0, 16.0


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes. For one cell's part, the first `cells` axis is left out."""

    cell: Array
    """(cells,): the number of each part's cell."""
    density_per_m: Array
    """(cells,), as last reported. A part has all of them too."""
    bandwidth_hz: Array
    time_to_report_s: Array
    new_report: Array
    present: Array
    """(cells, slots). The other entries of an absent slot are 0."""
    position_m: Array
    """(cells, slots), from the corridor's start."""
    gain_db: Array
    """(cells, slots, cells): from each base station."""


class CorridorObservations(SlotObservations):
    def __init__(self, params: CorridorParams) -> None:
        self._params, self._cells = params, params.config.cells
        self.scales = report_scales(params) | {
            "cell": Scale.between(0, self._cells - 1),
            "present": Scale(0, 1),
            "offset_m": Scale(0, params.config.road_length_m / 2),
            "gain_db": Scale.of_gain(params.channel),
        }
        self._densities = slice(len(CELL_FEATURES), len(CELL_FEATURES) + self._cells)
        self._slot_size = len(VEHICLE_FEATURES) + self._cells
        self.part_size = self._densities.stop + params.cell_slots * self._slot_size
        self.size = self._cells * self.part_size
        # Row j has the cells as cell j's part lists them, and the place of each cell in those lists.
        self._cyclic_order = np.add.outer(np.arange(self._cells), np.arange(self._cells)) % self._cells
        self._place = self._cyclic_order.argsort()

    def bounds(self) -> list[tuple[float, float]]:
        params, reach_m = self._params, self._params.channel.base_stations_m[-1]
        extremes: dict[str, ArrayLike] = {
            "bandwidth_hz": params.planned_hz,
            "density_per_m": params.cell_slots / params.config.road_length_m,
            "offset_m": [-reach_m, reach_m],
            "gain_db": params.channel.range_db,
        }
        widened = {name: self.scales[name].bounds(values) for name, values in extremes.items()}
        slot = VEHICLE_FEATURES + ("gain_db",) * self._cells
        part = CELL_FEATURES + ("density_per_m",) * self._cells + slot * params.cell_slots
        return [widened.get(name, UNIT_BOUNDS) for name in part * self._cells]

    def encode(self, cells: RaggedBatch, reported: Array, step: Array, position_m: Array, gain_db: Array) -> Array:
        """(N, size), from the `reported` counts (N, cells), and the vehicles packed cell by cell."""
        params, serving = self._params, self._serving_cell(cells)
        values = {
            "cell": np.arange(self._cells),
            "bandwidth_hz": params.planned_hz[reported.max(axis=1)][:, None],
            "time_to_report_s": time_to_report_s(params, step)[:, None],
            "present": 1.0,
            "offset_m": position_m - params.channel.base_stations_m[serving],
        }
        parts = np.zeros((len(step), self._cells, self.part_size), np.float32)
        for column, name in enumerate(CELL_FEATURES):
            parts[..., column] = self.scales[name].encode(values[name])
        density = self.scales["density_per_m"].encode(reported / params.config.road_length_m)
        parts[..., self._densities] = density[:, self._cyclic_order]

        flat = parts.reshape(-1)
        slot_start = cells.ranges(np.arange(len(cells.count)) * self.part_size + self._densities.stop, self._slot_size)
        for column, name in enumerate(VEHICLE_FEATURES):
            flat[column:][slot_start] = self.scales[name].encode(values[name])
        gain_columns = slot_start + self._place.T.take(serving, axis=1)
        flat[len(VEHICLE_FEATURES) :][gain_columns] = self.scales["gain_db"].encode(gain_db).astype(np.float32)
        return parts.reshape(len(step), self.size)

    def _serving_cell(self, cells: RaggedBatch) -> Array:
        return cells.broadcast(np.arange(len(cells.count)) % self._cells)

    def _parts(self, observation: Array) -> Array:
        """(..., parts, part_size), of whole observations or of single parts."""
        return observation.reshape(*observation.shape[:-1], observation.shape[-1] // self.part_size, self.part_size)

    def _slots(self, observation: Array) -> Array:
        """(..., parts, slots, the features of a slot)."""
        slots = self._parts(observation)[..., self._densities.stop :]
        return slots.reshape(*slots.shape[:-1], self._params.cell_slots, self._slot_size)

    def _feature(self, observation: Array, name: str) -> Array:
        """One feature in physical units: (..., parts) for a cell's, and (..., parts, slots) for a vehicle's."""
        if name in CELL_FEATURES:
            return self.scales[name].decode(self._parts(observation)[..., CELL_FEATURES.index(name)])
        return self.scales[name].decode(self._slots(observation)[..., VEHICLE_FEATURES.index(name)])

    def _density_per_m(self, observation: Array, place: Array) -> Array:
        """(..., parts, cells): the densities that each part reports, in road order."""
        listed = self._parts(observation)[..., self._densities]
        return self.scales["density_per_m"].decode(np.take_along_axis(listed, place, axis=-1))

    def flags(self, observation: Array) -> Array:
        return self._slots(observation)[..., 0]

    def may_be_first(self, observation: Array) -> Array | None:
        return may_be_first(self._params, self._feature(observation, "time_to_report_s")[..., 0])

    def vehicles(self, observation: Array) -> tuple[RaggedBatch, Array]:
        """Of whole observations: a row for each cell, and the gains (cells, V) of the vehicles packed cell by cell."""
        present = self.present(observation)
        cells = RaggedBatch(present.sum(axis=-1).ravel(), self._params.cell_slots)
        listed = self._slots(observation)[present][:, len(VEHICLE_FEATURES) :]
        in_road_order = np.take_along_axis(listed, self._place[self._serving_cell(cells)], axis=1)
        return cells, self.scales["gain_db"].decode(in_road_order.T)

    def reported_counts(self, observation: Array) -> Array:
        """(N, parts, cells), of whole observations: each cell's number of vehicles, as each part reports it."""
        # Noise that a wrapper adds can take a density below 0.
        density_per_m: Array = self._density_per_m(observation, self._place[None]).clip(min=0)
        return np.rint(density_per_m * self._params.config.road_length_m)

    def read(self, observation: ArrayLike) -> Observation:
        """It takes one cell's part too."""
        given = numbers("observation", observation)
        one_part = self._cells > 1 and given.shape[-1:] == (self.part_size,)
        return self.decode(self.checked(given, self.part_size if one_part else self.size))

    def decode(self, observation: Array) -> Observation:
        present = self.present(observation)
        cell = np.rint(self._feature(observation, "cell")).astype(int).clip(0, self._cells - 1)
        position_m = self._feature(observation, "offset_m") + self._params.channel.base_stations_m[cell][..., None]
        listed = self._slots(observation)[..., len(VEHICLE_FEATURES) :]
        gain_db = self.scales["gain_db"].decode(np.take_along_axis(listed, self._place[cell][..., None, :], axis=-1))
        time_s = self._feature(observation, "time_to_report_s")[..., 0]
        own = np.s_[..., 0] if observation.shape[-1] < self.size else np.s_[..., :]  # Drops the axis of one part.
        own_slots, own_gains = (*own, slice(None)), (*own, slice(None), slice(None))
        return Observation(
            cell=cell[own],
            density_per_m=self._density_per_m(observation, self._place[cell])[..., 0, :],
            bandwidth_hz=self._feature(observation, "bandwidth_hz")[..., 0],
            time_to_report_s=time_s,
            new_report=is_new_report(self._params, time_s),
            present=present[own_slots],
            position_m=np.where(present, position_m, 0.0)[own_slots],
            gain_db=np.where(present[..., None], gain_db, 0.0)[own_gains],
        )


class CorridorActions(PowerWeights):
    """For each cell: its power weights, and then ln u, where u is the fraction of its power budget that it uses."""

    def __init__(self, params: CorridorParams) -> None:
        self._cells, (bound, self._power_bound) = params.config.cells, _action_bounds(params)
        super().__init__(params.cell_slots, bound, [*[bound] * params.cell_slots, self._power_bound] * self._cells)

    def with_power(self, weights: Array, power_fraction: Array) -> Array:
        """(..., size), from the log weights (..., cells, slots) and the power fractions (..., cells)."""
        log_power = np.log(np.maximum(power_fraction, math.exp(-self._power_bound))).astype(np.float32)
        parts = np.concatenate([weights, log_power[..., None]], axis=-1)
        return np.reshape(parts, (*parts.shape[:-2], parts.shape[-2] * parts.shape[-1]))

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        share = numbers("shares", shares)
        if share.ndim == 1:
            share = share[None]
        elif share.shape[-2:-1] != (self._cells,):
            raise InputError(
                f"shares has shape {share.shape}; give (cells, slots) for the {self._cells} cells, or one cell's"
            )
        weights, total = super().from_shares(share, bandwidth_scale), share.sum(axis=-1)
        if np.any(total > 1 + 1e-6):
            raise InputError(f"shares are fractions of a cell's budget, and one cell's add up to {total.max():g}")
        return self.with_power(weights, total)


def _action_bounds(params: CorridorParams) -> tuple[float, float]:
    """Of a weight and of ln u: wide enough for the optimum, wherever each vehicle is served by its strongest cell."""
    config, channel, strongest_db = params.config, params.channel, params.channel.range_db[1]
    weakest_db = channel.weakest_db - (strongest_db - channel.strongest_db)

    def inverse_gain(gain_db: float, power_fraction: float = 1.0, interference: float = 0.0) -> float:
        csi = config.csi_accuracy
        return float(radio.inverse_effective_gain(gain_db, csi, 1, config, power_fraction, interference))

    # A cell's power is at least its neediest vehicle's share, and all the cell's vehicles suffer from it.
    least = max(inverse_gain(strongest_db, power_fraction=0.0), inverse_gain(math.inf) / params.cell_slots)
    spread = math.log(inverse_gain(weakest_db, interference=config.cells - 1) / least)
    # A cell that is held above its optimal power must add next to nothing to the interference at any vehicle.
    harmless = 1e-5 * inverse_gain(strongest_db) / inverse_gain(math.inf, power_fraction=0.0, interference=1.0)
    return max(math.ceil(spread / 2), LEAST_WEIGHT_BOUND), max(math.ceil(-math.log(harmless)), LEAST_POWER_BOUND)
