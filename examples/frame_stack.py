"""Train PPO with stacked frames on StaleReports, and score it beside the tracker. It takes about a minute.

So short a run shows the method. It does not come near the tracker.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import v2i_agents
import v2i_train
from v2i_agents.sb3 import make_vec_env

TASK, FRAMES = "V2I/StaleReports-v0", 3
SEED, NUM_ENVS = 0, 256
steps = int(sys.argv[1]) if sys.argv[1:] else 400_000

training_env = VecFrameStack(make_vec_env(TASK, n_envs=NUM_ENVS, reward="log_latency"), FRAMES)
tuned = {"gamma": 0.0, "n_steps": 8, "batch_size": 512, "n_epochs": 4, "policy_kwargs": {"log_std_init": -0.5}}
# PPO gives environment i its seed plus i, so the product keeps the traffic of each SEED apart.
model = PPO("MlpPolicy", training_env, learning_rate=lambda remaining: 2e-3 * remaining, seed=SEED * NUM_ENVS, **tuned)
model.learn(steps)

# The benchmark plays the model through the same wrapper, around one environment.
stacked = v2i_agents.wrapped(model, VecFrameStack(DummyVecEnv([lambda: gym.make(TASK)]), FRAMES))
result = v2i_train.benchmark(TASK, {"stacked PPO": stacked, "tracker": "tracker", "equal": "equal"}, episodes=20)
for row in result["agents"]:
    print(f"{row['agent']}: {row['score']:.3f}")
