"""The model-informed policy for one cell."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from v2i_agents.heuristics.cell import DecodedBatch
from v2i_agents.learnt.migrate import ReadsOldLayerNames
from v2i_agents.learnt.model_informed.actor import ModelInformedActor, slot_features
from v2i_agents.learnt.networks import Vehicles, output_head, vehicle_encoder
from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.tasks.cell.spaces import BANDWIDTH_BOUND
from v2i_gym.tasks.cell.task import CellTask


class CellNetwork(ReadsOldLayerNames):
    """One small network that gives each vehicle its log power weight.

    With `context` it is a Deep Sets network: the vehicles' features are pooled into a summary of the cell, which is
    sent back to each vehicle, and which also gives the output for the cell as a whole.
    """

    def __init__(self, inputs: int, width: int, context: bool) -> None:
        super().__init__()
        self.encoder, self.weight_head = vehicle_encoder(inputs, width), output_head(width)
        self.summary = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU()) if context else None
        if context:
            self.message, self.cell_head = nn.Linear(width, width), output_head(width)

    def forward(self, slots: Tensor) -> Tensor:
        """(cells, slots, 1 + inputs) → (cells, 1 + slots)."""
        vehicles = Vehicles.among(slots)
        hidden, cell_output = self.encoder(vehicles.features), slots.new_zeros(len(slots), 1)
        if self.summary is not None:
            summary = self.summary(vehicles.pool(hidden))
            hidden = hidden + vehicles.broadcast(self.message(summary))
            cell_output = self.cell_head(summary) * slots[:, :1, 0]
        return torch.cat([cell_output, vehicles.centred(self.weight_head(silu(hidden)))], 1)


class CellActor(ModelInformedActor):
    """The output for the cell is ln(B / B*), where the task lets the agent choose the bandwidth B.

    With one demand and true reports, a vehicle's best weight follows from its own link alone, and `context` would only
    slow the learning. Other tasks need it. Under `fading` the right margin depends on the largest share, so the inputs
    hold a summary of the road.
    """

    def __init__(self, width: int, context: bool, bandwidth: bool, fading: bool = False) -> None:
        super().__init__()
        self._context, self._bandwidth, self._fading = context, bandwidth, fading
        self.network = CellNetwork((12 if context else 2) + 3 * fading, width, context)

    @classmethod
    def design(cls, task: CellTask, policy: str) -> dict[str, bool]:
        config = task.config
        design = {"context": config.couples_vehicles, "bandwidth": config.chooses_bandwidth}
        return design | ({"fading": True} if config.block_fading else {})

    def inputs(self, task: CellTask, observation: Array) -> Array:
        batch = DecodedBatch(task, observation)
        columns = _link_features(batch) + (_context_features(batch) if self._context else [])
        columns += _fading_features(batch) if self._fading else []
        new_report = batch.roads.broadcast(task.observations.new_report(observation))
        return slot_features(batch.roads, [*columns, new_report])[:, None]

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        output = self.network(inputs[:, 0, :, :-1])
        # Past the action's bound nothing would pull the bandwidth back.
        log_scale = BANDWIDTH_BOUND * torch.tanh(output[:, :1] / BANDWIDTH_BOUND)
        return torch.cat([log_scale, output[:, 1:]], 1)[:, None], inputs.new_zeros(len(inputs))

    def action_mask(self, inputs: Tensor) -> Tensor:
        # The bandwidth has an effect only at a new report.
        return torch.cat([inputs[..., :1, -1] * self._bandwidth, inputs[..., 0]], 2)


def _link_features(batch: DecodedBatch) -> list[Real]:
    """The logs of a vehicle's inverse SNR, and of the fraction of the cell's power that reaches it as interference."""
    config = batch.task.config
    noise_to_signal = config.antennas * radio.inverse_snr(batch.feature("gain_db"), config)
    cancelled = batch.feature("csi_accuracy") / (1 if config.precoder == "zf" else config.antennas)
    # Dividing by 6 keeps the inputs within a few units over all the settings that training draws.
    return [np.log(noise_to_signal) / 6, np.log(np.maximum(1 - cancelled, 0) + 1e-8) / 6]


def _fading_features(batch: DecodedBatch) -> list[Real]:
    """The largest power share on the road and the vehicle's own, if all had the same mean SINR, and the precoder.

    The shares are logarithms, scaled to about ±1.
    """
    roads, weight = batch.roads, batch.inverse_gain(batch.feature("gain_db"))
    largest, total = (roads.broadcast(roads.reduce(operation, weight)) for operation in (np.maximum, np.add))
    precoder = 1.0 if batch.task.config.precoder == "mf" else -1.0
    return [np.log(largest / total) + 1.3, np.log(weight / largest) / 2 + 1, precoder]


def _context_features(batch: DecodedBatch) -> list[Real]:
    """The vehicle's demand and position, and the state of its road, each scaled to about ±1."""
    config, broadcast = batch.task.config, batch.roads.broadcast
    demand = radio.Demand.of(*(batch.feature(name) for name in ("rate_bps", "error_probability", "packet_bits")))
    return [
        (batch.feature("csi_accuracy") - 0.8) * 5,
        math.log(config.antennas / 200),
        1.0 if config.precoder == "mf" else -1.0,
        np.log(demand.rate_bps / 1e5 + 0.1) / 2,
        demand.q_inverse - 4.5,
        np.log(demand.packet_bits / 128 + 0.25),
        broadcast(np.log(batch.feature("bandwidth_hz") / 5e5)),
        np.log(broadcast(batch.roads.count) / 12),
        (batch.feature("position_m") / config.road_length_m - 0.5) * 4,
        broadcast(batch.driven_m() / 5),
    ]
