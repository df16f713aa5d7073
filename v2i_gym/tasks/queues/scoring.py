"""How agents compare on the queues: by the packets that they lose, beside a lower bound."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.latency import RESOURCES
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.scoring import (
    Column,
    Plot,
    Progress,
    RareEvent,
    Record,
    Row,
    Scoring,
    Terms,
    number,
    per_member,
    ratio,
)

if TYPE_CHECKING:
    from v2i_gym.tasks.queues.task import Queues

POSITION_BINS = 10
SETTLED_DEADLINES = 5


class LossScoring(Scoring):
    """A packet counts if its last time slot falls within the episode, whether it was delivered early or not."""

    SCORE = Column("Loss rate (%)", "loss_rate", 100, 3)
    BESIDE = Column("Mean packet latency (ms)", "mean_latency_s", 1e3, 3)
    METHOD = (
        "The loss rate is the share of packets that miss their deadline. The bound is that of a planner that knows "
        "every arrival in advance, so no agent need be able to reach it."
    )
    COUNTED = "a packet whose deadline falls within the episode"
    LEARNING_LABEL, SCORE_TEXT = "Loss rate (%)", "{:.3%} of the packets lost"
    RARE_EVENTS: ClassVar[Mapping[str, RareEvent]] = {
        "loss_rate": RareEvent("a lost packet", 1),
        "excess_loss_rate": RareEvent("more losses than the bound", 1),
        "bound_loss_rate": RareEvent("a bound above 0", 1),
    }

    def __init__(self, task: "Queues", seeds: Sequence[int]) -> None:
        super().__init__(task.slots, seeds)
        self._task, self.step_bytes = task, 100 + 20 * task.slots + 12 * task.ages
        self._counted_steps = max(task.episode_steps - task.ages + 1, 0)  # A packet that arrives in these counts.

    def keep(self, copies: Any, info: Info) -> dict[str, Array]:
        place = np.minimum(copies.position_m * (POSITION_BINS / self._task.config.road_length_m), POSITION_BINS - 1)
        return {
            "arrived": copies.served_arrivals > 0,
            "dropped": copies.dropped,
            "place": place.astype(np.uint8),
            "vehicles": copies.present.sum(axis=1),
            "delivered_by_age": copies.delivered_by_age().astype(np.int32),
        }

    def _by_vehicle(self, record: Record) -> Terms:
        """(episodes, slots): the packets lost, and those that count."""
        return record["dropped"].sum(axis=1), record["arrived"][:, : self._counted_steps].sum(axis=1, dtype=np.int64)

    def score(self, record: Record) -> Terms:
        lost, counted = self._by_vehicle(record)
        return lost.sum(axis=1), counted.sum(axis=1)

    def prepare(self, progress: Progress) -> None:
        from v2i_gym.solvers.queues import least_losses  # It brings SciPy's optimisers.

        task, bounds, counts = self._task, [], []
        for seeds in self.batches:
            copies = task.copies(len(seeds))
            copies.restart(np.ones(len(seeds), bool), seeds)
            for copy, present in enumerate(copies.present):
                arrived = copies.all_arrivals(copy)[:, present]
                bounds.append(least_losses(arrived, copies.links[copy, present], task.config.packet_bits, task.ages))
                counts.append(arrived[: self._counted_steps].sum())
                progress(1)
        self._bound, self._counted = np.array(bounds), np.array(counts)

    def other_measures(self, record: Record) -> dict[str, Terms]:
        lost, counted = self.score(record)
        return {
            "ratio_to_bound": (lost, self._bound),
            "excess_loss_rate": (lost - self._bound, counted),
            "bound_loss_rate": (self._bound, counted),
        }

    def _latencies(self, record: Record) -> tuple[Array, Array]:
        """Each possible latency, and how many of the packets that count were delivered with it."""
        steps, ages = np.arange(self._task.episode_steps)[:, None], np.arange(self._task.ages)
        delivered = record["delivered_by_age"].sum(axis=0, dtype=np.int64)
        return (ages + 1) * self._task.config.slot_s, delivered.sum(axis=0, where=steps - ages < self._counted_steps)

    def summary(self, record: Record) -> Row:
        (lost, counted), (latency_s, delivered) = self.score(record), self._latencies(record)
        within = delivered.cumsum()
        ranks = {"median_latency_s": 0.5, "p99_latency_s": 0.99, "worst_latency_s": 1}
        return {
            "mean_latency_s": ratio(delivered @ latency_s, within[-1]),
            **{
                key: float(latency_s[within.searchsorted(level * within[-1])]) if within[-1] else None
                for key, level in ranks.items()
            },
            "packets": int(counted.sum()),
            "lost_packets": int(lost.sum()),
            "steps": record["vehicles"].size,
            "mean_bandwidth_hz": float(self._task.config.bandwidth_hz),
            "mean_total_power_w": float(self._task.total_power_w),
        }

    def curves(self, record: Record) -> Row:
        (lost, counted), (latency_s, delivered) = self._by_vehicle(record), self._latencies(record)
        length_m = self._task.config.road_length_m
        # Roads are pooled in tenths of the most vehicles, since one count may have few episodes.
        width = max(self._task.traffic.capacity // 10, 1)
        crowd = np.broadcast_to((record["vehicles"][:, :1] - 1).clip(0) // width, lost.shape)

        def against(name: str, group: Array, first: float, spacing: float) -> Row:
            losses, packets = (np.bincount(group.ravel(), values.ravel()) for values in (lost, counted))
            met = np.flatnonzero(packets)
            return {name: (first + met * spacing).tolist(), "loss_rate": (losses[met] / packets[met]).tolist()}

        later = counted.sum() - delivered.cumsum()
        return {
            "tail": {
                "latency_s": latency_s.tolist(),
                "share_later": [number(one / max(counted.sum(), 1)) for one in later],
            },
            "by_density": against("density_per_m", crowd, (width + 1) / 2 / length_m, width / length_m),
            "by_position": against(
                "position_m", record["place"][:, 0], length_m / POSITION_BINS / 2, length_m / POSITION_BINS
            ),
        }

    def facts(self) -> dict[str, Any]:
        return {"bound_loss_rate": ratio(self._bound.sum(), self._counted.sum())}

    def columns(self, rows: list[Row]) -> list[list[Column]]:
        bound = [
            Column("Ratio to the bound", "ratio_to_bound", digits=2),
            Column("Its interval", "ratio_to_bound_interval", digits=2),
            Column("Above the bound (% points)", "excess_loss_rate", 100, 3),
        ]
        ranks = {"Median": "median", "99th pct.": "p99", "Worst": "worst"}
        latencies = [Column(f"{name} (ms)", f"{rank}_latency_s", 1e3, 2) for name, rank in ranks.items()]
        return [bound, [self.BESIDE._replace(header="Mean (ms)"), *latencies], RESOURCES]

    def reference(self) -> Row:
        return {"agent": "(bound)", self.SCORE.key: self.facts()["bound_loss_rate"]}

    def notes(self, rows: list[Row]) -> list[str]:
        return [
            f"{per_member(rows[0], 'packets')} packets count. The latencies are of those that were delivered.",
            "The bound sees the future, so no agent need be able to reach it.",
            *super().notes(rows),
        ]

    def warning(self, rows: list[Row]) -> str | None:
        least_steps = SETTLED_DEADLINES * self._task.ages
        if self._task.episode_steps >= least_steps:
            return None
        return (
            f"an episode is shorter than {SETTLED_DEADLINES} deadlines, so few packets count, and those meet queues "
            f"that began empty; set episode_steps to at least {least_steps}"
        )

    def plots(self, rows: list[Row]) -> list[Plot]:
        latency, later = Column("Packet latency (ms)", "latency_s", 1e3), Column("Share later or lost", "share_later")
        density, position = Column("Density (vehicles/m)", "density_per_m"), Column("Position (m)", "position_m")
        return [
            Plot("The tail of packet latency. It ends at the loss rate.", "tail", latency, later),
            Plot("Loss against density. Where nothing is lost there is no point.", "by_density", density, self.SCORE),
            Plot(
                "Loss against position. Where nothing is lost there is no point.", "by_position", position, self.SCORE
            ),
        ]
