"""The one-cell tasks, put together."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.cell.config import CellConfig, CellParams
from v2i_gym.tasks.cell.dynamics import BatchedCellSimulator, PrecomputingCellSimulator
from v2i_gym.tasks.cell.metrics import HindsightMetrics
from v2i_gym.tasks.cell.spaces import ROAD_FEATURES, CellActions, CellObservations, PowerLevels
from v2i_gym.tasks.latency.metrics import LatencyMetrics
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import LatencyTask


class CellTask(LatencyTask):
    """Min-max latency power allocation: every 0.1 s, a base station allocates its power to the vehicles on a highway.

    ## Observation

    A flat `float32` vector. It has three features of the road, and then seven for each *vehicle slot*, which is a place
    for one vehicle. The vehicles that are present come first, in the order of their reported positions. An empty slot
    is all zeros. `v2i_gym.decode_observation` gives the features by these names, in physical units, and adds the flag
    `new_report`.

    | Feature | Meaning | Value at −1 | Value at +1 |
    |---|---|---|---|
    | `density_per_m` | The traffic density, as last reported | 0 | `max_density_per_m` |
    | `bandwidth_hz` | The bandwidth in force (log scale) | That planned for an empty road | Ten times that |
    | `time_to_report_s` | The time to the next density report | 0 | `report_period_s`: a new report |
    | `present` | 1 if the slot holds a vehicle, and else 0 | | |
    | `position_m` | Its reported position | 0 | `road_length_m` |
    | `gain_db` | Its path gain at that position | The road's weakest mean gain | The strongest |
    | `rate_bps` | The rate that it needs, as ln(rate + 1e4) | 0 | 1e6 |
    | `error_probability` | Its target error probability (log scale) | 1e-9 | 1e-3 |
    | `csi_accuracy` | The accuracy of its channel estimate | 0.5 | 1 |
    | `packet_bits` | Its packet's size, as ln(bits + 32) | 0 | 4096 |

    The scales follow from the scenario, and never from the number of slots or a trace. If the gain is the same all
    along the road, ±1 is ±10 dB about it. Nothing is clipped: where a task goes past ±1, the bounds widen.

    ## Action

    A continuous action has a *log weight* for each vehicle slot. The vehicles' shares of the power are the softmax of
    the weights of those that are present. So all zeros is equal power, and adding 1 to a weight multiplies that
    vehicle's power by e, relative to the others. `v2i_gym.action_from_shares` turns shares into an action.

    The space's bounds are wide enough for the optimum. If a present vehicle's weight is outside them, the midpoint of
    the largest and the smallest is subtracted from all, and then each is clipped. So an offset that the weights share
    never changes the power. A weight of −1000 or less, while the largest is within ±100, is a mask that switches its
    vehicle off: the largest is then moved to the upper bound instead, so that the others keep their ratios.

    An action is an array, a list or a torch tensor. One with NaN, inf or the wrong shape raises `InputError` before any
    state changes.

    **Do not rescale the action to [−1, 1]**, although Gymnasium's and Stable-Baselines3's checkers advise it. PPO
    starts with noise of one unit, which would then be 18 dB of power or more: nearly every early step an outage.

    ## Reward

    The reward is minus the *cost*. The cost is the largest latency among the vehicles, in ms, or 0 on an empty road.

    A vehicle whose SINR is too low for its rate is in *outage*, and its latency is infinite. To keep the cost finite,
    a latency above the cap `latency_cap_s` counts as `cap · (1 + ln shortfall)`. The shortfall is the largest ratio,
    among the vehicles, of the SINR needed for the cap to the SINR reached.

    For training, prefer `reward="log_latency"`, which is `−ln(cost / cap)`, and 0 for a cost of 0. It gives light and
    heavy traffic the same scale.

    ## Info

    `info` describes the step just taken or, after `reset`, the first step under equal power. Its keys, shapes and types
    never change. All values are NumPy's; `outage` is an array with no axis, so that `SyncVectorEnv` keeps it boolean.

    | Key | Meaning |
    |---|---|
    | `cost` | Minus the default reward. It is not the constraint cost that safe-RL libraries expect under this key |
    | `max_latency_s`, `outage` | The true largest latency, and whether it is infinite |
    | `optimal_latency_s` | The least possible, at the true positions and this bandwidth; `inf` if none is feasible |
    | `blocklength` | The codeword's length in symbols: `max_latency_s` × `bandwidth_hz` |
    | `bandwidth_hz`, `density_per_m` | The bandwidth in force, and the density as last reported |
    | `present`, `position_m`, `latency_s` | For each slot, and 0 where it is empty. The position is true |
    | `power_w` | For each slot, the paper's p. Its beam carries p/M, so the M antennas radiate 1/M of the sum |
    | `rate_bps`, `error_probability`, `csi_accuracy`, `packet_bits` | For each slot, its vehicle's demand |
    | `gain_db` | For each slot, the true gain. It is there only with shadowing or a channel of your own |

    ## Start and end

    The traffic is already flowing at `reset`, and one seed gives one episode whatever the agent does. A trace starts at
    a seeded time, or at `reset(options={"start_s": t})`. An episode ends by truncation, after `episode_steps` steps or
    at the end of the trace.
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
        self._adopt(CellParams.of(config))

    def _adopt(self, params: CellParams) -> None:
        self.params = params
        levels = params.config.power_levels
        self.observations = CellObservations(self.params)
        self.weights = CellActions(self.params)
        self.actions = PowerLevels(self.weights, levels) if levels else self.weights

    def _widen(self, slots: int) -> None:
        self._adopt(replace(self.params, slots=slots))

    @property
    def slot_shape(self) -> tuple[int, ...]:
        return (self.params.slots,)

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
