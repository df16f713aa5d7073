"""The network for one cell."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from v2i_agents.heuristics.cell import View
from v2i_agents.model_informed.actor import LinkActor, head, table, within_reach
from v2i_agents.networks import Vehicles
from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND
from v2i_gym.tasks.cell.task import CellTask


class SlotNetwork(nn.Module):
    """One small network on each vehicle. With `context` it sees a summary of its cell too, which sets the number."""

    def __init__(self, inputs: int, width: int, context: bool) -> None:
        super().__init__()
        self.vehicle = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width))
        self.weight = head(width)
        self.summary = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU()) if context else None
        if context:
            self.spread, self.number = nn.Linear(width, width), head(width)

    def forward(self, slots: Tensor) -> Tensor:
        """(cells, slots, 1 + inputs) → (cells, 1 + slots)."""
        vehicles = Vehicles.among(slots)
        hidden, number = self.vehicle(vehicles.features), slots.new_zeros(len(slots), 1)
        if self.summary is not None:
            summary = self.summary(torch.cat([vehicles.mean(hidden), vehicles.soft_max(hidden)], 1))
            hidden = hidden + vehicles.broadcast(self.spread(summary))
            number = self.number(summary) * slots[:, :1, 0]
        return torch.cat([number, vehicles.centred(self.weight(silu(hidden)))], 1)


class CellActor(LinkActor):
    """With one demand and true reports, a vehicle's best weight follows from its own link. Else it needs `context`."""

    def __init__(self, width: int, context: bool, bandwidth: bool) -> None:
        super().__init__()
        self._context, self._bandwidth = context, bandwidth
        self.network = SlotNetwork(12 if context else 2, width, context)

    @classmethod
    def design(cls, task: CellTask, policy: str) -> dict[str, bool]:
        context = (
            task.config.has_service_classes
            or task.config.has_stale_reports
            or task.config.chooses_bandwidth
            or callable(task.config.reward)
        )
        return {"context": context, "bandwidth": task.config.chooses_bandwidth}

    def inputs(self, task: CellTask, observation: Array) -> Array:
        view = View(task, observation)
        columns = _link(view) + (_context(view) if self._context else [])
        return table(view.roads, [*columns, view.roads.broadcast(task.observations.new_report(observation))])[:, None]

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        output = self.network(inputs[:, 0, :, :-1])
        # Past the action's bound nothing would pull the bandwidth back.
        log_scale = BANDWIDTH_BOUND * torch.tanh(output[:, :1] / BANDWIDTH_BOUND)
        return torch.cat([log_scale, output[:, 1:]], 1)[:, None], inputs.new_zeros(len(inputs))

    def counted(self, inputs: Tensor) -> Tensor:
        # The bandwidth counts on a new report alone.
        return torch.cat([inputs[..., :1, -1] * self._bandwidth, inputs[..., 0]], 2)

    def action(self, task: CellTask, output: Tensor, inputs: Tensor) -> Tensor:
        weights = within_reach(output[:, 0, 1 : 1 + task.params.slots], inputs[:, 0, : task.params.slots, 0])
        return torch.cat([weights, output[:, 0, :1]], 1) if self._bandwidth else weights


def _link(view: View) -> list[Real]:
    """A vehicle's noise over its signal, and the part of the cell's power that the precoder leaves as interference."""
    config = view.task.config
    noise_to_signal = config.antennas * radio.inverse_snr(view.feature("gain_db"), config)
    cancelled = view.feature("csi_accuracy") / (1 if config.precoder == "zf" else config.antennas)
    # A sixth keeps all that the ranges hold within a few units.
    return [np.log(noise_to_signal) / 6, np.log(np.maximum(1 - cancelled, 0) + 1e-8) / 6]


def _context(view: View) -> list[Real]:
    """The rest of what a vehicle and its road are like, each scaled to about ±1."""
    config, each = view.task.config, view.roads.broadcast
    demand = radio.Demand.of(*(view.feature(name) for name in ("rate_bps", "error_probability", "packet_bits")))
    driven_m = view.driven_m()
    return [
        (view.feature("csi_accuracy") - 0.8) * 5,
        math.log(config.antennas / 200),
        1.0 if config.precoder == "mf" else -1.0,
        np.log(demand.rate_bps / 1e5 + 0.1) / 2,
        demand.q_inverse - 4.5,
        np.log(demand.packet_bits / 128 + 0.25),
        each(np.log(view.feature("bandwidth_hz") / 5e5)),
        np.log(each(view.roads.count) / 12),
        (view.feature("position_m") / config.road_length_m - 0.5) * 4,
        each(driven_m / 5),
    ]


ACTOR = CellActor
