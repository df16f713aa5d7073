"""The keywords of the corridor, and the parameters that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from pydantic import Field

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.checks import Count
from v2i_gym.settings.scenario import FreewayScenario
from v2i_gym.solvers.bandwidth import bandwidth_table_hz
from v2i_gym.tasks import pitfalls
from v2i_gym.tasks.latency.config import LatencyConfig, LatencyParams
from v2i_gym.traffic.positions import BLOCK_STEPS
from v2i_gym.traffic.source import Traffic


@dataclass(frozen=True, kw_only=True)
class CorridorConfig(FreewayScenario, LatencyConfig):
    """The keywords of the corridor.

    Args:
        cells: The number of base stations, from 1 to 32. The road, and any trace, is `cells` times `road_length_m`
            long.
        max_vehicles: The vehicle slots of one cell. With None, 1.6 times an even share of the most vehicles, which is
            48. All cells together must hold the traffic, and zero forcing needs more antennas than this. Raise it where
            a trace's vehicles bunch, or some are served from afar.
    """

    KIND = "corridor"

    cells: Annotated[Count, Field(le=32)] = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class CorridorParams(LatencyParams):
    config: CorridorConfig
    cell_slots: int
    """The vehicle slots of one cell."""
    demand: radio.Demand
    step_bytes: int
    """The memory that a step needs."""

    @classmethod
    def of(cls, config: CorridorConfig) -> "CorridorParams":
        traffic = Traffic(config, config.cells)
        cell_slots = _cell_slots(config, traffic.capacity)
        step_bytes = config.cells * cell_slots * (200 + 40 * config.cells)
        check_memory(f"{config.cells} cells of {cell_slots} vehicle slots (max_vehicles)", BLOCK_STEPS * step_bytes)
        channel, demand = Channel(config, config.cells), radio.Demand.of_scenario(config)
        return cls(
            config=config,
            channel=channel,
            episode_steps=traffic.episode_steps,
            traffic=traffic,
            slots=config.cells * cell_slots,
            planned_hz=bandwidth_table_hz(cell_slots, demand, config.csi_accuracy, channel, config.bandwidth_hz),
            cell_slots=cell_slots,
            demand=demand,
            step_bytes=step_bytes,
        )

    @cached_property
    def planned_cap_sinr(self) -> Array:
        """The SINR needed for a latency no longer than the cap, at each of the bandwidths `planned_hz`."""
        needed: Array = radio.sinr_for(self.config.latency_cap_s, self.planned_hz, self.demand)[0]
        return needed

    def pitfalls(self) -> pitfalls.Pitfalls:
        return super().pitfalls() | pitfalls.of_preset_shadowing(self.config)


def _cell_slots(config: CorridorConfig, capacity: int) -> int:
    """By default 1.6 times a cell's even part of the most vehicles, but no more than all of them."""
    slots = config.max_vehicles or min(math.ceil(8 * capacity / (5 * config.cells)), capacity)
    needed = math.ceil(capacity / config.cells)
    if slots < needed:
        raise InputError(
            f"max_vehicles={slots} is too small: {config.cells} cells must hold up to {capacity} vehicles; "
            f"set max_vehicles={needed} or more, or leave it out"
        )
    if config.precoder == "zf" and config.antennas <= slots:
        raise InputError(
            f"antennas={config.antennas}: precoder 'zf' needs more antennas than a cell has vehicle slots, {slots}; "
            f"set antennas={slots + 1} or more, or lower max_vehicles, which must be at least {needed}"
        )
    return slots
