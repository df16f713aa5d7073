"""JointScheduling, put together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingConfig, JointSchedulingParams
from v2i_gym.tasks.joint_scheduling.dynamics import JointSchedulingSimulator
from v2i_gym.tasks.joint_scheduling.metrics import JointSchedulingMetrics
from v2i_gym.tasks.joint_scheduling.spaces import PRESENT, JointSchedulingObservations, StandingVehicles
from v2i_gym.tasks.multi_agent import AgentSplit, own_row_first
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_gym.tasks.task import Task


class JointSchedulingTask(Task):
    """Joint user scheduling and power control: in every time slot, a base station gives each vehicle a power level.

    ## Observation

    A flat `float32` vector, with a row of seven features for each *vehicle slot*, which is a place for one vehicle. The
    vehicles are in order of reported position, and an empty slot is all zeros. `v2i_gym.decode_observation` gives the
    features by these names, in physical units. They describe the time slot that is to be decided.

    | Feature | Meaning |
    |---|---|
    | `present` | 1 if the slot holds a vehicle |
    | `position_m` | Its reported position, scaled to about ±1 |
    | `direction` | sin θ, for the angle θ of that position from the array's broadside |
    | `gain_db` | The path gain there, scaled to about ±1 |
    | `waiting` | 1 if it has a packet that waits |
    | `slots_left` | The time slots to the deadline, counting this one, and 0 past it, scaled to 1 |
    | `slots_to_next` | The time slots to its next packet, from 1 to the period, scaled to 1 |

    With `parallel_env(..., agent_per="vehicle")`, each vehicle's agent sees its own row, and then the others' rows.

    ## Action

    `MultiDiscrete([power_levels + 1] * slots)`. 0 does not serve, and the highest is the strongest level. A level has
    no effect where no packet waits. If more than `max_layers` vehicles remain, those with the fewest `slots_left` are
    served, and on a tie the earlier slot. They share all the power, in proportion to their levels' powers.

    ## Reward

    Minus the number of packets that are dropped in this time slot.

    ## Info

    `info` describes the time slot just simulated. After `reset`, all but `present` and `position_m` are 0.

    | Key | Meaning |
    |---|---|
    | `cost` | The number of packets dropped |
    | `present`, `position_m` | For each vehicle slot, whether it holds a vehicle, and its true position |
    | `served`, `delivered`, `dropped` | For each vehicle slot, 1 if that happened to its packet, and else 0 |
    | `sinr`, `radiated_power_w` | For each vehicle slot, its SINR as a ratio and its beam's power, or 0 if not served |

    ## Start and end

    The vehicles start where Highway's `reset` puts them, or where a trace has them at a seeded time or at
    `reset(options={"start_s": t})`. They move each 0.1 s, and a packet follows its vehicle to its new slot. With the
    options `position_m` and, if you wish, `slots_to_next`, those vehicles stand for the whole episode instead.

    Each vehicle's packets have a random phase, and at the start a packet waits wherever its deadline has not passed.
    One seed gives each vehicle the same random numbers whatever the agent does. An episode ends by truncation, after
    `episode_steps` time slots.
    """

    Config = JointSchedulingConfig
    NO_LINK_CHECK = "its step already draws the fading and the decoding, and info has each vehicle's sinr and outcome"
    config: JointSchedulingConfig
    params: JointSchedulingParams
    observations: JointSchedulingObservations
    actions: DiscreteActions

    def __init__(self, config: JointSchedulingConfig) -> None:
        super().__init__(config)
        self._adopt(JointSchedulingParams.of(config))
        self.record_bytes = 40 + 2 * config.deadline_slots

    def _adopt(self, params: JointSchedulingParams) -> None:
        self.params = params
        self.observations = JointSchedulingObservations(params)
        self.actions = DiscreteActions(params.config.power_levels + 1, (params.slots,), "power level")

    def _widen(self, slots: int) -> None:
        self._adopt(replace(self.params, slots=slots))

    def parse_options(self, options: Mapping[str, Any] | None) -> StandingVehicles | int | None:
        if not options or options.keys() == {"start_s"}:
            return self.params.traffic.first_step(options)
        return StandingVehicles.of(options, self.params)

    def batched_simulator(self, num_envs: int) -> JointSchedulingSimulator:
        return JointSchedulingSimulator(self.params, self.observations, self.actions, num_envs)

    def start(self, seeds: Sequence[int], options: Sequence[Any] | None = None) -> JointSchedulingSimulator:
        return cast(JointSchedulingSimulator, super().start(seeds, options))

    def agent_splits(self) -> dict[str, AgentSplit]:
        features = own_row_first(self.observations.rows(np.arange(self.observations.size)))
        return super().agent_splits() | {"vehicle": AgentSplit("vehicle", features, (), PRESENT)}

    def metrics(self, seeds: Sequence[int]) -> JointSchedulingMetrics:
        return JointSchedulingMetrics(self.params, seeds, self.start)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.joint_scheduling.render import JointSchedulingRenderer

        return JointSchedulingRenderer(self.params)
