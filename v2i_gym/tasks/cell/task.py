"""The cell, and all that follows from its settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.memory import check_memory
from v2i_gym.radio import Demand
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.config import steps_in
from v2i_gym.settings.scenario import DEMAND_KEYS, ServiceClass, check_antennas
from v2i_gym.solvers.bandwidth import stage1_table_hz
from v2i_gym.tasks import pitfalls
from v2i_gym.tasks.cell.action import CellActions
from v2i_gym.tasks.cell.bandwidth import HindsightScoring
from v2i_gym.tasks.cell.copies import CellCopies, CellCopy
from v2i_gym.tasks.cell.observation import CellObserver
from v2i_gym.tasks.cell.settings import CellConfig
from v2i_gym.tasks.cell.vehicles import reported_range_m
from v2i_gym.tasks.latency import LatencyScoring
from v2i_gym.tasks.task import Painter, Task
from v2i_gym.traffic.positions import BLOCK_STEPS
from v2i_gym.traffic.source import Traffic


class Cell(Task):
    """A roadside base station splits its power among the vehicles on a highway, every 0.1 s.

    Observation
        A flat float32 `Box`, about [-1, 1]: reported density, bandwidth and time to the next report; then for each
        slot, present, position, path gain, rate, error probability, CSI accuracy and packet size. Present vehicles
        come first, in the order of their reported positions. `decode_observation` gives physical units.
    Action
        A natural-log weight for each slot, clipped to the bounds. The split is the softmax over the present vehicles,
        so zeros are equal power; `action_from_shares` is the inverse. Where bandwidth has a price, a last element
        scales the paper's B* by its exponential. It counts on a new density report, and holds until the next.
    Reward
        Minus the largest latency in ms, less the price of the bandwidth. Past `latency_cap_s`, outage included, the
        latency counts as cap·(1 + ln of the largest SINR shortfall). An empty road has no latency.
        `reward="log_latency"` gives −ln(cost / cap).
    Info
        Of the step just served; at reset, of the first step under equal power. `cost`, `max_latency_s`,
        `optimal_latency_s`, `outage`, `blocklength`, `bandwidth_hz`, `density_per_m`; and for each slot `present`,
        `position_m`, `power_w`, `latency_s`, `rate_bps`, `error_probability`, `csi_accuracy`, `packet_bits`, and
        `gain_db` with any channel but the paper's.
    Start
        Generated traffic is already flowing. A trace starts at a seeded time, or at `options={"start_s": t}`.
    End
        By truncation only: after `episode_steps`, or at the end of the trace.
    Arguments
        The fields of `CellConfig`.

    A step is `step.links`, then `step.score`.
    """

    Config = CellConfig
    config: CellConfig
    observer: CellObserver
    actions: CellActions

    def __init__(self, config: CellConfig) -> None:
        super().__init__(config)
        self.traffic = Traffic(config, most=config.max_vehicles, delay_s=config.position_delay_s)
        self.slots = config.max_vehicles or self.traffic.capacity
        check_antennas(config, self.traffic.capacity)
        check_memory(f"{self.slots} vehicle slots (max_vehicles)", BLOCK_STEPS * self.slots * 300)
        self.reported_range_m = reported_range_m(config, self.traffic)
        self.channel = Channel(config, reach_m=self.reported_range_m)
        self.self_interference = radio.self_interference(config)
        self.watts_per_hz = radio.total_power_w(1.0, config)
        self.report_steps = steps_in(config.report_period_s)
        self.stale = bool(config.position_noise_m or config.position_delay_s)
        self.chooses_bandwidth = config.bandwidth_price_ms_per_mhz is not None

        self.shared_demand: dict[str, Any] = {name: float(getattr(config, name)) for name in DEMAND_KEYS}
        self.classes = [
            replace(one, **{name: value for name, value in self.shared_demand.items() if getattr(one, name) is None})
            for one in config.service_classes or [ServiceClass()]
        ]
        self.mixed = config.service_classes is not None
        self.class_values: dict[str, Array] = {
            name: np.array([getattr(service, name) for service in self.classes], float)
            for name in ("rate_bps", "error_probability", "packet_bits")
        }
        self.demand = Demand.of(**self.class_values)
        self.worst_demand = self.demand.worst()
        self.csi_range = np.array([np.full(2, one.csi_accuracy, float) for one in self.classes])

        most = self.traffic.capacity
        if config.bandwidth_hz is None:
            self.stage1_hz = stage1_table_hz(most, config, self.demand, self.csi_range.min(), self.channel)
        else:
            self.stage1_hz = np.full(most + 1, config.bandwidth_hz)
        self.stage1_cap_sinr = self.cap_sinr(self.stage1_hz)
        self.observer, self.actions = CellObserver(self), CellActions(self)

    def cap_sinr(self, bandwidth_hz: Real) -> Array:
        """(C, N): the SINR that each class needs to keep to the latency cap, at N bandwidths."""
        needed: Array = radio.sinr_for(self.config.latency_cap_s, bandwidth_hz, self.demand.take(np.s_[:, None]))[0]
        return needed

    def pitfalls(self) -> pitfalls.Pitfalls:
        planned = pitfalls.of_stage1(self.stage1_hz, self.config, self.channel)
        return super().pitfalls() | (planned if self.config.bandwidth_hz is None else {})

    def copies(self, count: int) -> CellCopies:
        return CellCopies(self, count)

    def one_copy(self) -> CellCopy:
        return CellCopy(self)

    def scoring(self, seeds: Sequence[int]) -> LatencyScoring:
        return HindsightScoring(self, seeds) if self.chooses_bandwidth else LatencyScoring(self, seeds)

    def painter(self) -> Painter:
        from v2i_gym.tasks.cell.picture import CellPainter

        return CellPainter(self)
