"""The lower bound on a road's loss, where the served set and its power levels are both chosen.

A road is solved once in a process. The roads of JointScheduling's published episodes are not solved at all: their
bounds are in `loss_bounds.json`, which `scripts/loss_bounds.py` writes.
"""

import hashlib
import json
from dataclasses import astuple, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from v2i_gym import files
from v2i_gym.arrays import Array
from v2i_gym.radio import beamspace
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.solvers import column_generation
from v2i_gym.solvers.choices import Choices, number_of_choices
from v2i_gym.solvers.column_generation import Bound
from v2i_gym.solvers.success import success_probabilities

MOST_CHOICES = 1_000_000
MOST_KEPT = 100_000  # Of the bounds that this process has solved.
SHIPPED = Path(__file__).with_suffix(".json")
VERSION = 1  # Of that file.
DIGITS = 6  # Roads are told apart to so many decimals, so that another machine's rounding gives the same key.


@dataclass(frozen=True, eq=False)
class StandingRoad:
    """All that determines a bound. The arrays are (K,), with the vehicles in any order."""

    link: Downlink
    levels: PowerLevels
    layers: int
    period_slots: int
    deadline_slots: int
    direction: Array
    noise: Array
    slots_to_next: Array

    @property
    def vehicles(self) -> int:
        return len(self.direction)

    @property
    def choices(self) -> int:
        return number_of_choices(self.vehicles, self.levels, self.layers)

    def _in_order(self) -> tuple[Array, Array, Array]:
        """The directions, noise terms and packets' ages along the road, when the first vehicle gets a packet."""
        order = np.argsort(self.direction, kind="stable")
        slots_to_next = self.slots_to_next[order].astype(np.int64)
        return self.direction[order], self.noise[order], (slots_to_next[:1] - slots_to_next) % self.period_slots

    def key(self) -> str:
        """A hash of the road. It depends neither on the vehicles' order nor on the time slot at which it is seen."""
        direction, noise, ages = self._in_order()
        settings = [*astuple(self.link), *astuple(self.levels), self.layers, self.period_slots, self.deadline_slots]
        numbers = [*settings, *direction, *np.log(noise.clip(1e-300)), *ages]
        text = " ".join("none" if number is None else f"{number:.{DIGITS}f}" for number in numbers)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def solve(self, seed: int = 0) -> Bound:
        """Work out the bound. Each road has its own draws, so that their error averages out over the roads."""
        if not self.vehicles:
            return Bound(0.0)
        direction, noise, ages = self._in_order()
        vehicles = beamspace.Vehicles.of(self.link, direction, noise)
        own_seed = int(self.key(), 16) + seed

        def estimate(sets: Array, shares: Array, draws: int) -> Array:
            return success_probabilities(self.link, vehicles, sets, shares, draws, own_seed)

        sizes = range(1, min(self.layers, self.vehicles) + 1)
        by_size = [Choices(self.vehicles, size, self.levels, estimate) for size in sizes]
        rng = np.random.default_rng(own_seed)
        return column_generation.solve(by_size, ages, self.period_slots, self.deadline_slots, rng)


_solved: dict[str, Bound] = {}


def bound_of(road: StandingRoad) -> Bound:
    """A road's bound: the shipped one, or one solved earlier, or else a new one."""
    key = road.key()
    if key in shipped():
        return Bound(shipped()[key])
    if key in _solved:
        return _solved[key]
    bound = road.solve()
    if bound.has_converged and len(_solved) < MOST_KEPT:
        _solved[key] = bound
    return bound


@cache
def shipped() -> dict[str, float]:
    """The packets lost in a period, by the key of each published road."""
    stored = json.loads(SHIPPED.read_bytes())
    files.check_version(SHIPPED.name, stored["version"], VERSION)
    return dict(stored["lost_packets"])
