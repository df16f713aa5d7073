"""The interface of a model-informed policy, and the parts that the families' networks share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.learnt.model_informed.distributions import Distribution, Gaussian
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.tasks.task import Task


class ModelInformedActor(nn.Module, ABC):
    """Maps inputs (N, cells, slots, features) to an output (N, cells, 1 + slots) and the critic's value (N,).

    A slot's first feature is 1 if it holds a vehicle. Each cell's output is one number for the cell as a whole, such as
    its bandwidth or its power, and then one for each slot, such as its log power weight. Any axis of the inputs may be
    padded with zeros at its end, so one network serves tasks of every size. The scheduling tasks, whose action
    is a choice, have layouts and a distribution of their own.

    The constants are the hyperparameters of the default learner that differ between families.
    """

    BANDIT: ClassVar[bool] = True
    """Whether the task is learnt as a contextual bandit: with no critic, and one forward pass for a whole group.

    A group's environments differ at most in a bandwidth that they have chosen, which hardly moves the best allocation.
    """
    GAE_LAMBDA = 0.8
    CLIP_RANGE = 0.2
    VALUE_COEFFICIENT = 0.5
    MAX_GRAD_NORM = 0.5
    WITHIN_GROUP_SCALE = 1.0
    """The factor on the critic's errors within a group, relative to the group's mean error."""
    EPISODE_STEPS: ClassVar[int | None] = None
    """Training cuts a sequential task's episodes after so many steps, to meet more roads. None plays them whole."""

    @classmethod
    def design(cls, task: Any, policy: str) -> dict[str, bool]:
        """The constructor's keywords for a task, apart from the width."""
        return {}

    @abstractmethod
    def inputs(self, task: Any, observation: Array) -> Array:
        """The network's inputs for a batch of observations."""

    def action_mask(self, inputs: Tensor) -> Tensor:
        """In the shape of the output: 1 for each element that has an effect. Only the Gaussian below asks for it."""
        raise NotImplementedError

    def distribution(self, output: Tensor, inputs: Tensor, noise: float) -> Distribution:
        """The distribution over actions, at a level of exploration. The tensors may have any leading axes."""
        mask = self.action_mask(inputs.flatten(0, -4))
        return Gaussian(output, noise, mask.view(output.shape))

    def action(self, task: Task, output: Tensor, inputs: Tensor) -> Tensor:
        """(N, size): the task's action for one from `distribution`, which may be padded. It is not yet clipped.

        Each cell has its log weights and then, if the task takes it, the output for the cell as a whole.
        """
        cells = task.parts
        slots = task.params.slots // cells
        weights = output[:, :cells, 1 : 1 + slots]
        present = inputs[:, :cells, :slots, 0]
        # A mid-range of 0 fits the bounds best, and keeps the allocation. Absent slots are 0, within the others' range.
        middle = (weights.amax(-1, keepdim=True) + weights.amin(-1, keepdim=True)) / 2
        return torch.cat([(weights - middle) * present, output[:, :cells, :1]], 2).flatten(1)[:, : task.actions.size]

    @staticmethod
    def episode_seeds(task: Task, rng: np.random.Generator, count: int) -> Array:
        """The seeds of so many episodes to train on."""
        return rng.integers(2**63, size=count)

    def luck(self, transition: Any, output: Tensor, inputs: Tensor) -> Tensor | float:
        """(N,): a control variate, which training takes off each reward. Its mean is 0 whatever the action."""
        return 0.0

    def optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), fused=True)

    @staticmethod
    def learning_rate_factor(progress: float) -> float:
        """The schedule of the learning rate, as progress goes from 0 to 1."""
        return 1 - progress

    def on_device(self, values: Array) -> Tensor:
        """An array as a tensor on the network's device."""
        return torch.from_numpy(values).to(next(self.parameters()).device)

    def act(self, task: Task, observation: Array) -> Tensor:
        """The task's most likely actions for a batch of observations."""
        inputs = self.on_device(self.inputs(task, observation))
        output, _ = self(inputs)
        return self.action(task, self.distribution(output, inputs, 1.0).mode(), inputs)

    def play(self, task: Task, observation: Array) -> Tensor:
        """The trained agent's actions. A family may search further here than training and its validation do."""
        return self.act(task, observation)


def slot_features(roads: RaggedBatch, columns: list[Real]) -> Array:
    """(N, slots, 1 + columns): a flag for presence, and then the columns, each packed or one value for all."""
    packed = np.ones((roads.count.sum(), 1 + len(columns)), np.float32)
    for index, column in enumerate(columns, 1):
        packed[:, index] = column
    padded = np.zeros((len(roads.count), roads.slots, packed.shape[1]), np.float32)
    padded[roads.row, roads.slot] = packed
    return padded
