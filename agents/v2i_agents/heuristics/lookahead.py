"""Choosing by the cost of the packets that are left waiting, with one time slot of lookahead, on JointScheduling.

Such costs only guess the losses to come. So for each of the best few choices, the lookahead takes its most likely
outcome, and replaces the guess for it by the cost of the best choice in the next time slot.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from v2i_agents.heuristics.set_search import Roads
from v2i_gym.arrays import Array
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.spaces import Observation

WIDTH = 2  # Of the beam search.
LISTED = 8  # The choices that the search lists.
CANDIDATES = 4  # Those of them that are looked ahead from.
DISCOUNT = 0.95
LEAST_WEIGHT = 1e-4  # A packet with a far deadline is still sent if there is room.


class Costs(NamedTuple):
    """What it costs to leave packets waiting after a time slot, on N roads."""

    vehicle: Array
    """(N, K): for each packet. It is 1 for one that is due."""
    pair: Array | None = None
    """(N, K, K): the further cost of leaving two. It is symmetric."""

    def of(self, left_waiting: Array) -> Array:
        """(N, C): the expected cost, for the chances (N, C, K) that each packet is left."""
        each_packet = self.vehicle[:, None] + (0 if self.pair is None else left_waiting @ self.pair / 2)
        return np.asarray((each_packet * left_waiting).sum(axis=2))

    def savings(self, waiting: Array) -> Array:
        """(N, C, K): what sending each packet alone saves, if these wait: its own cost, and those of its pairs."""
        saved = self.vehicle[:, None] + (0 if self.pair is None else waiting @ self.pair)
        return np.asarray(saved.clip(LEAST_WEIGHT) * waiting)


def list_choices(params: JointSchedulingParams, roads: Roads, costs: Costs, waiting: Array) -> tuple[Array, Array]:
    """The choices that the beam search lists in C states (N, C, K) of each road.

    Returns:
        Their levels, and the chances that they leave each packet waiting, both (N, C, `LISTED`, K).
    """
    count, states, slots = waiting.shape
    savings = costs.savings(waiting.astype(np.float32)).reshape(-1, slots)
    choices = roads.repeated(states).best_choices(savings, params.layers, WIDTH, LISTED)
    levels, success = (values.reshape(count, states, LISTED, slots) for values in choices)
    return levels, waiting[:, :, None] - success


def choose(
    params: JointSchedulingParams,
    roads: Roads,
    seen: Observation,
    costs_at: Callable[[Observation], Costs],
    candidates: int = CANDIDATES,
) -> Array:
    """(N, K): the levels to play. `costs_at` may use an observation's road and deadlines, but not who waits."""
    each_road = np.arange(len(seen.waiting))[:, None]
    costs = costs_at(seen)
    levels, left_waiting = (values[:, 0] for values in list_choices(params, roads, costs, seen.waiting[:, None]))
    expected = costs.of(left_waiting)
    best_few = expected.argsort(axis=1, kind="stable")[:, :candidates]
    stays = (left_waiting[each_road, best_few] > 0.5) & (seen.slots_left > 1)[:, None]

    slots_to_next = params.slots_to_next_after_step[seen.slots_to_next].astype(np.int64)
    slots_left = params.slots_left[slots_to_next].astype(np.int64)
    next_costs = costs_at(replace(seen, slots_to_next=slots_to_next, slots_left=slots_left))
    arrives = seen.slots_to_next == 1
    _, left_next = list_choices(params, roads, next_costs, stays | arrives[:, None])
    of_next_choices = next_costs.of(left_next.reshape(len(stays), -1, stays.shape[2])).reshape(left_next.shape[:3])

    correction = DISCOUNT * of_next_choices.min(axis=2) - costs.of(stays.astype(np.float32))
    best = (expected[each_road, best_few] + correction).argmin(axis=1, keepdims=True)
    return np.asarray(levels[each_road, best_few[each_road, best]][:, 0])
