"""The captions, tables and plots of the min-max latency tasks."""

from v2i_gym.tasks.metrics import Row
from v2i_train.benchmarking.presentation import LATENCY_QUANTILES, RESOURCES, Column, Plot, Presentation, count_per_run

NOTABLE_INFEASIBLE_RATE = 0.05
NOTABLE_PAST_COHERENCE_RATE = 0.01
PAST_CAP = (
    "the optimum itself passes the cap. Every agent ties with it there, and a few such steps can outweigh all the "
    "others: quote the ratio within the cap, or raise latency_cap_s"
)
RADIATED_POWER = Column("Radiated power (W)", "mean_radiated_power_w", form="significant")


class LatencyPresentation(Presentation):
    SCORE = Column("Ratio to optimal", "ratio_to_optimal")
    SECONDARY = Column("Mean largest latency (ms)", "mean_latency_s", 1e3)
    METHOD = (
        "Ratio to optimal is an agent's mean largest latency, counted as at most the cap, over the optimum's: "
        "1 is the best possible."
    )
    COUNTED = "a vehicle and a feasible power allocation"
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 1.0, "Above optimal (%)", "{:.4f} times optimal"

    def columns(self) -> list[list[Column]]:
        if_present = [
            Column("Ratio within the cap", "ratio_within_cap"),
            Column("Infeasible (%)", "infeasible_rate", form="rate"),
            Column("Optimum past the cap (%)", "optimum_past_cap_rate", form="rate"),
        ]
        return self._tables([column for column in if_present if any(row.get(column.key) for row in self.rows)], [])

    def _tables(self, before: list[Column], after: list[Column]) -> list[list[Column]]:
        """The tables, with further columns before and after those of the failures."""
        outage = Column("Outage (%)", "outage_rate", form="rate")
        late = Column("Missed deadline (%)", "missed_deadline_rate", form="rate")
        quantiles = [Column(header, key, 1e3, form="latency") for header, key in LATENCY_QUANTILES.items()]
        mean = self.SECONDARY._replace(header="Mean (ms)")
        return [[*before, outage, late, *after], [mean, *quantiles], [*RESOURCES, RADIATED_POWER]]

    def share_empty(self) -> float:
        return float(self.rows[0]["empty_steps"] / self.rows[0]["steps"])

    def notes(self) -> list[str]:
        steps, empty, infeasible, past_cap = (
            count_per_run(self.rows[0], key)
            for key in ("steps", "empty_steps", "infeasible_steps", "optimum_past_cap_steps")
        )
        lines = [f"Of {steps} steps, {empty} have an empty road and {infeasible} no feasible power allocation."]
        lines[0] += " The ratio leaves both out."
        if self.rows[0]["optimum_past_cap_steps"]:
            lines.append(f"On {past_cap} steps the optimum itself passes the cap.")
        return lines

    def warnings(self) -> list[str]:
        found = [f"on some steps {PAST_CAP}"] if self.rows[0]["optimum_past_cap_steps"] else []
        if (infeasible := self.rows[0]["infeasible_rate"] or 0) > NOTABLE_INFEASIBLE_RATE:
            found.append(
                f"{infeasible:.1%} of the steps with a vehicle have no feasible power allocation. The ratio leaves "
                "these infeasible steps out, so it describes only the easier ones. The links are too weak for the "
                "demand: raise power_dbm_per_hz or bandwidth_hz, or check the channel"
            )
        past_coherence = max(row["past_coherence_rate"] or 0 for row in self.rows)
        if self.config.get("block_fading") and past_coherence > NOTABLE_PAST_COHERENCE_RATE:
            found.append(
                f"on up to {past_coherence:.1%} of an agent's steps the codeword outlasts the channel's coherence "
                "time. block_fading assumes that it sees one fading block, so these latencies do not hold: raise "
                "bandwidth_hz, or lower carrier_hz or free_flow_speed_kmh"
            )
        return found

    def plots(self) -> list[Plot]:
        # Just short of an outage the latency has no bound, and would squeeze every other curve.
        reach_ms = 30e3 * max(self.config["latency_cap_s"], self.rows[0]["median_latency_s"] or 0)
        latency = Column("Largest latency (ms)", "latency_s", 1e3)
        share = Column("Share of steps at or above", "share_at_or_above")
        density = Column("Reported density (vehicles/m)", "density_per_m")
        return [
            Plot("Latency tail. A curve that ends early ends in outage.", "tail", latency, share, True, reach_ms),
            Plot("Latency against density.", "by_density", density, self.SECONDARY),
        ]


class CorridorPresentation(LatencyPresentation):
    FURTHER_CSV_KEYS = ("mean_transmitted_power_w",)


class HindsightPresentation(LatencyPresentation):
    METHOD = (
        "Ratio to optimal is an agent's mean cost over that of the optimal power allocation at every step and the best "
        "bandwidth, in hindsight, for every report period: 1 is the best possible."
    )

    def columns(self) -> list[list[Column]]:
        return self._tables([], [Column("Cost (ms)", "mean_cost")])

    def reference(self) -> Row:
        return {"agent": "(hindsight)", self.SCORE.key: 1.0, **self.result["hindsight"]}

    def notes(self) -> list[str]:
        steps, empty = count_per_run(self.rows[0], "steps"), count_per_run(self.rows[0], "empty_steps")
        lines = [f"Of {steps} steps, {empty} have an empty road. The ratio is of cost, over all steps."]
        if infeasible := [
            f"{row['agent']} {count_per_run(row, 'infeasible_steps')}" for row in self.rows if row["infeasible_steps"]
        ]:
            lines.append(f"Steps with no feasible power allocation at the chosen bandwidth: {', '.join(infeasible)}.")
        return lines

    def warnings(self) -> list[str]:
        infeasible = min(row["infeasible_rate"] or 0 for row in self.rows)
        if infeasible <= NOTABLE_INFEASIBLE_RATE:
            return []
        return [
            f"at every agent's bandwidth, {infeasible:.1%} or more of the steps with a vehicle are infeasible: no "
            "power allocation avoids an outage. Their cost can outweigh all else in the ratio, so quote it with the "
            "outage rate"
        ]
