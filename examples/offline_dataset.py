"""Record a noisy oracle in ./datasets, clone it by least squares, and try the clone. Needs the extra `minari`."""

import os
import subprocess
import sys
from pathlib import Path

import minari
import numpy as np

import v2i_gym

NAME = "v2i/highway/noisy-oracle-v0"
os.environ["MINARI_DATASETS_PATH"] = str(Path("datasets").resolve())
if NAME not in minari.list_local_datasets():
    command = Path(sys.executable).with_name("v2i-gym")
    subprocess.run([command, "dataset", "--id", NAME, "--noise", "0.5", "--episodes", "5"], check=True)

dataset = minari.load_dataset(NAME)
env = dataset.recover_environment()

# A vehicle's weight as a parabola in its path gain.
seen = v2i_gym.decode_observation(env, np.concatenate([episode.observations[:-1] for episode in dataset]))
actions = np.concatenate([episode.actions for episode in dataset])
weight = np.polynomial.Polynomial.fit(seen.gain_db[seen.present], actions[seen.present], deg=2)

observation, _ = env.reset(seed=0)
latency_s = optimal_s = 0.0
truncated = False
while not truncated:
    now = v2i_gym.decode_observation(env, observation)
    observation, _, _, truncated, info = env.step(np.where(now.present, weight(now.gain_db), 0.0))
    latency_s, optimal_s = latency_s + info["max_latency_s"], optimal_s + info["optimal_latency_s"]
print(f"cloned from {dataset.total_steps} steps: ratio to optimal {latency_s / optimal_s:.2f}")
