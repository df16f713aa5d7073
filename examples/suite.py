"""Take your own Stable-Baselines3 training loop through three tasks and two seeds, to the suite's report.

It takes a few minutes. The stock baseline was trained for ten times as many steps, and is expected to win.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO

import v2i_train
from v2i_agents.sb3 import make_vec_env

TASKS, SEEDS = ["V2I/Snapshot-v0", "V2I/Highway-v0", "V2I/Packets-v0"], [0, 1]
NUM_ENVS = 256
steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
torch.set_num_threads(1)


def train(task, seed):
    """Put your method here. It must return an object with SB3's `predict`, or a function."""
    env = make_vec_env(task, n_envs=NUM_ENVS, reward="log_latency")
    keywords = {"gamma": 0.0, "n_steps": 8, "batch_size": 512, "n_epochs": 4, "learning_rate": 2e-3}
    network = {"net_arch": [64], "log_std_init": -0.5}
    # PPO gives environment i its seed plus i. With the seeds 0 and 1, two runs would share nearly all their traffic.
    model = PPO("MlpPolicy", env, policy_kwargs=network, seed=seed * NUM_ENVS, **keywords)
    return model.learn(steps)


mine = {task: [train(task, seed) for seed in SEEDS] for task in TASKS}  # A list is the training seeds.
result = v2i_train.suite({"mine": mine}, out="results/suite")
for row in result["methods"]:
    print(f"{row['method']}: interquartile mean {row['iqm']:.3f}, 95% interval {np.round(row['iqm_interval'], 3)}")

# rliable takes a matrix of seeds by tasks for each method:
matrices = {row["method"]: np.array(row["scores"]).T for row in result["methods"]}
print({method: matrix.shape for method, matrix in matrices.items()})
