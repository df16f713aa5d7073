"""How agents are judged on the queues: by the share of packets that they lose, beside a lower bound."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.metrics import Progress, Record, Row, Terms, TrafficMetrics, latency_summary, latency_tail, ratio
from v2i_gym.tasks.queues.config import QueuesParams
from v2i_gym.tasks.queues.dynamics import QueuesTransition

POSITION_BINS = 10


class LossMetrics(TrafficMetrics):
    """A packet counts if its last time slot falls within the episode, whether it was delivered early or not."""

    COUNTED = "a packet whose deadline falls within the episode"
    SCORE = "loss_rate"
    params: QueuesParams

    def __init__(self, params: QueuesParams, seeds: Sequence[int], start: Callable[[Sequence[int]], Any]) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(params, seeds)
        self._start = start
        self._counted_steps = max(params.episode_steps - params.deadline_slots + 1, 0)  # Their arrivals count.

    def keep(self, transition: QueuesTransition) -> dict[str, Array]:
        state, waiting = transition.state, transition.state.waiting()
        position_bin = state.vehicles["position_m"] * (POSITION_BINS / self.params.config.road_length_m)
        completed = (waiting[1:] > waiting[:-1]) & (waiting[:-1] >= transition.unsent)
        return {
            "arrived": state.recent_arrivals[1] > 0,
            "dropped": transition.unsent > transition.remaining,
            "position_bin": np.minimum(position_bin, POSITION_BINS - 1).astype(np.uint8),
            "vehicles": state.vehicles["present"].sum(axis=1),
            "delivered_by_age": completed.sum(axis=2).T.astype(np.int32),
        }

    def _by_vehicle(self, record: Record) -> Terms:
        """(episodes, slots): the packets lost, and those that count."""
        return record["dropped"].sum(axis=1), record["arrived"][:, : self._counted_steps].sum(axis=1, dtype=np.int64)

    def score(self, record: Record) -> Terms:
        lost, counted = self._by_vehicle(record)
        return lost.sum(axis=1), counted.sum(axis=1)

    def prepare(self, progress: Progress) -> None:
        from v2i_gym.solvers.queues import least_losses  # It brings SciPy's optimisers.

        params, bounds, counts = self.params, [], []
        for simulator in map(self._start, self.batches):
            for env, present in enumerate(simulator.state.vehicles["present"]):
                arrived, links = simulator.all_arrivals(env)[:, present], simulator.state.links[env, present]
                bounds.append(least_losses(arrived, links, params.config.packet_bits, params.deadline_slots))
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
        steps, ages = np.arange(self.params.episode_steps)[:, None], np.arange(self.params.deadline_slots)
        delivered = record["delivered_by_age"].sum(axis=0, dtype=np.int64)
        return (ages + 1) * self.params.config.slot_s, delivered.sum(axis=0, where=steps - ages < self._counted_steps)

    def summary(self, record: Record) -> Row:
        lost, counted = self.score(record)
        return {
            **latency_summary(*self._latencies(record)),
            "packets": int(counted.sum()),
            "lost_packets": int(lost.sum()),
            "steps": record["vehicles"].size,
            "mean_bandwidth_hz": float(self.params.config.bandwidth_hz),
            "mean_total_power_w": float(self.params.total_power_w),
        }

    def curves(self, record: Record) -> Row:
        (lost, counted), (latency_s, delivered) = self._by_vehicle(record), self._latencies(record)
        length_m = self.params.config.road_length_m
        # Roads are pooled in tenths of the most vehicles, since one count may have few episodes.
        width = max(self.params.traffic.capacity // 10, 1)
        crowd = np.broadcast_to((record["vehicles"][:, :1] - 1).clip(0) // width, lost.shape)

        def against(name: str, group: Array, first: float, spacing: float) -> Row:
            losses, packets = (np.bincount(group.ravel(), values.ravel()) for values in (lost, counted))
            met = np.flatnonzero(packets)
            return {name: (first + met * spacing).tolist(), "loss_rate": (losses[met] / packets[met]).tolist()}

        return {
            "tail": latency_tail(latency_s, delivered, int(counted.sum())),
            "by_density": against("density_per_m", crowd, (width + 1) / 2 / length_m, width / length_m),
            "by_position": against(
                "position_m", record["position_bin"][:, 0], length_m / POSITION_BINS / 2, length_m / POSITION_BINS
            ),
        }

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"bound_loss_rate": ratio(self._bound.sum(), self._counted.sum())}
