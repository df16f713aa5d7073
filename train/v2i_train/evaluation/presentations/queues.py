"""The captions, tables and plots of Queues."""

from typing import ClassVar

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import (
    LATENCY_QUANTILES,
    RESOURCES,
    Column,
    Plot,
    Presentation,
    count_per_run,
)

SETTLED_DEADLINES = 5  # The queues start empty, and take about so many deadlines to fill.
RATIO_TO_BOUND = [
    Column("Ratio to the bound", "ratio_to_bound", digits=2),
    Column("Its interval", "ratio_to_bound_interval", digits=2),
]
LATENCIES = [
    Column("Mean latency (ms)", "mean_latency_s", 1e3, 3),
    *(Column(header, key, 1e3, 2) for header, key in LATENCY_QUANTILES.items()),
]


class LossPresentation(Presentation):
    SCORE = Column("Loss rate (%)", "loss_rate", 100, 3)
    SECONDARY = Column("Mean packet latency (ms)", "mean_latency_s", 1e3, 3)
    METHOD = (
        "The loss rate is the share of packets that miss their deadline. The bound is that of a planner that knows "
        "every arrival in advance, so it may be out of every agent's reach."
    )
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 0.0, "Loss rate (%)", "{:.3%} of the packets lost"
    RARE_EVENTS: ClassVar[dict[str, float]] = {"loss_rate": 1, "excess_loss_rate": 1, "bound_loss_rate": 1}
    RARE_EVENT = "a lost packet"

    def columns(self) -> list[list[Column]]:
        excess = Column("Above the bound (% points)", "excess_loss_rate", 100, 3)
        return [[*RATIO_TO_BOUND, excess], LATENCIES, RESOURCES]

    def reference(self) -> Row | None:
        return {"agent": "(bound)", self.SCORE.key: self.result["bound_loss_rate"]}

    def share_empty(self) -> float:
        episodes = self.result["episode_rows"]
        return sum(not episode["packets"] for episode in episodes) / len(episodes)

    def notes(self) -> list[str]:
        return [
            f"{count_per_run(self.rows[0], 'packets')} packets count. The latencies are of those that were delivered.",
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
