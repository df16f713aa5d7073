"""What domain randomisation costs on Highway: the time of an episode, and the memory after many draws."""

import gc
import time
import tracemalloc
from typing import Any

import gymnasium as gym
from environments import HIGHWAY, Row
from timers import Timer, in_turn

import v2i_gym

RANGES = {"antennas": [64, 512], "power_dbm_per_hz": [-20, 10]}
CHOICES = {"precoder": ["zf", "mf"]}
FEWER_SLOTS = {"max_density_per_m": [0.05, 0.15]}  # Nearly every draw is then padded to Highway's 30 slots.
EPISODES = 20
DRAWS = 500


def episodes(env: gym.Env[Any, Any]) -> Timer:
    """Times whole episodes with random actions, each with its reset: seconds per episode."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(env.unwrapped.config.episode_steps)]

    def timer() -> float:
        began = time.process_time()
        for seed in range(EPISODES):
            env.reset(seed=seed)
            for action in actions:
                env.step(action)
        return (time.process_time() - began) / EPISODES

    return timer


def memory_growth() -> float:
    """The memory that an environment holds after four times as many draws, over that after `DRAWS`."""
    tracemalloc.start()
    env = v2i_gym.randomised(HIGHWAY, RANGES | FEWER_SLOTS, CHOICES)
    held_bytes = []
    for draws in (DRAWS, 3 * DRAWS):
        for _ in range(draws):
            env.reset()
        env.reset(seed=0)  # So that both measurements have the same episode.
        gc.collect()
        held_bytes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return held_bytes[1] / held_bytes[0]


def measure() -> list[Row]:
    timers = {
        "fixed": episodes(gym.make(HIGHWAY)),
        "randomised": episodes(v2i_gym.randomised(HIGHWAY, RANGES, CHOICES)),
        "padded": episodes(v2i_gym.randomised(HIGHWAY, RANGES | FEWER_SLOTS, CHOICES)),
    }
    seconds = in_turn(timers, 5)
    return [
        ("A randomised episode: time over one with fixed settings", seconds["randomised"] / seconds["fixed"]),
        ("The same, where the vehicle slots are padded", seconds["padded"] / seconds["fixed"]),
        (f"Memory after {4 * DRAWS:,} draws, over that after {DRAWS}", memory_growth()),
    ]


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.3g}")
