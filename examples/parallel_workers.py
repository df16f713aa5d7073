"""Step parallel environments in spawned processes. The prefix "v2i_gym:" makes each worker import the package."""

from functools import partial

import gymnasium as gym
import numpy as np

if __name__ == "__main__":
    make = partial(gym.make, "v2i_gym:V2I/Highway-v0", precoder="mf")
    envs = gym.vector.AsyncVectorEnv([make, make], context="spawn")
    envs.reset(seed=0)
    equal_power = np.zeros(envs.action_space.shape, np.float32)
    returns = sum(envs.step(equal_power)[1] for _ in range(200))
    envs.close()
    print("returns under equal power:", *returns)
