"""For tasks in which the traffic moves on at each step, and reports its density now and then."""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.settings.config import STEP_S
from v2i_gym.settings.scenario import Scenario
from v2i_gym.tasks.copies import Copies, OneCopy
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.spaces import Scale
from v2i_gym.traffic.positions import BLOCK_STEPS, BlockStore, Positions
from v2i_gym.traffic.source import Episode

if TYPE_CHECKING:
    from v2i_gym.tasks.task import Task


class Reports:
    """The numbers of vehicles at the latest density report, which comes every `period` steps from the first."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._latest: Array | int = 0

    def across(self, step: Array, counts: Array) -> Array:
        """For one step (N,) of N episodes, from the present counts (N, ...)."""
        self._latest = np.where(step % self._period == 0, counts.T, np.transpose(self._latest)).T
        return self._latest

    def along(self, step: Array, counts: Array) -> Array:
        """For the next N steps of one episode."""
        row = np.arange(len(step)) - step % self._period
        reported: Array = counts[np.maximum(row, 0)]
        reported[row < 0] = self._latest
        self._latest = reported[-1]
        return reported


class ReportScales(NamedTuple):
    """How an observation shows what follows from the reports."""

    density: Scale
    bandwidth: Scale
    time: Scale
    period: int

    @classmethod
    def of(cls, scenario: Scenario, stage1_hz: Array, period: int) -> "ReportScales":
        bandwidth = Scale.between(stage1_hz[0], 10 * stage1_hz[0], knee=0)
        return cls(Scale.between(0, scenario.max_density_per_m), bandwidth, Scale.between(0, period * STEP_S), period)

    def time_left(self, step: Array) -> Array:
        """The feature of the time to the next report."""
        feature: Array = self.time.encode((self.period - step % self.period) * STEP_S)
        return feature

    def is_new(self, time_feature: Array) -> Array:
        """Whether an observation carries a new report: a whole period is then left."""
        return np.asarray(self.time.decode(time_feature) > (self.period - 0.5) * STEP_S)


class MovingCopies(Copies):
    """Keeps a block of each copy's traffic, and its shadowing."""

    def __init__(self, task: "Task", count: int, columns: dict[str, type], bytes_each: int) -> None:
        # Only steps of the generated highway share their table entries, and only while reports are true.
        shared = task.traffic.replay is None and task.config.traffic == "highway" and "reported_m" not in columns
        table_bytes = 8 * len(columns) * task.traffic.capacity * (10 if shared else BLOCK_STEPS)
        super().__init__(task, count, table_bytes + bytes_each)
        self.store = BlockStore(self.count, columns, task.traffic.capacity)
        cells, points = task.channel.field_shape
        self.fields = np.zeros((cells, self.count, points))
        self._episodes: dict[int, Episode] = {}

    def next_block(self, episode: Episode) -> Positions:
        """With the tables that `columns` names."""
        return episode.next_block()

    def begin(self, copy: int, episode: Episode) -> int:
        self._episodes[copy] = episode
        if self.fields.size:
            self.fields[:, copy] = self.task.channel.draw(episode.key)
        self.store.put(copy, self.next_block(episode))
        return episode.steps

    def advance(self, mask: Array | bool) -> None:
        super().advance(mask)
        for copy in ((self.step % BLOCK_STEPS == 0) & mask).nonzero()[0].tolist():
            self.store.put(copy, self.next_block(self._episodes[copy]))


class MovingCopy(OneCopy):
    """A second path, for speed: NumPy's overhead for each call is most of a single step.

    Actions do not move the traffic. So the functions that `MovingCopies` runs across copies run here along a block of
    steps, and a step only scores its row.
    """

    observations: Array  # Of the block.

    def __init__(self, task: "Task") -> None:
        self.task, self.step = task, 0

    @abstractmethod
    def load(self, episode: Episode, fields: Array) -> None:
        """Work out the episode's next block, which starts at `step`: all that actions cannot change."""

    @abstractmethod
    def score(self, row: int, action: Array) -> tuple[float, Info]:
        """The reward and `info` of one of the block's steps."""

    def begin(self, episode: Episode) -> tuple[int, Info]:
        self._episode, self._fields, self.step = episode, self.task.channel.draw(episode.key), 0
        self.load(episode, self._fields)
        return episode.steps, self.score(0, np.zeros(self.task.actions.size))[1]

    def observe(self) -> Array:
        observation: Array = self.observations[self.step % BLOCK_STEPS].copy()
        return observation

    def serve(self, action: Array) -> tuple[float, Info]:
        row = self.step % BLOCK_STEPS
        reward, info = self.score(row, action)
        reward = self.task.payer.reward(reward, info)
        self.step += 1
        if row + 1 == BLOCK_STEPS:
            self.load(self._episode, self._fields)
        return reward, info
