"""How agents are judged on JointScheduling: by the share of packets that they lose, beside a lower bound."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.radio import rician
from v2i_gym.solvers.loss_bounds import MOST_CHOICES, StandingRoad, bound_of
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.dynamics import JointSchedulingSimulator, JointSchedulingTransition
from v2i_gym.tasks.metrics import Metrics, Progress, Record, Row, Terms, latency_summary, latency_tail, ratio

BATCH_SLOTS = 1200  # Of all the episodes that are played at once. An agent keeps its estimates for each of their roads.


class EpisodeRoad(NamedTuple):
    """One of an episode's roads, which stands for 0.1 s."""

    episode: int
    periods: float
    """How long it stands while packets count."""
    road: StandingRoad


class BoundByRoad(NamedTuple):
    """Arrays over the roads of all the episodes."""

    episode: Array
    vehicles: Array
    lost: Array
    packets: Array


class JointSchedulingMetrics(Metrics):
    """A packet counts if its last time slot falls after the first period, while its vehicle is still on the road.

    The bound is the mean of the roads' bounds, each weighted by its vehicles and by the time for which packets count.
    """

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
        self._latency_s = np.arange(1, params.deadline_slots + 1) * params.config.slot_s
        self._wants_bound = True
        self._bound: BoundByRoad | None = None
        self._no_bound_reason: str | None = "it was not asked for"
        self._unconverged_roads = 0

    def keep(self, transition: JointSchedulingTransition) -> dict[str, Array]:
        """Each packet is recorded in its last time slot, however early it was delivered."""
        packets, deadline = transition.packets, self.params.deadline_slots
        time_slots_used = np.where(transition.delivered, deadline, packets.delivered_after)
        envs, slots = ((packets.slots_left == 1) & (time_slots_used > 0)).nonzero()
        by_latency = np.zeros((len(time_slots_used), deadline), np.uint8)
        np.add.at(by_latency, (envs, time_slots_used[envs, slots] - 1), 1)
        return {
            "delivered_by_latency": by_latency,
            "lost": transition.dropped.sum(axis=1, dtype=np.uint8),
            "vehicles": transition.vehicles.present.sum(axis=1, dtype=np.uint8),
        }

    def _counting(self, record: Record, name: str) -> Array:
        """An entry of the record, without the first period."""
        return record[name][:, self.params.period_slots :]

    def _by_step(self, record: Record) -> Terms:
        """(episodes, steps): the packets lost, and those that count."""
        lost = self._counting(record, "lost")
        return lost, lost + self._counting(record, "delivered_by_latency").sum(axis=2, dtype=np.uint8)

    def _delivered(self, record: Record) -> Array:
        """How many of the packets that count were delivered with each latency."""
        return np.asarray(self._counting(record, "delivered_by_latency").sum(axis=(0, 1), dtype=np.int64))

    def score(self, record: Record) -> Terms:
        lost, counted = self._by_step(record)
        return lost.sum(axis=1, dtype=np.int64), counted.sum(axis=1, dtype=np.int64)

    def roads(self) -> Iterator[EpisodeRoad]:
        """The roads on which packets count. They are the same whatever the agent does, so nobody is served here."""
        params = self.params
        first_episode = 0
        for simulator in map(self._start, self.batches):
            idle = np.zeros(simulator.action_shape, np.int64)
            for first_step in range(0, params.episode_steps, params.road_slots):
                while simulator.elapsed_steps[0] < first_step:
                    simulator.advance(simulator.apply_action(idle), True)
                end = min(first_step + params.road_slots, params.episode_steps)
                periods = (end - max(first_step, params.period_slots)) / params.period_slots
                if periods > 0:
                    for env in range(simulator.num_envs):
                        yield EpisodeRoad(first_episode + env, periods, self._standing_road(simulator, env))
            first_episode += simulator.num_envs

    def _standing_road(self, simulator: JointSchedulingSimulator, env: int) -> StandingRoad:
        """An environment's road, with the true positions whatever was reported."""
        params, vehicles = self.params, simulator.vehicles
        present = vehicles.present[env]
        return StandingRoad(
            link=params.link,
            levels=params.levels,
            layers=params.config.max_layers,
            period_slots=params.period_slots,
            deadline_slots=params.deadline_slots,
            direction=rician.direction(vehicles.position_m[env, present], params.config),
            noise=params.noise(vehicles.gain_db[env, present]),
            slots_to_next=simulator.packets.slots_to_next[env, present],
        )

    def leave_out_bound(self) -> None:
        self._wants_bound = False

    def prepare(self, progress: Progress) -> None:
        """Find each road's bound, unless some road has too many choices."""
        if not self._wants_bound:
            return
        roads = []
        for one in self.roads():
            if one.road.choices > MOST_CHOICES:
                self._no_bound_reason = (
                    f"a road of {one.road.vehicles} vehicles has {one.road.choices:,} choices of a served set and its "
                    f"levels, and the limit is {MOST_CHOICES:,}. Fewer max_layers or power_levels give fewer choices"
                )
                return
            roads.append(one)

        episodes = sum(map(len, self.batches))
        rows = []
        for episode, periods, road in roads:
            bound = bound_of(road)
            self._unconverged_roads += not bound.has_converged
            rows.append((episode, road.vehicles, bound.lost_packets * periods, road.vehicles * periods))
            progress(episodes / len(roads))
        self._bound = BoundByRoad(*map(np.array, zip(*rows, strict=True)))
        self._no_bound_reason = None

    def other_measures(self, record: Record) -> dict[str, Terms]:
        lost, counted = self.score(record)
        if self._bound is None or not self._bound.packets.any():
            nothing = np.zeros(len(lost))
            return {"ratio_to_bound": (nothing, nothing), "bound_loss_rate": (nothing, nothing)}
        least = np.bincount(self._bound.episode, self._bound.lost)
        packets = np.bincount(self._bound.episode, self._bound.packets)
        # Where vehicles enter, or a period is cut short, the packets that count are not quite those of the long run.
        least_of_counted = least * (counted.sum() / packets.sum())
        return {"ratio_to_bound": (lost, least_of_counted), "bound_loss_rate": (least, packets)}

    def summary(self, record: Record) -> Row:
        lost, counted = self.score(record)
        return {
            **latency_summary(self._latency_s, self._delivered(record)),
            "packets": int(counted.sum()),
            "lost_packets": int(lost.sum()),
            "steps": record["lost"].size,
            "mean_bandwidth_hz": float(self.params.config.bandwidth_hz),
            "mean_total_power_w": self.params.tx_power_w,
        }

    def curves(self, record: Record) -> Row:
        lost, counted = self._by_step(record)
        return {
            "tail": latency_tail(self._latency_s, self._delivered(record), int(counted.sum())),
            "by_vehicles": _loss_against_vehicles(self._counting(record, "vehicles"), lost, counted),
        }

    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "most_vehicles": self.params.traffic.capacity,
            "trace_steps": self.params.traffic.trace_steps,
            "bound_loss_rate": None,
            "bound_by_vehicles": None,
            "no_bound_reason": self._no_bound_reason,
        }
        if bound := self._bound:
            facts["bound_loss_rate"] = ratio(bound.lost.sum(), bound.packets.sum())
            facts["bound_by_vehicles"] = _loss_against_vehicles(bound.vehicles, bound.lost, bound.packets)
        return facts

    def warnings(self) -> list[str]:
        if not self._unconverged_roads:
            return []
        return [
            f"the solver of the bound did not finish on {self._unconverged_roads} of the roads. The bound is still "
            "valid, but may be lower than it could be, and ratio_to_bound higher"
        ]


def _loss_against_vehicles(vehicles: Array, lost: Array, packets: Array) -> Row:
    """The loss rate for each number of vehicles that has packets. The three arrays have one shape."""
    losses = np.bincount(vehicles.ravel(), lost.ravel())
    totals = np.bincount(vehicles.ravel(), packets.ravel())
    met = np.flatnonzero(totals)
    return {"vehicles": met.tolist(), "loss_rate": (losses[met] / totals[met]).tolist()}
