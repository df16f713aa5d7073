"""Training with Stable-Baselines3's PPO, SAC and TD3 on the raw observation, with a Deep Sets policy or an MLP."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

from v2i_agents.sb3 import SetPolicy, SetSACPolicy, SetTD3Policy
from v2i_agents.sb3.on_policy import SharedTrafficBuffer
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_train.rollout import seeds
from v2i_train.training.config import TrainConfig
from v2i_train.training.learner import Learner, OnStep
from v2i_train.training.seeding import seed_generators, seeded_model
from v2i_train.training.sizes import REPLAY_STEPS
from v2i_train.training.tasks import Tasks

_OFF_POLICY: dict[str, Any] = {"buffer_size": REPLAY_STEPS, "learning_starts": 0}


class SB3Learner(Learner):
    """SB3's algorithms, with two changes.

    PPO gets a group baseline from common random numbers. PPO's and TD3's noise follows a schedule, as the learning
    rate does, and both move once a round.
    """

    def __init__(self, config: TrainConfig, tasks: Tasks) -> None:
        super().__init__(config, tasks)
        self._env = env = BatchVecEnv(tasks.base, self.config.copies)
        self._group_size = self.config.shared_traffic if config.algo == "ppo" else 1
        keywords = self.sb3_keywords()
        keywords["policy_kwargs"] = {"width": config.width} if config.policy == "set" else None
        if self._group_size > 1:
            keywords.update(rollout_buffer_class=SharedTrafficBuffer, rollout_buffer_kwargs={"group": self._group_size})
        if config.algo == "sac":
            self.model: Any = seeded_model(SAC, SetSACPolicy, env, ent_coef=config.entropy, **_OFF_POLICY, **keywords)
        elif config.algo == "td3":
            self.model = seeded_model(TD3, SetTD3Policy, env, **_OFF_POLICY, **keywords)
        else:
            self.model = seeded_model(PPO, SetPolicy if config.policy == "set" else "MlpPolicy", env, **keywords)
            self.model.policy.log_std.requires_grad_(False)

        self.policy = policy = self.model.policy
        trained = [policy] if config.algo == "ppo" else [policy.actor, policy.critic]
        self.optimisers = [network.optimizer for network in trained]
        self.architecture = {"network": config.policy, "sizes": (config.width,)}
        if config.policy == "mlp":
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
            self.actor = nn.Sequential(*layers)
            self.architecture["sizes"] = (layers[0].in_features, *(layer.out_features for layer in layers[::2]))
        elif config.algo == "ppo":
            self.actor = policy.actor
        else:
            self.actor, self.replay_buffer = policy.actor.network, self.model.replay_buffer
            self.architecture["squash"] = self.model.action_space.high[[0, -1]].tolist()

    def train_round(self, number: int, rounds: int, until_step: int, logger: Logger, on_step: OnStep) -> None:
        config, model, progress = self.config, self.model, number / rounds
        learner_seed, *group_seeds = seeds(config.seed, "training", 1 + config.copies // self._group_size, number)
        seed_generators(learner_seed % 2**32)
        self._env.seed(np.repeat(group_seeds, self._group_size).tolist())
        model.set_env(self._env, force_reset=True)
        model.set_logger(logger)
        model.learning_rate = config.learning_rate * (1 - progress)
        model._setup_lr_schedule()
        if config.algo == "ppo":
            model.policy.log_std.fill_(math.log(self.noise(progress)))
        elif config.algo == "td3":
            high = model.action_space.high
            model.action_noise = NormalActionNoise(np.zeros_like(high), self.noise(progress) / high)

        def callback(variables: dict[str, Any], _: Any) -> bool:
            on_step(model.num_timesteps, float(variables["rewards"].mean()))
            return True

        model.num_timesteps, model._n_updates = self.steps, self.updates
        model.learn(until_step - self.steps, callback, log_interval=10, reset_num_timesteps=False)
        self.steps, self.updates = model.num_timesteps, model._n_updates

    def save_zip(self, path: Path) -> None:
        self.policy.requires_grad_(True)
        self.model.num_timesteps, self.model._n_updates = self.steps, self.updates
        # The group baseline is right only where the environments are seeded in groups, as they are here.
        self.model.save(path, exclude=["rollout_buffer_class", "rollout_buffer_kwargs"])
