"""The keywords of Scheduling, and the parameters that follow from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio import rician
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.settings.checks import Count
from v2i_gym.settings.config import Bandwidth, Duration, Reward, TaskConfig, time_slots_in
from v2i_gym.settings.scenario import Amount, AngularSpread, Antennas, KFactor
from v2i_gym.solvers import scheduling
from v2i_gym.tasks.params import Params

MOST_DEADLINE_SLOTS = 32
_OF_MOVING_TRAFFIC = ("trace", "traffic", "density_per_m", "max_vehicles", "max_density_per_m", "free_flow_speed_kmh")
OF_LATENCY = ("rate_bps", "error_probability", "latency_cap_s", "coherence_fraction", "carrier_hz")


@dataclass(frozen=True, kw_only=True)
class SchedulingConfig(TaskConfig):
    """The keywords of Scheduling. The default K-factor is that of 3GPP's rural macro cell with a line of sight.

    Args:
        vehicles: The number of vehicles, up to 64. The optimum is known for up to 10.
        antennas: The number of antennas M, in a row along the road, half a wavelength apart.
        k_factor_db: The Rician K-factor in dB: the power of the line of sight over that of the scattered paths. None is
            no line of sight.
        angular_spread_deg: The standard deviation of the scattered paths' angle at the base station, in degrees. None
            makes them independent between the antennas. 3GPP's 8 degrees include the line of sight, and match about
            19.5 here.
        packet_bits: The size of a packet, in bits.
        bandwidth_hz: The fixed bandwidth, in Hz.
        slot_s: The length of a time slot, which is one step, in seconds. It has `bandwidth_hz` times this many symbols:
            180 by default, where an NR resource block has at most 156 for data.
        deadline_s: The time that a packet may take, and the time between a vehicle's packets, in seconds. It is a whole
            number of time slots, up to 32, and no longer than the episode.
        reward: `"dropped"`, or your own function of `info`.
    """

    KIND = "scheduling"
    REWARDS = ("dropped",)
    UNUSED = (*_OF_MOVING_TRAFFIC, *OF_LATENCY, "csi_accuracy", "precoder")
    USES_DIRECTIONS = True

    vehicles: Annotated[Count, Field(le=64)] = 8
    antennas: Antennas = 32
    k_factor_db: KFactor | None = 7.0
    angular_spread_deg: AngularSpread | None = 8.0
    packet_bits: Annotated[Amount, Field(ge=1)] = 640
    bandwidth_hz: Bandwidth = 360e3
    slot_s: Duration = 5e-4
    deadline_s: Duration = 2e-3
    reward: Reward = "dropped"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.episode_steps < self.deadline_slots:
            raise InputError(
                f"episode_steps={self.episode_steps} is shorter than the {self.deadline_slots} time slots of "
                f"deadline_s={self.deadline_s:g}, so no packet would count"
            )

    @property
    def deadline_slots(self) -> int:
        """T: the time slots in which a packet can be sent."""
        return time_slots_in(self.deadline_s, self.slot_s, MOST_DEADLINE_SLOTS)

    @property
    def horizon_steps(self) -> int:
        return self.deadline_slots

    @property
    def has_discrete_actions(self) -> bool:
        return True

    @property
    def has_optimum(self) -> bool:
        return self.vehicles <= scheduling.MOST_VEHICLES


@dataclass(frozen=True, eq=False, kw_only=True)
class SchedulingParams(Params):
    config: SchedulingConfig
    link: Downlink
    deadline_slots: int
    reset_bytes: int
    """The memory that it takes to work out one road's channel."""
    levels: ClassVar = PowerLevels()
    """There is one, so the served vehicles share the power equally."""

    @classmethod
    def of(cls, config: SchedulingConfig) -> "SchedulingParams":
        paths = rician.path_count(config.angular_spread_deg or 0.0, config.antennas)
        reset_bytes = 16 * config.vehicles * (paths + 4) * (config.antennas + 3 * config.vehicles)
        check_memory(f"antennas={config.antennas} for {config.vehicles} vehicles", reset_bytes)
        link = Downlink(
            antennas=config.antennas,
            k_factor_db=config.k_factor_db,
            angular_spread_deg=config.angular_spread_deg,
            symbols=config.bandwidth_hz * config.slot_s,
            nats=config.packet_bits * radio.LN2,
        )
        return cls(
            config=config,
            channel=Channel(config),
            episode_steps=config.episode_steps,
            slots=config.vehicles,
            link=link,
            deadline_slots=config.deadline_slots,
            reset_bytes=reset_bytes,
        )

    @cached_property
    def dimensions(self) -> int:
        """D, the number of coordinates of a vehicle's channel that the beams can reach."""
        return min(self.config.vehicles, self.config.antennas)

    @property
    def layers(self) -> int:
        """The most vehicles that are served at once, which is all of them."""
        return self.slots

    def noise(self, gain_db: Array) -> Array:
        """ν = M·σ²/(P_B·β), for each path gain β."""
        return np.asarray(self.config.antennas * radio.inverse_snr(gain_db, self.config))
