"""The model-informed policy for Queues: message passing between the waiting packets, which bid for power.

Its exploration noise starts wide: with less, the policy loses more packets on crowded roads.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from v2i_agents.learnt.migrate import ReadsOldLayerNames
from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.model_informed.soap import Soap, warm_up_and_decay
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.tasks.queues.spaces import QUEUE_START
from v2i_gym.tasks.queues.task import QueuesTask
from v2i_gym.tasks.task import Task

# A slot's inputs are these, and then its waiting packets by the time slots that they have left.
PRESENT, INVERSE_SNR, MARGIN_NATS, PACKET_NATS, DEADLINE_SLOTS, ARRIVAL_PROBABILITY, QUEUE = range(7)
PACKET_FEATURES, ROAD_FEATURES = 17, 4
ROUNDS = 4


class Packets(NamedTuple):
    """A row for each waiting packet of N roads, each vehicle's oldest first."""

    features: Tensor
    log_wanted: Tensor  # The log of the power share that would roughly meet its deadline and those ahead of it.
    road: Tensor
    vehicle: Tensor  # Its index among the vehicles with a backlog.
    vehicle_slot: Tensor  # For each of those vehicles, its index in the flattened slots.
    road_features: Tensor  # (N, ROAD_FEATURES)

    @classmethod
    def of(cls, slots: Array) -> "Packets":
        """From inputs (N, slots, ·)."""
        # Find the waiting packets, and give each the inputs of its vehicle's slot.
        rows = slots.reshape(-1, slots.shape[-1])
        slot, column = np.divmod(np.flatnonzero(rows[:, QUEUE:] > 0), rows.shape[1] - QUEUE)
        _, inverse_snr, margin_nats, packet_nats, deadline, _ = rows[:, :QUEUE].take(slot, axis=0).T
        road = slot // slots.shape[1]
        slots_left = (column + 1).astype(np.float32)

        # Each packet's place in its vehicle's queue.
        is_first = np.diff(slot, prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        first_packet = np.flatnonzero(is_first)
        vehicle = np.cumsum(is_first) - 1
        ahead = (np.arange(len(slot)) - first_packet[vehicle]).astype(np.float32)
        behind = np.bincount(vehicle)[vehicle] - ahead - 1
        left_of_previous = np.roll(slots_left, 1) * ~is_first
        left_of_next = np.where(is_last, deadline + 1, np.roll(slots_left, -1))
        unsent_of_first = rows[slot[first_packet], QUEUE + column[first_packet]]
        packets_to_send = unsent_of_first[vehicle] + ahead  # Before this one is delivered.

        def rough_share(nats: Array) -> Array:
            """The power share for this rate, by Shannon's formula with a fixed margin. It ignores interference."""
            share: Array = np.expm1(np.minimum(nats, 12) + margin_nats) * inverse_snr
            return share

        # The power share that each packet wants, to be sent at an even rate until its deadline.
        nats_to_send = packets_to_send * packet_nats
        rate_nats = nats_to_send / slots_left
        wanted = rough_share(rate_nats)
        log_wanted = np.log(wanted)
        wanted = np.minimum(wanted, 1.5)
        wanted_by_previous = np.roll(wanted, 1) * ~is_first
        wanted_by_next = np.roll(wanted, -1) * ~is_last
        extra_wanted = np.maximum(wanted - wanted_by_previous, 0)
        road_features = _road_features(slots, np.bincount(road, np.minimum(extra_wanted, 0.5), len(slots)))

        # Each is capped, scaled and shifted to about ±1, so that none dominates the first layer. Trained weights
        # depend on these constants, and on the order.
        packet_features = {
            "log_inverse_snr": (np.log(inverse_snr) + 5.5) / 1.5,
            "inverse_snr": np.minimum(inverse_snr * 50, 20) - 0.5,
            "log_wanted": np.minimum(log_wanted, 2) / 2 + 2,
            "wanted": wanted * 4 - 0.3,
            "rate": np.minimum(rate_nats, 5) - 1,
            "extra_wanted": extra_wanted * 4 - 0.3,
            "wanted_by_previous": wanted_by_previous * 4,
            "wanted_by_next": wanted_by_next * 4,
            "packets_to_send": np.minimum(packets_to_send, 5) - 1,
            "is_first": is_first - 0.5,
            "packets_behind": np.minimum(behind, 3),
            "time_left": slots_left / deadline * 3 - 2,
            "urgency": 2 / slots_left - 0.5,
            "time_after_previous": (slots_left - left_of_previous) / deadline * 3 - 1.5,
            "time_before_next": (left_of_next - slots_left) / deadline * 3 - 1.5,
            "log_energy": np.log1p(wanted * slots_left) * 2 - 0.5,
            "log_share_to_send_at_once": np.minimum(np.log(rough_share(nats_to_send)), 2) / 2,
        }
        features = np.array([*packet_features.values(), *road_features[road].T], np.float32)
        return cls(
            features=torch.from_numpy(features.T.copy()),
            log_wanted=torch.from_numpy(np.minimum(log_wanted, 0)),
            road=torch.from_numpy(road),
            vehicle=torch.from_numpy(vehicle),
            vehicle_slot=torch.from_numpy(slot[first_packet]),
            road_features=torch.from_numpy(road_features),
        )


def _road_features(slots: Array, wanted: Array) -> Array:
    """The power share that the road's packets need now, and the demand that it can expect, scaled as a packet's are."""
    arrivals = slots[..., PRESENT] * slots[..., ARRIVAL_PROBABILITY]
    expected_demand = (arrivals * slots[..., INVERSE_SNR]).sum(axis=1)
    features = {
        "wanted": np.minimum(wanted, 3) - 0.7,
        "log_wanted": np.log(wanted + 0.05),
        "expected_demand": np.minimum(expected_demand * 40, 20) - 1,
        "expected_arrivals": arrivals.sum(axis=1) - 2,
    }
    return np.column_stack(list(features.values())).astype(np.float32)


def _scatter_sum(values: Tensor, group: Tensor, groups: int) -> Tensor:
    return values.new_zeros(groups).scatter_add_(0, group, values)


class QueueActor(ReadsOldLayerNames, ModelInformedActor):
    """Each packet bids for power, gets a message with its outcome under all the bids, and revises its bid.

    A vehicle's power weight is the sum of its packets' bids. An output head gives three numbers for each packet: a
    correction to the log of the share that it needs, a logit for giving up on it, and its term of the critic's value.
    """

    BANDIT = False
    CLIP_RANGE, VALUE_COEFFICIENT, MAX_GRAD_NORM = 0.5, 0.3, 1.0
    WITHIN_GROUP_SCALE = 10.0

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = nn.Linear(PACKET_FEATURES + ROAD_FEATURES, width)
        self.updates = nn.ModuleList(nn.Linear(width, width) for _ in range(ROUNDS))
        self.messages = nn.ModuleList(nn.Linear(3, width, bias=False) for _ in range(ROUNDS))
        heads = [nn.Linear(width, 3) for _ in range(ROUNDS + 1)]
        for layer in heads:
            layer.weight.data *= 0.1
            layer.bias.data.zero_()
        self.output_heads = nn.ModuleList(heads)
        self.road_value = nn.Sequential(nn.Linear(ROAD_FEATURES + 1, width), nn.SiLU(), nn.Linear(width, 1))

    def optimiser(self) -> Soap:
        return Soap(self.parameters())

    @staticmethod
    def learning_rate_factor(progress: float) -> float:
        return warm_up_and_decay(progress)

    def inputs(self, task: QueuesTask, observation: Array) -> Array:
        config, params, rows = task.config, task.params, task.observations.rows(observation)
        symbols = config.bandwidth_hz * config.slot_s
        inputs = np.empty((len(rows), params.slots, QUEUE + params.deadline_slots), np.float32)
        inputs[..., PRESENT] = task.observations.present(observation)
        inputs[..., INVERSE_SNR] = radio.inverse_snr(task.observations.gain_db(observation), config)
        inputs[..., MARGIN_NATS] = params.q_inverse / math.sqrt(symbols)
        inputs[..., PACKET_NATS] = config.packet_bits * radio.LN2 / symbols
        inputs[..., DEADLINE_SLOTS] = params.deadline_slots
        inputs[..., ARRIVAL_PROBABILITY] = params.arrival_probability
        inputs[..., QUEUE:] = rows[..., : QUEUE_START - 1 : -1]
        return inputs[:, None]

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        roads, _, slots, _ = inputs.shape
        packets = Packets(*(one.to(inputs.device) for one in Packets.of(inputs[:, 0].cpu().numpy())))
        vehicle_road = packets.vehicle_slot // slots

        def bids(output: Tensor) -> tuple[Tensor, Tensor]:
            """Each vehicle's weight, and how far each packet has given up."""
            giving_up = 4 * output[:, 1] - 2
            bid = (packets.log_wanted + output[:, 0] - softplus(giving_up)).clamp(-30, 30).exp()
            return _scatter_sum(bid, packets.vehicle, len(vehicle_road)), giving_up

        hidden = silu(self.encoder(packets.features))
        output = self.output_heads[0](hidden)
        for round_ in range(ROUNDS):
            weight, giving_up = bids(output)
            log_total = _scatter_sum(weight, vehicle_road, roads).gather(0, packets.road).log()
            log_granted = weight.log().gather(0, packets.vehicle) - log_total - packets.log_wanted
            outcome = 2 * torch.stack([log_total.clamp(-2, 2), log_granted.clamp(-1.5, 2), giving_up.sigmoid()], 1)
            hidden = hidden + silu(self.updates[round_](hidden) + self.messages[round_](outcome))
            output = output + self.output_heads[round_ + 1](hidden)

        weights = inputs.new_zeros(roads * slots).index_copy(0, packets.vehicle_slot, bids(output)[0].log())
        value = _scatter_sum(output[:, 2], packets.road, roads)
        value = value + 3 * self.road_value(torch.cat([packets.road_features, value[:, None] / 4], 1))[:, 0]
        return nn.functional.pad(weights.view(roads, 1, slots), (1, 0)), value

    def action_mask(self, inputs: Tensor) -> Tensor:
        return nn.functional.pad(inputs[..., QUEUE:].sum(-1).sign(), (1, 0))

    def action(self, task: Task, output: Tensor, inputs: Tensor) -> Tensor:
        # Log shares lie below 0, and this moves them towards the middle of the bounds.
        return output[:, 0, 1 : 1 + task.params.slots] + 3
