"""How agents are judged where they choose the bandwidth: against the best choice in hindsight.

The other one-cell tasks are judged by `LatencyMetrics` as it is.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers import exact
from v2i_gym.solvers.bandwidth import search
from v2i_gym.tasks.cell import dynamics
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND
from v2i_gym.tasks.latency.metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Record, Row, Terms, ratio


def least_cost_ms(params: CellParams, totals: Array, bandwidth_hz: Array) -> Array:
    """(N,): the cost under the optimal power allocation, for N roads' `class_totals` and bandwidths."""
    latency_s = dynamics.optimal_latency_s(params, totals, bandwidth_hz)
    shortfall, late = np.ones_like(latency_s), latency_s > params.config.latency_cap_s
    if late.any():
        cap_sinr = params.cap_sinr(bandwidth_hz[late])
        shortfall[late] = exact.least_shortfall(totals[:, late], cap_sinr, params.self_interference)
    cost: Array = dynamics.priced_cost_ms(params, RaggedBatch, latency_s, shortfall, bandwidth_hz)
    return cost


def best_bandwidth(
    params: CellParams, totals: Array, stage1_hz: Array, steps: Array, scored: Array | bool = True
) -> tuple[Array, Array]:
    """For each of P report periods, the ln(B / B*) that costs least when held throughout, and the total cost.

    `totals` are the `class_totals` of consecutive steps. Period p has `steps[p]` of them, and B* = `stage1_hz[p]`.
    Only the steps that are `scored` add to the cost.
    """
    periods = RaggedBatch(steps, 0)

    def total_cost(log_scale: Array) -> Array:
        bandwidth_hz = (stage1_hz * np.exp(log_scale)).repeat(steps, axis=1)
        cost = least_cost_ms(params, np.tile(totals, len(log_scale)), bandwidth_hz.ravel())
        scored_cost = np.where(scored, cost.reshape(bandwidth_hz.shape), 0.0)
        return np.add.reduceat(scored_cost, periods.start, axis=1)

    return search(total_cost, BANDWIDTH_BOUND, len(steps))


def _can_meet_cap(params: CellParams, totals: Array, stage1_hz: Array) -> Array:
    """(N,): whether the optimal power allocation is within the latency cap at the largest bandwidth on offer."""
    latency_s = dynamics.optimal_latency_s(params, totals, stage1_hz * np.exp(BANDWIDTH_BOUND))
    return latency_s <= params.config.latency_cap_s


class Hindsight(NamedTuple):
    """The best choices for some episodes."""

    cost: Array
    """(episodes,): the least possible total cost of the scored steps."""
    bandwidth_hz: Array
    """(episodes, steps): the bandwidth that gives it."""
    scored: Array
    """(episodes, steps): whether some action keeps the latency within the cap."""


class HindsightMetrics(LatencyMetrics):
    """The score is the cost over the least possible, on the steps where some action keeps the latency within the cap.

    A step that is infeasible only at the agent's bandwidth counts, since the agent chose that.
    """

    params: CellParams

    def __init__(self, params: CellParams, seeds: Sequence[int], start: Callable[[Sequence[int]], Any]) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(params, seeds)
        self._start = start

    @cached_property
    def hindsight(self) -> Hindsight:
        batches = [self._hindsight(self._start(seeds)) for seeds in self.batches]
        return Hindsight(*map(np.concatenate, zip(*batches, strict=True)))

    def _hindsight(self, simulator: dynamics.BatchedCellSimulator) -> Hindsight:
        params, episodes = self.params, simulator.num_envs
        cost = np.zeros(episodes)
        bandwidth_hz = np.zeros((episodes, params.episode_steps))
        scored = np.zeros((episodes, params.episode_steps), bool)
        for first in range(0, params.episode_steps, params.report_steps):
            period = range(first, min(first + params.report_steps, params.episode_steps))
            stage1_hz = params.planned_hz[simulator.state.reported_count]
            by_step = []
            for step in period:
                by_step.append(dynamics.class_totals(params, simulator.state))
                scored[:, step] = _can_meet_cap(params, by_step[-1], stage1_hz)
                simulator.advance(None, True)
                simulator.observe()
            totals = np.stack(by_step, axis=-1).reshape(len(params.classes), -1)
            steps = np.full(episodes, len(period))
            log_scale, least = best_bandwidth(params, totals, stage1_hz, steps, scored[:, period].ravel())
            cost += least
            bandwidth_hz[:, period] = (stage1_hz * np.exp(log_scale))[:, None]
        return Hindsight(cost, bandwidth_hz, scored)

    def known_in_advance(self) -> Record:
        return {"scored": self.hindsight.scored}

    def past_cap(self, record: Record) -> Array:
        return ~record["scored"]

    def counted(self, record: Record) -> Array:
        """An empty road has no latency, though the score has the price of its bandwidth."""
        return np.asarray(record["scored"] & (record["optimal_latency_s"] > 0))

    def score(self, record: Record) -> Terms:
        return record["cost"].sum(axis=1, where=record["scored"]), self.hindsight.cost

    def summary(self, record: Record) -> Row:
        scored = record["scored"]
        return super().summary(record) | {"mean_cost": ratio(record["cost"][scored].sum(), scored.sum())}

    def facts(self) -> dict[str, Any]:
        cost, bandwidth_hz, scored = self.hindsight
        hindsight = {
            "mean_cost": ratio(cost.sum(), scored.sum()),
            "mean_bandwidth_hz": ratio(bandwidth_hz[scored].sum(), scored.sum()),
        }
        return super().facts() | {"hindsight": hindsight}
