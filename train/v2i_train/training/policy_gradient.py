"""The default learner: a policy gradient with a group baseline, for the model-informed policies.

The parallel environments form groups. Those of a group have one seed, and so the same traffic (common random numbers),
and each explores by a draw from the actor's own distribution over actions. One update is:

1. Collect a rollout.
2. Estimate each action's advantage by generalised advantage estimation (GAE).
3. Subtract the mean advantage of its group. This baseline removes the luck of the traffic.
4. Take gradient steps on PPO's clipped surrogate loss plus the critic's squared error.

Only Queues and the two scheduling tasks use all of that. Elsewhere there is no critic and, by default, the discount is
0 and each rollout serves one gradient step. The probability ratio is then 1 and is never clipped, so the algorithm is
REINFORCE with a group baseline, although the configuration calls it `ppo`.

Tensors have the axes (groups, environments of a group, ...), and are on the learner's device. The initial weights, the
exploration and the minibatches are drawn on the CPU, so that a seed gives the same draws on any device.

Three details save variance or time. Elements of the action that have no effect, such as those of empty slots, are left
out of the log-probability. In a contextual bandit a group has one observation, so the network is evaluated once for
it. With a critic, its errors within a group weigh more than their common error, since only they reach the advantages.
"""

import math
import time
from pathlib import Path
from typing import NamedTuple

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from v2i_agents import families
from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.model_informed.distributions import Distribution
from v2i_agents.sb3.link_policy import LinkPolicy, portable_settings
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_train.rollout import seeds
from v2i_train.training.config import TrainConfig
from v2i_train.training.device import CPU
from v2i_train.training.learner import GAE_LAMBDA, Learner, OnStep
from v2i_train.training.pool import EnvPool
from v2i_train.training.seeding import seed_generators, seeded_model
from v2i_train.training.tasks import Tasks

ROLLOUTS_PER_LOG = 10


class Batch(NamedTuple):
    """What the loss needs of a rollout. There is a row for each group at each step."""

    inputs: Tensor
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor


def evaluate(actor: ModelInformedActor, inputs: Tensor, noise: float) -> tuple[Distribution, Tensor]:
    """The distribution over actions at a level of exploration, and the critic's value."""
    output, value = actor(inputs.flatten(0, 1))
    groups = inputs.shape[:2]
    return actor.distribution(output.reshape(*groups, *output.shape[1:]), inputs, noise), value.view(groups)


def gae(
    rewards: Tensor, values: Tensor, dones: Tensor, last_value: Tensor, gamma: float, gae_lambda: float = GAE_LAMBDA
) -> Tensor:
    """Generalised advantage estimation along the first axis, which is time.

    A[t] = δ[t] + γ·λ·A[t+1], where δ[t] = r[t] + γ·V[t+1] − V[t]. Nothing is carried past a step that is done.
    """
    advantages = torch.empty_like(rewards)
    next_value = last_value
    next_advantage = rewards.new_zeros(())
    for step in reversed(range(len(rewards))):
        continues = 1 - dones[step]
        td_error = rewards[step] + gamma * next_value * continues - values[step]
        advantages[step] = td_error + gamma * gae_lambda * continues * next_advantage
        next_value, next_advantage = values[step], advantages[step]
    return advantages


def subtract_group_baseline(advantages: Tensor) -> Tensor:
    """Each advantage less its group's mean, all scaled to a standard deviation of 1."""
    values = advantages.cpu().numpy()
    centred = values - values.mean(axis=1, keepdims=True)
    return torch.from_numpy(centred / (centred.std() + 1e-8)).to(advantages.device)


def ppo_loss(actor: ModelInformedActor, batch: Batch, noise: float) -> tuple[Tensor, dict[str, Tensor]]:
    """The clipped surrogate loss plus the value loss, and the diagnostics to log."""
    distribution, values = evaluate(actor, batch.inputs, noise)
    log_ratio = distribution.log_prob(batch.actions) - batch.log_probs
    ratio = log_ratio.exp()
    clipped_ratio = ratio.clamp(1 - actor.CLIP_RANGE, 1 + actor.CLIP_RANGE)
    policy_loss = -torch.min(batch.advantages * ratio, batch.advantages * clipped_ratio).mean()

    # Only differences within a group survive the baseline, so the critic's errors in those are magnified.
    returns, values = (
        one.mean(1, keepdim=True).lerp(one, actor.WITHIN_GROUP_SCALE)
        for one in (batch.returns, values.expand_as(batch.returns))
    )
    value_loss = nn.functional.mse_loss(returns, values)
    return policy_loss + actor.VALUE_COEFFICIENT * value_loss, {
        "policy_gradient_loss": policy_loss,
        "value_loss": value_loss,
        "approx_kl": (ratio - 1 - log_ratio).mean(),
        "clip_fraction": (ratio != clipped_ratio).float().mean(),
    }


class PolicyGradientLearner(Learner):
    """The training loop. The learning rate and the noise follow their schedules from one rollout to the next."""

    def __init__(self, config: TrainConfig, tasks: Tasks, device: torch.device = CPU) -> None:
        super().__init__(config, tasks, device)
        seed_generators(self.seed)
        actor_class = families.actor_class(tasks.base.config)
        designs = [actor_class.design(task, self.config.policy) for task in tasks.largest]
        self.design = {name: any(one.get(name, False) for one in designs) for design in designs for name in design}
        self.actor: ModelInformedActor = actor_class(config.width, **self.design).to(device)
        self.architecture = {"network": "link", "sizes": (config.width,), "design": self.design}
        self.policy = nn.ModuleDict({"actor": self.actor})
        self.optimisers = [self.actor.optimiser()]

    def train_round(self, number: int, rounds: int, until_step: int, logger: Logger, on_step: OnStep) -> None:
        config = self.config
        first_step = self.steps
        began_s = time.perf_counter()
        learner_seed, traffic_seed = seeds(config.seed, "training", 2, number)
        seed_generators(learner_seed % 2**32)
        envs = EnvPool(config, self.tasks, self.actor, traffic_seed, until_step - first_step)
        while self.steps < until_step:
            progress = self.steps / config.steps
            noise = self.noise(progress)
            learning_rate = config.learning_rate * self.actor.learning_rate_factor(progress)
            batch = self.collect_rollout(envs, noise, on_step)
            diagnostics = self.update(batch, noise, learning_rate)
            if self.steps // (config.copies * config.rollout_steps) % ROLLOUTS_PER_LOG == 0 or self.steps == until_step:
                for name, value in diagnostics.items():
                    logger.record(f"train/{name}", value.item())
                logger.record("train/learning_rate", learning_rate)
                logger.record("time/fps", (self.steps - first_step) / (time.perf_counter() - began_s))
                logger.dump(self.steps)

    @torch.no_grad()
    def collect_rollout(self, envs: EnvPool, noise: float, on_step: OnStep) -> Batch:
        """Play `rollout_steps` steps in every environment, and work out their advantages."""
        config = self.config
        history = []
        for _ in range(config.rollout_steps):
            inputs = envs.inputs
            distribution, value = evaluate(self.actor, inputs, noise)
            action = distribution.sample(config.shared_traffic)
            reward, final_inputs = envs.step(action)
            self.steps += config.copies
            on_step(self.steps, float(reward.cpu().numpy().mean()))

            # An episode ends at a time limit, so the value of its final state stands in for the rewards that it misses.
            done = torch.zeros_like(reward)
            for group, final in final_inputs.items():
                reward[group] += config.gamma * torch.cat([self.actor(one[None])[1] for one in final])
                done[group] = 1
            history.append((inputs, action, distribution.log_prob(action), reward, value, done))

        inputs, actions, log_probs, rewards, values, dones = map(torch.stack, zip(*history, strict=True))
        _, last_value = evaluate(self.actor, envs.inputs, noise)
        advantages = gae(rewards, values, dones, last_value, config.gamma, self.actor.GAE_LAMBDA)
        batch = Batch(*(one.flatten(0, 1) for one in (inputs, actions, log_probs, advantages, advantages + values)))
        return batch._replace(advantages=subtract_group_baseline(batch.advantages))

    def update(self, batch: Batch, noise: float, learning_rate: float) -> dict[str, Tensor]:
        """Take a gradient step on each minibatch of whole groups, `epochs` times. Returns the last diagnostics."""
        (optimiser,) = self.optimisers
        groups = len(batch.inputs)
        optimiser.param_groups[0]["lr"] = learning_rate
        groups_per_minibatch = max(self.config.batch_size // self.config.shared_traffic, 1)
        for _ in range(self.config.epochs):
            for rows in torch.split(torch.randperm(groups), groups_per_minibatch):
                minibatch = batch if len(rows) == groups else Batch(*(one[rows] for one in batch))
                loss, diagnostics = ppo_loss(self.actor, minibatch, noise)
                optimiser.zero_grad()
                torch.autograd.backward(loss)
                nn.utils.clip_grad_norm_(self.actor.parameters(), self.actor.MAX_GRAD_NORM)
                optimiser.step()
            self.updates += 1
        return diagnostics | {"loss": loss}

    def save_zip(self, path: Path) -> None:
        task, config = self.tasks.base, self.config
        keywords = {"task": portable_settings(task), "design": self.design, "width": config.width}
        keywords["log_std_init"] = math.log(config.final_noise)
        env = BatchVecEnv(task, config.copies)
        model = seeded_model(PPO, LinkPolicy, env, policy_kwargs=keywords, **self.sb3_keywords())
        model.policy.get_submodule("actor").load_state_dict(self.actor.state_dict())
        model.num_timesteps = self.steps
        model.save(path)
