"""The keywords of the handover task, and the parameters that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio import shadowing
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.loaded_cells import LoadedCells
from v2i_gym.settings.checks import Count, Integer, NonNegative
from v2i_gym.settings.config import STEP_S, Bandwidth, Duration, Reward, TaskConfig
from v2i_gym.settings.scenario import FreewayScenario, check_antennas
from v2i_gym.solvers.bandwidth import bandwidth_table_hz, check_narrowband
from v2i_gym.tasks import pitfalls
from v2i_gym.tasks.params import Params

# Shadowing and noise are cut off at so many standard deviations, so that observations have bounds.
DEVIATION_LIMIT = 6.0
MOST_STEPS = 100_000
MOST_VEHICLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class HandoverConfig(FreewayScenario, TaskConfig):
    """The keywords of the handover task.

    Args:
        cells: The number of base stations, from 2 to 32. The drive can have up to 100,000 steps.
        density_per_m: The fixed traffic density, in vehicles per metre. It sets the vehicle's speed, and the load of
            every cell.
        measurement_noise_db: The standard deviation of the noise on a measured gain, in dB, up to 30.
        interruption_s: The time without service after a handover, in seconds. It is at most one step, 0.1 s.
        deadline_s: The latency above which a step counts as without service, in seconds.
        bandwidth_hz: A fixed bandwidth in Hz. With None, it is planned from the density.
        per_vehicle_info: False leaves the true `gain_db` out of `info`.
        reward: `"unavailability"`, or your own function of `info`.
    """

    KIND = "handover"
    REWARDS = ("unavailability",)
    UNUSED = ("trace", "traffic", "max_vehicles", "latency_cap_s")
    WITHOUT_EFFECT: ClassVar = {"episode_steps": "an episode is the drive from the first base station to the last"}
    TRAFFIC_AS_PHYSICS = ("density_per_m",)  # It sets the speed, the load and the bandwidth.

    cells: Annotated[Integer, Field(ge=2, le=32)] = 2
    density_per_m: NonNegative = 0.03
    measurement_noise_db: Annotated[NonNegative, Field(le=30)] = 3.0
    interruption_s: Annotated[NonNegative, Field(le=STEP_S)] = 0.04
    deadline_s: Duration = 5e-4
    bandwidth_hz: Bandwidth | None = None
    episode_steps: Count | None = None  # type: ignore[assignment]
    reward: Reward = "unavailability"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.episode_steps is not None:
            raise InputError(
                f"episode_steps={self.episode_steps}: a handover task cannot honour a limit on its steps. An episode "
                "is the drive from the first base station to the last: set cells or road_length_m"
            )

    def settings_without_effect(self) -> dict[str, str]:
        reasons = super().settings_without_effect()
        if self.bandwidth_hz is not None:
            planning = ("carrier_hz", "coherence_fraction")
            reasons |= dict.fromkeys(planning, "it only serves to plan the bandwidth, which bandwidth_hz fixes")
        return reasons

    @property
    def discount(self) -> float:
        return 0.98  # A handover pays off over some seconds.

    @property
    def has_discrete_actions(self) -> bool:
        return True

    @property
    def step_m(self) -> float:
        """The distance that the vehicle drives in a step."""
        return STEP_S * float(radio.speed_mps(self.density_per_m, self))

    @property
    def drive_steps(self) -> int:
        """The steps from the first base station to the last."""
        return math.floor((self.cells - 1) * self.road_length_m / self.step_m)

    def limited_to(self, steps: int) -> "HandoverConfig":
        if steps < self.drive_steps:
            raise InputError(
                f"max_episode_steps={steps}: a handover task cannot honour a limit below the {self.drive_steps} steps "
                "of its drive, from the first base station to the last; set cells or road_length_m"
            )
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class HandoverParams(Params):
    """An episode has T steps, and so T + 1 positions."""

    config: HandoverConfig
    link: LoadedCells
    step_m: float
    """The distance that the vehicle drives in a step."""
    position_m: Array
    """(T + 1,), from the corridor's start."""
    mean_db: Array
    """(T + 1, cells): the mean channel at those positions."""
    shadowing_memory: float
    """r, the correlation of the shadowing between one position and the next."""
    handover_cost: float
    """The part of a step that a handover interrupts."""

    @cached_property
    def start_cell(self) -> int:
        """The cell that serves at the start: the one with the strongest mean channel there. Later steps break a tie."""
        return max(range(self.config.cells), key=lambda cell: self.mean_db[:, cell].tolist())

    @cached_property
    def random_stream(self) -> Array:
        """(cells,): which random stream each cell's shadowing and noise come from.

        The streams go by the order in which the vehicle meets the cells, so that the order of a gain map's columns
        changes no episode.
        """

        def place(cell: int) -> tuple[bool, int, list[float]]:
            return cell != self.start_cell, int(self.mean_db[:, cell].argmax()), self.mean_db[:, cell].tolist()

        return np.argsort(sorted(range(self.config.cells), key=place))

    @classmethod
    def of(cls, config: HandoverConfig) -> "HandoverParams":
        step_m, steps = config.step_m, config.drive_steps
        if not 1 <= steps <= MOST_STEPS:
            raise InputError(
                f"an episode would have {steps:,} steps of {step_m:.3g} m, and it needs from 1 to {MOST_STEPS:,}; "
                "check road_length_m, cells and free_flow_speed_kmh"
            )
        vehicles = max(round(config.density_per_m * config.road_length_m), 1)
        check_antennas(config, vehicles)
        if vehicles > MOST_VEHICLES:
            raise InputError(f"density_per_m puts {vehicles:,} vehicles in a cell; the limit is {MOST_VEHICLES:,}")
        channel, demand = Channel(config, config.cells), radio.Demand.of_scenario(config)
        bandwidth_hz = bandwidth_table_hz(vehicles, demand, config.csi_accuracy, channel, config.bandwidth_hz)[-1]
        position_m = channel.base_stations_m[0] + step_m * np.arange(steps + 1)
        return cls(
            config=config,
            channel=channel,
            episode_steps=steps,
            link=LoadedCells(config, vehicles, float(bandwidth_hz), config.deadline_s),
            step_m=step_m,
            position_m=position_m,
            mean_db=np.ascontiguousarray(channel.mean_db(position_m).T),
            shadowing_memory=math.exp(-step_m / config.shadowing_distance_m),
            handover_cost=min(config.interruption_s / STEP_S, 1.0),
        )

    def check_model(self) -> None:
        super().check_model()
        if self.config.bandwidth_hz is None:
            check_narrowband(self.link.bandwidth_hz, self.channel)

    def pitfalls(self) -> pitfalls.Pitfalls:
        advice = ", or a few dB for what differs from drive to drive"
        found = super().pitfalls() | pitfalls.of_preset_shadowing(self.config, advice)
        if verdict := self._trivial_deadline():
            found["deadline"] = (
                f"deadline_s={self.config.deadline_s:g} is {verdict}, so there is little to decide, and a ratio to "
                "optimal says little; check deadline_s, the power and the channel"
            )
        return found

    def _trivial_deadline(self) -> str | None:
        """Whether the deadline is missed always or never, in a fixed sample of the shadowing along the road."""
        config, samples = self.config, 20_000
        mean_db = self.mean_db[np.linspace(1, self.episode_steps, samples).round().astype(int)]
        noise = shadowing.across_cells(np.random.default_rng(0), config.cells, samples, config.shadowing_correlation)
        missed = self.link.misses_deadline(mean_db + config.shadowing_db * noise.T)
        if missed.all():
            return "practically always missed, whichever cell serves the vehicle"
        if not missed.any():
            return "practically never missed, whichever cell serves the vehicle"
        cells_differ = config.shadowing_db > 0 and config.shadowing_correlation < 1
        if cells_differ and not missed[np.arange(samples), mean_db.argmax(axis=1)].any():
            return "practically never missed by the cell with the strongest mean channel, in spite of the shadowing"
        return None
