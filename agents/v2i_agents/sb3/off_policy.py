"""The Deep Sets networks as policies for SAC and TD3.

Those algorithms keep actions in [-1, 1], while the networks work in the action's own units, which are natural logs.
"""

import math
from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from v2i_agents.learnt.networks import DeepSetsActor, DeepSetsCritic, action_mask
from v2i_agents.sb3.deep_sets import DeepSetsMixin


class _Actor(BasePolicy):
    def __init__(self, observation_space: Any, action_space: Box, network: DeepSetsActor) -> None:
        super().__init__(observation_space, action_space, squash_output=True)
        self.network = network
        self.log_std = nn.Parameter(torch.full((1,), math.log(0.6)))  # SAC's alone.
        self._high = torch.as_tensor(action_space.high)

    def forward(self, obs: Tensor) -> Tensor:
        return torch.tanh(self.network(obs.float()) / self._high.to(obs.device))

    def action_log_prob(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        """A sample, and its log-probability up to a constant, over the elements that have an effect."""
        mean = self.network(obs.float())
        noise = torch.randn_like(mean)
        action = torch.tanh((mean + noise * self.log_std.exp()) / self._high.to(obs.device))
        log_prob = -noise.square() / 2 - self.log_std - torch.log1p(1e-6 - action.square())
        return action, (log_prob * action_mask(obs, mean.shape[1])).sum(1)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation) if deterministic else self.action_log_prob(observation)[0]


class _Critics(nn.Module):
    def __init__(self, action_space: Box, width: int) -> None:
        super().__init__()
        self.networks = nn.ModuleList(DeepSetsCritic(width, takes_action=True) for _ in range(2))
        self._high = torch.as_tensor(action_space.high)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return tuple(network(obs.float(), actions * self._high.to(obs.device)) for network in self.networks)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        value: Tensor = self.networks[0](obs.float(), actions * self._high.to(obs.device))
        return value

    def set_training_mode(self, mode: bool) -> None:
        self.train(mode)


class _SetNetworks(DeepSetsMixin):
    """Puts the Deep Sets networks in place of the MLPs of the SB3 policy that follows it among the bases."""

    action_space: Box

    def make_actor(self, features_extractor: Any = None) -> Any:
        return _Actor(self.observation_space, self.action_space, self._deep_sets_actor()).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> Any:
        return _Critics(self.action_space, self.width).to(self.device)


class SetSACPolicy(_SetNetworks, SACPolicy):
    """The Deep Sets policy for Stable-Baselines3's SAC. It wants a small entropy coefficient, such as 3e-4.

    Args:
        width: The size of the hidden layers. Give it in `policy_kwargs`; `net_arch` has no effect.

    Raises:
        InputError: If the task is not one cell with continuous actions, or the observations are normalised.

    Example:
        >>> from stable_baselines3 import SAC
        >>> from v2i_agents.sb3 import SetSACPolicy, make_vec_env
        >>> env = make_vec_env("V2I/Highway-v0", n_envs=4, reward="log_latency")
        >>> model = SAC(SetSACPolicy, env, gamma=0, ent_coef=3e-4, buffer_size=1000, policy_kwargs={"width": 16})
        >>> model.predict(env.reset())[0].shape
        (4, 30)
    """

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.actor._predict(observation, deterministic)


class SetTD3Policy(_SetNetworks, TD3Policy):
    """The Deep Sets policy for Stable-Baselines3's TD3. Give the algorithm an `action_noise` to explore with.

    Args:
        width: The size of the hidden layers. Give it in `policy_kwargs`; `net_arch` has no effect.

    Raises:
        InputError: If the task is not one cell with continuous actions, or the observations are normalised.

    Example:
        >>> from stable_baselines3 import TD3
        >>> from v2i_agents.sb3 import SetTD3Policy, make_vec_env
        >>> env = make_vec_env("V2I/Highway-v0", n_envs=4, reward="log_latency")
        >>> model = TD3(SetTD3Policy, env, gamma=0, buffer_size=1000, policy_kwargs={"width": 16})
        >>> model.predict(env.reset())[0].shape
        (4, 30)
    """
