"""Scheduling, put together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.multi_agent import AgentSplit, own_row_first
from v2i_gym.tasks.scheduling.config import SchedulingConfig, SchedulingParams
from v2i_gym.tasks.scheduling.dynamics import SchedulingSimulator
from v2i_gym.tasks.scheduling.metrics import SchedulingMetrics
from v2i_gym.tasks.scheduling.spaces import ResetOptions, SchedulingObservations
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_gym.tasks.task import Task


class SchedulingTask(Task):
    """Multi-user MIMO scheduling: in every time slot of 0.5 ms, a base station chooses whom to serve together.

    ## Observation

    A flat `float32` vector, with five features for each vehicle, in order of position. `v2i_gym.decode_observation`
    gives them by these names, in physical units. They describe the time slot that is to be decided.

    | Feature | Meaning |
    |---|---|
    | `position_m` | The vehicle's position, scaled to ±1 |
    | `direction` | sin θ, for its angle θ from the array's broadside |
    | `gain_db` | Its path gain, scaled to about ±1 |
    | `waiting` | 1 if it has a packet that waits, and else 0 |
    | `slots_left` | The time slots until its packet is due, counting this one, scaled to ±1 |

    With `parallel_env(..., agent_per="vehicle")`, each vehicle's agent sees its own row, and then the others' rows.

    ## Action

    `MultiDiscrete([2] * vehicles)`: 1 serves that vehicle. It has no effect where no packet waits. Anything but 0 or 1
    for each vehicle raises `InputError` before any state changes.

    ## Reward

    Minus the number of packets that are dropped in this time slot.

    ## Info

    `info` describes the time slot just simulated. After `reset`, all but the positions are 0.

    | Key | Meaning |
    |---|---|
    | `cost` | The number of packets dropped |
    | `served`, `delivered`, `dropped` | For each vehicle, 1 if that happened to its packet, and else 0 |
    | `sinr` | For each vehicle, its SINR as a ratio, or 0 if it was not served |
    | `position_m` | For each vehicle, its position |

    ## Start and end

    The positions are uniform along the road, and each vehicle's `slots_left` is uniform too. A packet waits only where
    it has just arrived. `reset(options={"position_m": [...], "slots_left": [...]})` replaces either draw or both, which
    are then sorted together by position. One seed gives the same fading whatever the agent does. An episode ends by
    truncation, after `episode_steps` time slots.
    """

    Config = SchedulingConfig
    NO_LINK_CHECK = "its step already draws the fading and the decoding, and info has each vehicle's sinr and outcome"
    config: SchedulingConfig
    params: SchedulingParams
    observations: SchedulingObservations
    actions: DiscreteActions

    def __init__(self, config: SchedulingConfig) -> None:
        super().__init__(config)
        self.params = SchedulingParams.of(config)
        self.observations = SchedulingObservations(self.params)
        self.actions = DiscreteActions(2, (config.vehicles,), "decision to serve")
        self.record_bytes = 40 + 4 * config.vehicles
        if config.has_optimum:  # A road's table and optimum, spread over the steps of its episode.
            road_bytes = 2**config.vehicles * (4 * config.vehicles + 6 * config.deadline_slots)
            self.record_bytes += road_bytes // config.episode_steps

    def parse_options(self, options: Mapping[str, Any] | None) -> ResetOptions | None:
        return ResetOptions.of(options, self.params) if options else None

    def batched_simulator(self, num_envs: int) -> SchedulingSimulator:
        return SchedulingSimulator(self.params, self.observations, self.actions, num_envs)

    def agent_splits(self) -> dict[str, AgentSplit]:
        features = own_row_first(self.observations.rows(np.arange(self.observations.size)))
        return super().agent_splits() | {"vehicle": AgentSplit("vehicle", features, ())}

    def metrics(self, seeds: Sequence[int]) -> SchedulingMetrics:
        return SchedulingMetrics(self.params, self.observations, seeds, self.start)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.scheduling.render import SchedulingRenderer

        return SchedulingRenderer(self.params)
