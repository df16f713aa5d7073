"""The networks for a corridor: one that sees all cells, and one that each cell runs on its own part alone."""

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.model_informed.actor import LinkActor, head, table, within_reach
from v2i_agents.model_informed.cell import SlotNetwork
from v2i_agents.networks import Vehicles
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.tasks.corridor.task import CorridorTask

OWN_INPUTS = 2
ROUNDS = 3


class CentralNetwork(nn.Module):
    """One small network on each vehicle asks for a log share, and a cell's power follows the sum of its vehicles'.

    It runs a few times, each time told the interference under the powers that were last asked for.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        layers = nn.Linear(OWN_INPUTS + 2, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), head(width)
        self.vehicle = nn.Sequential(*layers)

    def forward(self, inputs: Tensor) -> Tensor:
        """The inputs end in each vehicle's gain from every other cell, over that from its own."""
        corridors, cells = inputs.shape[:2]
        vehicles = Vehicles.among(inputs.flatten(0, 1))
        own, others = vehicles.features[:, :OWN_INPUTS], vehicles.features[:, OWN_INPUTS:]
        count = vehicles.present.sum(1, keepdim=True)
        power = _relative(count.view(corridors, cells).float())
        for _ in range(ROUNDS):
            interference = (others * power.index_select(0, vehicles.row // cells)).sum(1, keepdim=True)
            powers = torch.cat([interference, vehicles.broadcast(power.view(-1, 1))], 1)
            weight = self.vehicle(torch.cat([own, (powers + 1e-4).log() / 3 + 0.5], 1))
            power = _relative((vehicles.mean(weight.clamp(-30, 30).exp()) * count).view(corridors, cells))
        return torch.cat([power.view(-1, 1).clamp(min=1e-7).log(), vehicles.centred(weight)], 1)


def _relative(power: Tensor) -> Tensor:
    """The cell that asks for most is at full power."""
    return power / power.amax(1, keepdim=True).clamp(min=1e-20)


class CorridorActor(LinkActor):
    """A cell's number is the log of the part of its budget that it spends."""

    def __init__(self, width: int, local: bool) -> None:
        super().__init__()
        self._local = local
        self.network = SlotNetwork(OWN_INPUTS + 3, width, context=True) if local else CentralNetwork(width)

    @classmethod
    def design(cls, task: CorridorTask, policy: str) -> dict[str, bool]:
        return {"local": policy == "local"}

    def inputs(self, task: CorridorTask, observation: Array) -> Array:
        cells, gain_db = task.observations.vehicles(observation)
        corridor, cell = np.divmod(cells.broadcast(np.arange(len(cells.count))), task.parts)
        serving, count = (cell, np.arange(len(cell))), cells.broadcast(cells.count)
        others = 10 ** ((gain_db - gain_db[serving]) / 10)
        others[serving] = 0.0
        noise_to_signal = task.config.antennas * radio.inverse_snr(gain_db[serving], task.config)
        columns = [np.log(noise_to_signal) / 6 + 0.5, np.log(count / 12)]
        if self._local:
            # From the serving cell's own part: under a wrapper that adds noise or delay, the parts disagree.
            reported = task.observations.reported_counts(observation)[corridor, cell].T
            busiest = np.maximum(reported.max(axis=0), 1)
            # The interference if each cell's power went with its reported count, and if all were at full power.
            interference = (others * reported).sum(axis=0) / busiest, others.sum(axis=0)
            columns += [*(np.log(one + 1e-4) / 3 + 0.5 for one in interference), np.log(count / busiest)]
        else:
            columns += list(others)
        return table(cells, columns).reshape(len(observation), task.parts, task.params.cell_slots, -1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        output = self.network(inputs.flatten(0, 1) if self._local else inputs)
        if self._local:
            # Past full power the number is folded back. Clipped, it would have no gradient, and could stay there.
            output = torch.cat([-(output[:, :1] - 1).abs(), output[:, 1:]], 1)
        return output.view(*inputs.shape[:2], -1), inputs.new_zeros(len(inputs))

    def counted(self, inputs: Tensor) -> Tensor:
        # A cell's power counts if its first slot is taken.
        return torch.cat([inputs[..., :1, 0], inputs[..., 0]], 2)

    def action(self, task: CorridorTask, output: Tensor, inputs: Tensor) -> Tensor:
        output, present = output[:, : task.parts], inputs[:, : task.parts, : task.params.cell_slots, 0]
        weights = within_reach(output[..., 1 : 1 + task.params.cell_slots], present)
        return torch.cat([weights, output[..., :1]], 2).flatten(1)


ACTOR = CorridorActor
