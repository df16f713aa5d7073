"""The corridor's running episodes. Both forms only pick the rows that `step` works on."""

from typing import TYPE_CHECKING

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch, SingleRow
from v2i_gym.solvers.corridor import inverse_gain_at
from v2i_gym.tasks.corridor import step
from v2i_gym.tasks.moving import MovingCopies, MovingCopy, Reports
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.source import Episode

if TYPE_CHECKING:
    from v2i_gym.tasks.corridor.task import Corridor


class CorridorCopies(MovingCopies):
    task: "Corridor"

    def __init__(self, task: "Corridor", count: int) -> None:
        super().__init__(task, count, step.COLUMNS, task.step_bytes)
        self._reports = Reports(task.report_steps)

    def look(self) -> None:
        self._links = step.links(self.task, self.store.at(self.step), self.step, self._reports.across, self.fields)
        self.observation = self._links.observation

    def score(self, actions: Array) -> tuple[Array, Info]:
        coupling, busiest_count, _, known = self._links
        rewards, info = step.score(
            self.task, coupling.corridors, coupling.cells, actions, coupling.inverse_gain, busiest_count
        )
        return rewards, info | known

    def opening(self) -> Info:
        # The coming step hands out the same arrays.
        return {name: np.array(values) for name, values in super().opening().items()}


class CorridorCopy(MovingCopy):
    task: "Corridor"

    def __init__(self, task: "Corridor") -> None:
        super().__init__(task)
        self._reports = Reports(task.report_steps)

    def load(self, episode: Episode, fields: Array) -> None:
        block = episode.next_block()
        steps = self.step + np.arange(len(block.counts))
        self._links = step.links(self.task, block, steps, self._reports.along, fields)
        self.observations = self._links.observation

    def score(self, row: int, action: Array) -> tuple[float, Info]:
        task, (coupling, busiest_count, _, known) = self.task, self._links
        start, count = coupling.corridors.start.item(row), coupling.corridors.count.item(row)
        floor, slope = coupling.noise[start : start + count], coupling.interference[:, start : start + count]
        cells = RaggedBatch(coupling.counts[row], task.cell_slots)
        reward, info = step.score(
            task,
            SingleRow(count, 0),
            cells,
            action,
            lambda spent: inverse_gain_at(spent.T, floor, slope),
            busiest_count[row],
        )
        return float(reward), info | {name: values[row].copy() for name, values in known.items()}
