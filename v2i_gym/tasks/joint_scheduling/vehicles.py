"""The vehicles of an episode of JointScheduling, as a road for each 0.1 s."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.spaces import StandingVehicles
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.reports import with_reports


class Road(NamedTuple):
    """The vehicles that stand for 0.1 s, in order of their reported positions."""

    vehicle: Array
    """A number that stays with each."""
    position_m: Array
    reported_m: Array


class Roads:
    """An episode's roads, one after another.

    Attributes:
        steps: The time slots of the episode.
        key: The seed of its packets, its fading and its shadowing.
        shadowing: Its shadowing fields.
    """

    def __init__(
        self, params: JointSchedulingParams, rng: np.random.Generator, options: StandingVehicles | int | None
    ) -> None:
        """`options` are the parsed ones of a reset: standing vehicles, or the first step of a trace."""
        self._config = params.config
        if isinstance(options, StandingVehicles):
            self.steps = params.episode_steps
            self.key = int(rng.random() * 2**53)
            tables = {"position_m": options.position_m, "vehicle": np.arange(len(options.position_m))}
            standing = Positions(np.zeros(1, np.intp), np.array([len(options.position_m)]), 0.0, tables)
            blocks: Iterator[Positions] = itertools.repeat(standing)
            self._needs_sorting = True
        else:
            episode = params.traffic.episode(rng, options)
            self.steps = min(params.episode_steps, episode.steps * params.road_slots)
            self.key = episode.key
            blocks = iter(episode.next_block, None)
            self._needs_sorting = params.config.has_stale_reports
        self.shadowing = params.channel.draw(self.key)
        self._blocks = blocks
        self._made = 0
        self._read_block()

    def _read_block(self) -> None:
        block = next(self._blocks)
        if self._needs_sorting:
            block = with_reports(block, self._config.position_noise_m, np.random.default_rng([self.key, self._made]))
        self._block = block
        self._row = 0
        self._made += len(block.counts)

    def next(self) -> Road:
        if self._row == len(self._block.counts):
            self._read_block()
        first, counts, moved_m, tables, _ = self._block
        rows = slice(first[self._row], first[self._row] + counts[self._row])
        position_m = tables["position_m"][rows] + (moved_m[self._row] if isinstance(moved_m, np.ndarray) else 0.0)
        self._row += 1
        reported_m = tables["reported_m"][rows] if "reported_m" in tables else position_m
        return Road(tables["vehicle"][rows], position_m, reported_m)
