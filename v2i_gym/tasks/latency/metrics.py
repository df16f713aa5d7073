"""How agents are judged on the min-max latency tasks: by their largest latency, beside the optimum's."""

from collections.abc import Sequence

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.coherence import coherence_time_s
from v2i_gym.tasks.metrics import Record, Row, Terms, TrafficMetrics, number, ratio
from v2i_gym.tasks.simulator import Transition

NOTABLE_PAST_COHERENCE_RATE = 0.01


class LatencyMetrics(TrafficMetrics):
    """The score is the mean largest latency over the optimum's. The benchmark page of the docs defines each figure."""

    COUNTED = "a vehicle and a feasible power allocation within latency_cap_s"
    SCORE = "ratio_to_optimal"

    def keep(self, transition: Transition) -> dict[str, Array]:
        kept = ("max_latency_s", "optimal_latency_s", "cost", "bandwidth_hz", "density_per_m")
        return {name: transition.info[name] for name in kept}

    def past_cap(self, record: Record) -> Array:
        """The steps on which a power allocation is feasible, but even the optimum passes the latency cap."""
        optimal_s = record["optimal_latency_s"]
        return np.asarray(np.isfinite(optimal_s) & (optimal_s > self.params.config.latency_cap_s))

    def counted(self, record: Record) -> Array:
        """The steps that the ratio and the mean latency count: those with a vehicle and an optimum within the cap.

        Past the cap all agents would tie with the optimum, and one optimum of seconds would outweigh all other steps.
        """
        optimal_s = record["optimal_latency_s"]
        return np.asarray((optimal_s > 0) & (optimal_s <= self.params.config.latency_cap_s))

    def capped_s(self, record: Record) -> Array:
        """The agent's latency, counted as at most the cap."""
        return np.minimum(record["max_latency_s"], self.params.config.latency_cap_s)

    def score(self, record: Record) -> Terms:
        counted = self.counted(record)
        return self.capped_s(record).sum(axis=1, where=counted), record["optimal_latency_s"].sum(axis=1, where=counted)

    def other_measures(self, record: Record) -> dict[str, Terms]:
        return {}

    def _outlasts_coherence(self, record: Record, latency_s: Array) -> Array:
        """For each step that counts, whether this latency is longer than the channel's coherence time."""
        config, counted = self.params.config, self.counted(record)
        speed_mps = radio.speed_mps(record["density_per_m"][counted], config)
        return np.asarray(latency_s[counted] > coherence_time_s(speed_mps, config.carrier_hz))

    def check(self, record: Record) -> None:
        if not getattr(self.params.config, "block_fading", False):
            return
        outlasts = self._outlasts_coherence(record, record["optimal_latency_s"])
        if outlasts.sum() > NOTABLE_PAST_COHERENCE_RATE * len(outlasts):
            raise InputError(
                f"on {outlasts.mean():.1%} of the steps even the optimum's codeword outlasts the channel's coherence "
                "time. block_fading assumes that it sees one fading block, so these latencies would not hold: raise "
                "bandwidth_hz, or lower carrier_hz or free_flow_speed_kmh"
            )

    def summary(self, record: Record) -> Row:
        config = self.params.config
        optimal_s = record["optimal_latency_s"]
        counted = self.counted(record)
        occupied = optimal_s > 0
        latency_s = record["max_latency_s"][occupied]
        late = latency_s > radio.deadline_s(record["density_per_m"][occupied], config) * (1 + 1e-9)
        ranks = _quantiles(latency_s, [0.5, 0.99, 1])
        infeasible = np.isinf(optimal_s).sum()
        past_cap = self.past_cap(record).sum()
        past_coherence = self._outlasts_coherence(record, self.capped_s(record))
        budget_w = radio.total_power_w(float(record["bandwidth_hz"].mean()), config)
        return {
            "mean_latency_s": ratio(self.capped_s(record)[counted].sum(), counted.sum()),
            **dict(zip(("median_latency_s", "p99_latency_s", "worst_latency_s"), ranks, strict=True)),
            "outage_rate": ratio(np.isinf(latency_s).sum(), len(latency_s)),
            "missed_deadline_rate": ratio(late.sum(), len(latency_s)),
            "mean_cost": float(record["cost"].mean()),
            "mean_bandwidth_hz": float(record["bandwidth_hz"].mean()),
            "mean_total_power_w": budget_w,
            "mean_radiated_power_w": budget_w / config.antennas,
            "past_coherence_rate": ratio(past_coherence.sum(), counted.sum()),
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

    def episodes_are_identical(self) -> bool:
        # A trace no longer than an episode is one sample of traffic, however often it is played.
        return self.params.traffic.trace_steps == self.params.traffic.episode_steps


def _quantiles(values: Array, levels: Sequence[float] | Array) -> list[float | None]:
    # Always a value that occurred, as there is no interpolating towards an outage.
    return [number(value) for value in np.quantile(values if len(values) else [np.inf], levels, method="inverted_cdf")]
