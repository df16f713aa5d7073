"""The model-informed policies for a corridor: a centralised one, and one that each base station runs by itself."""

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.learnt.model_informed.actor import ModelInformedActor, slot_features
from v2i_agents.learnt.model_informed.cell import CellNetwork
from v2i_agents.learnt.networks import Vehicles, output_head, vehicle_encoder
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.tasks.corridor.task import CorridorTask

OWN_INPUTS = 2
ROUNDS = 3


class CentralNetwork(nn.Module):
    """Unrolled power control. One small network gives each vehicle a log weight, and a cell's power follows their sum.

    It runs for a few rounds. In each, a vehicle is given its interference under the powers of the round before.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.vehicle = nn.Sequential(*vehicle_encoder(OWN_INPUTS + 2, width), nn.SiLU(), output_head(width))

    def forward(self, inputs: Tensor) -> Tensor:
        """A vehicle's last inputs are its gains from the other base stations, relative to the gain from its own."""
        corridors, cells = inputs.shape[:2]
        vehicles = Vehicles.among(inputs.flatten(0, 1))
        own, cross_gain = vehicles.features[:, :OWN_INPUTS], vehicles.features[:, OWN_INPUTS:]
        count = vehicles.present.sum(1, keepdim=True)
        power = _power_fractions(count.view(corridors, cells).float())
        for _ in range(ROUNDS):
            interference = (cross_gain * power.index_select(0, vehicles.row // cells)).sum(1, keepdim=True)
            powers = torch.cat([interference, vehicles.broadcast(power.view(-1, 1))], 1)
            weight = self.vehicle(torch.cat([own, (powers + 1e-4).log() / 3 + 0.5], 1))
            power = _power_fractions((vehicles.mean(weight.clamp(-30, 30).exp()) * count).view(corridors, cells))
        return torch.cat([power.view(-1, 1).clamp(min=1e-7).log(), vehicles.centred(weight)], 1)


def _power_fractions(power: Tensor) -> Tensor:
    """Scale the cells' powers so that the largest is the full budget."""
    return power / power.amax(1, keepdim=True).clamp(min=1e-20)


class CorridorActor(ModelInformedActor):
    """The output for a cell is the log of its power fraction: the part of its budget that it transmits.

    With `local` the policy is decentralised: each base station sees only its own part of the observation.
    """

    def __init__(self, width: int, local: bool) -> None:
        super().__init__()
        self._local = local
        self.network = CellNetwork(OWN_INPUTS + 3, width, context=True) if local else CentralNetwork(width)

    @classmethod
    def design(cls, task: CorridorTask, policy: str) -> dict[str, bool]:
        return {"local": policy == "local"}

    def inputs(self, task: CorridorTask, observation: Array) -> Array:
        cells, gain_db = task.observations.vehicles(observation)
        corridor, cell = np.divmod(cells.broadcast(np.arange(len(cells.count))), task.parts)
        serving, count = (cell, np.arange(len(cell))), cells.broadcast(cells.count)
        cross_gain = 10 ** ((gain_db - gain_db[serving]) / 10)
        cross_gain[serving] = 0.0
        noise_to_signal = task.config.antennas * radio.inverse_snr(gain_db[serving], task.config)
        columns = [np.log(noise_to_signal) / 6 + 0.5, np.log(count / 12)]
        if self._local:
            # From the serving cell's own part: under a wrapper that adds noise or delay, the parts disagree.
            reported = task.observations.reported_counts(observation)[corridor, cell].T
            busiest = np.maximum(reported.max(axis=0), 1)
            # The interference if each cell's power went with its reported count, and if all were at full power.
            interference = (cross_gain * reported).sum(axis=0) / busiest, cross_gain.sum(axis=0)
            columns += [*(np.log(one + 1e-4) / 3 + 0.5 for one in interference), np.log(count / busiest)]
        else:
            columns += list(cross_gain)
        return slot_features(cells, columns).reshape(len(observation), task.parts, task.params.cell_slots, -1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        output = self.network(inputs.flatten(0, 1) if self._local else inputs)
        if self._local:
            # Past full power the output is reflected back. Clipped, it would have no gradient, and could stay there.
            output = torch.cat([-(output[:, :1] - 1).abs(), output[:, 1:]], 1)
        return output.view(*inputs.shape[:2], -1), inputs.new_zeros(len(inputs))

    def action_mask(self, inputs: Tensor) -> Tensor:
        # A cell's power has an effect if its first slot is taken.
        return torch.cat([inputs[..., :1, 0], inputs[..., 0]], 2)
