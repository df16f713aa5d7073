"""What a training run asks of a learning algorithm. `policy_gradient.py` has the default one.

To add a learner:

1. Subclass `Learner`, and choose it in `run.py`. For another of SB3's algorithms, add it to `ALGORITHMS` in
   `hyperparameters.py` instead, and say in `stock_learner.py` which of its layers act.
2. Give it a row in `LEARNERS` in `v2i_train/learners.py`, with its `algo`, `policy` and defaults.
3. Allow any new `algo` or `policy` in `TrainConfig`, and list it in the help in `cli/train.py`. `sizes.py` must know
   what memory it needs.
4. For a new kind of network, extend `Description` and `_network` in `v2i_agents/learnt/weights.py`, and raise the
   version of `policy.json`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn, optim

from v2i_agents import families
from v2i_agents.learnt import fit, weights
from v2i_agents.policy import Policy, Stateless
from v2i_gym.tasks.task import Task
from v2i_train.rollout import seeds
from v2i_train.training.config import TrainConfig
from v2i_train.training.device import state_on_cpu
from v2i_train.training.tasks import Tasks

GAE_LAMBDA = 0.8
OnStep = Callable[[int, float], None]
"""Called after each step of the parallel environments, with the run's steps so far and the step's mean reward."""


class Learner(ABC):
    """Takes a resolved configuration, in which no key that the algorithm uses is None.

    A checkpoint stores the `policy` (all networks), the `optimisers`, any `replay_buffer`, and the counts of
    environment `steps` and of `updates`.
    """

    actor: nn.Module
    """The part of the policy that acts."""
    architecture: dict[str, Any]
    """The entries of `policy.json` from which the actor is rebuilt."""
    policy: nn.Module
    optimisers: list[optim.Optimizer]
    replay_buffer: Any = None
    steps = updates = 0

    def __init__(self, config: TrainConfig, tasks: Tasks, device: torch.device) -> None:
        self.config: Any = config
        self.tasks = tasks
        self.device = device
        self.seed = seeds(config.seed, "agent", 1)[0] % 2**32

    @abstractmethod
    def train_round(self, number: int, rounds: int, until_step: int, logger: Logger, on_step: OnStep) -> None:
        """Train up to the next checkpoint. Each round has its own seeds, so a resumed run ends as an unbroken one."""

    @abstractmethod
    def save_zip(self, path: Path) -> None:
        """Save a model that SB3 can load and go on training."""

    def export(self) -> tuple[weights.Description, dict[str, Tensor]]:
        """A copy of the actor on the CPU, in the format of `v2i_agents.learnt.weights`."""
        task = self.tasks.base
        ranges = self.tasks.ranges
        fixed = fit.trained_on(task.config)
        choices = ranges.values()
        description = weights.Description(
            kind=task.config.KIND,
            chooses_bandwidth=weights.chooses_bandwidth(task),
            discrete_choices=weights.discrete_choices(task),
            env=self.config.env,
            trained_on=fixed | {name: choices[name][0] for name in ranges.always_chosen() & fixed.keys()},
            ranges=ranges.ends,
            choices=choices,
            **self.architecture,
        )
        return description, state_on_cpu(self.actor)

    def policy_for(self, task: Task) -> Policy:
        """The policy as it is now, without exploration."""
        description, tensors = self.export()
        actor_class = families.actor_class(task.config)
        return Stateless(weights.policy(description, tensors, task, actor_class, in_training=True))

    def save_weights(self, folder: Path) -> None:
        weights.save(folder, *self.export())

    def noise(self, progress: float) -> float:
        """The level of the exploration noise. It decays geometrically as progress goes from 0 to 1."""
        return float(self.config.noise * (self.config.final_noise / self.config.noise) ** progress)

    def sb3_keywords(self) -> dict[str, Any]:
        """The configuration, as keywords of SB3's PPO."""
        config = self.config
        keywords = {"gamma": config.gamma, "batch_size": config.batch_size, "seed": self.seed, "device": "cpu"}
        return keywords | {"n_steps": config.rollout_steps, "n_epochs": config.epochs, "gae_lambda": GAE_LAMBDA}
