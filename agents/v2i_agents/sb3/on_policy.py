"""The Deep Sets networks as a policy for PPO and A2C."""

import math
from typing import Any

import torch
from gymnasium.spaces import Space
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from v2i_agents.learnt.networks import DeepSetsCritic, action_mask
from v2i_agents.sb3.deep_sets import DeepSetsMixin


class MaskedGaussian(DiagGaussianDistribution):
    """A Gaussian whose elements with no effect are left out of the log-probability: they would only add variance."""

    distribution: Any

    def __init__(self, mean: Tensor, log_std: Tensor, mask: Tensor) -> None:
        super().__init__(mean.shape[1])
        self.distribution = torch.distributions.Normal(mean, log_std.exp(), validate_args=False)
        self._mask = mask

    def log_prob(self, actions: Tensor) -> Tensor:
        return torch.sum(self.distribution.log_prob(actions) * self._mask, 1)

    def entropy(self) -> Tensor:
        return torch.sum(self.distribution.entropy() * self._mask, 1)


class SetPolicy(DeepSetsMixin, ActorCriticPolicy):
    """A Deep Sets policy for Stable-Baselines3's PPO and A2C, for the tasks with one cell.

    One small network is shared by all vehicles, so permuting the vehicles permutes the actions, and the weights serve
    any number of vehicles. Pass the class to the algorithm, which supplies the spaces and the learning rate.

    Args:
        width: The size of the hidden layers. Give it in `policy_kwargs`; `net_arch` has no effect.
        log_std_init: The log of the exploration noise's first standard deviation, in the action's units.

    Raises:
        InputError: If the task is not one cell with continuous actions, or the observations are normalised.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from v2i_agents.sb3 import SetPolicy, make_vec_env
        >>> env = make_vec_env("V2I/Highway-v0", n_envs=4, reward="log_latency")
        >>> model = PPO(SetPolicy, env, gamma=0, policy_kwargs={"width": 16})
        >>> model.predict(env.reset())[0].shape
        (4, 30)
    """

    def __init__(
        self,
        observation_space: Space[Any],
        action_space: Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        log_std_init: float = math.log(0.6),
        **kwargs: Any,
    ) -> None:
        super().__init__(observation_space, action_space, lr_schedule, width=width, log_std_init=log_std_init, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor, self.critic = self._networks()
        self.log_std = nn.Parameter(torch.full((1,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _networks(self) -> tuple[Any, nn.Module]:
        return self._deep_sets_actor(), DeepSetsCritic(self.width // 2)

    def get_distribution(self, obs: Any) -> MaskedGaussian:
        mean = self.actor(obs.float())
        return MaskedGaussian(mean, self.log_std, action_mask(obs, mean.shape[1]))

    def predict_values(self, obs: Any) -> Tensor:
        values: Tensor = self.critic(obs.float())
        return values

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()
