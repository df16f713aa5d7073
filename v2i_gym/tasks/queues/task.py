"""The queues, and all that follows from their settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.timeslot import TimeSlotLinks
from v2i_gym.settings.checks import NonNegative, Number
from v2i_gym.settings.config import Bandwidth, Reward, TaskConfig
from v2i_gym.settings.scenario import Amount, ErrorProbability, check_antennas
from v2i_gym.tasks.queues.copies import QueueCopies
from v2i_gym.tasks.queues.observation import QueueObserver
from v2i_gym.tasks.queues.scoring import LossScoring
from v2i_gym.tasks.spaces import Actions
from v2i_gym.tasks.task import Painter, Task
from v2i_gym.traffic.source import Traffic

MOST_DEADLINE_SLOTS = 200
WEIGHT_BOUND = 10.0  # Wide enough to switch a vehicle off.
Duration = Annotated[Number, Field(ge=1e-9, le=1e6)]


@dataclass(frozen=True, kw_only=True)
class QueuesConfig(TaskConfig):
    """One NR resource block, and the packets of 5QI 85, remote driving, in 3GPP's TS 23.501."""

    KIND = "queues"
    REWARDS = ("dropped",)
    UNUSED = ("rate_bps", "latency_cap_s", "coherence_fraction", "carrier_hz")

    bandwidth_hz: Bandwidth = 360e3
    slot_s: Duration = 5e-4
    """A time slot, which is one step."""
    arrival_rate_per_s: NonNegative = 200.0
    """Of each vehicle's packets."""
    deadline_s: Duration = 5e-3
    """A whole number of time slots, counting the one in which the packet arrives."""
    packet_bits: Annotated[Amount, Field(ge=1)] = 2040
    error_probability: ErrorProbability = 1e-5
    rate_bps: Amount = 0
    reward: Reward = "dropped"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.arrival_rate_per_s * self.slot_s > 1 + 1e-12:
            raise InputError(
                f"arrival_rate_per_s={self.arrival_rate_per_s:g} is an arrival probability of "
                f"{self.arrival_rate_per_s * self.slot_s:g} in a time slot; it can be at most {1 / self.slot_s:g}"
            )
        slots = self.deadline_s / self.slot_s
        if abs(slots - round(slots)) > 1e-6 or not 1 <= round(slots) <= MOST_DEADLINE_SLOTS:
            raise InputError(
                f"deadline_s={self.deadline_s:g} is {slots:g} time slots of slot_s={self.slot_s:g}; "
                f"it must be a whole number of them, from 1 to {MOST_DEADLINE_SLOTS}"
            )

    @property
    def horizon_steps(self) -> int:
        return round(self.deadline_s / self.slot_s)


class Queues(Task):
    """A base station splits its power among the vehicles that have packets waiting, in every time slot of 0.5 ms.

    The vehicles stand where Highway's `reset` puts them. At the start of a time slot each may get a packet. It is sent
    what its share carries, oldest packet first. A packet that is incomplete at its deadline is dropped.

    Observation
        A flat float32 `Box`. For each vehicle slot: present, position, path gain, and the waiting bits by age in
        packets, from those that have just arrived. `decode_observation` gives physical units.
    Action
        A natural-log weight for each vehicle slot, within ±10. The whole power is split by the softmax over the
        vehicles that have a backlog.
    Reward
        Minus the number of packets dropped.
    Info
        Of the time slot just served; at reset all counts are 0. `cost` (the packets dropped) and `max_latency_s` (of
        those delivered, or 0); and for each vehicle slot `present`, `position_m`, `power_w`, `arrived`, `delivered`,
        `dropped`, `backlog_bits` (what is left), and `gain_db` with any channel but the paper's.
    Start
        The queues start empty. A trace gives the positions at a seeded time, or at `options={"start_s": t}`.
    End
        By truncation only, after `episode_steps` time slots.
    Arguments
        The fields of `QueuesConfig`.

    A step is `QueueCopies.score`.
    """

    Config = QueuesConfig
    config: QueuesConfig
    observer: QueueObserver

    def __init__(self, config: QueuesConfig) -> None:
        super().__init__(config)
        # A seed picks the time in a trace that it picks on Highway, however long this episode is.
        self.traffic = Traffic(replace(config, episode_steps=TaskConfig.episode_steps), most=config.max_vehicles)
        self.slots = config.max_vehicles or self.traffic.capacity
        check_antennas(config, self.traffic.capacity)
        self.ages = config.horizon_steps
        self.step_bytes = self.slots * (500 + 20 * self.ages)
        check_memory(f"{self.slots} vehicle slots (max_vehicles)", 20 * self.step_bytes)
        self.channel = Channel(config)
        self.arrival_probability = config.arrival_rate_per_s * config.slot_s
        self.total_power_w = radio.total_power_w(config.bandwidth_hz, config)
        self.q_inverse = float(radio.Demand.of(0.0, config.error_probability).q_inverse)
        self.observer, self.actions = QueueObserver(self), Actions(self.slots, WEIGHT_BOUND)

    @property
    def episode_steps(self) -> int:
        return self.config.episode_steps

    def links(self, gain_db: Array, vehicles: Real) -> TimeSlotLinks:
        """At these gains, on roads with so many vehicles: ZF spends a null on each, even an idle one."""
        config = self.config
        load = radio.inverse_effective_gain(gain_db, config.csi_accuracy, vehicles, config)
        return TimeSlotLinks(load, radio.self_interference(config), config.bandwidth_hz, config.slot_s, self.q_inverse)

    def copies(self, count: int) -> QueueCopies:
        return QueueCopies(self, count)

    def scoring(self, seeds: Sequence[int]) -> LossScoring:
        return LossScoring(self, seeds)

    def painter(self) -> Painter:
        from v2i_gym.tasks.queues.picture import QueuePainter

        return QueuePainter(self)
