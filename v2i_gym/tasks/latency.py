"""For tasks that make the largest latency least: what a step costs, and how agents compare with the optimum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.copies import Copies
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.scoring import Column, Plot, Record, Row, Scoring, Terms, number, per_member, ratio
from v2i_gym.tasks.task import Task

Layout = SingleRow | RaggedBatch | type[SingleRow] | type[RaggedBatch]  # Says whether the values are floats or arrays.
WITHIN_CAP = Column("Ratio within the cap", "ratio_within_cap")
RESOURCES = [
    Column("Bandwidth (kHz)", "mean_bandwidth_hz", 1e-3, 0),
    Column("Total power (W)", "mean_total_power_w", digits=1),
]
PAST_CAP = (
    "the optimum itself passes the cap. Every agent ties with it there, and a few such steps can outweigh all the "
    "others: quote the ratio within the cap, or raise latency_cap_s"
)


def of_least_sinr_s(layout: Layout, least_sinr: Real, bandwidth_hz: Real, demand: radio.Demand) -> Real:
    """The largest latency where all have one demand. An empty road has a least SINR of inf, and no latency."""
    return radio.latency_at_sinr_s(layout.minimum(least_sinr, 1e100), bandwidth_hz, demand) * (least_sinr < np.inf)


def cost_ms(config: TaskConfig, layout: Layout, latency_s: Real, shortfall: Real) -> Real:
    """The largest latency in ms, continued past the cap by the log of the SINR shortfall.

    `shortfall` is the largest ratio of the SINR that a vehicle needs for the cap to its own: 1 at the cap.
    """
    cap_s = config.latency_cap_s
    return 1e3 * (layout.minimum(latency_s, cap_s) + cap_s * layout.log(layout.maximum(shortfall, 1.0)))


def outcome(config: TaskConfig, layout: Layout, cost: Real, worst_s: Real, bandwidth_hz: Real) -> tuple[Real, Info]:
    """The reward, and the scalars of `info` that depend on the action.

    The reward is minus the cost or, for `log_latency`, minus the log of the cost in caps. A cost of 0 gives 0.
    """
    logarithmic = config.reward == "log_latency"
    reward = 0.0 - (layout.log(cost / (1e3 * config.latency_cap_s) + (cost == 0)) if logarithmic else cost)
    return reward, {
        "cost": layout.to_numpy(cost),
        "max_latency_s": layout.to_numpy(worst_s),
        "outage": np.asarray(worst_s == np.inf),  # SyncVectorEnv would gather np.bool_ into an array of objects.
        "blocklength": layout.to_numpy(worst_s * bandwidth_hz),
        "bandwidth_hz": layout.to_numpy(bandwidth_hz),
    }


class LatencyScoring(Scoring):
    """The mean largest latency over the optimum's. The benchmark page of the docs defines each figure."""

    SCORE = Column("Ratio to optimal", "ratio_to_optimal")
    BESIDE = Column("Mean largest latency (ms)", "mean_latency_s", 1e3)
    METHOD = (
        "Ratio to optimal is an agent's mean largest latency, counted as at most the cap, over the optimum's: "
        "1 is the best possible."
    )
    COUNTED = "a vehicle and a feasible split"
    LEAST, LEARNING_LABEL, SCORE_TEXT = 1.0, "Above optimal (%)", "{:.4f} times optimal"

    def __init__(self, task: Task, seeds: Sequence[int]) -> None:
        super().__init__(task.slots, seeds)
        self._config, self._traffic = task.config, task.traffic

    def keep(self, copies: Copies, info: Info) -> dict[str, Array]:
        kept = ("max_latency_s", "optimal_latency_s", "cost", "bandwidth_hz", "density_per_m")
        return {name: info[name] for name in kept}

    def counted(self, record: Record) -> Array:
        """The steps that the mean latency counts."""
        counted: Array = (record["optimal_latency_s"] > 0) & (record["optimal_latency_s"] < np.inf)
        return counted

    def capped_s(self, record: Record) -> Array:
        """The agent's latency, counted as at most the cap, or the optimum where that is higher."""
        return np.minimum(record["max_latency_s"], np.maximum(record["optimal_latency_s"], self._config.latency_cap_s))

    def score(self, record: Record) -> Terms:
        counted = self.counted(record)
        return self.capped_s(record).sum(axis=1, where=counted), record["optimal_latency_s"].sum(axis=1, where=counted)

    def other_measures(self, record: Record) -> dict[str, Terms]:
        # One step with an optimum of seconds can outweigh all the others, and every agent ties there.
        within = record["optimal_latency_s"] <= self._config.latency_cap_s
        if np.all(within | ~self.counted(record)):
            return {}
        latencies_s = self.capped_s(record), record["optimal_latency_s"]
        top, bottom = (latency_s.sum(axis=1, where=within) for latency_s in latencies_s)
        return {WITHIN_CAP.key: (top, bottom)}

    def selection(self, record: Record) -> Terms:
        within = self.other_measures(record).get(WITHIN_CAP.key)
        return within if within is not None and within[1].any() else self.score(record)

    def summary(self, record: Record) -> Row:
        optimal_s, counted = record["optimal_latency_s"], self.counted(record)
        occupied = optimal_s > 0
        latency_s = record["max_latency_s"][occupied]
        late = latency_s > radio.deadline_s(record["density_per_m"][occupied], self._config) * (1 + 1e-9)
        ranks = _quantiles(latency_s, [0.5, 0.99, 1])
        infeasible, past_cap = np.isinf(optimal_s).sum(), (optimal_s[counted] > self._config.latency_cap_s).sum()
        return {
            "mean_latency_s": ratio(self.capped_s(record)[counted].sum(), counted.sum()),
            **dict(zip(("median_latency_s", "p99_latency_s", "worst_latency_s"), ranks, strict=True)),
            "outage_rate": ratio(np.isinf(latency_s).sum(), len(latency_s)),
            "missed_deadline_rate": ratio(late.sum(), len(latency_s)),
            "mean_cost": float(record["cost"].mean()),
            "mean_bandwidth_hz": float(record["bandwidth_hz"].mean()),
            "mean_total_power_w": radio.total_power_w(float(record["bandwidth_hz"].mean()), self._config),
            "steps": optimal_s.size,
            "empty_steps": int((~occupied).sum()),
            "infeasible_steps": int(infeasible),
            "optimum_past_cap_steps": int(past_cap),
            "infeasible_rate": ratio(infeasible, len(latency_s)),
            "optimum_past_cap_rate": ratio(past_cap, len(latency_s)),
        }

    def curves(self, record: Record) -> Row:
        latency_s, counted = record["max_latency_s"][record["optimal_latency_s"] > 0], self.counted(record)
        exceeding = np.union1d(np.linspace(0.01, 1, 100), np.geomspace(1, 1 / max(len(latency_s), 1), 60))[::-1]
        density_per_m, group = np.unique(record["density_per_m"][counted], return_inverse=True)
        mean_s = np.bincount(group, self.capped_s(record)[counted]) / np.bincount(group)
        return {
            "tail": {
                "share_at_or_above": exceeding.tolist(),
                "latency_s": _quantiles(latency_s, 1 - exceeding * (1 - 1e-9)),
            },
            "by_density": {"density_per_m": density_per_m.tolist(), "mean_latency_s": mean_s.tolist()},
        }

    def facts(self) -> dict[str, Any]:
        return {"hindsight": None}

    def repeats_itself(self) -> bool:
        # A trace no longer than an episode is one sample of traffic, however often it is played.
        return self._traffic.trace_steps == self._traffic.episode_steps

    def columns(self, rows: list[Row]) -> list[list[Column]]:
        hidden = [
            Column("No feasible split (%)", "infeasible_rate", form="rate"),
            Column("Optimum past the cap (%)", "optimum_past_cap_rate", form="rate"),
        ]
        failures = [
            *([WITHIN_CAP] if rows and WITHIN_CAP.key in rows[0] else []),
            *(column for column in hidden if any(row[column.key] for row in rows)),
            Column("Outage (%)", "outage_rate", form="rate"),
            Column("Missed deadline (%)", "missed_deadline_rate", form="rate"),
        ]
        ranks = {"Median": "median", "99th pct.": "p99", "Worst": "worst"}
        latencies = [Column(f"{name} (ms)", f"{rank}_latency_s", 1e3, form="latency") for name, rank in ranks.items()]
        return [failures, [self.BESIDE._replace(header="Mean (ms)"), *latencies], RESOURCES]

    def notes(self, rows: list[Row]) -> list[str]:
        steps, empty, infeasible, past_cap = (
            per_member(rows[0], key) for key in ("steps", "empty_steps", "infeasible_steps", "optimum_past_cap_steps")
        )
        lines = [f"Of {steps} steps, {empty} have an empty road and {infeasible} no feasible split."]
        lines[0] += " The ratio leaves both out."
        if rows[0]["optimum_past_cap_steps"]:
            lines.append(f"On {past_cap} steps {PAST_CAP}.")
        return lines

    def warning(self, rows: list[Row]) -> str | None:
        return f"on some steps {PAST_CAP}" if rows[0]["optimum_past_cap_steps"] else None

    def plots(self, rows: list[Row]) -> list[Plot]:
        # Just short of an outage the latency has no bound, and would squeeze every other curve.
        reach_ms = 30e3 * max(self._config.latency_cap_s, rows[0]["median_latency_s"] or 0)
        latency = Column("Largest latency (ms)", "latency_s", 1e3)
        share = Column("Share of steps at or above", "share_at_or_above")
        density = Column("Reported density (vehicles/m)", "density_per_m")
        return [
            Plot("Latency tail. A curve that ends early ends in outage.", "tail", latency, share, True, reach_ms),
            Plot("Latency against density.", "by_density", density, self.BESIDE),
        ]


def _quantiles(values: Array, levels: Sequence[float] | Array) -> list[float | None]:
    # Always a value that occurred, as there is no interpolating towards an outage.
    return [number(value) for value in np.quantile(values if len(values) else [np.inf], levels, method="inverted_cdf")]
