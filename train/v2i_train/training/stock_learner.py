"""Training with an unmodified algorithm of Stable-Baselines3 (SB3) or sb3-contrib, on its MLP or on Deep Sets."""

import copy
import importlib
import importlib.util
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

from v2i_agents.adapters import external
from v2i_agents.learnt.networks import preserve_global_rngs
from v2i_agents.policy import Policy
from v2i_agents.sb3 import SetPolicy, SetSACPolicy, SetTD3Policy
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_gym.errors import InputError, MissingExtraError, reason
from v2i_gym.tasks.task import Task
from v2i_train.rollout import seeds
from v2i_train.training.config import TrainConfig
from v2i_train.training.device import CPU
from v2i_train.training.hyperparameters import ALGORITHMS
from v2i_train.training.learner import Learner, OnStep
from v2i_train.training.resolve import total_steps
from v2i_train.training.seeding import seed_generators, seeded_model
from v2i_train.training.tasks import Tasks

_DEEP_SETS = {"ppo": SetPolicy, "sac": SetSACPolicy, "td3": SetTD3Policy}


def new_model(config: Any, task: Task, seed: int = 0, device: torch.device = CPU) -> Any:
    """The untrained SB3 model of a resolved configuration, on its parallel environments."""
    package, class_name, stock_policy, _ = ALGORITHMS[config.algo]
    if importlib.util.find_spec(package) is None:
        raise MissingExtraError(f"algo={config.algo!r} is sb3-contrib's {class_name}; run: pip install sb3-contrib")
    if config.algo == "dqn" and not isinstance(task.actions.space(), Discrete):
        raise InputError(f"algo='dqn' needs a Discrete action, and that of {config.env} is not; use algo='ppo'")
    algorithm, env = getattr(importlib.import_module(package), class_name), BatchVecEnv(task, config.copies)
    policy = _DEEP_SETS[config.algo] if config.policy == "set" else stock_policy
    keywords = copy.deepcopy(config.hyperparameters)  # SB3 writes into `policy_kwargs`.
    if config.algo == "td3":
        high = task.actions.space().high  # TD3 adds the noise to actions that it has scaled to [-1, 1].
        keywords["action_noise"] = NormalActionNoise(np.zeros_like(high), config.noise / high)
    try:
        return seeded_model(algorithm, policy, env, seed, device=device, **keywords)
    except (AssertionError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{class_name} refuses these [hyperparameters]: {reason(error)}") from None


def check_model(config: TrainConfig, task: Task) -> None:
    """Refuse a configuration of which SB3 cannot make a model."""
    with preserve_global_rngs(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The run itself gives them.
        new_model(config, task)


def _deep_sets_actor(config: TrainConfig, model: Any) -> tuple[nn.Module, dict[str, Any]]:
    """The part of a model with a Deep Sets policy that acts, and its entries of `policy.json`."""
    architecture = {"network": "set", "sizes": (config.width,)}
    if config.algo == "ppo":
        return model.policy.actor, architecture
    return model.policy.actor.network, architecture | {"squash": model.action_space.high[[0, -1]].tolist()}


def _mlp_actor(config: TrainConfig, model: Any) -> tuple[nn.Module, dict[str, Any]]:
    """The layers of a model with SB3's own policy that act, and their entries of `policy.json`."""
    policy = model.policy
    if config.algo == "sac":
        layers = [*policy.actor.latent_pi, policy.actor.mu]
    elif config.algo == "dqn":
        layers = [*policy.q_net.q_net]
    else:
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    return nn.Sequential(*layers), {
        "network": "mlp",
        "sizes": (layers[0].in_features, *(layer.out_features for layer in layers[::2])),
        "activation": policy.activation_fn.__name__.lower(),
        "tanh_output": config.algo == "sac",
    }


class StockLearner(Learner):
    """One call of SB3's `learn` for each round, arranged so that the rounds together act as one long call."""

    def __init__(self, config: TrainConfig, tasks: Tasks, device: torch.device = CPU) -> None:
        super().__init__(config, tasks, device)
        self.model = model = new_model(config, tasks.base, self.seed, device)
        self.policy = policy = model.policy
        self.replay_buffer = getattr(model, "replay_buffer", None)
        self._exploration_schedule: Any = getattr(model, "exploration_schedule", None)
        trained = [policy.actor, policy.critic] if config.algo in ("sac", "td3") else [policy]
        self.optimisers = [network.optimizer for network in trained]
        if getattr(model, "ent_coef_optimizer", None) is not None:  # SAC learns it, so a checkpoint needs it.
            self.policy = nn.ModuleDict({"networks": policy})
            self.policy.register_buffer("log_ent_coef", model.log_ent_coef)
            self.optimisers.append(model.ent_coef_optimizer)
        actor_of = _deep_sets_actor if config.policy == "set" else _mlp_actor
        self.actor, self.architecture = actor_of(config, model)

    def train_round(self, number: int, rounds: int, until_step: int, logger: Logger, on_step: OnStep) -> None:
        config, model = self.config, self.model
        learner_seed, *env_seeds = seeds(config.seed, "training", 1 + config.copies, number)
        seed_generators(learner_seed % 2**32, self.device)  # SB3 draws its exploration where its networks are.
        model.action_space.seed(learner_seed % 2**32)
        model.set_logger(logger)
        model.num_timesteps, model._n_updates = self.steps, self.updates
        self._continue_schedules(until_step)
        self._continue_episodes(env_seeds)

        def callback(variables: dict[str, Any], _: Any) -> bool:
            on_step(model.num_timesteps, float(variables["rewards"].mean()))
            return True

        # On-policy algorithms count `log_interval` in rollouts, and the others in episodes.
        log_interval = 1 if self.replay_buffer is None else config.copies
        model.learn(until_step - self.steps, callback, log_interval=log_interval, reset_num_timesteps=False)
        self.steps, self.updates = model.num_timesteps, model._n_updates

    def _continue_schedules(self, until_step: int) -> None:
        """Stretch the schedules over the whole run. SB3 gives them the part of `until_step` that remains."""
        config, model = self.config, self.model

        def of_run(remaining: float) -> float:
            return float(max(1 - (1 - remaining) * until_step / total_steps(config), 0))

        model.lr_schedule = lambda remaining: config.learning_rate * of_run(remaining)
        if config.algo == "dqn":
            model.exploration_schedule = lambda remaining: self._exploration_schedule(of_run(remaining))
            model.exploration_rate = model.exploration_schedule(1 - self.steps / until_step)
            model._n_calls = self.steps // config.copies  # This times the updates of the target network.

    def _continue_episodes(self, env_seeds: list[int]) -> None:
        """Start new episodes, and play them, without learning, up to the step at which the last round stopped.

        A checkpoint holds no environment. But if every round learnt from the first step of an episode onwards, early
        steps would count too much, and short rounds would never reach the late ones.
        """
        model, env = self.model, self.model.env
        env.seed(env_seeds)
        observation, starts = env.reset(), np.ones(env.num_envs, bool)
        memory = None
        for _ in range(self.steps // env.num_envs % self.tasks.base.params.episode_steps):
            action, memory = model.predict(observation, memory, starts)
            observation, _, starts, _ = env.step(action)
        # For an LSTM this counts as an episode's start, which clears the memory of the last round.
        model._last_obs, model._last_episode_starts = observation, np.ones(env.num_envs, bool)
        if (buffer := self.replay_buffer) is not None and self.steps:
            # The old episodes end as at a time limit, so that no n-step return runs on into the new ones.
            buffer.timeouts[buffer.pos - 1, buffer.dones[buffer.pos - 1] == 0] = 1

    def policy_for(self, task: Task) -> Policy:
        if self.config.algo == "recurrent-ppo":
            return external.UserPolicy(self.model, task, None, None)
        return super().policy_for(task)

    def save_weights(self, folder: Path) -> None:
        if self.config.algo != "recurrent-ppo":  # `policy.json` cannot describe an LSTM.
            super().save_weights(folder)

    def save_zip(self, path: Path) -> None:
        model = new_model(self.config, self.tasks.base, self.seed)  # On the CPU, and without this run's schedules.
        model.set_parameters(self.model.get_parameters())
        if getattr(model, "log_ent_coef", None) is not None:
            model.log_ent_coef = self.model.log_ent_coef.detach().cpu().requires_grad_()
        model.num_timesteps, model._n_updates = self.steps, self.updates
        model.save(path)
