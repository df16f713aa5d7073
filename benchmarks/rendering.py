"""How fast frames are drawn: `python benchmarks/rendering.py`."""

import time

import gymnasium as gym
import numpy as np

import v2i_gym  # noqa: F401

FRAMES = 100
CASES = {
    "30 vehicles": ("V2I/Highway-v0", {"density_per_m": 0.15}),
    "60 vehicles of three classes": ("V2I/MixedQoS-v0", {"density_per_m": 0.3, "max_density_per_m": 0.3}),
}


def measure() -> list[tuple[str, float]]:
    """Steps with an `rgb_array` frame each, per second of processor time."""
    rows = []
    for name, (env_id, settings) in CASES.items():
        env = gym.make(env_id, render_mode="rgb_array", **settings)
        env.reset(seed=0)
        env.render()
        equal_power = np.zeros(env.action_space.shape, np.float32)
        start_s = time.process_time()
        for _ in range(FRAMES):
            env.step(equal_power)
            env.render()
        rows.append((f"Rendering {name}: frames a second", FRAMES / (time.process_time() - start_s)))
    return rows


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.0f}")
