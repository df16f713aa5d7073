"""A task's traffic, generated or recorded, and its episodes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.config import STEP_S, TaskConfig
from v2i_gym.traffic.generated import Highway, Snapshots, Stretch
from v2i_gym.traffic.positions import BLOCK_STEPS, Positions
from v2i_gym.traffic.recorded import Recorded, Replay


class Episode:
    """Yields the traffic of `steps` steps and the one after, in blocks, so that memory does not grow with it."""

    def __init__(self, source: Highway | Snapshots | Recorded, steps: int, key: int) -> None:
        self._source = source
        self.steps = steps
        # Demands, noise, shadowing and packets are drawn from this, so that one seed is one traffic in every task.
        self.key = key
        self.made = 0  # The number of steps yielded so far.

    def next_block(self, most: int = BLOCK_STEPS) -> Positions:
        """Only the last block that is taken may be cut short by `most`."""
        steps = min(most, self.steps + 1 - self.made)
        self.made += steps
        return self._source.next(steps)


class Traffic:
    """The vehicles on `cells` segments end to end. `most` lowers the generated highway's own limit."""

    def __init__(
        self,
        config: TaskConfig,
        cells: int = 1,
        most: int | None = None,
        delay_s: float = 0.0,
        episode_steps: int | None = None,
    ) -> None:
        """`episode_steps` counts the traffic's steps, for a task whose own steps are shorter."""
        self.length_m = cells * config.road_length_m
        self.replay: Replay | None = None
        self.trace_start_m = 0.0  # Where the road starts in the trace's coordinates, whether given or chosen.
        self.notes: tuple[str, ...] = ()  # What the trace's reader chose or noticed.
        if config.trace is not None:
            from v2i_gym.traffic.readers.load import read_trace  # It brings pandas.

            reading = read_trace(config, self.length_m, STEP_S, delay_s)
            self.replay, self.trace_start_m, self.notes = reading.replay, reading.start_m, reading.notes
        self.trace_steps = None if self.replay is None else len(self.replay.start) - 1
        # Of an episode that starts where its seed puts it.
        wanted_steps = episode_steps or config.episode_steps
        self.episode_steps = min(wanted_steps, self.trace_steps or wanted_steps)
        # The most vehicles that can be on the road at once, and at least 1.
        self.capacity = max(self._capacity(config, cells, most), 1)
        self._stretch = Stretch(config, self.length_m, self.capacity, delay_s)

    def _capacity(self, config: TaskConfig, cells: int, most: int | None) -> int:
        if self.replay is not None:
            needed = capacity = int(np.diff(self.replay.start).max())
            source = "the trace"
        else:
            needed = round((config.density_per_m or 0.0) * self.length_m)
            source = f"density_per_m={config.density_per_m}"
            full = max(cells * math.floor(config.max_density_per_m * config.road_length_m + 1e-9), needed)
            capacity = needed if config.traffic == "snapshot" else min(full, most or full)
        if needed > (most or needed):
            raise InputError(
                f"max_vehicles={most} is too small: {source} puts {needed} vehicles on the road at once; "
                f"set max_vehicles={needed} or leave it out"
            )
        return capacity

    def first_step(self, options: Mapping[str, Any] | None) -> int | None:
        """The step of the trace at which the options of `reset` start the episode, if they do."""
        if not options:
            return None
        for name in options.keys() - {"start_s"}:
            raise unknown("reset option", name, ["start_s"])
        if self.replay is None:
            raise InputError("the reset option start_s needs a trace")
        start_s = options["start_s"]
        # Both count from the file's first time, as `start_s` does.
        first = self.replay.first_step
        last = first + len(self.replay.start) - 2
        if isinstance(start_s, int | float | np.number):
            step = float(start_s) / STEP_S
            if first - 0.5 < step < last + 0.5:
                return round(step) - first
        raise InputError(
            f"start_s={start_s!r}: give a time within the trace, {first * STEP_S:.1f} to {last * STEP_S:.1f} s"
        )

    def episode(self, rng: np.random.Generator, first: int | None = None) -> Episode:
        """A trace starts at step `first`, or else at a random one."""
        config = self._stretch.config
        key = int(rng.random() * 2**53)
        if self.replay is None:
            generator = Highway if config.traffic == "highway" else Snapshots
            return Episode(generator(self._stretch, rng), self.episode_steps, key)
        total = len(self.replay.start) - 1
        if first is None:
            first = int(rng.integers(total - self.episode_steps + 1))
        return Episode(Recorded(self.replay, first), min(self.episode_steps, total - first), key)
