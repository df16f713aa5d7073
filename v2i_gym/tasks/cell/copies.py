"""The cell's running episodes. Both forms only pick the rows and the bandwidth that `step` works on."""

from typing import TYPE_CHECKING

import numpy as np

from v2i_gym.arrays import Array, SingleRow
from v2i_gym.tasks.cell import step, vehicles
from v2i_gym.tasks.cell.bandwidth import HeldBandwidth
from v2i_gym.tasks.moving import MovingCopies, MovingCopy, Reports
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Episode

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell


class CellCopies(MovingCopies):
    task: "Cell"

    def __init__(self, task: "Cell", count: int) -> None:
        super().__init__(task, count, vehicles.columns(task), 300 * task.slots)
        self._reports = Reports(task.report_steps)
        self._held = HeldBandwidth(task, count) if task.chooses_bandwidth else None

    def next_block(self, episode: Episode) -> Positions:
        return vehicles.next_block(self.task, episode)

    def look(self) -> None:
        positions = self.store.at(self.step)
        reported_count = self._reports.across(self.step, positions.counts)
        self.links = step.links(self.task, positions, self.step, reported_count, self.fields)
        self.observation = self.links.observation
        if self._held is not None:
            between = np.flatnonzero(self.step % self.task.report_steps)
            self.task.observer.set_bandwidth(self.observation, between, self._held.hz[between])

    def score(self, actions: Array) -> tuple[Array, Info]:
        task, links, roads = self.task, self.links, self.links.roads
        if self._held is None:
            bandwidth_hz, cap_sinr = task.stage1_hz[links.reported_count], task.stage1_cap_sinr[:, links.reported_count]
        else:
            reporting = np.flatnonzero(self.step % task.report_steps == 0)
            if len(reporting):
                self._held.choose(reporting, links.reported_count[reporting], actions[reporting])
            bandwidth_hz, cap_sinr, actions = self._held.hz.copy(), self._held.cap_sinr, actions[:, :-1]
        each_cap = (
            cap_sinr[0] if links.service is None else cap_sinr[links.service, roads.broadcast(np.arange(self.count))]
        )
        rewards, info = step.score(task, roads, actions, links.inverse_gain, links.service, bandwidth_hz, each_cap)
        info["optimal_latency_s"] = step.optimal_latency_s(task, links.class_totals, bandwidth_hz)
        info["density_per_m"] = links.reported_count / task.config.road_length_m
        return rewards, info | {name: roads.pad(values) for name, values in links.vehicles.items()}


class CellCopy(MovingCopy):
    task: "Cell"

    def __init__(self, task: "Cell") -> None:
        super().__init__(task)
        self._reports = Reports(task.report_steps)
        self._held = HeldBandwidth(task, 1) if task.chooses_bandwidth else None
        self._roads = [SingleRow(count, task.slots) for count in range(task.traffic.capacity + 1)]

    def load(self, episode: Episode, fields: Array) -> None:
        task, block = self.task, vehicles.next_block(self.task, episode)
        steps = self.step + np.arange(len(block.counts))
        self._links = links = step.links(task, block, steps, self._reports.along(steps, block.counts), fields)
        self.observations = links.observation
        self._padded = [(name, links.roads.pad(values)) for name, values in links.vehicles.items()]
        self._density_per_m = links.reported_count / task.config.road_length_m
        bandwidth_hz = task.stage1_hz[links.reported_count]
        self._optimal_s = step.optimal_latency_s(task, links.class_totals, bandwidth_hz)
        self._cap_sinr = task.stage1_cap_sinr.T[links.reported_count]
        # Lists index faster than arrays, and floats compute faster than NumPy's scalars.
        self._count, self._start = links.roads.count.tolist(), links.roads.start.tolist()
        self._bandwidth_hz = bandwidth_hz.tolist()
        if self._held is not None and self.step % task.report_steps:
            self._follow(self._held, 0)

    def _follow(self, held: HeldBandwidth, row: int) -> None:
        """Work out the rows from this one to the next report again, for the bandwidth in force."""
        since, bandwidth_hz = self.step % self.task.report_steps, held.hz.item()
        rows = slice(row, row + self.task.report_steps - since)
        self._optimal_s[rows] = step.optimal_latency_s(self.task, self._links.class_totals[:, rows], bandwidth_hz)
        self._bandwidth_hz[rows] = [bandwidth_hz] * len(self._bandwidth_hz[rows])
        self._cap_sinr[rows] = held.cap_sinr.T
        # The observation that carries the report shows B*.
        self.task.observer.set_bandwidth(self.observations, slice(row if since else row + 1, rows.stop), bandwidth_hz)

    def score(self, row: int, action: Array) -> tuple[float, Info]:
        links, road, start = self._links, self._roads[self._count[row]], self._start[row]
        if self._held is not None and not self.step % self.task.report_steps:
            self._held.choose(0, links.reported_count[row], action)
            self._follow(self._held, row)
        here = slice(start, start + road.count)
        service = None if links.service is None else links.service[here]
        cap_sinr = self._cap_sinr.item(row) if service is None else self._cap_sinr[row][service]
        reward, info = step.score(
            self.task, road, action, links.inverse_gain[here], service, self._bandwidth_hz[row], cap_sinr
        )
        info["optimal_latency_s"], info["density_per_m"] = self._optimal_s[row], self._density_per_m[row]
        for name, padded in self._padded:
            info[name] = padded[row].copy()
        return reward, info
