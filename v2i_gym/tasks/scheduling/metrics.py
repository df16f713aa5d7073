"""How agents are judged on Scheduling: by their regret against each road's optimal policy, and by their losses."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.solvers.error_table import set_number
from v2i_gym.solvers.roads import Road
from v2i_gym.solvers.scheduling import Optimum
from v2i_gym.tasks.metrics import Metrics, Progress, Record, Row, Terms, ratio
from v2i_gym.tasks.scheduling.config import SchedulingParams
from v2i_gym.tasks.scheduling.dynamics import SchedulingTransition
from v2i_gym.tasks.scheduling.spaces import SchedulingObservations

LEAST_RESOLVED_LOSS_RATE = 1e-4  # The error table has too few draws to resolve a smaller optimum.
BATCH_COORDINATES = 25_600  # Of the channels of all the episodes that are played at once: 400 by default.
POSITION_BINS = 10


class SchedulingMetrics(Metrics):
    """The score is the ratio to optimal where that is known and resolved, and else the loss rate.

    With ρ for a road's least loss in each of the N time slots, and q − v for the regret of a step's action,

        ratio to optimal = 1 + Σ_episodes Σ_steps (q − v) / Σ_episodes ρ·N

    It is never below 1, and most of the luck of the fading drops out of it.
    """

    COUNTED = "a packet whose deadline falls within the episode"
    PREPARATION = "the optimum"

    def __init__(
        self,
        params: SchedulingParams,
        codec: SchedulingObservations,
        seeds: Sequence[int],
        start: Callable[[Sequence[int]], Any],
    ) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(seeds, max(BATCH_COORDINATES // (params.slots * params.dimensions), 1))
        self.params = params
        self._codec = codec
        self._start = start
        self._is_prepared = False
        self._position_m: list[Array] = []
        self._roads: list[Road] = []  # Holding them lets every agent use the same tables and optima.
        self._optima: list[tuple[Optimum, int]] = []  # With the time slot of the period at which each episode starts.

    def prepare(self, progress: Progress) -> None:
        """Solve each episode's road, if that can be done."""
        if self._is_prepared:
            return
        import scipy.stats  # noqa: F401  The first error table would import it, and be timed with that.

        for simulator in map(self._start, self.batches):
            seen = self._codec.decode(simulator.observation)
            self._position_m += list(seen.position_m)
            if self.params.config.has_optimum:
                for road, slots_left in zip(self._codec.roads(seen), seen.slots_left, strict=True):
                    self._roads.append(road)
                    self._optima.append(road.optimum(slots_left, self.params.deadline_slots))
                    progress(1)
        self._is_prepared = True

    @cached_property
    def optimal_loss_rate(self) -> float | None:
        """The mean over the roads of ρ·T/K: the share of packets that the optimum loses in the long run."""
        self.prepare(lambda episodes: None)
        if not self._optima:
            return None
        loss_per_slot = np.mean([optimum.loss_per_slot for optimum, _ in self._optima])
        return float(loss_per_slot * self.params.deadline_slots / self.params.slots)

    @cached_property
    def SCORE(self) -> str:  # type: ignore[override]
        is_resolved = (self.optimal_loss_rate or 0.0) >= LEAST_RESOLVED_LOSS_RATE
        return "ratio_to_optimal" if is_resolved else "loss_rate"

    def keep(self, transition: SchedulingTransition) -> dict[str, Array]:
        """Each event is kept as a bit for each vehicle."""
        events = {
            "arrived": transition.state.slots_left == self.params.deadline_slots,
            "waiting": transition.state.waiting,
            "served": transition.served,
            "delivered": transition.delivered,
            "dropped": transition.dropped,
        }
        return {name: np.packbits(happened, axis=-1) for name, happened in events.items()}

    def _events(self, packed: Array) -> Array:
        """(..., steps, vehicles), from an entry of the record."""
        return np.unpackbits(packed, axis=-1, count=self.params.slots)

    def _by_vehicle(self, record: Record) -> Terms:
        """(episodes, vehicles): the packets lost, and those whose last time slot falls within the episode."""
        last_arrival = self.params.episode_steps - self.params.deadline_slots
        counted = self._events(record["arrived"][:, : last_arrival + 1]).sum(axis=1, dtype=np.int64)
        return self._events(record["dropped"]).sum(axis=1, dtype=np.int64), counted

    def _losses(self, record: Record) -> Terms:
        lost, counted = self._by_vehicle(record)
        return lost.sum(axis=1), counted.sum(axis=1)

    def score(self, record: Record) -> Terms:
        if self.SCORE == "loss_rate":
            return self._losses(record)
        steps = np.arange(self.params.episode_steps)
        least = np.array([optimum.loss_per_slot * len(steps) for optimum, _ in self._optima])
        regret = np.zeros(len(least))
        for episode, (optimum, first_slot) in enumerate(self._optima):
            slots = (first_slot + steps) % self.params.deadline_slots
            waiting = set_number(self._events(record["waiting"][episode]))
            served = set_number(self._events(record["served"][episode]))
            regret[episode] = optimum.regrets(slots, waiting, served).sum()
        return least + regret, least

    def other_measures(self, record: Record) -> dict[str, Terms]:
        if self.SCORE == "ratio_to_optimal":
            return {"loss_rate": self._losses(record)}
        nothing = np.zeros(len(record["dropped"]))
        return {"ratio_to_optimal": (nothing, nothing)}

    def summary(self, record: Record) -> Row:
        config = self.params.config
        lost, counted = self._losses(record)
        attempts = int(self._events(record["served"]).sum())
        delivered = int(self._events(record["delivered"]).sum())
        steps = len(lost) * self.params.episode_steps
        return {
            "packets": int(counted.sum()),
            "lost_packets": int(lost.sum()),
            "mean_served": attempts / steps,
            "block_error_rate": ratio(attempts - delivered, attempts),
            "steps": steps,
            "mean_bandwidth_hz": float(config.bandwidth_hz),
            "mean_total_power_w": float(radio.total_power_w(config.bandwidth_hz, config)),
        }

    def curves(self, record: Record) -> Row:
        lost, counted = self._by_vehicle(record)
        bin_m = self.params.config.road_length_m / POSITION_BINS
        bins = (np.array(self._position_m) // bin_m).astype(int).clip(0, POSITION_BINS - 1)
        bins = np.resize(bins, lost.shape).ravel()  # The record may hold the episodes once for each training seed.
        losses, packets = np.bincount(bins, lost.ravel()), np.bincount(bins, counted.ravel())
        met = np.flatnonzero(packets)

        set_sizes = np.bincount(self._events(record["served"]).sum(axis=-1, dtype=np.uint8).ravel())
        return {
            "by_position": {
                "position_m": ((met + 0.5) * bin_m).tolist(),
                "loss_rate": (losses[met] / packets[met]).tolist(),
            },
            "by_set_size": {"served": list(range(len(set_sizes))), "share": (set_sizes / set_sizes.sum()).tolist()},
        }

    def facts(self) -> dict[str, Any]:
        return {"most_vehicles": self.params.slots, "optimal_loss_rate": self.optimal_loss_rate}
