"""The queues, put together."""

from collections.abc import Sequence

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.queues.config import QueuesConfig, QueuesParams
from v2i_gym.tasks.queues.dynamics import QueuesSimulator
from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_gym.tasks.queues.spaces import WEIGHT_BOUND, QueuesObservations
from v2i_gym.tasks.spaces import PowerWeights
from v2i_gym.tasks.task import Task


class QueuesTask(Task):
    """Deadline-constrained packet scheduling: in every time slot of 0.5 ms, a base station allocates its power.

    The vehicles stand where Highway's `reset` puts them. At the start of a time slot each may get a packet. A vehicle
    is sent the bits that its share of the power carries, oldest packet first. A packet that is incomplete at its
    deadline is dropped.

    Observation
        A flat float32 `Box`. Each vehicle slot has: present, position, path gain, and the waiting bits by age, in
        packets, starting with the packet that has just arrived. `decode_observation` gives physical units.
    Action
        A natural-log power weight for each vehicle slot, within ±10. The power allocation is the softmax over the
        vehicles that have a backlog.
    Reward
        Minus the number of packets dropped.
    Info
        It describes the time slot just served; at a reset all counts are 0. The scalars are `cost` (the packets
        dropped) and `max_latency_s` (of those delivered, or 0). Each vehicle slot has `present`, `position_m`,
        `power_w`, `arrived`, `delivered`, `dropped` and `backlog_bits` (what is left); with any channel but the
        paper's, also `gain_db`.
    Start
        The queues start empty. A trace gives the positions at a seeded time, or at `options={"start_s": t}`.
    End
        By truncation only, after `episode_steps` time slots.
    Arguments
        The fields of `QueuesConfig`.
    """

    Config = QueuesConfig
    config: QueuesConfig
    params: QueuesParams
    observations: QueuesObservations
    actions: PowerWeights

    def __init__(self, config: QueuesConfig) -> None:
        super().__init__(config)
        self.params = QueuesParams.of(config)
        self.observations, self.actions = QueuesObservations(self.params), PowerWeights(self.params.slots, WEIGHT_BOUND)

    def batched_simulator(self, num_envs: int) -> QueuesSimulator:
        return QueuesSimulator(self.params, self.observations, self.actions, num_envs)

    def metrics(self, seeds: Sequence[int]) -> LossMetrics:
        return LossMetrics(self.params, seeds, self.start)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.queues.render import QueuesRenderer

        return QueuesRenderer(self.params)
