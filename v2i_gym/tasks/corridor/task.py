"""The corridor, and all that follows from its settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from v2i_gym import radio
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.checks import Count, Positive
from v2i_gym.settings.config import Bandwidth, ReportPeriod, TaskConfig, steps_in
from v2i_gym.settings.scenario import DEMAND_KEYS, Exponent, Length
from v2i_gym.solvers.bandwidth import stage1_table_hz
from v2i_gym.tasks import pitfalls
from v2i_gym.tasks.corridor.action import CorridorActions
from v2i_gym.tasks.corridor.copies import CorridorCopies, CorridorCopy
from v2i_gym.tasks.corridor.observation import CorridorObserver
from v2i_gym.tasks.latency import LatencyScoring
from v2i_gym.tasks.task import Painter, Task
from v2i_gym.traffic.positions import BLOCK_STEPS
from v2i_gym.traffic.source import Traffic


@dataclass(frozen=True, kw_only=True)
class CorridorConfig(TaskConfig):
    """`road_length_m` and `max_vehicles` are those of one cell."""

    KIND = "corridor"

    cells: Annotated[Count, Field(le=32)] = 4
    report_period_s: ReportPeriod = 1.0
    """The time between density reports, and so between changes of bandwidth."""
    bandwidth_hz: Bandwidth | None = None
    """A fixed bandwidth, in place of the one that Stage 1 sets from the density."""
    # 128.1 + 37.6·log10(d / km), from a mast 35 m off the road and 23.5 m above the cars. They are defaults and not
    # part of the preset, so that a user's own channel replaces them without a warning.
    bs_distance_m: Length = 42.2
    path_gain_constant: Positive = 10**-1.53
    path_loss_exponent: Exponent = 3.76


class Corridor(Task):
    """Several base stations along a highway each set their power and split it, every 0.1 s.

    At each step a vehicle is served by the strongest cell that has room. The other cells interfere with it.

    Observation
        A flat float32 `Box`, cell by cell. A cell's part has its number, the bandwidth, the time to the next report
        and every cell's reported density; then for each slot, present, position, and the gain from every cell. In
        both lists the cell's own entry is first, and the others follow round the corridor. Its vehicles are in road
        order. `decode_observation` gives physical units, with the cells in their own order.
    Action
        Cell by cell: a natural-log weight for each slot, then ln u, where u is the part of its budget that the cell
        spends. ln u ≥ 0 is full power, so zeros are equal power at full power. An empty cell is silent.
    Reward
        As for one cell, of the largest latency on the whole corridor.
    Info
        As for one cell. `density_per_m` is the busiest cell's. The vehicles' entries are (cells, slots), with
        `position_m` from the corridor's start, and `vehicle_id`; `gain_db` is (cells, slots, cells).
    Start and end
        As for one cell.
    Arguments
        The fields of `CorridorConfig`.

    A step is `step.links`, then `step.score`.
    """

    Config = CorridorConfig
    config: CorridorConfig
    observer: CorridorObserver
    actions: CorridorActions

    def __init__(self, config: CorridorConfig) -> None:
        super().__init__(config)
        self.cells = config.cells
        self.traffic = Traffic(config, config.cells)
        self.cell_slots = _cell_slots(config, self.traffic.capacity)
        self.slots = self.cells * self.cell_slots
        self.step_bytes = self.slots * (200 + 40 * self.cells)
        check_memory(
            f"{self.cells} cells of {self.cell_slots} vehicle slots (max_vehicles)", BLOCK_STEPS * self.step_bytes
        )
        self.channel = Channel(config, config.cells)
        self.self_interference = radio.self_interference(config)
        self.watts_per_hz = radio.total_power_w(1.0, config)
        self.report_steps = steps_in(config.report_period_s)
        self.shared_demand = {name: float(getattr(config, name)) for name in DEMAND_KEYS}
        self.demand = radio.Demand.of(config.rate_bps, config.error_probability, config.packet_bits).worst()
        if config.bandwidth_hz is None:
            self.stage1_hz = stage1_table_hz(self.cell_slots, config, self.demand, config.csi_accuracy, self.channel)
        else:
            self.stage1_hz = np.full(self.cell_slots + 1, config.bandwidth_hz)
        self.stage1_cap_sinr = radio.sinr_for(config.latency_cap_s, self.stage1_hz, self.demand)[0]
        self.observer, self.actions = CorridorObserver(self), CorridorActions(self)

    def pitfalls(self) -> pitfalls.Pitfalls:
        planned = pitfalls.of_stage1(self.stage1_hz, self.config, self.channel)
        return (
            super().pitfalls()
            | pitfalls.of_preset_shadowing(self.config)
            | (planned if self.config.bandwidth_hz is None else {})
        )

    def copies(self, count: int) -> CorridorCopies:
        return CorridorCopies(self, count)

    def one_copy(self) -> CorridorCopy:
        return CorridorCopy(self)

    def scoring(self, seeds: Sequence[int]) -> LatencyScoring:
        return LatencyScoring(self, seeds)

    def painter(self) -> Painter:
        from v2i_gym.tasks.corridor.picture import CorridorPainter

        return CorridorPainter(self)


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
