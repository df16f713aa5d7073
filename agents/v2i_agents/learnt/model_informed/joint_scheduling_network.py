"""The graph network that weighs the packets of JointScheduling. It has a node for each vehicle."""

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.heuristics.joint_scheduling import decays, urgency
from v2i_agents.heuristics.set_search import Roads
from v2i_agents.learnt.model_informed.graph import MessagePassing, Weights
from v2i_gym.arrays import Array, Real
from v2i_gym.tasks.joint_scheduling.spaces import Observation
from v2i_gym.tasks.joint_scheduling.task import JointSchedulingTask

# A vehicle's row of a graph has these, and then its ε beside each vehicle.
PRESENT, SLOTS_LEFT, SLOTS_TO_NEXT, PERIOD, LAYERS, ANTENNAS, DIRECTION, NOISE, BASE_WEIGHT, PAIR_ERRORS = range(10)
VEHICLE_FEATURES, PAIR_FEATURES = 19, 9
ROUNDS = 2
FLOOR, SLOPE = 0.7, 0.8  # Those of `contention-aware`. Stored weights correct these, so they stay if it is tuned anew.


def graphs_of(task: JointSchedulingTask, seen: Observation, roads: Roads) -> Array:
    """(N, K, ·): all that the network is given. It is the same for copies of one road, whoever waits."""
    params = task.params
    columns: list[Real] = [
        seen.present,
        seen.slots_left,
        seen.slots_to_next,
        params.period_slots,
        params.layers,
        task.config.antennas,
        seen.direction,
        roads.noise.clip(1e-4, 1e2),
        urgency(decays(roads, FLOOR, SLOPE), seen.slots_left),
    ]
    of_vehicles = np.stack(np.broadcast_arrays(*columns), axis=-1) * seen.present[..., None]
    return np.concatenate([of_vehicles, roads.pair_errors], axis=-1, dtype=np.float32)


def _log_error(errors: Tensor) -> Tensor:
    """The floor hides what few draws cannot resolve."""
    return (errors + 1e-2).log() / 2 + 1.2


def _features(graphs: Tensor, is_pair: Tensor) -> tuple[Tensor, Tensor]:
    """The features of each vehicle (N, K, ·) and of each pair (N, K, K, ·).

    Each is scaled to about ±1, and counts of vehicles are per time slot, so that they mean the same on any road.
    Trained weights depend on these constants, and on the order.
    """
    present, slots_left, slots_to_next, period, layers, antennas, direction, noise = graphs.unbind(-1)[:BASE_WEIGHT]
    period, layers, slots_left = period.clamp(min=1), layers.clamp(min=1), slots_left.clamp(min=1)
    errors = graphs[..., PAIR_ERRORS:]
    conflict = (errors + errors.mT) / 2
    due_later_by = slots_to_next[:, None] - slots_to_next[:, :, None]
    is_due_first = (due_later_by <= 0) * is_pair
    conflicts_per_slot = conflict.sum(2) / period
    # A vehicle with a large ν needs much of the power.
    demand = noise.clamp(max=2)[:, None] * is_pair
    of_vehicles = {
        "log_noise": (noise + 1e-4).log().clamp(-5, 3) / 2 + 0.5,
        "noise": noise.clamp(max=3) * 2 - 1,
        "sine": direction.abs() * 3 - 2,
        "cosine": (1 - direction**2).sqrt() * 3 - 1.5,
        "conflicts": conflicts_per_slot * 2.5 - 1,
        "log_conflicts": _log_error(conflicts_per_slot),
        "own_errors": errors.sum(2) / period * 2.5 - 1,
        "load": present.sum(1, keepdim=True) / (period * layers) * 5 - 4,
        "demand": demand.sum(2) / period - 1.5,
        "load_until_due": is_due_first.sum(2) / (slots_left * layers) * 2 - 1.5,
        "conflicts_until_due": (conflict * is_due_first).sum(2) / slots_left * 2 - 0.7,
        "demand_until_due": (demand * is_due_first).sum(2) / slots_left - 1.5,
        "is_due": slots_left == 1,
        "has_two_slots": slots_left == 2,
        "has_three_slots": slots_left == 3,
        "is_new": slots_to_next == period,
        "share_of_period_left": slots_left / period * 3 - 1.5,
        "log_slots_left": slots_left.log() - 1.3,
        "log_period": period.log() - 2.1,
    }
    # Directions whose sines differ by 2 have the same steering vector.
    distance = ((direction[:, :, None] - direction[:, None] + 1) % 2 - 1).abs()
    of_pairs = {
        "error": errors * 3 - 0.5,
        "error_of_other": errors.mT * 3 - 0.5,
        "log_error": _log_error(errors),
        "log_error_of_other": _log_error(errors.mT),
        "log_distance": (distance * antennas[..., None] + 0.3).log() / 1.5 - 1.5,
        "due_together": due_later_by == 0,
        "due_in_turn": due_later_by.abs() == 1,
        "time_apart": due_later_by.abs() / period[..., None] * 4 - 1,
        "due_later_by": due_later_by / period[..., None] * 2.7,
    }
    return torch.stack(list(of_vehicles.values()), -1), torch.stack(list(of_pairs.values()), -1)


class PacketWeights(nn.Module):
    """From graphs to `Weights`. Untrained, it gives those of `contention-aware`, and none for pairs."""

    def __init__(self, width: int) -> None:
        super().__init__()
        pair_width = width // 2
        self.vehicle_encoder = nn.Linear(VEHICLE_FEATURES, width)
        self.pair_encoder = nn.Linear(PAIR_FEATURES, pair_width)
        self.rounds = nn.ModuleList(MessagePassing(width, pair_width) for _ in range(ROUNDS))
        self.vehicle_head = nn.Linear(width, 2)
        self.pair_head = nn.Linear(pair_width, 1)
        for parameter in *self.vehicle_head.parameters(), *self.pair_head.parameters():
            nn.init.zeros_(parameter)

    def forward(self, graphs: Tensor) -> Weights:
        present = graphs[..., PRESENT]
        is_pair = present[:, :, None] * present[:, None] * (1 - torch.eye(present.shape[1], device=graphs.device))
        # Over a longer period, two packets meet in fewer of the time slots.
        per_slot = is_pair / graphs[..., PERIOD, None].clamp(min=1)
        of_vehicles, of_pairs = _features(graphs, is_pair)
        vehicles, pairs = self.vehicle_encoder(of_vehicles), self.pair_encoder(of_pairs)
        for message_passing in self.rounds:
            vehicles, pairs = message_passing(vehicles, pairs, per_slot)

        # A packet that is due is dropped if it is left. It then costs 1, and is in no other's way.
        stays = graphs[..., SLOTS_LEFT] > 1
        log_factor, later_losses = self.vehicle_head(vehicles).unbind(-1)
        vehicle = graphs[..., BASE_WEIGHT] * (log_factor * stays).clamp(-8, 8).exp()
        one_way = self.pair_head(pairs)[..., 0]
        symmetric = (one_way + one_way.mT).clamp(-6, 6).sinh()
        both_stay = stays[:, :, None] & stays[:, None]
        # The factors 0.08 and 0.3 set the scale of the heads' outputs. Trained weights depend on them.
        pair = 0.08 * per_slot * symmetric * both_stay
        return Weights(vehicle, pair, 0.3 * (later_losses * present).sum(1))
