"""Train a small network on Highway by gradient descent on the cost, and plot its learning curve. Needs the extra `rl`.

The network maps each vehicle's observed path gain to its log power weight. It gets no labels, but the loss is the
model itself. The curve beside it is that of `ppo`, our model-informed agent, which learns from rewards alone. Both are
scored on the same episodes, after the same numbers of environment steps. The plot goes to gradient_highway.png.
"""

import argparse
import tempfile

import gymnasium as gym
import matplotlib.pyplot as plt
import torch

import v2i_train
from v2i_agents import differentiable

TASK, BATCH = "V2I/Highway-v0", 32
BUDGETS = (1024, 4096, 16_384, 65_536)  # In environment steps. Each is a run of its own, with a full schedule.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0, help="of the initial weights and the training traffic")
seed = parser.parse_args().seed
torch.set_num_threads(1)


def train_by_gradient(steps):
    """A function from an observation to its action."""
    torch.manual_seed(seed)
    network = torch.nn.Sequential(torch.nn.Linear(1, 32), torch.nn.SiLU(), torch.nn.Linear(32, 1))

    def log_weights(observations):
        # After the road's three features, each vehicle slot has seven, of which the third is the path gain.
        gains = torch.tensor(observations[..., 3:]).unflatten(-1, (-1, 7))[..., 2:3]
        return network(gains)[..., 0]

    optimizer = torch.optim.Adam(network.parameters(), lr=0.03, betas=(0.8, 0.95))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, total_iters=steps // BATCH)
    envs = gym.make_vec(TASK, BATCH, optimum_in_info=False, per_vehicle_info=False)
    observations, _ = envs.reset(seed=seed * BATCH)  # Environment i gets this seed plus i.
    for _ in range(steps // BATCH):
        actions = log_weights(observations)
        cost = differentiable.cost(envs, observations, actions)
        # The logarithm gives light and heavy traffic the same weight. An empty road costs 0, and is left out.
        loss = cost[cost > 0].log().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        observations, *_ = envs.step(actions)
    return lambda observation: log_weights(observation).detach().numpy()


def ratio_to_optimal(agent):
    return v2i_train.benchmark(TASK, [agent], episodes=20, seed=0)["agents"][0]["ratio_to_optimal"]


by_gradient, by_reward = [], []
for steps in BUDGETS:
    by_gradient.append(ratio_to_optimal(train_by_gradient(steps)))
    with tempfile.TemporaryDirectory() as folder:
        by_reward.append(ratio_to_optimal(v2i_train.train(out=folder, env=TASK, steps=steps, seed=seed, checkpoints=1)))
    print(f"{steps:>6} steps: gradient {by_gradient[-1]:.4f}, model-informed ppo {by_reward[-1]:.4f}")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for label, ratios in {"Gradient of the cost": by_gradient, "ppo (model-informed)": by_reward}.items():
    axes.loglog(BUDGETS, [100 * (ratio - 1) for ratio in ratios], "o-", label=label)
axes.set(xlabel="Environment steps of training", ylabel="Latency above the optimum (%)", title="Highway")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig("gradient_highway.png", dpi=130)
