"""The model-informed policy for JointScheduling: `contention-aware`, with weights that a graph network corrects.

As on Scheduling, the network gives a cost for leaving each packet waiting, and a further one for each pair. The
heuristic's beam search lists a few good choices under those costs, and the agent takes the one whose expected cost is
least. The critic shares the costs: a state's value is minus that least cost, less the losses that come in any case.
"""

import numpy as np
import torch
from gymnasium.utils.seeding import np_random
from torch import Tensor

from v2i_agents.heuristics import lookahead
from v2i_agents.heuristics.joint_scheduling import roads_of
from v2i_agents.heuristics.set_search import LatestRoads
from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.model_informed.distributions import Softmax
from v2i_agents.learnt.model_informed.graph import Weights, once_for_each_group
from v2i_agents.learnt.model_informed.joint_scheduling_network import PAIR_ERRORS, PRESENT, PacketWeights, graphs_of
from v2i_agents.learnt.model_informed.soap import Soap, warm_up_and_decay
from v2i_gym.arrays import Array
from v2i_gym.tasks.joint_scheduling.dynamics import JointSchedulingTransition
from v2i_gym.tasks.joint_scheduling.task import JointSchedulingTask
from v2i_gym.tasks.task import Task

CHOICES = lookahead.LISTED  # A choice is a set of vehicles to serve, with a power level for each.
# A vehicle's inputs: its level in each choice, the chance that each leaves its packet waiting, and its graph's row.
LEVELS, LEFT_WAITING, GRAPH = slice(0, CHOICES), slice(CHOICES, 2 * CHOICES), slice(2 * CHOICES, None)
KEPT_BATCHES = 5  # With domain randomisation, several tasks take turns.
SIZE_STEP = 16  # Roads whose numbers of vehicles round up to the same multiple of this are worked out together.
ROADS_DRAWN_PER_ROAD_PLAYED = 4
CROWDING_EXPONENT = 6  # A drawn road's odds of being played are (vehicles + 1)⁶.


class JointSchedulingActor(ModelInformedActor):
    """Its output (N, 1, `CHOICES`) is minus each listed choice's expected cost."""

    BANDIT = False
    GAE_LAMBDA = 0.7
    CLIP_RANGE = 0.3
    VALUE_COEFFICIENT = 100.0  # The critic's loss does most of the work, and it trains the costs that the policy uses.
    MAX_GRAD_NORM = 100.0
    WITHIN_GROUP_SCALE = 4.0
    EPISODE_STEPS = 64

    def __init__(self, width: int) -> None:
        super().__init__()
        self.network = PacketWeights(width)
        self._latest = LatestRoads(KEPT_BATCHES)

    def optimiser(self) -> Soap:
        return Soap(self.parameters())

    @staticmethod
    def learning_rate_factor(progress: float) -> float:
        return warm_up_and_decay(progress)

    @staticmethod
    def episode_seeds(task: Task, rng: np.random.Generator, count: int) -> Array:
        """Crowded roads are chosen most, since only they lose packets."""
        assert isinstance(task, JointSchedulingTask)
        seeds = rng.integers(2**63, size=ROADS_DRAWN_PER_ROAD_PLAYED * count)
        episodes = (task.params.traffic.episode(np_random(seed)[0]) for seed in seeds.tolist())
        vehicles = np.array([episode.next_block(1).counts[0] for episode in episodes])
        odds = (vehicles + 1.0) ** CROWDING_EXPONENT
        return rng.choice(seeds, count, replace=False, p=odds / odds.sum())

    @torch.no_grad()
    def inputs(self, task: JointSchedulingTask, observation: Array) -> Array:
        """(N, 1, K, ·): `LEVELS`, `LEFT_WAITING` and `GRAPH`. The search uses the network's costs as they are now."""
        seen = task.observations.decode(observation)
        roads = roads_of(self._latest, task, seen)
        graphs = graphs_of(task, seen, roads)
        levels, left_waiting = lookahead.list_choices(task.params, roads, self._costs(graphs), seen.waiting[:, None])
        columns = [levels[:, 0].swapaxes(1, 2), left_waiting[:, 0].swapaxes(1, 2), graphs]
        return np.concatenate(columns, axis=-1, dtype=np.float32)[:, None]

    @torch.no_grad()
    def play(self, task: Task, observation: Array) -> Tensor:
        """With one time slot of lookahead, which training does without."""
        assert isinstance(task, JointSchedulingTask)
        seen = task.observations.decode(observation)
        roads = roads_of(self._latest, task, seen)
        levels = lookahead.choose(task.params, roads, seen, lambda then: self._costs(graphs_of(task, then, roads)))
        return self.on_device(levels)

    def _costs(self, graphs: Array) -> lookahead.Costs:
        """The network's costs as arrays, for all the vehicle slots."""
        vehicle, pair, _ = (one.cpu().numpy() for one in self._weights(self.on_device(graphs)))
        empty = graphs.shape[1] - vehicle.shape[1]
        return lookahead.Costs(np.pad(vehicle, [(0, 0), (0, empty)]), np.pad(pair, [(0, 0), (0, empty), (0, empty)]))

    def _weights(self, graphs: Tensor) -> Weights:
        """The network's costs. The vehicle slots that are empty on all of these roads are cut off first."""
        size = max(int(graphs[..., PRESENT].sum(1).max()), 1)
        return once_for_each_group(self.network, graphs[:, :size, : PAIR_ERRORS + size])

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The work grows with the square of the number of vehicles, so roads of about one size go together."""
        rows = inputs[:, 0]
        size_class = (rows[..., GRAPH][..., PRESENT].sum(1) / SIZE_STEP).ceil()
        costs, later_losses = rows.new_zeros(len(rows), CHOICES), rows.new_zeros(len(rows))
        for one_class in sorted(set(size_class.tolist())):
            is_in_class = size_class == one_class
            alike = rows[:, : max(int(one_class), 1) * SIZE_STEP][is_in_class]
            weights = self._weights(alike[..., GRAPH])
            costs[is_in_class] = weights.expected_costs(alike[:, : weights.vehicle.shape[1], LEFT_WAITING])
            later_losses[is_in_class] = weights.later_losses
        return -costs[:, None], -costs.min(1).values - later_losses

    def distribution(self, output: Tensor, inputs: Tensor, noise: float) -> Softmax:
        """The noise is the softmax's temperature, in packets."""
        return Softmax(output / noise)

    def action(self, task: Task, output: Tensor, inputs: Tensor) -> Tensor:
        """(N, K): each vehicle's power level in the choice whose index is `output`."""
        return inputs[:, 0, : task.params.slots, LEVELS].take_along_dim(output, -1)[..., 0].long()

    def luck(self, transition: JointSchedulingTransition, output: Tensor, inputs: Tensor) -> Tensor:
        """The expected cost of the choice, less the cost of the packets that were in fact left.

        The expectation is over the fading and the decoding, and comes from the error probabilities ε.
        """
        weights = self._weights(inputs[:, 0, :, GRAPH])
        size = weights.vehicle.shape[1]
        expected = inputs[:, 0, :size, LEFT_WAITING].take_along_dim(output, -1)
        left = self.on_device(transition.undelivered[:, :size, None].astype(np.float32))
        expected_cost, cost = weights.expected_costs(torch.cat([expected, left], -1)).unbind(1)
        return expected_cost - cost

    def action_logits(self, task: JointSchedulingTask, observation: Array, temperature: Tensor) -> Tensor:
        """(N, K, levels): for SB3, which draws each vehicle's level on its own. Those of `play` are the largest."""
        inputs = self.on_device(self.inputs(task, observation))
        output, _ = self(inputs)
        levels = torch.arange(task.actions.count, device=inputs.device)
        has_level = inputs[:, 0, :, None, LEVELS] == levels[:, None]
        # A level's advantage is that of the best choice that gives it to the vehicle.
        of_choices = output - output.amax(-1, keepdim=True)
        advantage = of_choices[:, :, None].where(has_level, -1e3).amax(-1)
        is_played = self.play(task, observation)[..., None] == levels
        logits: Tensor = (advantage / temperature).clamp(min=-30)
        return logits + is_played * (0.01 - logits).detach()
