"""The oracle and the heuristics for Scheduling. `edf`, `sus` and `serve-all` are not given the error table."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from v2i_agents.heuristics.set_search import Roads
from v2i_gym.arrays import Array
from v2i_gym.radio import rician
from v2i_gym.settings.checks import Count, NonNegative
from v2i_gym.solvers import roads
from v2i_gym.solvers.error_table import members, set_number
from v2i_gym.solvers.scheduling import MOST_VEHICLES
from v2i_gym.solvers.shared_work import SharedResult
from v2i_gym.tasks.joint_scheduling.spaces import Observation as JointObservation
from v2i_gym.tasks.scheduling.spaces import Observation
from v2i_gym.tasks.scheduling.task import SchedulingTask

Fraction = Annotated[NonNegative, Field(le=1)]
Coefficient = Annotated[NonNegative, Field(le=2)]
FEW_LAYERS = 3
SEARCH_DRAWS = 512  # Of the fading, where there is no whole table. With 128, a scheduler loses a few per cent more.


class Oracle:
    """The stationary policy with the least long-run loss. It solves a road when it first meets it."""

    def __init__(self, task: SchedulingTask) -> None:
        self._task = task
        self._roads: list[roads.Road] = []  # Holding them keeps their solutions until the next step.

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        task = self._task
        seen = task.observations.decode(observations)
        self._roads = task.observations.roads(seen)
        best = []
        for road, slots_left, waiting in zip(self._roads, seen.slots_left, set_number(seen.waiting), strict=True):
            optimum, slot = road.optimum(slots_left, task.params.deadline_slots)
            best.append(optimum.policy[slot, waiting])
        return members(task.config.vehicles)[best].astype(np.int64), None


def everyone(task: SchedulingTask, observations: Array) -> Array:
    """Serve all that wait, as the paper would."""
    return task.observations.decode(observations).waiting.astype(np.int64)


def _by_urgency(seen: Observation | JointObservation) -> Array:
    """(N, K): the waiting vehicles by their deadlines, the stronger first on a tie, and then the others."""
    return np.lexsort((-seen.gain_db, seen.slots_left, ~seen.waiting), axis=-1)


def _layers_for(task: SchedulingTask, seen: Observation, factor: float, least: int) -> Array:
    """(N,): the most vehicles to serve at once on each road, where the user gives no number.

    It is `factor`·√load, but at least `least`, where the load is the packets that arrive in a time slot. The power is
    split equally, so above `FEW_LAYERS` it is no more than the road's median vehicle can bear on its line of sight,
    without interference. `scripts/tune_heuristics.py layers` compares this rule with fixed numbers.
    """
    config, params = task.config, task.params
    load = config.vehicles / params.deadline_slots
    wanted = max(round(factor * math.sqrt(load)), least)
    if wanted <= FEW_LAYERS:
        return np.full(len(seen.waiting), wanted)
    line_of_sight_share = 0.0 if config.k_factor_db is None else 1 / (1 + 10 ** (-config.k_factor_db / 10))
    snr_alone = line_of_sight_share * config.antennas / params.noise(np.median(seen.gain_db, axis=1))
    is_bearable = params.link.error_probability(snr_alone[:, None] / np.arange(1, wanted + 1)) < 0.5
    return np.asarray(np.maximum(is_bearable.sum(axis=1), FEW_LAYERS))


def earliest_deadline_first(task: SchedulingTask, observations: Array, *, layers: Count | None = None) -> Array:
    """Serves the `layers` most urgent vehicles, whatever their directions.

    Without `layers`, their number follows the road. On the preset it is 2, the best on training seeds.
    """
    seen = task.observations.decode(observations)
    # It does not look at directions, so it needs several antennas for each vehicle that it serves.
    antennas_allow = max(task.config.antennas // 4, FEW_LAYERS)
    most = layers or np.minimum(_layers_for(task, seen, factor=1.7, least=2), antennas_allow)[:, None]
    return most_urgent(seen, most)


def most_urgent(seen: Observation | JointObservation, most: Array | int) -> Array:
    """(N, K): 1 for the `most` most urgent vehicles that wait."""
    rank = _by_urgency(seen).argsort(axis=-1)
    return np.asarray((rank < most) & seen.waiting, np.int64)


def semi_orthogonal_user_selection(
    task: SchedulingTask, observations: Array, *, layers: Count | None = None, threshold: Fraction = 0.3
) -> Array:
    """Takes vehicles by urgency, up to `layers`, but none whose correlation with a taken one is above `threshold`.

    The correlation of two steering vectors is |aᴴ·b|/M. Without `layers`, their number follows the road. On the preset
    it is 3, and within 0.01 of the best ratio that `scripts/tune_heuristics.py` finds.
    """
    seen = task.observations.decode(observations)
    most = layers or _layers_for(task, seen, factor=2.3, least=3)
    return semi_orthogonal_users(seen, task.config.antennas, most, threshold)


def semi_orthogonal_users(
    seen: Observation | JointObservation, antennas: int, most: Array | int, threshold: float
) -> Array:
    """(N, K): 1 for the vehicles that semi-orthogonal user selection takes."""
    too_alike = rician.correlations(seen.direction, antennas).clip(0, 1) > threshold
    envs = np.arange(len(seen.waiting))
    taken = np.zeros_like(seen.waiting)
    for vehicle in _by_urgency(seen).T[: seen.waiting.sum(axis=1).max(initial=0)]:
        has_room = taken.sum(axis=1) < most
        clashes = (too_alike[envs, vehicle] & taken).any(axis=1)
        taken[envs, vehicle] = seen.waiting[envs, vehicle] & has_room & ~clashes
    return taken.astype(np.int64)


class ErrorTables:
    """The error tables of a batch of roads, and the search through all their sets.

    Attributes:
        pair_errors: (N, K, K): a vehicle's error probability beside one other. The diagonal has that when it is alone.
    """

    def __init__(self, task: SchedulingTask, seen: Observation, draws: int = roads.DRAWS) -> None:
        self.roads = task.observations.roads(seen, draws)
        self._vehicles = task.config.vehicles
        tables = np.array([road.table for road in self.roads])
        self._success = 1 - tables
        own, other = np.indices((self._vehicles, self._vehicles))
        self.pair_errors = tables[:, 2**own | 2**other, own]

    def heaviest_sets(self, weights: Array, waiting: Array) -> Array:
        """(N, K): the subset of the waiting vehicles with the largest sum of (1 − ε)·w, for weights w (N, K)."""
        worth = (self._success @ weights[..., None].astype(np.float32))[..., 0]
        has_an_idle_vehicle = np.arange(worth.shape[1]) & ~set_number(waiting)[:, None] != 0
        worth[has_an_idle_vehicle] = -np.inf
        return np.asarray(members(self._vehicles)[worth.argmax(axis=1)], np.int64)


class GreedySearch:
    """What stands for `ErrorTables` above `MOST_VEHICLES`. Only the sets that the search tries are estimated."""

    def __init__(self, task: SchedulingTask, seen: Observation) -> None:
        params = task.params
        present = np.ones_like(seen.waiting)
        noise = params.noise(seen.gain_db)
        self._roads = Roads(params.link, params.levels, seen.direction, noise, present, SEARCH_DRAWS, least_success=0)
        self._vehicles = task.config.vehicles
        diagonal = np.eye(self._vehicles, dtype=np.float32)
        self.pair_errors = self._roads.pair_errors + diagonal * self._roads.errors_alone[..., None]

    def heaviest_sets(self, weights: Array, waiting: Array, pair_weights: Array | None = None) -> Array:
        """(N, K): a subset of the waiting vehicles with a large sum of (1 − ε)·w. See `Roads.best_choices`."""
        return self._roads.best_choices(weights * waiting, self._vehicles, pair_weights=pair_weights).levels[:, 0]


class LatestTables:
    """Keeps the tables of an agent's latest batch, since a road lasts for a whole episode."""

    def __init__(self, task: SchedulingTask) -> None:
        self._task = task
        self._key: tuple[bytes, bytes] | None = None
        self._tables: SharedResult[ErrorTables | GreedySearch] | None = None

    def of(self, seen: Observation) -> ErrorTables | GreedySearch:
        key = seen.direction.tobytes(), seen.gain_db.tobytes()
        if self._tables is None or self._key != key:
            kind = ErrorTables if self._task.config.has_optimum else GreedySearch
            self._key = key
            self._tables = SharedResult(lambda: kind(self._task, seen))
        return self._tables.use()


class _HeaviestSet(ABC):
    """Serves the set with the largest sum of (1 − ε)·w, where w guesses the chance that all later attempts fail.

    The guess follows from d, the vehicle's mean ε beside one other vehicle. The subclasses' defaults are the best that
    `scripts/tune_heuristics.py` finds, on training seeds.
    """

    def __init__(self, task: SchedulingTask) -> None:
        self._task = task
        self._latest = LatestTables(task)

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        seen = self._task.observations.decode(observations)
        tables = self._latest.of(seen)
        vehicles = self._task.config.vehicles
        is_other = ~np.eye(vehicles, dtype=bool) | (vehicles == 1)  # A lone vehicle has only its own ε to go by.
        difficulty = tables.pair_errors.mean(axis=2, where=is_other)
        weights = self._later_failure(difficulty) ** (seen.slots_left - 1)
        return tables.heaviest_sets(weights, seen.waiting), None

    @abstractmethod
    def _later_failure(self, difficulty: Array) -> Array:
        """The guess of the chance that a packet is not delivered in one later time slot, from its vehicle's d."""


class MaxWeight(_HeaviestSet):
    """Max-weight with w = (`floor` + `slope`·d)^(`slots_left` − 1)."""

    def __init__(self, task: SchedulingTask, *, floor: Coefficient = 0.5, slope: Coefficient = 0.7) -> None:
        super().__init__(task)
        self._floor, self._slope = floor, slope

    def _later_failure(self, difficulty: Array) -> Array:
        return np.asarray(self._floor + self._slope * difficulty)


class ContentionAware(_HeaviestSet):
    """Max-weight with w = (1 − `access`·(1 − d)^`contenders`)^(`slots_left` − 1).

    It guesses that in a later time slot the vehicle is served with the chance `access`, beside `contenders` others.
    Each of those fails its packet with the chance d, independently.
    """

    def __init__(
        self, task: SchedulingTask, *, access: Fraction = 0.53, contenders: Annotated[NonNegative, Field(le=64)] = 2.5
    ) -> None:
        super().__init__(task)
        self._access, self._contenders = access, contenders

    def _later_failure(self, difficulty: Array) -> Array:
        return np.asarray(1 - self._access * (1 - difficulty).clip(0) ** self._contenders)


HEURISTICS = {
    "oracle": Oracle,
    "contention-aware": ContentionAware,
    "max-weight": MaxWeight,
    "sus": semi_orthogonal_user_selection,
    "edf": earliest_deadline_first,
    "serve-all": everyone,
}


def baselines(task: SchedulingTask) -> tuple[str, str]:
    return "oracle" if task.config.has_optimum else "contention-aware", "sus"


def refused(task: SchedulingTask) -> dict[str, str]:
    """The names that a user may expect and the task lacks, each with the reason."""
    reasons = {"equal": "the power is always split equally; 'serve-all' serves everyone who waits"}
    if not task.config.has_optimum:
        reasons["oracle"] = (
            f"no optimum is known for vehicles={task.config.vehicles}, only for up to {MOST_VEHICLES}; "
            "try 'contention-aware'"
        )
    return reasons
