"""The observation: a part for each cell, which holds only what that base station knows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.moving import ReportScales
from v2i_gym.tasks.spaces import Observer, Scale, box

if TYPE_CHECKING:
    from v2i_gym.tasks.corridor.task import Corridor

LEAD = 3  # The cell's number, the bandwidth and the time to the next report. The densities follow.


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


class CorridorObserver(Observer):
    def __init__(self, task: "Corridor") -> None:
        self._task, self._cells = task, task.cells
        self._reports = ReportScales.of(task.config, task.stage1_hz, task.report_steps)
        self._number = Scale.between(0, task.cells - 1)
        self._offset = Scale(0, task.config.road_length_m / 2)  # From the serving base station.
        self._gain = Scale.of_gain(task.channel)
        self.part_size = LEAD + task.cells + task.cell_slots * (2 + task.cells)
        self.size = task.cells * self.part_size
        # Row j lists the cells in the order of cell j's part.
        self._round = np.add.outer(np.arange(task.cells), np.arange(task.cells)) % task.cells

    def space(self) -> Box:
        task, unit = self._task, (-1.0, 1.0)
        density = self._reports.density.bounds(task.cell_slots / task.config.road_length_m)
        reach_m = task.channel.base_stations_m[-1]
        slot = [
            unit,
            self._offset.bounds([-reach_m, reach_m]),
            *[self._gain.bounds(task.channel.range_db)] * task.cells,
        ]
        part = [unit, self._reports.bandwidth.bounds(task.stage1_hz), unit, *[density] * task.cells]
        return box((part + slot * task.cell_slots) * task.cells)

    def encode(
        self, cells: RaggedBatch, reported_count: Array, step: Array, position_m: Array, gain_db: Array
    ) -> Array:
        """(N, size), from the reported counts (N, cells), and the vehicles packed cell by cell."""
        task, count = self._task, self._cells
        parts = np.zeros((len(step), count, self.part_size), np.float32)
        parts[..., 0] = self._number.encode(np.arange(count))
        parts[..., 1] = self._reports.bandwidth.encode(task.stage1_hz[reported_count.max(axis=1)])[:, None]
        parts[..., 2] = self._reports.time_left(step)[:, None]
        density = self._reports.density.encode(reported_count / task.config.road_length_m)
        parts[..., LEAD : LEAD + count] = density[:, self._round]

        serving = cells.broadcast(np.tile(np.arange(count), len(step)))
        row_start = cells.ranges(np.arange(len(cells.count)) * self.part_size + LEAD + count, 2 + count)
        flat = parts.reshape(-1)
        flat[row_start] = 1.0
        flat[row_start + 1] = self._offset.encode(position_m - task.channel.base_stations_m[serving])
        flat[row_start + 2 + self._round.argsort().T[:, serving]] = self._gain.encode(gain_db)
        return parts.reshape(len(step), self.size)

    def _slots(self, observation: Array) -> Array:
        """(..., parts, slots, 2 + cells), of whole observations or of single parts."""
        parts = observation.reshape(*observation.shape[:-1], observation.shape[-1] // self.part_size, self.part_size)
        return parts[..., LEAD + self._cells :].reshape(*parts.shape[:-1], self._task.cell_slots, 2 + self._cells)

    def flags(self, observation: Array) -> Array:
        return self._slots(observation)[..., 0]

    def vehicles(self, observation: Array) -> tuple[RaggedBatch, Array]:
        """Of whole observations: each cell as a road, and the gains (cells, V) of the vehicles packed cell by cell."""
        present = self.present(observation)
        cells = RaggedBatch(present.sum(axis=-1).ravel(), self._task.cell_slots)
        serving = cells.broadcast(np.tile(np.arange(self._cells), len(observation)))
        listed = self._slots(observation)[present][:, 2:]
        return cells, self._gain.decode(np.take_along_axis(listed, self._round.argsort()[serving], axis=1).T)

    def reported_counts(self, observation: Array) -> Array:
        """(N, parts, cells), of whole observations: each cell's number of vehicles, as each part reports it."""
        listed = observation.reshape(len(observation), self._cells, self.part_size)[..., LEAD : LEAD + self._cells]
        in_cell_order = np.take_along_axis(listed, self._round.argsort()[None], axis=-1)
        # Noise that a wrapper adds can take a density below 0.
        density_per_m: Array = self._reports.density.decode(in_cell_order).clip(min=0)
        return np.rint(density_per_m * self._task.config.road_length_m)

    def read(self, observation: ArrayLike) -> Observation:
        """It takes one cell's part too."""
        given = numbers("observation", observation)
        one_part = self._cells > 1 and given.shape[-1:] == (self.part_size,)
        return self.decode(self.checked(given, self.part_size if one_part else self.size))

    def decode(self, observation: Array) -> Observation:
        slots, present = self._slots(observation), self.present(observation)
        cell = np.rint(self._number.decode(observation[..., :: self.part_size])).astype(int).clip(0, self._cells - 1)
        place = self._round.argsort()[cell]  # Of each cell in each part's lists.
        density = np.take_along_axis(observation[..., LEAD : LEAD + self._cells], place[..., 0, :], axis=-1)
        gain = np.take_along_axis(slots[..., 2:], place[..., None, :], axis=-1)
        position_m = self._offset.decode(slots[..., 1]) + self._task.channel.base_stations_m[cell][..., None]
        own = np.s_[..., 0] if observation.shape[-1] < self.size else np.s_[..., :]
        return Observation(
            cell=cell[own],
            density_per_m=self._reports.density.decode(density),
            bandwidth_hz=self._reports.bandwidth.decode(observation[..., 1]),
            time_to_report_s=self._reports.time.decode(observation[..., 2]),
            new_report=self._reports.is_new(observation[..., 2]),
            present=present[(*own, slice(None))],
            position_m=np.where(present, position_m, 0.0)[(*own, slice(None))],
            gain_db=np.where(present[..., None], self._gain.decode(gain), 0.0)[(*own, slice(None), slice(None))],
        )
