"""The SB3 model of a run: how it is built, set up for each round, and handed to the user."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn

from v2i_agents import weights
from v2i_agents.model_informed.actor import actor_class
from v2i_agents.sb3 import SetPolicy, SetSACPolicy, SetTD3Policy
from v2i_agents.sb3.link_policy import LinkPolicy, stand_in
from v2i_agents.sb3.on_policy import SharedTrafficBuffer
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_train import rollout
from v2i_train.training.config import LINK_POLICIES, TrainConfig
from v2i_train.training.groups import GroupBuffer, GroupPolicy
from v2i_train.training.pool import PoolVecEnv
from v2i_train.training.sizes import REPLAY_STEPS
from v2i_train.training.tasks import Tasks


class Learner(ABC):
    """For a resolved configuration, in which no key that the algorithm uses is None."""

    model: Any

    def __init__(self, config: TrainConfig, tasks: Tasks) -> None:
        self._config: Any = config
        self._tasks, self._seed = tasks, rollout.seeds(config.seed, "agent", 1)[0] % 2**32

    @abstractmethod
    def begin_round(self, number: int, rounds: int, steps: int) -> None:
        """Each round has seeds of its own, so a resumed run ends with the very weights of an unbroken one."""

    def before_rollout(self) -> None:  # noqa: B027
        """Called between an update and the next rollout."""

    @abstractmethod
    def _acting(self) -> tuple[nn.Module, dict[str, Any]]:
        """The network that acts, and what `policy.json` says of it."""

    @abstractmethod
    def save_zip(self, path: Path) -> None:
        """As a model that SB3 loads, and can go on training."""

    def actor(self) -> tuple[weights.Description, dict[str, Tensor]]:
        """A copy of the network that acts, in the format of `v2i_agents.weights`."""
        (network, facts), task, ranges = self._acting(), self._tasks.base, self._tasks.ranges
        fixed, choices = weights.trained_on(task), ranges.values()
        description = weights.Description(
            kind=task.config.KIND,
            chooses_bandwidth=weights.chooses_bandwidth(task),
            env=self._config.env,
            trained_on=fixed | {name: choices[name][0] for name in ranges.always_chosen() & fixed.keys()},
            ranges=ranges.ends,
            choices=choices,
            **facts,
        )
        return description, {name: tensor.clone() for name, tensor in network.state_dict().items()}

    def _noise(self, progress: float) -> float:
        return float(self._config.noise * (self._config.final_noise / self._config.noise) ** progress)

    def _set_learning_rate(self, share: float) -> None:
        self.model.learning_rate = self._config.learning_rate * share
        self.model._setup_lr_schedule()

    def _ppo_keywords(self) -> dict[str, Any]:
        config = self._config
        keywords = {"gamma": config.gamma, "batch_size": config.batch_size, "seed": self._seed, "device": "cpu"}
        return keywords | {"n_steps": config.rollout_steps, "n_epochs": config.epochs, "gae_lambda": 0.8}


class LinkLearner(Learner):
    """PPO on a link network. Its schedules move at every update."""

    def __init__(self, config: TrainConfig, tasks: Tasks) -> None:
        super().__init__(config, tasks)
        set_random_seed(self._seed)
        kind, group = actor_class(tasks.base.config.KIND), self._config.shared_traffic
        designs = [kind.design(task, self._config.policy) for task in tasks.largest]
        self._design = {name: any(design[name] for design in designs) for name in designs[0]}
        self._actor = kind(config.width, **self._design)
        taking_turns = self._actor.BANDIT and config.gamma == 0
        self._env = PoolVecEnv(tasks, self._actor, self._config.copies, group, taking_turns)
        self.model = PPO(
            GroupPolicy,  # type: ignore[arg-type]
            self._env,
            policy_kwargs={"actor": self._actor, "group": group},
            rollout_buffer_class=GroupBuffer,
            rollout_buffer_kwargs={"group": group, "contrast": kind.VALUE_CONTRAST},
            normalize_advantage=False,
            **self._ppo_keywords() | kind.PPO_KEYWORDS,
        )

    def begin_round(self, number: int, rounds: int, steps: int) -> None:
        learner_seed, traffic_seed = rollout.seeds(self._config.seed, "training", 2, number)
        set_random_seed(learner_seed % 2**32)
        self._env.begin(traffic_seed, steps // self._env.num_envs)
        self.model.set_env(self._env, force_reset=True)

    def before_rollout(self) -> None:
        progress = self.model.num_timesteps / self._config.steps
        self._set_learning_rate(self._actor.learning_rate_share(progress))
        self.model.policy.noise = self._noise(progress)

    def _acting(self) -> tuple[nn.Module, dict[str, Any]]:
        return self._actor, {"network": "link", "sizes": (self._config.width,), "design": self._design}

    def save_zip(self, path: Path) -> None:
        task, config = self._tasks.base, self._config
        keywords = {"task": stand_in(task), "design": self._design, "width": config.width}
        keywords["log_std_init"] = math.log(config.final_noise)
        model = PPO(LinkPolicy, BatchVecEnv(task, config.copies), policy_kwargs=keywords, **self._ppo_keywords())
        model.policy.get_submodule("actor").load_state_dict(self._actor.state_dict())
        model.num_timesteps = self.model.num_timesteps
        model.save(path)


class StockLearner(Learner):
    """PPO, SAC or TD3 on the observation as it is, with a set network or SB3's MLP. Its schedules move by rounds."""

    def __init__(self, config: TrainConfig, tasks: Tasks) -> None:
        super().__init__(config, tasks)
        self._env = env = BatchVecEnv(tasks.base, self._config.copies)
        self._group = self._config.shared_traffic if config.algo == "ppo" else 1
        own: dict[str, Any] = {"policy_kwargs": {"width": config.width}} if config.policy == "set" else {}
        if config.algo == "ppo":
            if self._group > 1:
                own |= {"rollout_buffer_class": SharedTrafficBuffer, "rollout_buffer_kwargs": {"group": self._group}}
            self.model = PPO(SetPolicy if config.policy == "set" else "MlpPolicy", env, **self._ppo_keywords(), **own)
            self.model.policy.log_std.requires_grad_(False)
            return
        own |= {"gamma": config.gamma, "batch_size": config.batch_size, "seed": self._seed, "device": "cpu"}
        own |= {"buffer_size": REPLAY_STEPS, "learning_starts": 0}
        if config.algo == "sac":
            self.model = SAC(SetSACPolicy, env, ent_coef=config.entropy, **own)
        else:
            self.model = TD3(SetTD3Policy, env, **own)

    def begin_round(self, number: int, rounds: int, steps: int) -> None:
        config, model, groups = self._config, self.model, self._env.num_envs // self._group
        learner_seed, *episode_seeds = rollout.seeds(config.seed, "training", 1 + groups, number)
        set_random_seed(learner_seed % 2**32)
        self._env.seed(np.repeat(episode_seeds, self._group).tolist())
        model.set_env(self._env, force_reset=True)
        self._set_learning_rate(1 - number / rounds)
        if config.algo == "ppo":
            model.policy.log_std.fill_(math.log(self._noise(number / rounds)))
        elif config.algo == "td3":
            high = model.action_space.high
            model.action_noise = NormalActionNoise(np.zeros_like(high), self._noise(number / rounds) / high)

    def _acting(self) -> tuple[nn.Module, dict[str, Any]]:
        config, policy = self._config, self.model.policy
        if config.policy == "mlp":
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
            sizes = (layers[0].in_features, *(layer.out_features for layer in layers[::2]))
            return nn.Sequential(*layers), {"network": "mlp", "sizes": sizes}
        facts = {"network": "set", "sizes": (config.width,)}
        if config.algo == "ppo":
            return policy.actor, facts
        return policy.actor.network, facts | {"squash": self.model.action_space.high[[0, -1]].tolist()}

    def save_zip(self, path: Path) -> None:
        for parameter in self.model.policy.parameters():
            parameter.requires_grad_(True)
        # The shared baseline is right only for this run's grouped seeds.
        self.model.save(path, exclude=["rollout_buffer_class", "rollout_buffer_kwargs"])


def learner_for(config: TrainConfig, tasks: Tasks) -> Learner:
    return LinkLearner(config, tasks) if config.policy in LINK_POLICIES else StockLearner(config, tasks)
