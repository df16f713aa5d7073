"""Stage 1: the bandwidth."""

from collections.abc import Callable

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.radio import Demand
from v2i_gym.scenario import Scenario


def worst_case_sinr(density_per_m: Real, scenario: Scenario, csi_accuracy: float) -> Real:
    """Γ_W: at the road's edge, under equal power. An empty road is planned as if it held one vehicle."""
    vehicles = np.maximum(density_per_m * scenario.road_length_m, 1.0)
    load = radio.load(radio.path_gain_db(0.0, scenario), csi_accuracy, vehicles, scenario)
    return radio.sinr(1 / vehicles, load, radio.leakage(scenario))


def stage1_bandwidth_hz(density_per_m: Real, scenario: Scenario, demand: Demand, csi_accuracy: float) -> Real:
    """B*, at which the worst demand in the worst case just meets the deadline δ·T_C (Section V-A)."""
    sinr = worst_case_sinr(density_per_m, scenario, csi_accuracy)
    return radio.bandwidth_for_hz(sinr, radio.deadline_s(density_per_m, scenario), demand.worst())


def search(cost: Callable[[Array], Array], bound: float, problems: int) -> tuple[Array, Array]:
    """For each of N problems, the point of [−bound, bound] with the least cost, and that cost.

    `cost` maps (points, N) to (points, N). The first grid spans the range, because past the latency cap the cost is
    not convex; each later one is eight times finer, around the best point so far.
    """
    best, column = np.zeros(problems), np.arange(problems)
    for level in range(7):
        points = np.clip(best + np.linspace(-bound, bound, 17)[:, None] / 8**level, -bound, bound)
        costs = cost(points)
        row = costs.argmin(axis=0)
        best = points[row, column]
    return best, costs[row, column]
