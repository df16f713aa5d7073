"""Train with RL Baselines3 Zoo into ./logs, and score the result. Needs the extra `zoo`.

Further arguments go to the Zoo: python examples/zoo_ppo.py --n-timesteps 20000
"""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym

import v2i_agents

TASK = "V2I/Highway-v0"
HYPERPARAMETERS = Path(__file__).parents[1] / "configs" / "zoo_ppo.yml"

zoo = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", TASK, "--gym-packages", "v2i_gym"]
subprocess.run([*zoo, "--conf-file", HYPERPARAMETERS, "--seed", "0", "--device", "cpu", *sys.argv[1:]], check=True)
newest = max(Path("logs/ppo").glob("*/V2I-Highway-v0.zip"), key=lambda path: path.stat().st_mtime)

env = gym.make(TASK)
for name in "equal", newest:
    agent = v2i_agents.make(name, env)
    observation, _ = env.reset(seed=1000)
    state, total, truncated = None, 0.0, False
    while not truncated:
        action, state = agent.predict(observation, state, deterministic=True)
        observation, reward, _, truncated, _ = env.step(action)
        total += reward
    print(f"{name}: return {total:.2f}")
