"""The network for the queues: the waiting packets bid for power."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from v2i_agents.model_informed.actor import LinkActor
from v2i_agents.model_informed.soap import Soap
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.tasks.queues.spaces import QUEUE_START
from v2i_gym.tasks.queues.task import QueuesTask

# A slot's inputs are these, and then its waiting packets by the time slots that they have left.
PRESENT, NOISE_TO_SIGNAL, MARGIN_NATS, PACKET_NATS, AGES, ARRIVAL_PROBABILITY, QUEUE = range(7)
PACKET_FEATURES, ROAD_FEATURES = 17, 4
ROUNDS = 4


class Packets(NamedTuple):
    """A row for each waiting packet of N roads, each vehicle's oldest first."""

    features: Tensor
    log_wanted: Tensor  # Of the share that would roughly keep its deadline, and those ahead of it.
    road: Tensor
    vehicle: Tensor  # Among the vehicles with a backlog.
    vehicle_slot: Tensor  # For each of those: its place in the flattened slots.
    road_features: Tensor  # (N, ROAD_FEATURES)

    @classmethod
    def of(cls, slots: Array) -> "Packets":
        """From inputs (N, slots, ·). Each feature is scaled to about ±1."""
        rows = slots.reshape(-1, slots.shape[-1])
        slot, column = np.divmod(np.flatnonzero(rows[:, QUEUE:] > 0), rows.shape[1] - QUEUE)
        _, noise, margin, packet_nats, ages, _ = rows[:, :QUEUE].take(slot, axis=0).T
        road, left = slot // slots.shape[1], (column + 1).astype(np.float32)
        first = np.diff(slot, prepend=-1) != 0
        last, start, vehicle = np.roll(first, -1), np.flatnonzero(first), np.cumsum(first) - 1
        ahead = (np.arange(len(slot)) - start[vehicle]).astype(np.float32)
        behind = np.bincount(vehicle)[vehicle] - ahead - 1
        packets = rows[slot[start], QUEUE + column[start]][vehicle] + ahead  # To send before it is delivered.

        def rough_share(nats: Array) -> Array:
            """By Shannon's formula and a fixed margin: it knows nothing of the precoder or of interference."""
            share: Array = np.expm1(np.minimum(nats, 12) + margin) * noise
            return share

        pace_nats = packets * packet_nats / left
        log_wanted = np.log(wanted := rough_share(pace_nats))
        wanted = np.minimum(wanted, 1.5)
        wanted_ahead, wanted_behind = np.roll(wanted, 1) * ~first, np.roll(wanted, -1) * ~last
        extra = np.maximum(wanted - wanted_ahead, 0)
        road_features = _road_features(slots, np.bincount(road, np.minimum(extra, 0.5), len(slots)))

        features = np.empty((PACKET_FEATURES + ROAD_FEATURES, len(slot)), np.float32)
        features[:2] = (np.log(noise) + 5.5) / 1.5, np.minimum(noise * 50, 20) - 0.5
        features[2:5] = np.minimum(log_wanted, 2) / 2 + 2, wanted * 4 - 0.3, np.minimum(pace_nats, 5) - 1
        features[5:8] = extra * 4 - 0.3, wanted_ahead * 4, wanted_behind * 4
        features[8:11] = np.minimum(packets, 5) - 1, first - 0.5, np.minimum(behind, 3)
        features[11:13] = left / ages * 3 - 2, 2 / left - 0.5
        features[13] = (left - np.roll(left, 1) * ~first) / ages * 3 - 1.5
        features[14] = (np.where(last, ages + 1, np.roll(left, -1)) - left) / ages * 3 - 1.5
        features[15] = np.log1p(wanted * left) * 2 - 0.5
        features[16] = np.minimum(np.log(rough_share(packets * packet_nats)), 2) / 2
        features[PACKET_FEATURES:] = road_features[road].T
        arrays = features.T.copy(), np.minimum(log_wanted, 0), road, vehicle, slot[start], road_features
        return cls(*map(torch.from_numpy, arrays))


def _road_features(slots: Array, wanted: Array) -> Array:
    """What the road's packets want now, and how much it can expect to come."""
    arrivals = slots[..., PRESENT] * slots[..., ARRIVAL_PROBABILITY]
    expected = np.minimum((arrivals * slots[..., NOISE_TO_SIGNAL]).sum(axis=1) * 40, 20)
    columns = np.minimum(wanted, 3) - 0.7, np.log(wanted + 0.05), expected - 1, arrivals.sum(axis=1) - 2
    return np.column_stack(columns).astype(np.float32)


def _sums(values: Tensor, group: Tensor, groups: int) -> Tensor:
    return values.new_zeros(groups).scatter_add_(0, group, values)


class QueueActor(LinkActor):
    """Each packet bids for power, is told what the softmax would make of all the bids, and bids again.

    A vehicle's weight is the sum of its packets' bids. For the critic, each packet also says what it will cost.
    """

    BANDIT = False
    PPO_KEYWORDS: ClassVar[dict[str, Any]] = {"clip_range": 0.5, "vf_coef": 0.3, "max_grad_norm": 1.0}
    VALUE_CONTRAST = 10.0

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read = nn.Linear(PACKET_FEATURES + ROAD_FEATURES, width)
        self.think = nn.ModuleList(nn.Linear(width, width) for _ in range(ROUNDS))
        self.hear = nn.ModuleList(nn.Linear(3, width, bias=False) for _ in range(ROUNDS))
        say = [nn.Linear(width, 3) for _ in range(ROUNDS + 1)]
        for layer in say:
            layer.weight.data *= 0.1
            layer.bias.data.zero_()
        self.say = nn.ModuleList(say)
        self.road_value = nn.Sequential(nn.Linear(ROAD_FEATURES + 1, width), nn.SiLU(), nn.Linear(width, 1))

    @classmethod
    def design(cls, task: QueuesTask, policy: str) -> dict[str, bool]:
        return {}

    def optimiser(self) -> Soap:
        return Soap(self.parameters())

    @staticmethod
    def learning_rate_share(progress: float) -> float:
        return min(0.1 + 50 * progress, 1, 1.5 * (1 - progress))

    def inputs(self, task: QueuesTask, observation: Array) -> Array:
        config, rows = task.config, task.observations.rows(observation)
        symbols = config.bandwidth_hz * config.slot_s
        inputs = np.empty((len(rows), task.params.slots, QUEUE + task.params.deadline_slots), np.float32)
        inputs[..., PRESENT], inputs[..., QUEUE:] = (
            task.observations.present(observation),
            rows[..., : QUEUE_START - 1 : -1],
        )
        inputs[..., NOISE_TO_SIGNAL] = radio.inverse_snr(task.observations.gain_db(observation), config)
        inputs[..., MARGIN_NATS], inputs[..., PACKET_NATS] = (
            task.params.q_inverse / math.sqrt(symbols),
            config.packet_bits * radio.LN2 / symbols,
        )
        inputs[..., AGES], inputs[..., ARRIVAL_PROBABILITY] = (
            task.params.deadline_slots,
            task.params.arrival_probability,
        )
        return inputs[:, None]

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        roads, _, slots, _ = inputs.shape
        packets = Packets(*(one.to(inputs.device) for one in Packets.of(inputs[:, 0].cpu().numpy())))
        vehicle_road = packets.vehicle_slot // slots

        def bids(said: Tensor) -> tuple[Tensor, Tensor]:
            """Each vehicle's weight, and how far each packet has given up."""
            giving_up = 4 * said[:, 1] - 2
            bid = (packets.log_wanted + said[:, 0] - softplus(giving_up)).clamp(-30, 30).exp()
            return _sums(bid, packets.vehicle, len(vehicle_road)), giving_up

        hidden = silu(self.read(packets.features))
        said = self.say[0](hidden)
        for round_ in range(ROUNDS):
            weight, giving_up = bids(said)
            log_total = _sums(weight, vehicle_road, roads).gather(0, packets.road).log()
            log_granted = weight.log().gather(0, packets.vehicle) - log_total - packets.log_wanted
            heard = 2 * torch.stack([log_total.clamp(-2, 2), log_granted.clamp(-1.5, 2), giving_up.sigmoid()], 1)
            hidden = hidden + silu(self.think[round_](hidden) + self.hear[round_](heard))
            said = said + self.say[round_ + 1](hidden)

        weights = inputs.new_zeros(roads * slots).index_copy(0, packets.vehicle_slot, bids(said)[0].log())
        value = _sums(said[:, 2], packets.road, roads)
        value = value + 3 * self.road_value(torch.cat([packets.road_features, value[:, None] / 4], 1))[:, 0]
        return nn.functional.pad(weights.view(roads, 1, slots), (1, 0)), value

    def counted(self, inputs: Tensor) -> Tensor:
        return nn.functional.pad(inputs[..., QUEUE:].sum(-1).sign(), (1, 0))

    def action(self, task: QueuesTask, output: Tensor, inputs: Tensor) -> Tensor:
        # Log shares lie below 0, and this moves them towards the middle of the bounds.
        return output[:, 0, 1 : 1 + task.params.slots] + 3


ACTOR = QueueActor
