"""The oracle and the heuristics for handover."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import NonNegative
from v2i_gym.settings.config import STEP_S
from v2i_gym.solvers.handover import OptimalPolicy
from v2i_gym.solvers.shared_work import SharedResult
from v2i_gym.tasks.handover.metrics import check_solvable, optimal_policy
from v2i_gym.tasks.handover.task import HandoverTask

Bounded = Annotated[NonNegative, Field(le=1e6)]


def _remembered(task: HandoverTask, observations: Array, state: Any, episode_start: Array | None, width: int) -> Array:
    """The state (N, width) that the caller has passed back, with zeros where an episode starts."""
    starting = task.observations.step(observations) == 0
    if episode_start is not None:
        starting = starting | episode_start
    if state is None:
        return np.zeros((len(observations), width))
    if np.shape(state) != (len(observations), width):
        raise InputError(f"state has shape {np.shape(state)}; pass back what predict returned for these environments")
    return np.where(starting[:, None], 0.0, state)


class Oracle:
    """The best causal policy. Its state is the Kalman filters' estimate of the shadowing."""

    def __init__(self, task: HandoverTask) -> None:
        check_solvable(task.params)
        self._task = task

    @cached_property
    def _optimum(self) -> SharedResult[OptimalPolicy]:
        """It is solved for at the first action, so that agents which wait for their turn hold no solution."""
        return SharedResult(lambda: optimal_policy(self._task.params))

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Array | None]:
        task = self._task
        seen, step = task.observations.decode(observations), task.observations.step(observations)
        if task.config.shadowing_db:
            belief = _remembered(task, observations, state, episode_start, 2)
        else:
            belief = np.zeros((len(observations), 2))  # There is nothing to remember.
        optimum = self._optimum.use()
        belief = optimum.update(belief, step, seen.measured_gain_db)
        regrets = optimum.regrets(belief, step, seen.serving_cell)
        staying_is_best = regrets[np.arange(len(regrets)), seen.serving_cell] == 0
        cell = np.where(staying_is_best, seen.serving_cell, regrets.argmin(axis=1))
        return cell, belief if task.config.shadowing_db else None


class A3:
    """3GPP's event A3: hand over once the best neighbour has led by the hysteresis for the time to trigger.

    The lead is in filtered gain. The state has each neighbour's count of measurements in a row with such a lead, and
    then the cell that was serving. A handover resets the counts. The defaults are those of ns-3.
    """

    def __init__(
        self, task: HandoverTask, *, hysteresis_db: NonNegative = 3.0, time_to_trigger_s: NonNegative = 0.256
    ) -> None:
        self._task = task
        self._hysteresis_db = hysteresis_db
        self._measurements_needed = math.ceil(min(time_to_trigger_s / STEP_S - 1e-9, 1e15)) + 1

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Array | None]:
        task, rows = self._task, np.arange(len(observations))
        seen = task.observations.decode(observations)
        lead_db = seen.filtered_gain_db - seen.filtered_gain_db[rows, seen.serving_cell, None]
        counts = (lead_db > self._hysteresis_db).astype(float)
        if self._measurements_needed > 1:
            before = _remembered(task, observations, state, episode_start, task.config.cells + 1)
            counts *= 1 + before[:, :-1] * (before[:, -1:] == seen.serving_cell[:, None])
        best = lead_db.argmax(axis=1)
        triggered = counts[rows, best] >= self._measurements_needed
        state = np.column_stack([counts, seen.serving_cell]) if self._measurements_needed > 1 else None
        return np.where(triggered, best, seen.serving_cell), state


class TunedA3(A3):
    """Event A3 with the best pair that `scripts/tune_heuristics.py` finds, on training seeds of the preset."""

    def __init__(
        self, task: HandoverTask, *, hysteresis_db: NonNegative = 4.0, time_to_trigger_s: NonNegative = 0.0
    ) -> None:
        super().__init__(task, hysteresis_db=hysteresis_db, time_to_trigger_s=time_to_trigger_s)


def location_aware(
    task: HandoverTask,
    observations: Array,
    *,
    hysteresis_db: NonNegative = 4.5,
    map_weight: Bounded = 0.2,
    lookahead_s: Bounded = 3.0,
) -> Array:
    """Event A3 with no time to trigger, and with a cell individual offset that depends on the vehicle's position.

    A cell's offset is `map_weight` times its mean gain in dB, at the place that the vehicle reaches in `lookahead_s`.
    So the vehicle hands over sooner to a cell that it approaches, and is slower to go back to one that it leaves.
    The defaults are the best that `scripts/tune_heuristics.py` finds, on training seeds of the preset.
    """
    seen = task.observations.decode(observations)
    step_ahead = task.observations.step(observations) + round(lookahead_s / STEP_S)
    mean_ahead_db = task.params.mean_db[np.minimum(step_ahead, task.params.episode_steps)]
    biased_db = seen.filtered_gain_db + map_weight * mean_ahead_db
    lead_db = biased_db.max(axis=1) - biased_db[np.arange(len(observations)), seen.serving_cell]
    return np.where(lead_db > hysteresis_db, biased_db.argmax(axis=1), seen.serving_cell)


def strongest(task: HandoverTask, observation: Array) -> Array:
    """The cell with the strongest latest measurement."""
    return np.asarray(task.observations.decode(observation).measured_gain_db.argmax(axis=1))


def midpoint(task: HandoverTask, observation: Array) -> Array:
    """The cell with the strongest mean channel at the present position. It ignores the measurements."""
    return np.asarray(task.params.mean_db[task.observations.step(observation)].argmax(axis=1))


HEURISTICS = {
    "oracle": Oracle,
    "location-aware": location_aware,
    "a3-tuned": TunedA3,
    "a3": A3,
    "strongest": strongest,
    "midpoint": midpoint,
}


def baselines(task: HandoverTask) -> tuple[str, str]:
    try:
        check_solvable(task.params)
    except InputError:
        return "location-aware", "a3"
    return "oracle", "a3"
