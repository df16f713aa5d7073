"""Train one SB3 PPO policy for all cells of Corridor through SuperSuit, and score it. Needs the extra `supersuit`."""

import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import v2i_gym
import v2i_train

TASK, SEED, NUM_ENVS = "V2I/Corridor-v0", 0, 8
SETTINGS = {"cells": 2, "episode_steps": 8}
torch.set_num_threads(1)

# Do not add `black_death_v3`: no agent leaves early, and that wrapper hides the end of a truncated episode.
cells = v2i_gym.parallel_env(TASK, reward="log_latency", per_vehicle_info=False, **SETTINGS)
env = supersuit.pettingzoo_env_to_vec_env_v1(cells)
env = supersuit.concat_vec_envs_v1(env, NUM_ENVS, base_class="stable_baselines3")

# `PPO(seed=...)` fails, because SuperSuit's vector environment has no `seed` method. So seed the two parts here.
env.venv.reset(seed=SEED * NUM_ENVS)  # Each environment gets the next seed, which fixes its later episodes.
set_random_seed(SEED)  # The network's weights, the exploration noise and the order of the minibatches.

# An action affects only its own step, so there is nothing to discount.
model = PPO("MlpPolicy", env, gamma=0.0, n_steps=64, batch_size=256, n_epochs=4, learning_rate=1e-3, device="cpu")
model.learn(60_000)

# The model takes one cell's part of the observation, so the benchmark applies it to each cell.
for row in v2i_train.benchmark(TASK, {"supersuit": model, "equal": "equal"}, episodes=20, settings=SETTINGS)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.3f}, outage {row['outage_rate']:.1%}")
