"""N episodes stepped together. The Gymnasium and SB3 vector environments differ only in how they reset it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random

from v2i_gym.arrays import Array, Roads
from v2i_gym.envs.episode import Block, Episode, columns
from v2i_gym.envs.frame import Core
from v2i_gym.errors import InputError
from v2i_gym.task import BLOCK_STEPS, Task, check_memory


class Batch:
    """Keeps a block of each copy's traffic on a tape, and builds one frame across the copies at each step."""

    def __init__(self, task: Task, copies: int) -> None:
        if isinstance(copies, bool) or not isinstance(copies, int | np.integer) or copies < 1:
            raise InputError(f"num_envs={copies!r}: input should be a whole number, at least 1")
        copies, self._length = int(copies), BLOCK_STEPS * task.capacity
        tape_bytes = self._length * sum(np.dtype(kind).itemsize for kind in columns(task).values())
        check_memory(f"num_envs={copies} with {task.slots} slots", copies * (tape_bytes + 500 * task.slots + 8000))
        self.task, self.core, self.copies = task, Core(task), copies
        self.action_shape = (copies, self.core.actions.size)
        self.rngs: list[np.random.Generator | None] = [None] * copies
        self.seeds: list[int | None] = [None] * copies
        self._episodes: dict[int, Episode] = {}
        self._tape: dict[str, Array] = {name: np.zeros(copies * self._length, kind) for name, kind in columns(task).items()}
        # For each copy and step of its block: the vehicles' place on the tape, their number, and the reported number.
        self._index = np.zeros((copies, BLOCK_STEPS, 3), np.intp)
        self._shown: dict[int, dict[str, Any]] = {}
        self._copy = np.arange(copies)
        self.step = np.zeros(copies, np.intp)
        self._steps = np.zeros(copies, np.intp)
        self._held_hz = np.ones(copies)
        self._held_cap_sinr = np.ones((len(task.classes), copies))

    @property
    def ended(self) -> Array:
        """Which copies have no episode running."""
        ended: Array = self.step >= self._steps
        return ended

    def restart(
        self, mask: Array, seeds: Sequence[int | None] | None = None, firsts: Sequence[int | None] | None = None
    ) -> None:
        """Begin a new episode in the masked copies. `seeds` and the traces' first steps are given for every copy."""
        if len(self._episodes) < self.copies and not mask.all():
            raise ResetNeeded("reset every copy once before resetting some by mask")
        seeded = {copy: np_random(seed) for copy, seed in enumerate(seeds or ()) if seed is not None and mask[copy]}
        self.step[mask] = 0
        for copy in mask.nonzero()[0].tolist():
            rng = self.rngs[copy]
            if rng is None or copy in seeded:
                rng, self.seeds[copy] = seeded.get(copy) or np_random()
                self.rngs[copy] = rng
            self._episodes[copy] = episode = Episode(self.task, rng, firsts[copy] if firsts else None)
            self._steps[copy] = episode.steps
            self._load_block(copy)
        self._look()

    def advance(self, mask: Array | bool = True) -> None:
        """Move the masked copies to their next step."""
        self.step += mask
        for copy in ((self.step % BLOCK_STEPS == 0) & mask).nonzero()[0].tolist():
            self._load_block(copy)
        self._look()

    def _load_block(self, copy: int) -> None:
        roads, reported_count, vehicles = self._episodes[copy].next_block()
        offset, index = copy * self._length, self._index[copy, : len(reported_count)]
        index[:, 0], index[:, 1], index[:, 2] = roads.start + offset, roads.count, reported_count
        for name, values in vehicles.items():
            self._tape[name][offset : offset + len(values)] = values

    def _look(self) -> None:
        start, count, reported_count = self._index[self._copy, self.step % BLOCK_STEPS].T.copy()
        roads = Roads(count, self.task.slots)
        rows = roads.ranges(start)
        vehicles = {name: tape.take(rows) for name, tape in self._tape.items()}
        self._frame = self.core.frame(Block(roads, reported_count, vehicles), self.step)
        self.observation = self._frame.observation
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
        task, core, frame, roads = self.task, self.core, self._frame, self._frame.roads
        actions = np.zeros(self.action_shape) if actions is None else actions
        bandwidth_hz, cap_sinr = task.stage1_hz[frame.reported_count], task.stage1_cap_sinr[:, frame.reported_count]
        if task.chooses_bandwidth:
            new = (self.step % task.report_steps == 0).nonzero()[0]
            if len(new):
                self._held_hz[new] = bandwidth_hz[new] * core.actions.bandwidth_scale(roads, actions[new, -1])
                self._held_cap_sinr[:, new] = task.cap_sinr(self._held_hz[new])
            bandwidth_hz, cap_sinr, actions = self._held_hz.copy(), self._held_cap_sinr, actions[:, :-1]
        each_cap = roads.each(cap_sinr[0]) if frame.service is None else cap_sinr[frame.service, roads.each(self._copy)]
        reward, info = core.score(roads, actions, frame.load, core.demand(frame.service), bandwidth_hz, each_cap)
        info["optimal_latency_s"] = core.optimal_latency_s(frame.class_loads, bandwidth_hz)
        info["density_per_m"] = frame.reported_count / task.config.road_length_m
        return reward, info | {name: roads.pad(values) for name, values in frame.vehicles.items()}

    def remember(self, info: dict[str, Array], mask: Array) -> None:
        """Keep the masked copies' `info` for `render`."""
        if self.task.config.render_mode:
            self._shown |= {copy: {name: info[name][copy] for name in info} for copy in mask.nonzero()[0].tolist()}

    def render(self) -> list[Array]:
        """A picture of each copy's remembered step."""
        if not self._shown:
            raise ResetNeeded("call reset() before render()")
        from v2i_gym.rendering.viewer import Viewer

        viewer = Viewer(self.task)
        return [viewer.render(self._shown[copy]) for copy in range(self.copies)]
