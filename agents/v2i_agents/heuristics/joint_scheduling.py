"""The heuristics for JointScheduling. `edf` and `sus` are not given the error probabilities.

Their defaults are the best that `scripts/tune_heuristics.py` finds, on training seeds. `lookahead` was not tuned anew.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from v2i_agents.heuristics import lookahead
from v2i_agents.heuristics.lookahead import LEAST_WEIGHT, WIDTH
from v2i_agents.heuristics.scheduling import Coefficient, Fraction, most_urgent, semi_orthogonal_users
from v2i_agents.heuristics.set_search import LatestRoads, Roads
from v2i_gym.arrays import Array
from v2i_gym.settings.checks import Count, NonNegative
from v2i_gym.tasks.joint_scheduling.spaces import Observation
from v2i_gym.tasks.joint_scheduling.task import JointSchedulingTask

Width = Annotated[Count, Field(le=64)]
FLOOR, SLOPE = 0.7, 0.8  # Those of `contention-aware`.
LARGEST_DECAY = 0.97  # So that a packet always weighs more as its deadline comes closer.


def earliest_deadline_first(task: JointSchedulingTask, observations: Array, *, layers: Count = 3) -> Array:
    """Serves the `layers` most urgent vehicles with equal power, whatever their directions."""
    seen = task.observations.decode(observations)
    return most_urgent(seen, min(layers, task.params.layers)) * task.config.power_levels


def semi_orthogonal_user_selection(
    task: JointSchedulingTask,
    observations: Array,
    *,
    layers: Count | None = None,
    threshold: Fraction = 0.15,
    near: NonNegative = 0.8,
) -> Array:
    """As on Scheduling. A vehicle whose ν is below `near` gets the lowest level, and any other the highest.

    Without `layers`, it serves up to `max_layers`. With `near=0` the power is equal.
    """
    seen = task.observations.decode(observations)
    most = min(layers or task.params.layers, task.params.layers)
    taken = semi_orthogonal_users(seen, task.config.antennas, most, threshold)
    return np.asarray(taken * np.where(task.params.noise(seen.gain_db) < near, 1, task.config.power_levels))


def roads_of(latest: LatestRoads, task: JointSchedulingTask, seen: Observation) -> Roads:
    params = task.params
    return latest.of(params.link, params.levels, seen.direction, params.noise(seen.gain_db), seen.present)


def urgency(decay: Array | float, slots_left: Array) -> Array:
    """(N, K): decay^(`slots_left` − 1). It guesses the chance that all of a packet's later attempts fail."""
    return np.asarray(np.maximum(decay ** (slots_left - 1.0).clip(0), LEAST_WEIGHT))


def decays(roads: Roads, floor: float, slope: float) -> Array:
    """(N, K): `floor` + `slope`·d for each vehicle."""
    return np.asarray(np.minimum(floor + slope * contention(roads), LARGEST_DECAY))


def contention(roads: Roads) -> Array:
    """(N, K): d, the mean ε in the pairs that a vehicle forms with each other one."""
    others = np.maximum(roads.present.sum(axis=1, keepdims=True) - 1, 1)
    return np.asarray((roads.pair_errors.sum(axis=1) + roads.pair_errors.sum(axis=2)) / (2 * others))


class MaxWeight:
    """Seeks the choice with the largest sum of (1 − ε)·`decay`^(`slots_left` − 1), by the greedy search."""

    def __init__(self, task: JointSchedulingTask, *, decay: Fraction = 0.75) -> None:
        self._task = task
        self._latest = LatestRoads()
        self._decay = decay
        self._width = 1

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        seen = self._task.observations.decode(observations)
        roads = roads_of(self._latest, self._task, seen)
        weights = urgency(self._decays(roads), seen.slots_left) * seen.waiting
        choices = roads.best_choices(weights, self._task.params.layers, self._width)
        return choices.levels[:, 0], None

    def _decays(self, roads: Roads) -> Array | float:
        return self._decay


class ContentionAware(MaxWeight):
    """Max-weight with a decay of `floor` + `slope`·d for each vehicle, and a beam search of this `width`.

    A vehicle that fails beside many others has few chances left, so its packet is urgent earlier.
    """

    def __init__(
        self,
        task: JointSchedulingTask,
        *,
        floor: Fraction = FLOOR,
        slope: Coefficient = SLOPE,
        width: Width = WIDTH,
    ) -> None:
        super().__init__(task, decay=floor)
        self._slope, self._width = slope, width

    def _decays(self, roads: Roads) -> Array:
        return decays(roads, self._decay, self._slope)


class Lookahead:
    """`contention-aware` with one time slot of lookahead from its best `candidates`. It is a few times as slow."""

    def __init__(
        self, task: JointSchedulingTask, *, candidates: Annotated[Count, Field(le=8)] = lookahead.CANDIDATES
    ) -> None:
        self._task = task
        self._latest = LatestRoads()
        self._candidates = candidates

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        seen = self._task.observations.decode(observations)
        roads = roads_of(self._latest, self._task, seen)
        decay = decays(roads, FLOOR, SLOPE)

        def costs_at(then: Observation) -> lookahead.Costs:
            return lookahead.Costs(urgency(decay, then.slots_left))

        return lookahead.choose(self._task.params, roads, seen, costs_at, self._candidates), None


HEURISTICS = {
    "lookahead": Lookahead,
    "contention-aware": ContentionAware,
    "max-weight": MaxWeight,
    "sus": semi_orthogonal_user_selection,
    "edf": earliest_deadline_first,
}
REFUSED = {
    "oracle": "no optimal policy is known; the best heuristic is 'contention-aware', and the benchmark shows a bound",
    "equal": "a vehicle must be chosen to be served; 'edf' gives equal power, and so does 'sus' with near=0",
}
