"""The model-informed policy for Scheduling: `max-weight`, with weights from a graph network.

The network gives a cost w_k for leaving vehicle k's packet waiting after this time slot, and a further cost w_kj for
leaving both k's and j's. If the set S is served, a waiting packet is left with the probability p_k = ε_k(S), which the
error table gives, and which is 1 outside S. Given S the packets fail independently, so the expected cost of S is

    Σ_k w_k·p_k + Σ_{k<j} w_kj·p_k·p_j

The agent serves the set for which that is least.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.heuristics.scheduling import ErrorTables, GreedySearch
from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.model_informed.distributions import Softmax
from v2i_agents.learnt.model_informed.graph import MessagePassing, Weights, once_for_each_group
from v2i_agents.learnt.model_informed.soap import Soap, warm_up_and_decay
from v2i_gym.arrays import Array
from v2i_gym.radio import rician
from v2i_gym.solvers import roads
from v2i_gym.solvers.error_table import members
from v2i_gym.solvers.scheduling import MOST_VEHICLES
from v2i_gym.solvers.shared_work import SharedResult
from v2i_gym.tasks.scheduling.spaces import Observation
from v2i_gym.tasks.scheduling.task import SchedulingTask
from v2i_gym.tasks.task import Task

# A vehicle's inputs are these, then its own features, those of its pair with each vehicle, and its ε in each set.
WAITING, SLOTS_LEFT, DEADLINE_SLOTS, FEATURES = range(4)
VEHICLE_FEATURES, PAIR_FEATURES = 8, 7
TIME_FEATURES, PAIR_TIME_FEATURES = 6, 4
ROUNDS = 3
TRAINING_DRAWS = 256  # Of the fading, for a table. Training meets thousands of roads, and rough tables serve it.
KEPT_TASKS = 8  # With domain randomisation, several tasks take turns.
NOT_ALLOWED = 1e4  # The cost of serving a vehicle that has no packet.


def _log_error(errors: Array) -> Array:
    """The floor hides what a table of few draws cannot resolve."""
    return np.asarray(np.log(errors + 2e-3) / 2 + 1.5)


def _road_features(task: SchedulingTask, seen: Observation, pair_errors: Array) -> Array:
    """(N, K, ·): the features of each vehicle and of its pairs that last for a whole episode.

    Each is scaled and shifted to about ±1. Trained weights depend on these constants, and on the order.
    """
    antennas, vehicles = task.config.antennas, task.config.vehicles
    noise = task.params.noise(seen.gain_db)
    alone = pair_errors.diagonal(axis1=1, axis2=2)
    in_a_pair = pair_errors.mean(axis=2)
    vehicle_features = {
        "log_noise": np.log(noise).clip(-8, 4) / 1.5 + 1,
        "noise": np.minimum(noise, 3) * 2 - 1,
        "sine": np.abs(seen.direction) * 3 - 2,
        "cosine": np.sqrt(1 - seen.direction**2) * 3 - 1.5,
        "error_alone": np.minimum(alone * 10, 3),
        "log_error_alone": _log_error(alone),
        "error_in_a_pair": in_a_pair * 4 - 1,
        "log_error_in_a_pair": _log_error(in_a_pair),
    }

    correlation = rician.correlations(seen.direction, antennas)
    # Directions whose sines differ by 2 have the same steering vector.
    distance = np.abs((seen.direction[:, :, None] - seen.direction[:, None] + 1) % 2 - 1)
    errors_of_other = pair_errors.swapaxes(1, 2)
    pair_features = {
        "error": pair_errors * 3 - 1,
        "log_error": _log_error(pair_errors),
        "error_of_other": errors_of_other * 3 - 1,
        "log_error_of_other": _log_error(errors_of_other),
        "both_fail": pair_errors * errors_of_other * 3 - 0.5,
        "correlation": correlation * 3 - 0.7,
        "log_distance": np.log(distance * antennas + 0.3) - 1.5,
    }
    of_vehicles = np.stack(list(vehicle_features.values()), -1)
    of_pairs = np.stack(list(pair_features.values()), -1).reshape(len(noise), vehicles, -1)
    return np.concatenate([of_vehicles, of_pairs], -1)


def _time_features(slots_left: Tensor, deadline: Tensor) -> tuple[Tensor, Tensor]:
    """The features of each vehicle's deadline (N, K, ·), and of each pair's (N, K, K, ·)."""
    of_vehicles = [slots_left == 1, slots_left == 2, slots_left == 3, slots_left >= 4, slots_left == deadline]
    due_later_by = slots_left[:, None] - slots_left[:, :, None]
    of_pairs = [due_later_by == 0, due_later_by == 1, due_later_by == -1, due_later_by.clamp(-3, 3) / 2]
    return torch.stack([*of_vehicles, slots_left.log() - 1], -1), torch.stack(of_pairs, -1)


class RoadBatch(NamedTuple):
    """N roads, with the part of their inputs that is worked out only once."""

    errors: ErrorTables | GreedySearch
    inputs: Array

    @classmethod
    def of(cls, task: SchedulingTask, seen: Observation, draws: int) -> "RoadBatch":
        errors = ErrorTables(task, seen, draws) if task.config.has_optimum else GreedySearch(task, seen)
        columns = [np.zeros((*seen.waiting.shape, FEATURES)), _road_features(task, seen, errors.pair_errors)]
        if isinstance(errors, ErrorTables):
            columns.append(np.array([road.table.T for road in errors.roads]))
        return cls(errors, np.concatenate(columns, -1, dtype=np.float32))


class SchedulingActor(ModelInformedActor):
    """A graph network with a node for each vehicle. Its output (N, 1, 2^K) is minus each set's expected cost.

    What a packet costs from the next time slot on depends on the road and the deadlines, and not on who waits now. So
    the network is not told who waits. The critic shares its weights: a state's value is minus the least expected cost,
    less the losses that come in any case.
    """

    BANDIT = False
    GAE_LAMBDA = 0.3
    CLIP_RANGE, VALUE_COEFFICIENT, MAX_GRAD_NORM = 0.3, 1.0, 1.0
    WITHIN_GROUP_SCALE = 3.0

    def __init__(self, width: int) -> None:
        super().__init__()
        pair_width = width // 2
        self.vehicle_encoder = nn.Linear(VEHICLE_FEATURES + TIME_FEATURES, width)
        self.pair_encoder = nn.Linear(PAIR_FEATURES + PAIR_TIME_FEATURES, pair_width)
        self.rounds = nn.ModuleList(MessagePassing(width, pair_width) for _ in range(ROUNDS))
        self.vehicle_head = nn.Linear(width, 2)
        self.pair_head = nn.Linear(pair_width, 1)
        for head in self.vehicle_head, self.pair_head:
            head.weight.data *= 0.1
            head.bias.data.zero_()
        self._latest: dict[SchedulingTask, tuple[tuple[int, bytes, bytes], SharedResult[RoadBatch]]] = {}

    def optimiser(self) -> Soap:
        return Soap(self.parameters())

    @staticmethod
    def learning_rate_factor(progress: float) -> float:
        return warm_up_and_decay(progress)

    def _road_batch(self, task: SchedulingTask, seen: Observation, draws: int) -> RoadBatch:
        """A road lasts for a whole episode, so each task's latest batch is kept."""
        key = draws, seen.direction.tobytes(), seen.gain_db.tobytes()
        if task not in self._latest or self._latest[task][0] != key:
            self._latest[task] = key, SharedResult(lambda: RoadBatch.of(task, seen, draws))
        if len(self._latest) > KEPT_TASKS:
            del self._latest[next(iter(self._latest))]
        _, batch = self._latest[task]
        return batch.use()

    def inputs(self, task: SchedulingTask, observation: Array, draws: int = TRAINING_DRAWS) -> Array:
        """They cannot be padded, so all the tasks of a training run need the same number of vehicles."""
        seen = task.observations.decode(observation)
        inputs = self._road_batch(task, seen, draws).inputs.copy()
        inputs[..., WAITING] = seen.waiting
        inputs[..., SLOTS_LEFT] = seen.slots_left
        inputs[..., DEADLINE_SLOTS] = task.params.deadline_slots
        return inputs[:, None]

    def weights(self, inputs: Tensor) -> Weights:
        """They are 0 where no packet waits."""
        graphs = inputs[:, 0, :, SLOTS_LEFT : _table_start(inputs)]
        vehicle, pair, later_losses = once_for_each_group(self._network, graphs)
        waiting = inputs[:, 0, :, WAITING]
        return Weights(vehicle * waiting, pair * (waiting[:, :, None] * waiting[:, None]), later_losses)

    def _network(self, graphs: Tensor) -> Weights:
        """The weights if all vehicles wait, from the inputs between `WAITING` and the table."""
        count = graphs.shape[1]
        sizes = [1, 1, VEHICLE_FEATURES, count * PAIR_FEATURES]
        slots_left, deadline, of_vehicles, of_pairs = torch.split(graphs, sizes, -1)
        slots_left = slots_left[..., 0]
        vehicle_times, pair_times = _time_features(slots_left, deadline[..., 0])
        vehicles = self.vehicle_encoder(torch.cat([of_vehicles, vehicle_times], -1))
        pairs = self.pair_encoder(torch.cat([torch.unflatten(of_pairs, -1, (count, -1)), pair_times], -1))
        is_pair = ~torch.eye(count, dtype=torch.bool, device=graphs.device)
        for message_passing in self.rounds:
            vehicles, pairs = message_passing(vehicles, pairs, edges=is_pair / 4)

        # Untrained, a packet's weight halves with each further attempt that it has, and a pair's is about 0.
        log_factor, later_losses = self.vehicle_head(vehicles).unbind(-1)
        vehicle = (log_factor - 0.7 * (slots_left - 1)).clamp(-20, 3).exp()
        one_way = self.pair_head(pairs)[..., 0]
        pair = 0.03 * (one_way + one_way.mT).clamp(-6, 6).sinh()
        # A packet that is due is dropped if it is left, and so is in no other's way.
        stays = slots_left > 1
        both_stay = stays[:, :, None] & stays[:, None] & is_pair
        return Weights(vehicle, pair * both_stay, later_losses.sum(1))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        weights = self.weights(inputs)
        costs = weights.expected_costs(inputs[:, 0, :, _table_start(inputs) :])
        idle_served = (1 - inputs[:, 0, :, WAITING]) @ _members(inputs).T
        costs = costs + NOT_ALLOWED * idle_served
        return -costs[:, None], -costs.min(1).values - weights.later_losses

    def distribution(self, output: Tensor, inputs: Tensor, noise: float) -> Softmax:
        """The noise is the softmax's temperature, in packets."""
        return Softmax(output / noise)

    def action(self, task: Task, output: Tensor, inputs: Tensor) -> Tensor:
        return _members(inputs)[output.flatten()].long()

    def act(self, task: Task, observation: Array) -> Tensor:
        """With the full error table, or above `MOST_VEHICLES` by a greedy search."""
        assert isinstance(task, SchedulingTask)
        inputs = self._full_inputs(task, observation)
        if task.config.vehicles <= MOST_VEHICLES:
            return self.action(task, self(inputs)[0].argmax(-1), inputs)
        seen = task.observations.decode(observation)
        vehicle, pair, _ = (one.detach().cpu().numpy() for one in self.weights(inputs))
        search = self._road_batch(task, seen, roads.DRAWS).errors
        assert isinstance(search, GreedySearch)
        # A delivered packet saves its own cost and those of its pairs. For two, their pair is then counted twice.
        saved = vehicle + pair.sum(axis=2)
        return self.on_device(search.heaviest_sets(saved, seen.waiting, pair_weights=-pair))

    def action_logits(self, task: SchedulingTask, observation: Array, temperature: Tensor) -> Tensor:
        """(N, K, 2): for SB3, which draws each vehicle's decision on its own. The best set's are the largest.

        The logit of serving a vehicle is the advantage of the best set that holds it over the best that does not.
        """
        inputs = self._full_inputs(task, observation)
        output, _ = self(inputs)
        holds = _members(inputs).T.bool()
        advantage = output.where(holds, -torch.inf).amax(-1) - output.where(~holds, -torch.inf).amax(-1)
        tie_break = 0.01 * (2 * self.action(task, output.argmax(-1), inputs) - 1)
        of_serving = (advantage / temperature + tie_break).clamp(-30, 30)
        return torch.stack([torch.zeros_like(of_serving), of_serving], -1)

    def _full_inputs(self, task: SchedulingTask, observation: Array) -> Tensor:
        return self.on_device(self.inputs(task, observation, roads.DRAWS))


def _table_start(inputs: Tensor) -> int:
    return FEATURES + VEHICLE_FEATURES + inputs.shape[2] * PAIR_FEATURES


def _members(inputs: Tensor) -> Tensor:
    """(2^K, K): 1 where a set holds a vehicle."""
    return torch.from_numpy(members(inputs.shape[2])).to(inputs)
