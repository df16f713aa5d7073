"""The one-cell tasks, put together."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.cell.config import CellConfig, CellParams
from v2i_gym.tasks.cell.dynamics import BatchedCellSimulator, PrecomputingCellSimulator
from v2i_gym.tasks.cell.metrics import HindsightMetrics
from v2i_gym.tasks.cell.spaces import ROAD_FEATURES, CellActions, CellObservations, PowerLevels
from v2i_gym.tasks.latency_metrics import LatencyMetrics
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task


class CellTask(Task):
    """Min-max latency power allocation: every 0.1 s, a base station allocates its power to the vehicles on a highway.

    Observation
        A flat float32 `Box`, scaled to about [-1, 1]. It starts with the reported density, the bandwidth and the time
        to the next density report. Then each vehicle slot has: present, position, path gain, rate, error probability,
        CSI accuracy and packet size. Present vehicles come first, in the order of their reported positions.
        `decode_observation` gives physical units.
    Action
        A natural-log power weight for each slot, clipped to the bounds. The power allocation is the softmax over the
        present vehicles, so zeros are equal power; `action_from_shares` is the inverse. Where bandwidth has a price,
        a last element is ln(B / B*). It counts on a new density report, and holds until the next. With
        `power_levels` the action is `MultiDiscrete`: of n levels, level i is the weight i/(n − 1) times the bound.
    Reward
        Minus the cost, which is the largest latency in ms, plus the price of the bandwidth. Past `latency_cap_s`, and
        in outage, the latency counts as cap·(1 + ln of the largest SINR shortfall). An empty road has no latency.
        `reward="log_latency"` gives −ln(cost / cap).
    Info
        It describes the step just taken; at a reset, the first step under equal power. The scalars are `cost`,
        `max_latency_s`, `optimal_latency_s`, `outage`, `blocklength`, `bandwidth_hz` and `density_per_m`. Each slot has
        `present`, `position_m`, `power_w`, `latency_s`, `rate_bps`, `error_probability`, `csi_accuracy` and
        `packet_bits`; with any channel but the paper's, also `gain_db`.
    Start
        Generated traffic is already flowing. A trace starts at a seeded time, or at `options={"start_s": t}`.
    End
        By truncation only: after `episode_steps`, or at the end of the trace.
    Arguments
        The fields of `CellConfig`.
    """

    Config = CellConfig
    config: CellConfig
    params: CellParams
    observations: CellObservations
    actions: CellActions | PowerLevels
    weights: CellActions
    """The continuous action. It is `actions`, unless there are power levels."""

    def __init__(self, config: CellConfig) -> None:
        super().__init__(config)
        self.params = CellParams.of(config)
        self.observations, self.weights = CellObservations(self.params), CellActions(self.params)
        self.actions = PowerLevels(self.weights, config.power_levels) if config.power_levels else self.weights

    def without_levels(self) -> "CellTask":
        """The same task with continuous actions."""
        task = copy.copy(self)
        task.config, task.actions = replace(self.config, power_levels=None), self.weights
        task.params = replace(self.params, config=task.config)
        return task

    def agent_splits(self) -> dict[str, AgentSplit]:
        if self.config.chooses_bandwidth:  # The bandwidth is no vehicle's choice.
            return super().agent_splits()
        shape = () if self.config.power_levels else (1,)
        per_vehicle = AgentSplit("vehicle", self.observations.vehicle_features(), shape, len(ROAD_FEATURES))
        return super().agent_splits() | {"vehicle": per_vehicle}

    def batched_simulator(self, num_envs: int) -> BatchedCellSimulator:
        return BatchedCellSimulator(self.params, self.observations, self.actions, num_envs)

    def single_simulator(self) -> PrecomputingCellSimulator:
        return PrecomputingCellSimulator(self.params, self.observations, self.actions)

    def metrics(self, seeds: Sequence[int]) -> LatencyMetrics:
        if self.config.chooses_bandwidth:
            return HindsightMetrics(self.params, seeds, self.start)
        return LatencyMetrics(self.params, seeds)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.cell.render import CellRenderer

        return CellRenderer(self.params)
