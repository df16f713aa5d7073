"""The SB3 model of a run: how it is built, tuned for each round, and turned into tensors and back."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from torch import Tensor, nn

from v2i_agents import weights
from v2i_agents.sb3 import SetPolicy, SetSACPolicy, SetTD3Policy
from v2i_agents.sb3.on_policy import SharedTrafficBuffer
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_train.training.config import TrainConfig
from v2i_train.training.sizes import REPLAY_STEPS

_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def build(config: TrainConfig, env: BatchVecEnv, seed: int) -> Any:
    """A fresh model for a resolved configuration."""
    shared: dict[str, Any] = {"gamma": config.gamma, "batch_size": config.batch_size, "seed": seed, "device": "cpu"}
    if config.policy == "set":
        shared["policy_kwargs"] = {"width": config.width}
    if config.algo == "ppo":
        shared |= {"n_steps": config.rollout_steps, "n_epochs": config.epochs, "gae_lambda": 0.8}
        if config.shared_traffic > 1:
            shared["rollout_buffer_class"] = SharedTrafficBuffer
            shared["rollout_buffer_kwargs"] = {"group": config.shared_traffic}
        model = PPO(SetPolicy if config.policy == "set" else "MlpPolicy", env, **shared)
        model.policy.log_std.requires_grad_(False)
        return model
    shared |= {"buffer_size": REPLAY_STEPS, "learning_starts": 0}
    return (
        SAC(SetSACPolicy, env, ent_coef=config.entropy, **shared)
        if config.algo == "sac"
        else TD3(SetTD3Policy, env, **shared)
    )


def tune(model: Any, config: TrainConfig, progress: float) -> None:
    """Set the learning rate and the noise for a round that starts `progress` of the way through the run."""
    assert config.learning_rate is not None
    model.learning_rate = config.learning_rate * (1 - progress)
    model._setup_lr_schedule()
    if config.algo == "sac":
        return
    assert config.noise is not None
    assert config.final_noise is not None
    noise = config.noise * (config.final_noise / config.noise) ** progress
    if config.algo == "ppo":
        model.policy.log_std.fill_(math.log(noise))
    else:
        high = model.action_space.high
        model.action_noise = NormalActionNoise(np.zeros_like(high), noise / high)


def actor(model: Any, config: TrainConfig, env: BatchVecEnv) -> tuple[weights.Description, dict[str, Tensor]]:
    """A copy of the network that acts, in the format of `v2i_agents.weights`."""
    network: Any
    sizes: tuple[int, ...] = (config.width,)
    policy, squash = model.policy, None
    if config.policy == "mlp":
        network = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        sizes = (network[0].in_features, *(layer.out_features for layer in network[::2]))
    elif config.algo == "ppo":
        network = policy.actor
    else:
        network, squash = policy.actor.network, tuple(model.action_space.high[[0, -1]].tolist())
    description = weights.Description(
        network=config.policy,
        sizes=sizes,
        chooses_bandwidth=getattr(env.task, "chooses_bandwidth", False),
        squash=squash,
        env=config.env,
        trained_on=weights.trained_on(env.task),
    )
    return description, {name: tensor.clone() for name, tensor in network.state_dict().items()}


def _optimisers(model: Any) -> list[torch.optim.Optimizer]:
    return [model.policy.optimizer] if isinstance(model, PPO) else [model.actor.optimizer, model.critic.optimizer]


def state(model: Any) -> dict[str, Tensor]:
    """All that learning needs to go on: networks, optimisers, counters and any replay buffer."""
    tensors = {f"policy/{name}": tensor.clone() for name, tensor in model.policy.state_dict().items()}
    for number, optimiser in enumerate(_optimisers(model)):
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{index}/{name}": tensor for name, tensor in moments.items()}
    counters = [model.num_timesteps, model._n_updates]
    if not isinstance(model, PPO):
        tensors |= {f"replay/{name}": torch.from_numpy(getattr(model.replay_buffer, name)) for name in _REPLAY_ARRAYS}
        counters += [model.replay_buffer.pos, model.replay_buffer.full]
    return tensors | {"counters": torch.tensor(counters)}


def section(tensors: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """The tensors under a prefix, without it."""
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def restore(model: Any, tensors: dict[str, Tensor]) -> None:
    """The inverse of `state`."""
    model.policy.load_state_dict(section(tensors, "policy/"))
    for number, optimiser in enumerate(_optimisers(model)):
        moments: dict[int, dict[str, Tensor]] = {}
        for name, tensor in section(tensors, f"optimiser/{number}/").items():
            index, moment = name.split("/")
            moments.setdefault(int(index), {})[moment] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    model.num_timesteps, model._n_updates, *replay = tensors["counters"].tolist()
    if replay:
        model.replay_buffer.pos, model.replay_buffer.full = replay[0], bool(replay[1])
        for name in _REPLAY_ARRAYS:
            getattr(model.replay_buffer, name)[:] = tensors[f"replay/{name}"].numpy()
