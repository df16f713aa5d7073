"""The optimal scheduler of one road, by relative value iteration, and by policy iteration where that is slow to settle.

A road is a finite Markov decision process. Its state is the time slot within the period of T, and the set of waiting
vehicles. Its action is a subset of those, whose packets then fail independently, as the error table says. Sets are
numbered by their bits, as in `error_table`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers.error_table import members, set_number

MOST_VEHICLES = 10  # A time slot has 4^K outcomes over all states and actions.
DAMPING = 0.8  # The part of each period's change that is kept. With all of it, a periodic chain would never settle.
TOLERANCE = 1e-8  # In packets for each period.
MOST_PERIODS = 2000
PLAIN_PERIODS = 50  # Most roads settle within these. For the others, policy iteration takes over.
DISCOUNT = 1 - 1e-10  # For each period. It gives values even to a policy whose chain falls apart into several.


class _Choices(NamedTuple):
    """The 3^K pairs of a waiting set and a subset of it that is served, in order of the waiting set."""

    waiting: Array
    served: Array
    by_state: RaggedBatch
    """A row for each waiting set."""


@lru_cache(maxsize=4)
def _choices(vehicles: int) -> _Choices:
    sets = np.arange(2**vehicles)
    is_subset = (sets & ~sets[:, None]) == 0
    waiting, served = np.nonzero(is_subset)
    return _Choices(waiting, served, RaggedBatch(is_subset.sum(axis=1), 0))


@lru_cache(maxsize=4)
def _outcomes(vehicles: int) -> tuple[RaggedBatch, Array, Array]:
    """A row for each choice, with an entry for each subset of the served vehicles that may fail.

    Returns the rows; for each entry, the index of the pair (served, failed) among the pairs of a set and a subset; and
    the set that is left waiting.
    """
    waiting, served, by_state = _choices(vehicles)
    by_choice = RaggedBatch(by_state.count[served], 0)
    pair = by_choice.ranges(by_state.start[served])
    failed = served[pair]
    left_waiting = by_choice.broadcast(waiting & ~served) | failed
    return by_choice, pair, left_waiting.astype(np.int32)


def _transitions(table: Array) -> Any:
    """(3^K, 2^K), sparse: for each choice, the probability that it leaves each set waiting."""
    from scipy.sparse import csr_matrix

    vehicles = table.shape[1]
    served, failed, _ = _choices(vehicles)
    in_set = members(vehicles)
    errors = table[served].astype(float)
    each_vehicle = np.where(in_set[failed], errors, 1 - errors)
    probability = each_vehicle.prod(axis=1, where=in_set[served])
    by_choice, pair, left_waiting = _outcomes(vehicles)
    row_starts = np.append(by_choice.start, len(pair)).astype(np.int32)
    return csr_matrix((probability[pair], left_waiting, row_starts), shape=(len(served), len(table)))


@dataclass(frozen=True, eq=False)
class Optimum:
    """The stationary policy with the least long-run loss. Its time slots count from the start of a period."""

    loss_per_slot: float
    """ρ, in packets."""
    uncertainty_per_slot: float
    """The true ρ is within this of it."""
    policy: Array
    """(T, 2^K): the best set to serve, for each time slot and waiting set."""
    _table: Array
    _losses_after: Array
    """(T, 2^K): for each set that is left waiting, the packets lost from then on, up to a constant."""

    def regrets(self, slot: Array, waiting: Array, served: Array) -> Array:
        """q − v: the further packets that these choices lose in the long run, against the best ones."""
        choices = _choices(self._table.shape[1])
        values = _transitions(self._table) @ self._losses_after.T.astype(float)
        sorted_keys = choices.waiting * len(self._table) + choices.served

        def value_of(chosen: Array) -> Array:
            return np.asarray(values[sorted_keys.searchsorted(waiting * len(self._table) + chosen), slot])

        return np.asarray(value_of(served) - value_of(self.policy[slot, waiting]))


def solve(table: Array, slots_left: Array, period: int) -> Optimum:
    """The optimum for an error table, if the vehicles have these `slots_left` (K,) when a period starts."""
    vehicles = len(slots_left)
    choices = _choices(vehicles)
    transitions = _transitions(table)
    sets = np.arange(2**vehicles)
    is_due = slots_left == np.arange(1, period + 1)[:, None]  # (T, K): whose last time slot each one is.
    due_set = set_number(is_due)
    dropped = is_due.astype(float) @ members(vehicles).T

    values = np.zeros(len(sets))
    losses_after = np.empty((period, len(sets)))
    for periods in range(MOST_PERIODS):
        earlier = values
        for slot in reversed(range(period)):
            # A packet that is due is dropped if it still waits, and the vehicle's next one arrives either way.
            losses_after[slot] = dropped[slot] + earlier[sets | due_set[slot]]
            earlier = np.minimum.reduceat(transitions @ losses_after[slot], choices.by_state.start)
        # The least loss in a period lies between the least and the greatest change of any state.
        change = earlier - values
        if np.ptp(change) < TOLERANCE:
            break
        if periods < PLAIN_PERIODS:
            values = values + DAMPING * (change - change[0])
        else:
            # A nearly deterministic chain would take millions of periods, so go straight to the policy's own values.
            over_period = _chain_of_best_sets(choices, transitions, losses_after, due_set)
            values = values + np.linalg.solve(np.eye(len(sets)) - DISCOUNT * over_period, change - change[0])
            values -= values[0]

    stored = losses_after.astype(np.float32)  # A benchmark keeps thousands of roads.
    policy = [_best_sets(choices, transitions @ after.astype(float)) for after in stored]
    return Optimum(
        loss_per_slot=max(float(change.min() + change.max()) / 2, 0.0) / period,
        uncertainty_per_slot=float(np.ptp(change)) / 2 / period,
        policy=np.array(policy, np.min_scalar_type(sets[-1])),
        _table=table,
        _losses_after=stored,
    )


def _chain_of_best_sets(choices: _Choices, transitions: Any, losses_after: Array, due_set: Array) -> Array:
    """(2^K, 2^K): the transition probabilities over a whole period, under the best sets for these losses."""
    sets = np.arange(losses_after.shape[1])
    sorted_keys = choices.waiting * len(sets) + choices.served
    chain = np.eye(len(sets))
    for after, due in zip(losses_after[::-1], due_set[::-1], strict=True):
        best = sorted_keys.searchsorted(sets * len(sets) + _best_sets(choices, transitions @ after))
        chain = transitions[best] @ chain[sets | due]
    return chain


def _best_sets(choices: _Choices, values: Array) -> Array:
    """(2^K,): for each waiting set, the served set with the least value. Of equal ones it is the last."""
    least = choices.by_state.reduce(np.minimum, values)
    best = np.where(values == choices.by_state.broadcast(least), choices.served, 0)
    return np.asarray(np.maximum.reduceat(best, choices.by_state.start))
