"""The keywords of JointScheduling, and the parameters that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.settings.checks import Count, Integer, NonNegative, Number, Positive
from v2i_gym.settings.config import STEP_S, Bandwidth, Duration, Reward, TaskConfig, time_slots_in
from v2i_gym.settings.scenario import Amount, AngularSpread, KFactor, PowerDensity
from v2i_gym.tasks.params import TrafficParams
from v2i_gym.tasks.pitfalls import Pitfalls
from v2i_gym.tasks.scheduling.config import OF_LATENCY
from v2i_gym.traffic import reports
from v2i_gym.traffic.source import Traffic

MOST_PERIOD_SLOTS = 200
MOST_VEHICLES = 128
MOST_LAYERS = 16


@dataclass(frozen=True, kw_only=True)
class JointSchedulingConfig(TaskConfig):
    """The keywords of JointScheduling. The defaults are one NR resource block, in 3GPP's rural macro cell.

    Args:
        density_per_m: A fixed density of generated traffic, in vehicles per metre, up to `max_density_per_m`. With None
            it is drawn for each episode. A trace replaces it.
        max_vehicles: The number of vehicle slots, up to 128. With None, as many as the traffic can need.
        antennas: The number of antennas M, up to 1,024, in a row along the road, half a wavelength apart.
        k_factor_db: The Rician K-factor in dB: the power of the line of sight over that of the scattered paths. None is
            no line of sight.
        angular_spread_deg: The standard deviation of the scattered paths' angle at the base station, in degrees. None
            makes them independent between the antennas.
        tx_power_dbm: The power that is radiated, in dBm, whatever the number of antennas.
        power_levels: The number of power levels, from 1 to 8.
        level_step_db: The step between two levels, in dB.
        max_layers: The most vehicles that are served at once, up to 16.
        packet_bits: The size of a packet, in bits.
        bandwidth_hz: The fixed bandwidth, in Hz.
        slot_s: The length of a time slot, which is one step, in seconds. 0.1 s must be a whole number of them.
        overhead: The share of a time slot's symbols that carry no data.
        period_s: The time between a vehicle's packets, in seconds. It is a whole number of time slots, up to 200.
        deadline_s: The time that a packet may take, in seconds. It is a whole number of time slots, up to the period.
        position_noise_m: The standard deviation of the noise on a reported position, in metres.
        position_delay_s: The age of a reported position, in seconds, up to 60.
        reward: `"dropped"`, or your own function of `info`.
    """

    KIND = "joint_scheduling"
    REWARDS = ("dropped",)
    UNUSED = (*OF_LATENCY, "csi_accuracy", "precoder", "power_dbm_per_hz")
    REPLACED: ClassVar[Mapping[str, str]] = {"power_dbm_per_hz": "tx_power_dbm"}
    USES_DIRECTIONS = True

    density_per_m: NonNegative | None = 0.125
    max_vehicles: Annotated[Count, Field(le=MOST_VEHICLES)] | None = None
    antennas: Annotated[Integer, Field(ge=2, le=1024)] = 64
    k_factor_db: KFactor | None = 7.0
    angular_spread_deg: AngularSpread | None = 19.5
    tx_power_dbm: PowerDensity = 27.5
    power_levels: Annotated[Count, Field(le=8)] = 2
    level_step_db: Annotated[Positive, Field(le=30)] = 6.0
    max_layers: Annotated[Count, Field(le=MOST_LAYERS)] = 4
    packet_bits: Annotated[Amount, Field(ge=1)] = 512
    bandwidth_hz: Bandwidth = 360e3
    slot_s: Duration = 5e-4
    overhead: Annotated[Number, Field(ge=0, lt=1)] = 2 / 15
    period_s: Duration = 4e-3
    deadline_s: Duration = 4e-3
    position_noise_m: reports.PositionNoise = 0.0
    position_delay_s: reports.PositionDelay = 0.0
    reward: Reward = "dropped"

    def __post_init__(self) -> None:
        if self.trace is not None and self.density_per_m is None:  # None is how the other tasks leave it to a trace.
            object.__setattr__(self, "density_per_m", JointSchedulingConfig.density_per_m)
        super().__post_init__()
        if abs(self.road_slots * self.slot_s / STEP_S - 1) > 1e-9:
            raise InputError(
                f"slot_s={self.slot_s:g}: the vehicles move each {STEP_S} s, which must be a whole number of time slots"
            )
        if self.deadline_slots > self.period_slots:
            raise InputError(
                f"deadline_s={self.deadline_s:g} is past period_s={self.period_s:g}; a packet must be delivered or "
                "dropped before the next one arrives"
            )
        if self.episode_steps <= self.period_slots:
            raise InputError(
                f"episode_steps={self.episode_steps} does not pass the first period, of {self.period_slots} time "
                "slots, so no packet would count"
            )

    def settings_without_effect(self) -> dict[str, str]:
        reasons = super().settings_without_effect()
        if self.trace is not None:
            reasons |= dict.fromkeys(("max_density_per_m", "free_flow_speed_kmh"), "the trace sets the traffic")
        if self.power_levels == 1 or self.max_layers == 1:
            reasons["level_step_db"] = "the served vehicles always share the power equally"
        return reasons

    @property
    def period_slots(self) -> int:
        """P: the time slots from one of a vehicle's packets to the next."""
        return time_slots_in(self.period_s, self.slot_s, MOST_PERIOD_SLOTS, "period_s")

    @property
    def deadline_slots(self) -> int:
        """T: the time slots in which a packet can be sent."""
        return time_slots_in(self.deadline_s, self.slot_s, MOST_PERIOD_SLOTS)

    @property
    def road_slots(self) -> int:
        """The time slots for which the vehicles stand, until they all move on."""
        return round(STEP_S / self.slot_s)

    @property
    def has_stale_reports(self) -> bool:
        return bool(self.position_noise_m or self.position_delay_s)

    @property
    def horizon_steps(self) -> int:
        return self.deadline_slots

    @property
    def has_discrete_actions(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class JointSchedulingParams(TrafficParams):
    config: JointSchedulingConfig
    link: Downlink
    levels: PowerLevels
    period_slots: int
    deadline_slots: int
    road_slots: int
    reported_range_m: tuple[float, float]

    @classmethod
    def of(cls, config: JointSchedulingConfig) -> "JointSchedulingParams":
        roads = math.ceil(config.episode_steps / config.road_slots)
        traffic = Traffic(config, most=config.max_vehicles, delay_s=config.position_delay_s, episode_steps=roads)
        if traffic.capacity > MOST_VEHICLES:
            raise InputError(
                f"this road can hold {traffic.capacity:,} vehicles, and the limit is {MOST_VEHICLES}; lower "
                "road_length_m, or for generated traffic max_density_per_m or max_vehicles"
            )
        reported_range_m = reports.reported_range_m(config, traffic, config.position_noise_m, config.position_delay_s)
        link = Downlink(
            antennas=config.antennas,
            k_factor_db=config.k_factor_db,
            angular_spread_deg=config.angular_spread_deg,
            symbols=config.bandwidth_hz * config.slot_s * (1 - config.overhead),
            nats=config.packet_bits * radio.LN2,
        )
        params = cls(
            config=config,
            channel=Channel(config, reach_m=reported_range_m),
            episode_steps=min(config.episode_steps, traffic.episode_steps * config.road_slots),
            traffic=traffic,
            slots=config.max_vehicles or traffic.capacity,
            link=link,
            levels=PowerLevels(config.power_levels, config.level_step_db),
            period_slots=config.period_slots,
            deadline_slots=config.deadline_slots,
            road_slots=config.road_slots,
            reported_range_m=reported_range_m,
        )
        if params.episode_steps <= params.period_slots:
            raise InputError(f"the trace ends within the first period_s={config.period_s:g}, so no packet would count")
        return params

    @cached_property
    def layers(self) -> int:
        """The most vehicles that are served at once."""
        return min(self.config.max_layers, self.slots)

    @cached_property
    def slots_to_next_after_step(self) -> Array:
        """For each `slots_to_next`, that of the next time slot. The 0 of an empty slot stays."""
        return np.array([0, self.period_slots, *range(1, self.period_slots)])

    @cached_property
    def slots_left(self) -> Array:
        """For each `slots_to_next`, the time slots to the deadline."""
        past_deadline = self.period_slots - self.deadline_slots
        return np.maximum(np.arange(self.period_slots + 1) - past_deadline, 0).astype(np.uint8)

    @cached_property
    def tx_power_w(self) -> float:
        return float(10 ** (self.config.tx_power_dbm / 10) / 1000)

    def noise(self, gain_db: Array) -> Array:
        """ν = N₀·B/(P_tx·β), for each path gain β."""
        config = self.config
        return np.asarray(config.bandwidth_hz * 10 ** ((config.noise_dbm_per_hz - config.tx_power_dbm - gain_db) / 10))

    def pitfalls(self) -> Pitfalls:
        config = self.config
        stands = self.episode_steps <= self.road_slots and not config.position_delay_s
        if not stands or config.free_flow_speed_kmh == TaskConfig.free_flow_speed_kmh:
            return super().pitfalls()
        return super().pitfalls() | {
            "speed": f"the vehicles first move after {STEP_S} s, when this episode has ended, so free_flow_speed_kmh "
            "changes no packet's fate. To study the speed, set position_delay_s"
        }
