"""The captions, tables and plots of each family of tasks."""

from typing import ClassVar

from v2i_gym.tasks.cell.metrics import HindsightMetrics
from v2i_gym.tasks.corridor.metrics import CorridorMetrics
from v2i_gym.tasks.handover.metrics import HandoverMetrics, RegretMetrics
from v2i_gym.tasks.latency_metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Metrics, Row
from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_train.benchmarking.presentation import Column, Plot, Presentation, RareEvent

SETTLED_DEADLINES = 5  # The queues start empty, and take about so many deadlines to fill.
NOTABLE_INFEASIBLE_RATE = 0.05
NOTABLE_PAST_COHERENCE_RATE = 0.01
PAST_CAP = (
    "the optimum itself passes the cap. Every agent ties with it there, and a few such steps can outweigh all the "
    "others: quote the ratio within the cap, or raise latency_cap_s"
)


RESOURCES = [
    Column("Bandwidth (kHz)", "mean_bandwidth_hz", 1e-3, 0),
    Column("Power budget (W)", "mean_total_power_w", digits=1),
]
RADIATED_POWER = Column("Radiated power (W)", "mean_radiated_power_w", form="significant")
LATENCY_QUANTILES = {
    "Median (ms)": "median_latency_s",
    "99th pct. (ms)": "p99_latency_s",
    "Worst (ms)": "worst_latency_s",
}


def _count_per_run(row: Row, key: str) -> str:
    """Format a count of a row, divided by the number of training runs that the row pools."""
    return f"{row[key] / len(row['members']):,.0f}"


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
            _count_per_run(self.rows[0], key)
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
        steps, empty = _count_per_run(self.rows[0], "steps"), _count_per_run(self.rows[0], "empty_steps")
        lines = [f"Of {steps} steps, {empty} have an empty road. The ratio is of cost, over all steps."]
        if infeasible := [
            f"{row['agent']} {_count_per_run(row, 'infeasible_steps')}" for row in self.rows if row["infeasible_steps"]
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


class LossPresentation(Presentation):
    SCORE = Column("Loss rate (%)", "loss_rate", 100, 3)
    SECONDARY = Column("Mean packet latency (ms)", "mean_latency_s", 1e3, 3)
    METHOD = (
        "The loss rate is the share of packets that miss their deadline. The bound is that of a planner that knows "
        "every arrival in advance, so it may be out of every agent's reach."
    )
    COUNTED = "a packet whose deadline falls within the episode"
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 0.0, "Loss rate (%)", "{:.3%} of the packets lost"
    RARE_EVENTS: ClassVar[dict[str, RareEvent]] = {
        "loss_rate": RareEvent("a lost packet", 1),
        "excess_loss_rate": RareEvent("more losses than the bound", 1),
        "bound_loss_rate": RareEvent("a bound above 0", 1),
    }

    def columns(self) -> list[list[Column]]:
        bound = [
            Column("Ratio to the bound", "ratio_to_bound", digits=2),
            Column("Its interval", "ratio_to_bound_interval", digits=2),
            Column("Above the bound (% points)", "excess_loss_rate", 100, 3),
        ]
        latencies = [Column(header, key, 1e3, 2) for header, key in LATENCY_QUANTILES.items()]
        return [bound, [self.SECONDARY._replace(header="Mean (ms)"), *latencies], RESOURCES]

    def reference(self) -> Row:
        return {"agent": "(bound)", self.SCORE.key: self.result["bound_loss_rate"]}

    def share_empty(self) -> float:
        episodes = self.result["episode_rows"]
        return sum(not episode["packets"] for episode in episodes) / len(episodes)

    def notes(self) -> list[str]:
        return [
            f"{_count_per_run(self.rows[0], 'packets')} packets count. The latencies are of those that were delivered.",
            "The bound sees the future, so it may be out of every agent's reach.",
        ]

    def warnings(self) -> list[str]:
        min_steps = SETTLED_DEADLINES * round(self.config["deadline_s"] / self.config["slot_s"])
        if self.config["episode_steps"] >= min_steps:
            return []
        return [
            f"an episode is shorter than {SETTLED_DEADLINES} deadlines, so few packets count, and those find queues "
            f"that began empty; set episode_steps to at least {min_steps}"
        ]

    def plots(self) -> list[Plot]:
        latency, later = Column("Packet latency (ms)", "latency_s", 1e3), Column("Share later or lost", "share_later")
        density, position = Column("Density (vehicles/m)", "density_per_m"), Column("Position (m)", "position_m")
        no_point = "Where nothing is lost there is no point."
        return [
            Plot("The tail of packet latency. It ends at the loss rate.", "tail", latency, later),
            Plot(f"Loss against density. {no_point}", "by_density", density, self.SCORE),
            Plot(f"Loss against position. {no_point}", "by_position", position, self.SCORE),
        ]


UNAVAILABILITY = Column("Unavailability (%)", "unavailability", 100, 3)


class HandoverPresentation(Presentation):
    SCORE = UNAVAILABILITY
    SECONDARY = Column("Handovers", "handovers", digits=2)
    METHOD = (
        "Unavailability is the share of time without service. The bound is that of a planner that knows the whole "
        "episode's channel in advance, so no agent need be able to reach it."
    )
    COUNTED = "a vehicle"
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 0.0, "Unavailability (%)", "{:.3%} of the time without service"
    RARE_EVENTS: ClassVar[dict[str, RareEvent]] = {
        "unavailability": RareEvent("time without service", 1),
        "bound_unavailability": RareEvent("", 1),
        "handovers": RareEvent(""),
        "ping_pong_rate": RareEvent("", 1),
    }

    def columns(self) -> list[list[Column]]:
        plain = [] if self.SCORE is UNAVAILABILITY else [UNAVAILABILITY]
        handovers = [HandoverPresentation.SECONDARY, Column("Ping-pong (%)", "ping_pong_rate", form="rate")]
        missed = Column("Missed deadline (%)", "missed_deadline_rate", form="rate")
        return [[*plain, Column("Ratio to the bound", "ratio_to_bound", digits=2)], [*handovers, missed], RESOURCES]

    def reference(self) -> Row:
        return {"agent": "(bound)", "unavailability": self.result["bound_unavailability"]}

    def notes(self) -> list[str]:
        optimal = self.result["optimal_unavailability"]
        return [
            "The optimal policy is unknown or too large to compute here, so there is no ratio to optimal."
            if optimal is None
            else f"The optimal policy's expected unavailability is {optimal:.3%}.",
            "Handovers are per episode. The bound sees the future, so no agent need be able to reach it.",
        ]

    def warnings(self) -> list[str]:
        if self.config["shadowing_db"]:
            return []
        return [
            "without shadowing every episode is the same drive, so the route can be learnt by heart: a timetable that "
            "ignores every measurement is optimal, and a learner's win over A3 says nothing. Set some shadowing_db for "
            "what differs from drive to drive, or score the agent on other drives than those that it was trained on"
        ]

    def plots(self) -> list[Plot]:
        caption = "Unavailability along the road. Where the service never fails there is no point."
        return [Plot(caption, "by_position", Column("Position (m)", "position_m"), UNAVAILABILITY)]


class RegretPresentation(HandoverPresentation):
    SCORE, SECONDARY, SCORE_TEXT = LatencyPresentation.SCORE, UNAVAILABILITY, LatencyPresentation.SCORE_TEXT
    BEST_SCORE, LEARNING_LABEL = LatencyPresentation.BEST_SCORE, LatencyPresentation.LEARNING_LABEL
    METHOD = (
        "Ratio to optimal is an agent's expected time without service over that of the best causal policy: 1 is the "
        "best possible. It is measured by the agent's regret, which is less noisy than the plain unavailability."
    )
    # The score rests on the episodes with regret, which are far fewer than those with a cost.
    RARE_EVENTS: ClassVar = HandoverPresentation.RARE_EVENTS | {"unavailability": RareEvent("", 1)}
    REGRET, ENOUGH_EPISODES = True, 60


_PRESENTATIONS: dict[type[Metrics], type[Presentation]] = {
    LatencyMetrics: LatencyPresentation,
    CorridorMetrics: CorridorPresentation,
    HindsightMetrics: HindsightPresentation,
    LossMetrics: LossPresentation,
    HandoverMetrics: HandoverPresentation,
    RegretMetrics: RegretPresentation,
}


def presentation_of(metrics: Metrics) -> type[Presentation]:
    return _PRESENTATIONS[type(metrics)]
