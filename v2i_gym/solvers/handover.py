"""Optimal handover where the channel's future is known: the Viterbi algorithm.

It gives the hindsight bound of any episode. Without shadowing the future is known in advance, so it gives the optimal
policy too. `handover_belief.py` has the optimal policy under shadowing.
"""

from typing import Protocol

import numpy as np

from v2i_gym.arrays import Array, Real


def step_cost(missed: Real, handover: Real, handover_cost: float) -> Real:
    """The part of a step without service: 1 if the deadline is missed, and else `handover_cost` after a handover.

    With the probability of a miss as `missed`, it is the expected cost.
    """
    return missed + (1 - missed) * handover * handover_cost


def least_costs(missed: Array, handover_cost: float) -> Array:
    """(..., T + 1, cells): the least cost from each step to the end, for each cell that may be serving then.

    `missed` (..., T, cells) says whether each cell would miss the deadline at the end of each step.
    """
    steps, cells = missed.shape[-2:]
    value = np.zeros((*missed.shape[:-2], steps + 1, cells))
    for step in reversed(range(steps)):
        stay, switch = (step_cost(missed[..., step, :], one, handover_cost) + value[..., step + 1, :] for one in (0, 1))
        value[..., step, :] = np.minimum(stay, switch.min(axis=-1, keepdims=True))
    return value


class OptimalPolicy(Protocol):
    """The best causal policy, for N episodes at once. A belief (N, 2) holds all that the measurements have shown."""

    expected_cost: float
    """Of a whole episode, from its start cell."""

    def update(self, belief: Array, step: Array, measured_db: Array) -> Array:
        """The belief after the measurements (N, cells) at these steps. Before an episode's first, the belief is 0."""

    def regrets(self, belief: Array, step: Array, serving: Array) -> Array:
        """(N, cells): Q − V, or how much more naming each cell is expected to cost than naming the best."""


class KnownChannelPolicy:
    """The `OptimalPolicy` without shadowing, for any number of cells. Measurements tell it nothing new."""

    def __init__(self, missed: Array, handover_cost: float, start_cell: int) -> None:
        self._missed, self._handover_cost = missed, handover_cost
        self._value = least_costs(missed, handover_cost)
        self.expected_cost = float(self._value[0, start_cell])

    def update(self, belief: Array, step: Array, measured_db: Array) -> Array:
        return belief

    def regrets(self, belief: Array, step: Array, serving: Array) -> Array:
        handover = np.arange(self._missed.shape[1]) != serving[:, None]
        action_value: Array = step_cost(self._missed[step], handover, self._handover_cost) + self._value[step + 1]
        return np.asarray(action_value - action_value.min(axis=1, keepdims=True))
