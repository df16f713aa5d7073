"""How agents are judged on JointScheduling: by the share of packets that they lose, beside a lower bound."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.dynamics import JointSchedulingSimulator, JointSchedulingTransition
from v2i_gym.tasks.metrics import Metrics, Record, Row, Terms

BATCH_SLOTS = 1200  # Of all the episodes that are played at once. An agent keeps its estimates for each of their roads.


class JointSchedulingMetrics(Metrics):
    """A packet counts if its last time slot falls after the first period, while its vehicle is still on the road."""

    SCORE = "loss_rate"
    COUNTED = "a packet whose deadline falls within the episode"

    def __init__(
        self,
        params: JointSchedulingParams,
        seeds: Sequence[int],
        start: Callable[[Sequence[int]], JointSchedulingSimulator],
    ) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(seeds, max(BATCH_SLOTS // params.slots, 1))
        self.params = params
        self._start = start

    def keep(self, transition: JointSchedulingTransition) -> dict[str, Array]:
        packets = transition.packets
        has_packet = packets.waiting | (packets.delivered_after > 0)
        counts = has_packet & (packets.slots_left == 1)
        return {
            "counted": counts.sum(axis=1, dtype=np.uint8),
            "lost": (counts & transition.dropped).sum(axis=1, dtype=np.uint8),
        }

    def score(self, record: Record) -> Terms:
        lost, counted = (record[name][:, self.params.period_slots :] for name in ("lost", "counted"))
        return lost.sum(axis=1, dtype=np.int64), counted.sum(axis=1, dtype=np.int64)

    def other_measures(self, record: Record) -> dict[str, Terms]:
        return {}

    def summary(self, record: Record) -> Row:
        lost, counted = self.score(record)
        return {"packets": int(counted.sum()), "lost_packets": int(lost.sum())}

    def curves(self, record: Record) -> Row:
        return {}

    def facts(self) -> dict[str, Any]:
        return {"most_vehicles": self.params.traffic.capacity, "trace_steps": self.params.traffic.trace_steps}
