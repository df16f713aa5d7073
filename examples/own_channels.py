"""Check a step's power allocation on a channel model of your own, with an MMSE channel estimate.

The model here is Rayleigh fading with exponential correlation between the antennas. Draws from Sionna, QuaDRiGa or a
measurement go in the same way: divide out the path gain, and give arrays of the shape (draws, vehicles, antennas).
"""

import gymnasium as gym
import numpy as np
from scipy import linalg

import v2i_agents
import v2i_gym

CORRELATION = 0.7  # Between neighbouring antennas.
PILOT_NOISE = 0.25  # Relative to the channel's power. Without correlation, this gives a CSI accuracy of 0.8.
BATCHES = 10
DRAWS_IN_A_BATCH = 200

rng = np.random.default_rng(0)


def complex_normal(shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def channels(vehicles, antennas):
    """Yield batches of (estimate, true), so that only one batch is in memory at a time."""
    covariance = linalg.toeplitz(CORRELATION ** np.arange(antennas))  # Its diagonal is 1: there is no path gain in it.
    factor = np.linalg.cholesky(covariance)
    mmse_filter = covariance @ np.linalg.inv(covariance + PILOT_NOISE * np.eye(antennas))
    shape = (DRAWS_IN_A_BATCH, vehicles, antennas)
    for _ in range(BATCHES):
        true = complex_normal(shape) @ factor.T
        least_squares = true + np.sqrt(PILOT_NOISE) * complex_normal(shape)
        # The simulation needs the conditional mean. The least-squares estimate itself would be refused.
        yield least_squares @ mmse_filter.T, true


env = gym.make("V2I/Fading-v0", antennas=128)
observation, _ = env.reset(seed=0)
action, _ = v2i_agents.make("oracle", env).predict(observation)
info = env.step(action)[-1]

link = v2i_gym.simulate_step(env, info, channels=channels(info["present"].sum(), env.unwrapped.config.antennas))
# A warning names the vehicles whose errors are too rare for so few draws. They add little to this mean.
print(f"Packets lost: {link.error_probability(info['max_latency_s']).mean():.2%}")
