"""The settings and parameters that the two min-max latency families share: one cell, and the corridor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.config import Bandwidth, ReportPeriod, TaskConfig, steps_in
from v2i_gym.settings.scenario import DEMAND_KEYS
from v2i_gym.solvers.bandwidth import check_narrowband
from v2i_gym.tasks.params import TrafficParams


@dataclass(frozen=True, kw_only=True)
class LatencyConfig(TaskConfig):
    """The keywords of a task in which the traffic moves, and Stage 1 sets the bandwidth from its density.

    Args:
        report_period_s: The time between density reports, and so between changes of bandwidth, in seconds. It is a
            multiple of 0.1.
        bandwidth_hz: A fixed bandwidth in Hz. With None, the base station plans the bandwidth from the reported
            density.
        optimum_in_info: False skips solving for the optimum and leaves `optimal_latency_s` out of `info`, which makes a
            step quicker. Your own reward, the picture and the benchmark still get it.
    """

    report_period_s: ReportPeriod = 1.0
    bandwidth_hz: Bandwidth | None = None
    optimum_in_info: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class LatencyParams(TrafficParams):
    config: LatencyConfig
    planned_hz: Array
    """The bandwidth for each reported number of vehicles in a cell, from 0 up: Stage 1's B*, or the fixed one."""

    @cached_property
    def report_steps(self) -> int:
        return steps_in(self.config.report_period_s)

    @cached_property
    def watts_per_hz(self) -> float:
        return float(radio.total_power_w(1.0, self.config))

    @cached_property
    def shared_demand(self) -> dict[str, Any]:
        """The demand of a vehicle that has no service class, under its keys in `info`."""
        return {name: float(getattr(self.config, name)) for name in DEMAND_KEYS}

    @cached_property
    def computes_optimum(self) -> bool:
        return self.config.optimum_in_info or self.needs_whole_info or self.scored

    def check_model(self) -> None:
        super().check_model()
        if self.config.bandwidth_hz is None:
            check_narrowband(self.planned_hz.max(), self.channel)
