"""Reproduce the published score of stock PPO, with Stable-Baselines3 alone. Needs Python 3.11 and the extra `rl`."""

import sys
from pathlib import Path

import tomllib
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import v2i_train  # This also registers the tasks with Gymnasium.

SEED = 0
name = sys.argv[1] if sys.argv[1:] else "highway"
config = tomllib.loads((Path(__file__).parents[1] / f"configs/stock/{name}-ppo.toml").read_text())
first_rate = config["hyperparameters"].pop("learning_rate")
torch.set_num_threads(1)

settings = config.get("settings", {}) | {"per_vehicle_info": False}  # A short `info` makes the steps quicker.
env = make_vec_env(config["env"], config["copies"], env_kwargs=settings)
seed = SEED * env.num_envs  # PPO gives environment i this seed plus i, so each SEED has its own traffic.
model = PPO("MlpPolicy", env, learning_rate=lambda left: first_rate * left, seed=seed, **config["hyperparameters"])
model.learn(config["steps"])

(row,) = v2i_train.benchmark(config["env"], [model], episodes=200)["agents"]
print(row.get("ratio_to_optimal") or row["loss_rate"], "with the 95% interval", row["interval"])
