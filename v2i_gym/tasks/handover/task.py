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

    The gains are shadowed, and their measurements are noisy. A handover interrupts the service, but a cell that has
    become too weak misses the latency deadline. For two cells the best causal policy is known.

    Observation
        A flat float32 `Box`: the position, the traffic density, the serving cell as a one-hot code, each cell's
        measured gain, and each cell's gain after 3GPP's layer-3 filter. `decode_observation` gives physical units.
    Action
        `Discrete(cells)`: the base station that is to serve the vehicle.
    Reward
        Minus the cost, which is the part of the step without service. That is 1 if the named cell misses the deadline
        at the position that the vehicle reaches; otherwise `interruption_s` / 0.1 s if the cell has changed; and
        otherwise 0.
    Info
        It describes the position just reached: `cost`, `position_m`, `serving_cell`, `handover`, `missed_deadline`,
        `max_latency_s`, `bandwidth_hz`, and the true `gain_db` of each cell. At a reset the cost is 0.
    Start
        The vehicle is level with base station 0, which serves it.
    End
        By termination, at the last position before the last base station.
    Arguments
        The fields of `HandoverConfig`.
    """

    Config = HandoverConfig
    TERMINATES = True
    config: HandoverConfig
    params: HandoverParams
    observations: HandoverObservations
    actions: DiscreteActions

    def __init__(self, config: HandoverConfig) -> None:
        super().__init__(config)
        self.params = HandoverParams.of(config)
        self.observations, self.actions = HandoverObservations(self.params), DiscreteActions(config.cells, (), "cell")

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
