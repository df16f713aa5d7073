"""What the learner needs of a network."""

import importlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.tasks.task import Task


class LinkActor(nn.Module, ABC):
    """Inputs (N, cells, slots, features) → an output (N, cells, 1 + slots), and a value (N,).

    A slot's first feature is 1 if it counts. A cell's output is one number of its own, and then a log weight for each
    slot. Zeros can be added at the end of any axis of the inputs, so one network serves tasks of every size.
    """

    # There is no critic, and copies that share their traffic all get the inputs of the first. Only a bandwidth that
    # they hold can differ, by the noise, and it hardly moves the best split.
    BANDIT: ClassVar[bool] = True
    PPO_KEYWORDS: ClassVar[dict[str, Any]] = {}  # Where it departs from SB3's defaults.
    VALUE_CONTRAST: ClassVar[float] = 1.0  # The critic's error within a group counts so many times its common error.

    @classmethod
    @abstractmethod
    def design(cls, task: Any, policy: str) -> dict[str, bool]:
        """The keywords that, with the width, make the network for a task."""

    @abstractmethod
    def inputs(self, task: Any, observation: Array) -> Array: ...

    @abstractmethod
    def counted(self, inputs: Tensor) -> Tensor:
        """As the output: which of its elements have an effect."""

    @abstractmethod
    def action(self, task: Any, output: Tensor, inputs: Tensor) -> Tensor:
        """(N, size): the task's action, but for its bounds. The output may be larger than the task needs."""

    def optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), fused=True)

    @staticmethod
    def learning_rate_share(progress: float) -> float:
        return 1 - progress

    def act(self, task: Task, observation: Array) -> Tensor:
        inputs = torch.from_numpy(self.inputs(task, observation)).to(next(self.parameters()).device)
        return self.action(task, self(inputs)[0], inputs)


def actor_class(kind: str) -> type[LinkActor]:
    found: type[LinkActor] = importlib.import_module(f"{__package__}.{kind}").ACTOR
    return found


def table(roads: RaggedBatch, columns: list[Real]) -> Array:
    """(N, slots, 1 + columns): the flag, and then the columns, each packed or one value for all."""
    packed = np.ones((roads.count.sum(), 1 + len(columns)), np.float32)
    for index, column in enumerate(columns, 1):
        packed[:, index] = column
    padded = np.zeros((len(roads.count), roads.slots, packed.shape[1]), np.float32)
    padded[np.arange(roads.slots) < roads.count[:, None]] = packed
    return padded


def head(width: int) -> nn.Linear:
    """An output that starts at 0, which is equal power."""
    layer = nn.Linear(width, 1)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def within_reach(weights: Tensor, present: Tensor) -> Tensor:
    """Log weights moved so that their mid-range is 0, which fits the action's bounds best. The split stays."""
    # Absent slots are 0, which is about the mean of the others, and so within their range.
    middle = (weights.amax(-1, keepdim=True) + weights.amin(-1, keepdim=True)) / 2
    return (weights - middle) * present
