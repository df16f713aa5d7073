"""The min-max latency power allocation under block fading.

In every fading block a vehicle's SINR rises with its own share, falls with the others', and rises when all are scaled
up together. So for any allocation that uses all the power,

    the least latency ≤ the optimum ≤ the largest latency

An allocation with equal latencies is therefore the global optimum, and the spread of the latencies certifies it.

At its design point, a vehicle is like an unfaded link whose SINR is in proportion to its share. Each round moves the
shares towards equal latencies for those links, and then finds the design points anew.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.radio import Demand
from v2i_gym.radio.fading import DesignPoint, design_point
from v2i_gym.settings.scenario import Scenario

TOLERANCE = 1e-6  # Of the spread of the latencies.
MOST_ROUNDS = 60
NO_POWER = 1e-6  # A road is infeasible if the vehicles that are not in outage hold less of the power than this.


def solve(
    count: Array, guess: Array, noise: Array, csi_accuracy: Array, hz: Array, demand: Demand, scenario: Scenario
) -> tuple[Array, Array]:
    """The optimal latency (N,) of roads with `count` vehicles, and the shares. All other arrays are packed.

    The latency is the least of the final ones, so that no allocation does better. It is 0 on an empty road. It is
    infinite where no allocation is feasible, and the shares are then the first `guess`.
    """
    optimal_s, best_share, best_s = np.zeros(len(count)), guess.copy(), np.full(len(count), np.inf)
    road_of, share = RaggedBatch(count, 0).row, guess.copy()
    search = _Search(np.zeros(len(count)), np.ones(len(count)), np.zeros(len(guess)))
    unsolved = count > 0
    for _ in range(MOST_ROUNDS):
        rows, vehicles = np.flatnonzero(unsolved), np.flatnonzero(unsolved[road_of])
        if not len(rows):
            break
        roads, own_hz, own_demand = RaggedBatch(count[rows], 0), hz[vehicles], demand.take(vehicles)
        tried = share[vehicles]
        point = design_point(roads.count, tried, noise[vehicles], csi_accuracy[vehicles], own_hz, own_demand, scenario)

        least_s, largest_s = roads.reduce(np.minimum, point.latency_s), roads.reduce(np.maximum, point.latency_s)
        infeasible = roads.reduce(np.add, tried * (point.latency_s < np.inf)) < NO_POWER
        optimal_s[rows] = np.where(infeasible, np.inf, least_s)
        better = roads.broadcast(largest_s < best_s[rows])
        best_share[vehicles[better]], best_s[rows] = tried[better], np.minimum(largest_s, best_s[rows])
        unsolved[rows] = ~infeasible & (largest_s > least_s * (1 + TOLERANCE))

        with np.errstate(all="ignore"):  # An infeasible road gives NaN, and is not looked at again.
            share[vehicles] = search.next_shares(rows, vehicles, roads, tried, point, own_hz, own_demand)
    return np.where((best_s == np.inf) & (count > 0), np.inf, optimal_s), best_share


@dataclass
class _Search:
    """What one round hands on to the next."""

    pace: Array
    """(N,): 1/√L, where L is the latency that all vehicles aim for. It is 0 before the first round."""
    relaxation: Array
    """(N,): the part of a step that is taken."""
    last_step: Array
    """Packed: the latest step of the log shares, before relaxation."""

    def next_shares(
        self,
        rows: Array,
        vehicles: Array,
        roads: RaggedBatch,
        share: Array,
        point: DesignPoint,
        hz: Array,
        demand: Demand,
    ) -> Array:
        """One round for the roads `rows`, whose vehicles have the packed indices `vehicles`."""

        def total(packed: Array) -> Array:
            return np.asarray(roads.reduce(np.add, packed))

        # Newton's step for the pace at which the needed shares sum to 1, as in `exact.py`.
        first_round = self.pace[rows] == 0
        pace = np.where(first_round, np.sqrt(total(share / point.latency_s)), self.pace[rows])
        sinr, slope = radio.sinr_for(roads.broadcast(pace**-2), hz, demand._replace(q_inverse=point.q_inverse))
        needed, elasticity = share * sinr / point.sinr, -2 * slope / sinr
        growth = total(needed * elasticity) / total(needed)
        change = np.clip(-np.log(total(needed)) / growth, -0.9, 9.0)
        self.pace[rows] = pace * (1 + change)
        needed *= np.exp(elasticity * roads.broadcast(np.log1p(change)))
        step = np.log(needed / roads.broadcast(total(needed)) / share).clip(-10, 10)

        # Vehicles that mostly disturb each other would overshoot in turns. Aitken's relaxation damps that.
        last, turn = self.last_step[vehicles], step - self.last_step[vehicles]
        aitken = -self.relaxation[rows] * total(share * last * turn) / total(share * turn * turn)
        self.relaxation[rows] = np.where(first_round, 1.0, np.fmax(np.fmin(aitken, 1.0), 0.3))
        self.last_step[vehicles] = step
        weight = share * np.exp(step * roads.broadcast(self.relaxation[rows]))
        return np.asarray(weight / roads.broadcast(total(weight)))
