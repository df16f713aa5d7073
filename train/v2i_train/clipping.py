"""Notices when the bounds of the action, and not the agent, decide how the power is split.

The task centres log weights that leave their bounds, so an offset that they share does no harm there. Two cases remain:
weights that lie further apart than the bounds do, and weights that were clipped before the task got them. The score is
that of the action as the task defines it, and the warning is advice on how to do better.
"""

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.tasks.spaces import PowerWeights, SlotObservations
from v2i_gym.tasks.task import Task

MOVED_POWER = 0.02  # A split has changed if more than this share of the power goes to other vehicles.
NOTABLE_SHARE = 0.05  # Of the splits, for a warning that clipping changed them.
MOST = 0.5  # Of the splits, for a warning that all the weights were at one bound.
NEAR_BOUND = 0.99  # A squashed action, as SAC's, comes near its bound without reaching it.


class Clipping:
    """Counts over the splits of the power: one for each step and base station with at least two vehicles to serve."""

    def __init__(self, observations: SlotObservations, actions: PowerWeights, cells: int) -> None:
        self._observations = observations
        self._actions = actions
        self._slots = actions.slots
        self._bound = actions.weight_bound
        self._cells = cells
        self._splits = 0
        self._changed = 0
        self._at_one_bound = 0

    @classmethod
    def of(cls, task: Task) -> "Clipping | None":
        """None for a task whose actions are not log weights."""
        if isinstance(task.actions, PowerWeights) and isinstance(task.observations, SlotObservations):
            return cls(task.observations, task.actions, task.parts)
        return None

    def count(self, observations: Array, actions: Array) -> None:
        """Add one step of a batch, with the actions as the agent gave them."""
        served = self._observations.served(observations).reshape(-1, self._slots)
        by_cell = np.asarray(actions, float).reshape(len(actions) * self._cells, -1)
        is_split = served.sum(axis=1) > 1
        self._splits += int(is_split.sum())
        weights = (by_cell - self._actions.offsets(by_cell, served))[is_split, : self._slots]
        served = served[is_split]

        edge = NEAR_BOUND * self._bound
        at_top = np.all(weights >= edge, axis=1, where=served)
        at_bottom = np.all(weights <= -edge, axis=1, where=served)
        self._at_one_bound += int(np.sum(at_top | at_bottom))

        if np.any(np.abs(weights) > self._bound, where=served):
            clipped = weights.clip(-self._bound, self._bound)
            moved = np.abs(_shares(weights, served) - _shares(clipped, served)).sum(axis=1) / 2
            self._changed += int(np.sum(moved > MOVED_POWER))

    def warn(self) -> None:
        """Doubt the agent if the counts so far call for it."""
        if self._changed > NOTABLE_SHARE * self._splits:
            doubt(
                f"clipping the action to ±{self._bound:g} changed the power split on "
                f"{self._changed / self._splits:.0%} of the steps, where the log weights were more than "
                f"{2 * self._bound:g} apart. To switch a vehicle off, give it the lower bound, or a mask such as -1e9"
            )
        elif self._at_one_bound > MOST * self._splits:
            doubt(
                f"on {self._at_one_bound / self._splits:.0%} of the steps all the vehicles' log weights are at one "
                f"bound of the action, ±{self._bound:g}, which gives equal power. They may have been clipped before "
                "they came here, as SB3 does; centre them first, by subtracting their mean over the vehicles"
            )


def _shares(weights: Array, served: Array) -> Array:
    """The softmax of each row, over the vehicles that are served."""
    weights = np.where(served, weights, -np.inf)
    powers = np.exp(weights - weights.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))
