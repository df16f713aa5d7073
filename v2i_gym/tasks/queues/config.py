"""The keywords of the queues, and the parameters that follow from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.timeslot import TimeSlotLinks
from v2i_gym.settings.checks import NonNegative
from v2i_gym.settings.config import Bandwidth, Duration, Reward, TaskConfig, time_slots_in
from v2i_gym.settings.scenario import Amount, ErrorProbability, check_antennas
from v2i_gym.tasks.params import TrafficParams
from v2i_gym.traffic.source import Traffic

MOST_DEADLINE_SLOTS = 200


@dataclass(frozen=True, kw_only=True)
class QueuesConfig(TaskConfig):
    """The keywords of Queues. The defaults are one NR resource block, and the packets of 3GPP's 5QI 85 (TS 23.501).

    Args:
        bandwidth_hz: The fixed bandwidth, in Hz.
        slot_s: The length of a time slot, which is one step, in seconds.
        arrival_rate_per_s: The mean number of packets that arrive for each vehicle in a second. At most one arrives in
            a time slot.
        deadline_s: The time that a packet may take, in seconds. It is a whole number of time slots, up to 200, and
            counts the one in which the packet arrives.
        packet_bits: The size of a packet, in bits.
        density_per_m: A fixed density of generated traffic, in vehicles per metre. With None it is drawn for each
            episode.
        reward: `"dropped"`, or your own function of `info`.
    """

    KIND = "queues"
    REWARDS = ("dropped",)
    UNUSED = ("rate_bps", "latency_cap_s", "coherence_fraction", "carrier_hz")
    WITHOUT_EFFECT: ClassVar = {"free_flow_speed_kmh": "the vehicles stand still during an episode of Queues"}

    bandwidth_hz: Bandwidth = 360e3
    slot_s: Duration = 5e-4
    arrival_rate_per_s: NonNegative = 200.0
    deadline_s: Duration = 5e-3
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
        time_slots_in(self.deadline_s, self.slot_s, MOST_DEADLINE_SLOTS)

    @property
    def horizon_steps(self) -> int:
        return time_slots_in(self.deadline_s, self.slot_s, MOST_DEADLINE_SLOTS)


@dataclass(frozen=True, eq=False, kw_only=True)
class QueuesParams(TrafficParams):
    config: QueuesConfig
    deadline_slots: int
    """The number of time slots in which a packet can be sent."""
    step_bytes: int
    """The memory that a step needs."""

    @classmethod
    def of(cls, config: QueuesConfig) -> "QueuesParams":
        # A seed picks the time in a trace that it picks on Highway, however long this episode is.
        traffic = Traffic(config, most=config.max_vehicles, episode_steps=TaskConfig.episode_steps)
        slots = config.max_vehicles or traffic.capacity
        check_antennas(config, traffic.capacity)
        step_bytes = slots * (500 + 20 * config.horizon_steps)
        check_memory(f"{slots} vehicle slots (max_vehicles)", 20 * step_bytes)
        return cls(
            config=config,
            channel=Channel(config),
            episode_steps=config.episode_steps,
            traffic=traffic,
            slots=slots,
            deadline_slots=config.horizon_steps,
            step_bytes=step_bytes,
        )

    @cached_property
    def arrival_probability(self) -> float:
        """The probability that a vehicle gets a packet in a time slot."""
        return self.config.arrival_rate_per_s * self.config.slot_s

    @cached_property
    def total_power_w(self) -> float:
        return float(radio.total_power_w(self.config.bandwidth_hz, self.config))

    @cached_property
    def q_inverse(self) -> float:
        return float(radio.Demand.of_scenario(self.config).q_inverse)

    def links(self, gain_db: Array, vehicles: Real) -> TimeSlotLinks:
        """The links at these gains, on roads with so many vehicles: ZF spends a null on each, even an idle one."""
        config = self.config
        inverse_gain = radio.inverse_effective_gain(gain_db, config.csi_accuracy, vehicles, config)
        return TimeSlotLinks(inverse_gain, self.self_interference, config.bandwidth_hz, config.slot_s, self.q_inverse)
