"""N episodes stepped together. The Gymnasium and SB3 vector environments differ only in how they reset it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random

from v2i_gym.arrays import Array
from v2i_gym.envs.episode import Block, Episode, columns
from v2i_gym.envs.frame import Core
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.task import BLOCK_STEPS, Task


class Batch:
    """Keeps a block of each copy's traffic, and builds one frame across the copies at each step."""

    def __init__(self, task: Task, copies: int) -> None:
        if isinstance(copies, bool) or not isinstance(copies, int | np.integer) or copies < 1:
            raise InputError(f"num_envs={copies!r}: input should be a whole number, at least 1")
        copies = int(copies)
        # Only steps of the generated highway share their table entries.
        shared = task.replay is None and task.config.traffic == "highway" and not task.stale
        table_bytes = 8 * len(columns(task)) * task.capacity * (10 if shared else BLOCK_STEPS)
        check_memory(f"num_envs={copies} with {task.slots} slots", copies * (table_bytes + 300 * task.slots + 10_000))
        self.task, self.core, self.copies = task, Core(task), copies
        self.action_shape = (copies, self.core.actions.size)
        self._streams: dict[int, tuple[np.random.Generator, int]] = {}
        self._episodes: dict[int, Episode] = {}
        # Each copy's block: a row of each table, and for each step the four numbers that `Block` starts with.
        self._tables: dict[str, Array] = {name: np.zeros((copies, 0), kind) for name, kind in columns(task).items()}
        self._width = 0
        self._index = np.zeros((copies, BLOCK_STEPS, 4))
        self._shown: dict[int, dict[str, Any]] = {}
        self._copy = np.arange(copies)
        self.step = np.zeros(copies, np.intp)
        self.steps = np.zeros(copies, np.intp)
        self._held_hz = np.ones(copies)
        self._held_cap_sinr = np.ones((len(task.classes), copies))

    @property
    def ended(self) -> Array:
        """Which copies have no episode running."""
        ended: Array = self.step >= self.steps
        return ended

    def stream(self, copy: int) -> tuple[np.random.Generator, int]:
        """A copy's generator and its seed, which is a random one until the user gives one."""
        if copy not in self._streams:
            self._streams[copy] = np_random()
        return self._streams[copy]

    def restart(
        self, mask: Array, seeds: Sequence[int | None] | None = None, firsts: Sequence[int | None] | None = None
    ) -> None:
        """Begin a new episode in the masked copies. `seeds` and the traces' first steps are given for every copy."""
        if len(self._episodes) < self.copies and not mask.all():
            raise ResetNeeded("reset every copy once before resetting some by mask")
        chosen = mask.nonzero()[0].tolist()
        seeds = seeds or [None] * self.copies
        self._streams |= {copy: np_random(seeds[copy]) for copy in chosen if seeds[copy] is not None}
        self.step[mask] = 0
        for copy in chosen:
            self._episodes[copy] = episode = Episode(self.task, self.stream(copy)[0], firsts[copy] if firsts else None)
            self.steps[copy] = episode.steps
            self._load_block(copy)
        self._look()

    def advance(self, mask: Array | bool = True) -> None:
        """Move the masked copies to their next step."""
        self.step += mask
        for copy in ((self.step % BLOCK_STEPS == 0) & mask).nonzero()[0].tolist():
            self._load_block(copy)
        self._look()

    def _load_block(self, copy: int) -> None:
        block = self._episodes[copy].next_block()
        index = self._index[copy, : len(block.counts)]
        index[:, 0], index[:, 1], index[:, 2], index[:, 3] = block[:4]
        size = len(block.tables["position_m"])
        if size > self._width:
            self._widen(min(size + size // 8, max(size, BLOCK_STEPS * self.task.capacity)))
        for name, table in block.tables.items():
            self._tables[name][copy, :size] = table

    def _widen(self, width: int) -> None:
        for name, table in self._tables.items():
            self._tables[name] = np.zeros((self.copies, width), table.dtype)
            self._tables[name][:, : self._width] = table
        self._width = width

    def _look(self) -> None:
        index = self._index.reshape(-1, 4).take(self._copy * BLOCK_STEPS + self.step % BLOCK_STEPS, axis=0).T
        first, count, _, reported_count = index.astype(np.intp, order="C")
        block = Block(first + self._copy * self._width, count, index[2], reported_count, self._tables)
        self.frame = self.core.frame(block, self.step)
        self.observation = self.frame.observation
        if self.task.chooses_bandwidth:
            shown_hz = np.where(self.step % self.task.report_steps, self._held_hz, self.task.stage1_hz[reported_count])
            self.core.observer.set_bandwidth(self.observation, shown_hz)

    def checked(self, actions: Any) -> Array:
        """The actions, ready for `score`."""
        if not self._episodes:
            raise ResetNeeded("call reset() before step()")
        return self.core.actions.checked(actions, self.action_shape)

    def score(self, actions: Array | None = None) -> tuple[Array, dict[str, Array]]:
        """The rewards and `info` of the current step, by default under equal power. It may be scored again."""
        task, core, frame, roads = self.task, self.core, self.frame, self.frame.roads
        actions = np.zeros(self.action_shape) if actions is None else actions
        bandwidth_hz, cap_sinr = task.stage1_hz[frame.reported_count], task.stage1_cap_sinr[:, frame.reported_count]
        if task.chooses_bandwidth:
            new = (self.step % task.report_steps == 0).nonzero()[0]
            if len(new):
                self._held_hz[new] = bandwidth_hz[new] * core.actions.bandwidth_scale(actions)[new]
                self._held_cap_sinr[:, new] = task.cap_sinr(self._held_hz[new])
            bandwidth_hz, cap_sinr, actions = self._held_hz.copy(), self._held_cap_sinr, actions[:, :-1]
        each_cap = cap_sinr[0] if frame.service is None else cap_sinr[frame.service, roads.each(self._copy)]
        reward, info = core.score(roads, actions, frame.load, core.demand(frame.service), bandwidth_hz, each_cap)
        info["optimal_latency_s"] = core.optimal_latency_s(frame.class_loads, bandwidth_hz)
        info["density_per_m"] = frame.reported_count / task.config.road_length_m
        return reward, info | {name: roads.pad(values) for name, values in frame.vehicles.items()}

    def remember(self, info: dict[str, Array], mask: Array) -> None:
        """Keep the masked copies' `info` for `render`."""
        if self.task.config.render_mode:
            self._shown |= {
                copy: {name: info[name][copy].copy() for name in info} for copy in mask.nonzero()[0].tolist()
            }

    def render(self) -> list[Array]:
        """A picture of each copy's remembered step."""
        if not self._shown:
            raise ResetNeeded("call reset() before render()")
        from v2i_gym.rendering.viewer import Viewer

        viewer = Viewer(self.task)
        return [viewer.render(self._shown[copy]) for copy in range(self.copies)]
