"""The policy and the rollout buffer with which SB3's PPO trains a link network.

Each `group` neighbouring copies meet the same traffic, in pairs with opposite noise. An action is judged against the
rest of its group, which takes the luck of the traffic out of its advantage.
"""

from collections.abc import Generator
from typing import Any

import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor

from v2i_agents.model_informed.actor import LinkActor


def contrasted(grouped: Tensor, contrast: float) -> Tensor:
    """(groups, group), each further from its group's mean. Done to values and targets, it weighs the value loss.

    Only the differences within a group reach the advantages, so those are what the critic must get right.
    """
    return grouped if contrast == 1 else grouped.mean(1, keepdim=True).lerp(grouped, contrast)


class GroupPolicy(BasePolicy):
    """A Gaussian around the network's output, with the standard deviation `noise`."""

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Schedule, actor: LinkActor, group: int, **_: Any
    ) -> None:
        super().__init__(observation_space, action_space)
        self.actor, self.group, self.noise = actor, group, 1.0
        self.optimizer = actor.optimiser()

    def _mean(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The outputs and which of them count, (groups, group or 1, size), and the values."""
        distinct = inputs[:: self.group] if self.actor.BANDIT else inputs
        output, value = self.actor(distinct)
        shape = len(inputs) // self.group, -1, output[0].numel()
        values = value.repeat_interleave(len(inputs) // len(distinct))
        return output.reshape(shape), self.actor.counted(distinct).reshape(shape), values

    def _log_prob(self, actions: Tensor, mean: Tensor, counted: Tensor) -> Tensor:
        """Up to a constant, which PPO's ratio cancels."""
        return (((actions - mean) / self.noise).square() * counted).sum(2).flatten() / -2

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, counted, values = self._mean(inputs)
        half = torch.randn(len(mean), self.group // 2, mean.shape[2])
        actions = mean + self.noise * counted * torch.cat([half, -half], 1)
        return actions.flatten(0, 1), values, self._log_prob(actions, mean, counted)

    def evaluate_actions(self, inputs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        mean, counted, values = self._mean(inputs)
        values = contrasted(values.view(-1, self.group), self.actor.VALUE_CONTRAST).flatten()
        return values, self._log_prob(actions.view(len(mean), self.group, -1), mean, counted), None

    def predict_values(self, inputs: Tensor) -> Tensor:
        return inputs.new_zeros(len(inputs)) if self.actor.BANDIT else self.actor(inputs)[1]

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        output: Tensor = self.actor(observation)[0].flatten(1)
        return output


class GroupBuffer(RolloutBuffer):
    """Centres each group's advantages, and keeps the groups whole in its batches."""

    def __init__(self, *args: Any, group: int, contrast: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._group, self._contrast = group, contrast

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.returns[:] = (
            contrasted(torch.from_numpy(self.returns).view(-1, self._group), self._contrast)
            .view(self.returns.shape)
            .numpy()
        )
        grouped = self.advantages.reshape(-1, self._group)
        grouped -= grouped.mean(axis=1, keepdims=True)
        grouped /= grouped.std() + 1e-8

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        arrays = self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns
        grouped = [array.reshape(-1, self._group, *array.shape[2:]) for array in arrays]
        groups = len(grouped[0])
        size = max((batch_size or groups * self._group) // self._group, 1)
        order = torch.randperm(groups).numpy()
        for first in range(0, groups, size):
            rows = order[first : first + size] if size < groups else slice(None)
            yield RolloutBufferSamples(*(torch.from_numpy(array[rows]).flatten(0, 1) for array in grouped))
