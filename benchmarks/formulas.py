"""How much the model-informed policies are given: each network is replaced by a formula of its inputs.

Under ZF, a vehicle's optimal power is in proportion to its noise plus its interference, both relative to its signal.
The networks' inputs are scaled logarithms of just these terms.
"""

from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn

from v2i_agents.model_informed.cell import CellActor
from v2i_agents.model_informed.corridor import CorridorActor
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.task import Task


def highway() -> Any:
    """The log weight is the log-sum-exp of the two inputs, once their scaling by 1/6 is undone."""

    def output(slots: Tensor) -> Tensor:
        log_weights = torch.logsumexp(6 * slots[..., 1:], dim=-1) * slots[..., 0]
        return torch.cat([slots.new_zeros(len(slots), 1), log_weights], dim=1)

    actor = CellActor(width=1, context=False, bandwidth=False)
    actor.network.forward = output
    return _agent(actor, task_named("V2I/Highway-v0", {}))


def corridor() -> Any:
    """Within the network's three rounds of power control, the log weight is that of the inverse effective gain."""
    task = task_named("V2I/Corridor-v0", {})
    csi_error, antennas = 1 - task.config.csi_accuracy, task.config.antennas

    def log_weight(inputs: Tensor) -> Tensor:
        noise, vehicles = (6 * (inputs[:, :1] - 0.5)).exp(), 12 * inputs[:, 1:2].exp()
        interference, own_power = (3 * (inputs[:, 2:] - 0.5)).exp().split(1, dim=1)
        return ((noise + interference + csi_error * own_power) / (antennas - vehicles)).log()

    actor = CorridorActor(width=1, local=False)
    actor.network.vehicle.forward = log_weight
    return _agent(actor, task)


def _agent(actor: nn.Module, task: Task) -> Any:
    bound = task.actions.space().high
    act = torch.no_grad()(lambda observations: actor.act(task, observations).numpy().clip(-bound, bound))
    return SimpleNamespace(predict=act, observation_space=task.observations.space())
