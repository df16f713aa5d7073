"""Where the agent chooses the bandwidth: holding its choice, and the best choice in hindsight."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers import exact
from v2i_gym.solvers.bandwidth import search
from v2i_gym.tasks.cell import step
from v2i_gym.tasks.cell.action import BANDWIDTH_BOUND
from v2i_gym.tasks.latency import LatencyScoring
from v2i_gym.tasks.scoring import Column, Record, Row, Terms, per_member

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell


class HeldBandwidth:
    """The bandwidth in force on N roads, with the SINR (C, N) that each class then needs for the latency cap."""

    def __init__(self, task: "Cell", roads: int) -> None:
        self._task, self.hz, self.cap_sinr = task, np.ones(roads), np.ones((len(task.classes), roads))

    def choose(self, reporting: Array | int, reported_count: Array, actions: Array) -> None:
        """On the roads that have a new report, scale B* by the action's last element. It holds until the next."""
        self.hz[reporting] = self._task.stage1_hz[reported_count] * np.exp(actions[..., -1])
        self.cap_sinr[:, reporting] = self._task.cap_sinr(self.hz[reporting]).reshape(-1, *np.shape(reporting))


def least_cost_ms(task: "Cell", totals: Array, bandwidth_hz: Array) -> Array:
    """(N,): the cost under the best split, for class totals (C, N) at N bandwidths."""
    latency_s = step.optimal_latency_s(task, totals, bandwidth_hz)
    shortfall, late = np.ones_like(latency_s), latency_s > task.config.latency_cap_s
    if late.any():
        shortfall[late] = exact.least_shortfall(
            totals[:, late], task.cap_sinr(bandwidth_hz[late]), task.self_interference
        )
    cost: Array = step.cost_ms(task, RaggedBatch, latency_s, shortfall, bandwidth_hz)
    return cost


def best_bandwidth(task: "Cell", totals: Array, stage1_hz: Array, steps: Array) -> tuple[Array, Array]:
    """For each of P periods, the ln(B / B*) that costs least in total when held throughout, and that total.

    `totals` is (C, N) for consecutive steps; period p has `steps[p]` of them, and B* = `stage1_hz[p]`.
    """
    periods = RaggedBatch(steps, 0)

    def total(log_scale: Array) -> Array:
        bandwidth_hz = (stage1_hz * np.exp(log_scale)).repeat(steps, axis=1)
        cost = least_cost_ms(task, np.tile(totals, len(log_scale)), bandwidth_hz.ravel())
        return np.add.reduceat(cost.reshape(bandwidth_hz.shape), periods.start, axis=1)

    return search(total, BANDWIDTH_BOUND, len(steps))


class HindsightScoring(LatencyScoring):
    """The cost over the least possible. Feasibility is then the agent's own doing, and excuses nothing."""

    METHOD = (
        "Ratio to optimal is an agent's mean cost over that of the best split at every step and the best bandwidth, "
        "in hindsight, for every report period: 1 is the best possible."
    )

    def __init__(self, task: "Cell", seeds: Sequence[int]) -> None:
        super().__init__(task, seeds)
        self._task = task

    @cached_property
    def hindsight(self) -> Array:
        """(2, episodes): each one's least possible total cost, and its mean bandwidth."""
        return np.concatenate([self._hindsight(seeds) for seeds in self.batches], axis=1)

    def _hindsight(self, seeds: Sequence[int]) -> Array:
        task, copies = self._task, self._task.copies(len(seeds))
        copies.restart(np.ones(len(seeds), bool), seeds)
        cost, bandwidth_hz = np.zeros(len(seeds)), np.zeros(len(seeds))
        while not copies.ended.any():
            stage1_hz, totals = task.stage1_hz[copies.links.reported_count], []
            for _ in range(min(task.report_steps, copies.steps[0] - copies.step[0])):
                totals.append(copies.links.class_totals)
                copies.advance(True)
                copies.look()
            period = np.stack(totals, axis=-1).reshape(len(task.classes), -1)
            log_scale, least = best_bandwidth(task, period, stage1_hz, np.full(copies.count, len(totals)))
            cost += least
            bandwidth_hz += stage1_hz * np.exp(log_scale) * len(totals) / copies.steps
        return np.array([cost, bandwidth_hz])

    def counted(self, record: Record) -> Array:
        return record["optimal_latency_s"] > 0

    def capped_s(self, record: Record) -> Array:
        return np.minimum(record["max_latency_s"], self._config.latency_cap_s)

    def score(self, record: Record) -> Terms:
        return record["cost"].sum(axis=1), self.hindsight[0]

    def other_measures(self, record: Record) -> dict[str, Terms]:
        return {}

    def facts(self) -> dict[str, Any]:
        cost, bandwidth_hz = self.hindsight
        mean_cost = float(cost.sum() / (len(cost) * self._task.episode_steps))
        return {"hindsight": {"mean_cost": mean_cost, "mean_bandwidth_hz": float(bandwidth_hz.mean())}}

    def columns(self, rows: list[Row]) -> list[list[Column]]:
        failures, *others = super().columns([])
        return [[*failures, Column("Cost (ms)", "mean_cost")], *others]

    def reference(self) -> Row:
        return {"agent": "(hindsight)", self.SCORE.key: 1.0, **self.facts()["hindsight"]}

    def notes(self, rows: list[Row]) -> list[str]:
        steps, empty = per_member(rows[0], "steps"), per_member(rows[0], "empty_steps")
        lines = [f"Of {steps} steps, {empty} have an empty road. The ratio is of cost, over all steps."]
        if stuck := [
            f"{row['agent']} {per_member(row, 'infeasible_steps')}" for row in rows if row["infeasible_steps"]
        ]:
            lines.append(f"Steps with no feasible split at the chosen bandwidth: {', '.join(stuck)}.")
        return lines

    def warning(self, rows: list[Row]) -> None:
        return None
