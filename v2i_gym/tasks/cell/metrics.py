"""How agents are judged where they choose the bandwidth: against the best choice in hindsight.

The other one-cell tasks are judged by `LatencyMetrics` as it is.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers import exact
from v2i_gym.solvers.bandwidth import search
from v2i_gym.tasks.cell import dynamics
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND
from v2i_gym.tasks.latency_metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Record, Terms


def least_cost_ms(params: CellParams, totals: Array, bandwidth_hz: Array) -> Array:
    """(N,): the cost under the optimal power allocation, for N roads' `class_totals` and bandwidths."""
    latency_s = dynamics.optimal_latency_s(params, totals, bandwidth_hz)
    shortfall, late = np.ones_like(latency_s), latency_s > params.config.latency_cap_s
    if late.any():
        cap_sinr = params.cap_sinr(bandwidth_hz[late])
        shortfall[late] = exact.least_shortfall(totals[:, late], cap_sinr, params.self_interference)
    cost: Array = dynamics.priced_cost_ms(params, RaggedBatch, latency_s, shortfall, bandwidth_hz)
    return cost


def best_bandwidth(params: CellParams, totals: Array, stage1_hz: Array, steps: Array) -> tuple[Array, Array]:
    """For each of P report periods, the ln(B / B*) that costs least when held throughout, and the total cost.

    `totals` are the `class_totals` of consecutive steps. Period p has `steps[p]` of them, and B* = `stage1_hz[p]`.
    """
    periods = RaggedBatch(steps, 0)

    def total_cost(log_scale: Array) -> Array:
        bandwidth_hz = (stage1_hz * np.exp(log_scale)).repeat(steps, axis=1)
        cost = least_cost_ms(params, np.tile(totals, len(log_scale)), bandwidth_hz.ravel())
        return np.add.reduceat(cost.reshape(bandwidth_hz.shape), periods.start, axis=1)

    return search(total_cost, BANDWIDTH_BOUND, len(steps))


class HindsightMetrics(LatencyMetrics):
    """The score is the cost over the least possible. Infeasible steps count, since the agent chose the bandwidth."""

    params: CellParams

    def __init__(self, params: CellParams, seeds: Sequence[int], start: Callable[[Sequence[int]], Any]) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(params, seeds)
        self._start = start

    @cached_property
    def hindsight(self) -> Array:
        """(2, episodes): each episode's least possible total cost, and the mean bandwidth that gives it."""
        return np.concatenate([self._hindsight(self._start(seeds)) for seeds in self.batches], axis=1)

    def _hindsight(self, simulator: dynamics.BatchedCellSimulator) -> Array:
        params, episodes = self.params, simulator.num_envs
        cost, bandwidth_hz = np.zeros(episodes), np.zeros(episodes)
        while not simulator.ended.any():
            stage1_hz, totals = params.planned_hz[simulator.state.reported_count], []
            for _ in range(min(params.report_steps, params.episode_steps - simulator.elapsed_steps[0])):
                totals.append(dynamics.class_totals(params, simulator.state))
                simulator.advance(None, True)
                simulator.observe()
            period = np.stack(totals, axis=-1).reshape(len(params.classes), -1)
            log_scale, least = best_bandwidth(params, period, stage1_hz, np.full(episodes, len(totals)))
            cost += least
            bandwidth_hz += stage1_hz * np.exp(log_scale) * len(totals) / params.episode_steps
        return np.array([cost, bandwidth_hz])

    def counted(self, record: Record) -> Array:
        return record["optimal_latency_s"] > 0

    def capped_s(self, record: Record) -> Array:
        return np.minimum(record["max_latency_s"], self.params.config.latency_cap_s)

    def score(self, record: Record) -> Terms:
        return record["cost"].sum(axis=1), self.hindsight[0]

    def other_measures(self, record: Record) -> dict[str, Terms]:
        return {}

    def facts(self) -> dict[str, Any]:
        cost, bandwidth_hz = self.hindsight
        mean_cost = float(cost.sum() / (len(cost) * self.params.episode_steps))
        hindsight = {"mean_cost": mean_cost, "mean_bandwidth_hz": float(bandwidth_hz.mean())}
        return super().facts() | {"hindsight": hindsight}
