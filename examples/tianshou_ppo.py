"""Train Tianshou's PPO on Highway, and score it. Needs the extra `tianshou`, and Python 3.11 or later."""

from functools import partial

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from torch.distributions import Independent, Normal

import v2i_train

TASK = "V2I/Highway-v0"
SEED = 0
NUM_ENVS, ROLLOUT = 256, 2048
torch.set_num_threads(1)
torch.manual_seed(SEED)
np.random.seed(SEED)  # noqa: NPY002 (Tianshou shuffles with the global generator)


class WithoutInfo(gym.Wrapper):
    """Tianshou stacks and stores every entry of `info`, which takes longer than the step itself."""

    def step(self, action):
        return *self.env.step(action)[:-1], {}

    def reset(self, **options):
        return self.env.reset(**options)[0], {}


def make():
    return WithoutInfo(gym.make(TASK, reward="log_latency"))


env, envs = make(), DummyVectorEnv([make] * NUM_ENVS)
envs.seed(SEED * NUM_ENVS)  # Environment i gets this seed plus i, so each SEED has its own traffic.

body = partial(Net, state_shape=env.observation_space.shape, hidden_sizes=[64, 64], activation=torch.nn.Tanh)
# Without `unbounded`, the mean could not leave [-1, 1].
actor = ContinuousActorProbabilistic(preprocess_net=body(), action_shape=env.action_space.shape, unbounded=True)
torch.nn.init.constant_(actor.sigma_param, -1.0)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda mean_and_deviation: Independent(Normal(*mean_and_deviation), 1),
    action_space=env.action_space,
    # By default Tianshou would clip to [-1, 1], and stretch that over the action's bounds.
    action_scaling=False,
    action_bound_method=None,
)
ppo = PPO(
    policy=policy,
    critic=ContinuousCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=1e-3),
    gamma=0.0,  # An action affects only its own step.
    ent_coef=0.0,
    max_grad_norm=0.5,
)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(ROLLOUT, NUM_ENVS)),
        max_epochs=1,
        epoch_num_steps=40 * ROLLOUT,
        collection_step_num_env_steps=ROLLOUT,
        update_step_num_repetitions=4,
        batch_size=512,
    )
)


@torch.no_grad()
def act(observation):
    (mean, _), _ = actor(observation[None])
    return mean[0].numpy()


for row in v2i_train.benchmark(TASK, {"tianshou": act, "equal": "equal"}, episodes=20)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.2f}, outage {row['outage_rate']:.1%}")
