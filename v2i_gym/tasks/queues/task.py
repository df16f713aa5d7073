"""The queues, put together."""

from collections.abc import Sequence
from dataclasses import replace

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.queues.config import QueuesConfig, QueuesParams
from v2i_gym.tasks.queues.dynamics import QueuesSimulator
from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_gym.tasks.queues.spaces import WEIGHT_BOUND, QueuesObservations
from v2i_gym.tasks.spaces import PowerWeights
from v2i_gym.tasks.task import TrafficTask


class QueuesTask(TrafficTask):
    """Deadline-constrained packet scheduling: in every time slot of 0.5 ms, a base station allocates its power.

    ## Observation

    A flat `float32` vector, with a row for each *vehicle slot*, which is a place for one vehicle. An empty slot is all
    zeros. `v2i_gym.decode_observation` gives a row's features by these names, in physical units.

    - `present` is 1 if the slot holds a vehicle.
    - `position_m` and `gain_db` are its position and its path gain.
    - `waiting_bits` are its waiting bits by age, from the packet that has just arrived. The vector counts in packets.

    ## Action

    A *log weight* for each vehicle slot. The shares of the power are the softmax of the weights of the vehicles that
    have a backlog, so all zeros is equal power among those. The bounds are ±10, wide enough to switch a vehicle off.
    If those vehicles' weights leave the bounds, they are centred and then clipped, as on [Highway](highway.md#action).

    ## Reward

    Minus the number of packets that are dropped in this time slot.

    ## Info

    `info` describes the time slot just simulated. After `reset`, all its counts are 0.

    | Key | Meaning |
    |---|---|
    | `cost` | The number of packets dropped |
    | `max_latency_s` | The largest latency of the packets delivered, or 0 if there are none |
    | `arrived`, `delivered`, `dropped` | Packets, for each vehicle slot. Arrivals come at the time slot's start |
    | `backlog_bits` | For each vehicle slot, the bits that are left at the time slot's end |
    | `present`, `position_m` | For each vehicle slot, and 0 where it is empty |
    | `power_w` | The same: the paper's p. Its beam carries p/M, so the M antennas radiate 1/M of the sum |
    | `gain_db` | The same. It is there only with shadowing or a channel of your own |

    ## Start and end

    The queues start empty. The vehicles stand where Highway's `reset` puts them, or where a trace has them at a seeded
    time or at `reset(options={"start_s": t})`. One seed gives the same arrivals whatever the agent does. An episode
    ends by truncation, after `episode_steps` time slots.
    """

    Config = QueuesConfig
    NO_LINK_CHECK = (
        "a time slot sends as many bits as the model's rate allows, so there is no demand and no latency to check. "
        "For the SINRs of its powers, use simulate_link"
    )
    config: QueuesConfig
    params: QueuesParams
    observations: QueuesObservations
    actions: PowerWeights

    def __init__(self, config: QueuesConfig) -> None:
        super().__init__(config)
        self._adopt(QueuesParams.of(config))
        self.record_bytes = 100 + 20 * self.params.slots + 12 * self.params.deadline_slots

    def _adopt(self, params: QueuesParams) -> None:
        self.params = params
        self.observations = QueuesObservations(params)
        self.actions = PowerWeights(params.slots, WEIGHT_BOUND)

    def _widen(self, slots: int) -> None:
        self._adopt(replace(self.params, slots=slots))

    def batched_simulator(self, num_envs: int) -> QueuesSimulator:
        return QueuesSimulator(self.params, self.observations, self.actions, num_envs)

    def metrics(self, seeds: Sequence[int]) -> LossMetrics:
        return LossMetrics(self.params, seeds, self.start)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.queues.render import QueuesRenderer

        return QueuesRenderer(self.params)
