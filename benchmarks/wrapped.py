"""The time of a benchmark through a user's wrappers, over that of a plain loop through them."""

import time

import gymnasium as gym
from environments import HIGHWAY, Row
from stable_baselines3 import PPO
from timers import in_turn

import v2i_agents
import v2i_train
from v2i_agents.learnt.networks import one_thread

EPISODES = 30


def measure() -> list[Row]:
    env = gym.wrappers.FrameStackObservation(gym.make(HIGHWAY), 4)
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)

    def plain_loop() -> float:
        began = time.process_time()
        for seed in range(EPISODES):
            (observation, _), truncated = env.reset(seed=seed), False
            while not truncated:
                observation, _, _, truncated, _ = env.step(model.predict(observation, deterministic=True)[0])
        return time.process_time() - began

    def benchmark() -> float:
        began = time.process_time()
        v2i_train.benchmark(HIGHWAY, v2i_agents.wrapped(model, env), episodes=EPISODES)
        return time.process_time() - began

    with one_thread():
        seconds = in_turn({"plain": plain_loop, "wrapped": benchmark}, 3)
    return [("A benchmark through wrapped: time over a plain loop's", seconds["wrapped"] / seconds["plain"])]


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.3g}")
