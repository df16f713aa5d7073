"""The captions, tables and plots of the min-max latency tasks."""

from v2i_gym.tasks.latency.metrics import NOTABLE_PAST_COHERENCE_RATE
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import LATENCY_QUANTILES, RESOURCES, Column, Plot, Presentation, count_per_run

NOTABLE_SHARE_LEFT_OUT = 0.05
PAST_CAP = Column("Optimum past the cap (%)", "optimum_past_cap_rate", form="rate")
RADIATED_POWER = Column("Radiated power (W)", "mean_radiated_power_w", form="significant")


class LatencyPresentation(Presentation):
    SCORE = Column("Ratio to optimal", "ratio_to_optimal")
    SECONDARY = Column("Mean largest latency (ms)", "mean_latency_s", 1e3)
    METHOD = (
        "Ratio to optimal is an agent's mean largest latency, counted as at most the cap, over the optimum's: "
        "1 is the best possible."
    )
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 1.0, "Above optimal (%)", "{:.4f} times optimal"

    def columns(self) -> list[list[Column]]:
        infeasible = Column("Infeasible (%)", "infeasible_rate", form="rate")
        return self._tables(self._if_present([infeasible, PAST_CAP]), [])

    def _if_present(self, columns: list[Column]) -> list[Column]:
        return [column for column in columns if any(row[column.key] for row in self.rows)]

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
        steps, empty, infeasible = (
            count_per_run(self.rows[0], key) for key in ("steps", "empty_steps", "infeasible_steps")
        )
        return [
            f"Of {steps} steps, {empty} have an empty road and {infeasible} no feasible power allocation. The ratio "
            "leaves both out.",
            *self._past_cap_notes("the optimum itself passes the cap"),
        ]

    def _past_cap_notes(self, what_happens: str) -> list[str]:
        if not self.rows[0]["optimum_past_cap_steps"]:
            return []
        steps = count_per_run(self.rows[0], "optimum_past_cap_steps")
        return [f"On {steps} steps {what_happens}. The ratio leaves those out."]

    def _share_left_out(self) -> float:
        """The share of the steps with a vehicle that the ratio leaves out. It is the same for every agent."""
        return float((self.rows[0]["infeasible_rate"] or 0) + (self.rows[0]["optimum_past_cap_rate"] or 0))

    def warnings(self) -> list[str]:
        found = []
        if (left_out := self._share_left_out()) > NOTABLE_SHARE_LEFT_OUT:
            found.append(
                f"{left_out:.1%} of the steps with a vehicle are infeasible, or have an optimum past the latency cap. "
                "The ratio leaves these out, so it describes only the easier ones. To count more of them, raise "
                "latency_cap_s, power_dbm_per_hz or the bandwidth, or check the channel"
            )
        past_coherence = max(row["past_coherence_rate"] or 0 for row in self.rows)
        if self.config.get("block_fading") and past_coherence > NOTABLE_PAST_COHERENCE_RATE:
            found.append(
                f"on up to {past_coherence:.1%} of an agent's steps its codeword outlasts the channel's coherence "
                "time, though the optimum's does not. block_fading gives a codeword one fading block, so that agent "
                "gets no credit for the diversity of several"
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
        return self._tables(self._if_present([PAST_CAP]), [Column("Cost (ms)", "mean_cost")])

    def reference(self) -> Row:
        return {"agent": "(hindsight)", self.SCORE.key: 1.0, **self.result["hindsight"]}

    def notes(self) -> list[str]:
        steps, empty = count_per_run(self.rows[0], "steps"), count_per_run(self.rows[0], "empty_steps")
        lines = [f"Of {steps} steps, {empty} have an empty road. The ratio is of cost, and counts those too."]
        lines += self._past_cap_notes("no bandwidth keeps the optimum within the cap")
        if infeasible := [
            f"{row['agent']} {count_per_run(row, 'infeasible_steps')}" for row in self.rows if row["infeasible_steps"]
        ]:
            lines.append(f"Steps with no feasible power allocation at the chosen bandwidth: {', '.join(infeasible)}.")
        return lines

    def _share_left_out(self) -> float:
        return float(self.rows[0]["optimum_past_cap_rate"] or 0)
