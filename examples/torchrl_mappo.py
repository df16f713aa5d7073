"""Train MAPPO on Corridor with TorchRL, an agent for each cell, and score it. Needs `torchrl` and `pettingzoo`."""

import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import v2i_gym
import v2i_train

TASK, CELLS, NOISE = "V2I/Corridor-v0", 4, 0.3
STEPS, BATCH = 10_240, 128  # PPO moves the policy only a little for each batch, so take many small ones.
torch.set_num_threads(1)
torch.manual_seed(0)

# Short episodes show more kinds of traffic. The wrapper copies all of `info` at each step, so keep that small.
corridor = v2i_gym.parallel_env(TASK, cells=CELLS, reward="log_latency", episode_steps=8, per_vehicle_info=False)
env = PettingZooWrapper(corridor, categorical_actions=False, seed=0)  # It stacks the agents in the group "cell".
OBSERVATION, ACTION, VALUE = ("cell", "observation"), ("cell", "action"), ("cell", "state_value")


def vehicles(part):
    """Each slot's flag, and its features: its own cell's gain, and ln(1 + the other cells' gains over that)."""
    slots = part[..., 3 + CELLS :].unflatten(-1, (-1, 2 + CELLS))
    log_gains = 3.4 * slots[..., 2:]  # One unit of an observed gain is 14.6 dB, or 3.4 in natural logs.
    return slots[..., :1], torch.stack([slots[..., 2], log_gains.logsumexp(-1) - log_gains[..., 0]], -1)


class Actor(torch.nn.Module):
    """The mean action of a cell, from its own part. All slots and all cells share the parameters."""

    def __init__(self):
        super().__init__()
        self.weight = MLP(2, 1, num_cells=[32], activation_class=torch.nn.ReLU)
        self.power = torch.nn.Linear(CELLS, 1, bias=False)
        torch.nn.init.zeros_(self.power.weight)  # Start at full power.

    def forward(self, part):
        present, features = vehicles(part)
        weights = present * self.weight(features)
        # Only the weights' differences count, so centre them. The cell's power follows the reported densities.
        weights = present * (weights - weights.sum(-2, keepdim=True) / present.sum(-2, keepdim=True).clamp(min=1))
        mean = torch.cat([3 * weights.squeeze(-1), self.power(part[..., 3 : 3 + CELLS])], -1)
        return mean, torch.full_like(mean, NOISE)


class Critic(torch.nn.Module):
    """The value of the common reward, from all cells' parts. Only training uses it."""

    def __init__(self):
        super().__init__()
        self.vehicle = torch.nn.Linear(2, 8)
        self.cell = MLP(8 + 3 + CELLS, 32, num_cells=[32])
        self.value = MLP(32, 1, num_cells=[32])

    def forward(self, parts):
        present, features = vehicles(parts)
        pooled = (present * self.vehicle(features).exp()).sum(-2).log1p()
        cells = self.cell(torch.cat([pooled, parts[..., : 3 + CELLS]], -1))
        return self.value(cells.amax(-2, keepdim=True)).expand(*parts.shape[:-1], 1)


network = Actor()
actor = ProbabilisticActor(
    TensorDictModule(network, in_keys=[OBSERVATION], out_keys=[("cell", "loc"), ("cell", "scale")]),
    in_keys={"loc": ("cell", "loc"), "scale": ("cell", "scale")},
    out_keys=[ACTION],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
critic = TensorDictModule(Critic(), in_keys=[OBSERVATION], out_keys=[VALUE])
ppo = ClipPPOLoss(actor, critic, entropy_bonus=False)
ppo.set_keys(action=ACTION, value=VALUE, sample_log_prob=("cell", "action_log_prob"))
optimizer = torch.optim.Adam(ppo.parameters(), lr=5e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.1, total_iters=STEPS // BATCH)

for rollout in Collector(env, actor, frames_per_batch=BATCH, total_frames=STEPS, auto_register_policy_transforms=True):
    # An action affects only its own step, so the critic's target is the reward.
    steps = rollout.select(OBSERVATION, ACTION, ("cell", "action_log_prob"))
    steps["value_target"] = rollout["next", "cell", "reward"]
    with torch.no_grad():
        advantage = steps["value_target"] - critic(steps)[VALUE]
    steps["advantage"] = (advantage - advantage.mean()) / advantage.std()
    for _ in range(3):
        losses = ppo(steps)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        torch.nn.utils.clip_grad_norm_(ppo.parameters(), 0.5)
        optimizer.step()
    schedule.step()


@torch.no_grad()
def act(part):
    return network(torch.tensor(part))[0].numpy()


act.per_cell = True
agents = {"mappo": act, "equal": "equal", "oracle": "oracle"}
for row in v2i_train.benchmark(TASK, agents, episodes=20, settings={"cells": CELLS})["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.2f}, outage {row['outage_rate']:.1%}")
