"""Replay the shipped trace, and see what equal power costs in free flow and in a jam."""

import gymnasium as gym
import numpy as np

import v2i_gym  # noqa: F401

# Any NGSIM, highD or SUMO file, or a table of time, id and position, can take the place of "stop-and-go".
env = gym.make("V2I/Highway-v0", trace="stop-and-go", trace_start_m=200, episode_steps=100)
equal_power = np.zeros(env.action_space.shape, np.float32)

for traffic, start_s in ("free flow", 290), ("jam", 225):
    env.reset(seed=0, options={"start_s": start_s})
    infos = [env.step(equal_power)[-1] for _ in range(100)]
    vehicles = np.mean([info["present"].sum() for info in infos])
    ratio = sum(info["max_latency_s"] for info in infos) / sum(info["optimal_latency_s"] for info in infos)
    print(f"{traffic}: {vehicles:.1f} vehicles, ratio to optimal {ratio:.2f}")
