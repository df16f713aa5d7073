"""The handover task, put together."""

from collections.abc import Sequence

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.handover.config import HandoverConfig, HandoverParams
from v2i_gym.tasks.handover.dynamics import BatchedHandoverSimulator, SingleHandoverSimulator
from v2i_gym.tasks.handover.metrics import HandoverMetrics, metrics_for
from v2i_gym.tasks.handover.spaces import HandoverObservations
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.simulator import SingleSimulator
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_gym.tasks.task import Task


class HandoverTask(Task):
    """Handover: every 0.1 s, the agent decides which base station serves a vehicle that drives along a highway.

    ## Observation

    A flat `float32` vector of these features, in this order, scaled to about ±1. `v2i_gym.decode_observation` gives
    them by these names, in physical units.

    | Feature | Meaning |
    |---|---|
    | `position_m` | The vehicle's position from the start of the road |
    | `density_per_m` | The traffic density |
    | `serving_cell` | The cell that serves the vehicle. The vector holds it as a one-hot code |
    | `measured_gain_db` | For each cell, the latest noisy measurement of its gain |
    | `filtered_gain_db` | For each cell, a running average of those measurements: 3GPP's layer-3 filter |

    ## Action

    `Discrete(cells)`: the number of the base station that is to serve the vehicle. Anything else raises `InputError`
    before any state changes.

    ## Reward

    The reward is minus the *cost*, which is the part of the step without service. The agent names a cell, the vehicle
    moves on, and the step is judged at the position that it reaches:

    | At the new position | Cost |
    |---|--:|
    | The named cell's latency is above `deadline_s` | 1 |
    | Otherwise, if the cell has changed | `interruption_s` / 0.1 s |
    | Otherwise | 0 |

    ## Info

    `info` describes the position just reached. It has `cost`, `position_m`, `serving_cell`, the flags `handover` and
    `missed_deadline`, `max_latency_s`, `bandwidth_hz`, and the true `gain_db` of each cell. At `reset` the cost is 0.

    ## Start and end

    The vehicle starts level with the first base station, in the cell whose mean channel is strongest there. The episode
    ends with `terminated`, at the last position before the last base station.
    """

    Config = HandoverConfig
    NO_LINK_CHECK = "its action chooses a cell for one vehicle, so there is no power allocation to check"
    TERMINATES = True
    config: HandoverConfig
    params: HandoverParams
    observations: HandoverObservations
    actions: DiscreteActions

    def __init__(self, config: HandoverConfig) -> None:
        super().__init__(config)
        self.params = HandoverParams.of(config)
        self.observations, self.actions = HandoverObservations(self.params), DiscreteActions(config.cells, (), "cell")
        self.record_bytes = 100 + 12 * self.observations.size

    def batched_simulator(self, num_envs: int) -> BatchedHandoverSimulator:
        return BatchedHandoverSimulator(self.params, self.observations, self.actions, num_envs)

    def single_simulator(self) -> SingleSimulator:
        if self.config.render_mode:
            return super().single_simulator()
        return SingleHandoverSimulator(self.params, self.observations)

    def agent_splits(self) -> dict[str, AgentSplit]:
        return {}

    def metrics(self, seeds: Sequence[int]) -> HandoverMetrics:
        return metrics_for(self.params, self.observations, seeds, self.start)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.handover.render import HandoverRenderer

        return HandoverRenderer(self.params)
