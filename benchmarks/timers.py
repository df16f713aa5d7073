"""Timers of environments, in processor seconds per step."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

Timer = Callable[[], float]


def single(env_id: str, steps: int = 2000, **settings: Any) -> Timer:
    """Times so many steps with random actions, and the resets between them: seconds per step."""
    env = gym.make(env_id, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def timer() -> float:
        began = time.process_time()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return (time.process_time() - began) / steps

    return timer


def vector(env_id: str, num_envs: int = 1024, **settings: Any) -> Timer:
    """Times one episode of every environment, with its autoreset: seconds per step of one environment."""
    env = gym.make_vec(env_id, num_envs, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, steps = [env.action_space.sample() for _ in range(4)], settings.get("episode_steps", 200) + 1

    def timer() -> float:
        began = time.process_time()
        for step in range(steps):
            env.step(actions[step % 4])
        return (time.process_time() - began) / (steps * num_envs)

    return timer


def benchmark(env_id: str) -> Timer:
    """Times the benchmark of a user's function that decodes each observation: seconds per episode."""
    import v2i_gym
    import v2i_train

    env = gym.make(env_id)

    def timer() -> float:
        began = time.process_time()
        v2i_train.benchmark(
            env_id, lambda seen: -0.17 * (v2i_gym.decode_observation(env, seen).gain_db + 95), episodes=20
        )
        return (time.process_time() - began) / 20

    return timer


def in_turn(timers: dict[str, Timer], rounds: int) -> dict[str, float]:
    """The median of each timer. They take turns, so that a change in the machine's speed meets them all."""
    times = [{name: timer() for name, timer in timers.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in times) for name in timers}
