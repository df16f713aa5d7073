"""The worked road, and references for Scheduling that share no code with the package."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import norm


@pytest.fixture(scope="session")
def worked_options():
    return {"position_m": [10, 25, 45, 100, 140, 160, 175, 185], "slots_left": [1, 2, 3, 4, 1, 2, 4, 4]}


@pytest.fixture(scope="session")
def road_of():
    """The package's `Road` for vehicles at some positions."""

    def road(position_m, **settings):
        env = gym.make("V2I/Scheduling-v0", vehicles=len(position_m), **settings)
        observation, _ = env.reset(seed=0, options={"position_m": position_m})
        codec = env.unwrapped.task.observations
        return codec.roads(codec.decode(observation[None]))[0]

    return road


@pytest.fixture(scope="session")
def plain_errors():
    """Each served vehicle's mean error probability, from random draws at all M antennas, and its standard error."""

    def errors(position_m, antennas=32, k_factor_db=7, angular_spread_deg=8, draws=10_000):
        rng, count = np.random.default_rng(1), len(position_m)
        along_m = np.array(position_m) - 100.0
        distance_m = np.hypot(along_m, 20)
        angle = np.arcsin(along_m / distance_m)
        noise = antennas * 1e-12 / (1e-3 * distance_m**-3.8)
        k_factor = 0 if k_factor_db is None else 10 ** (k_factor_db / 10)

        def steering(angles):
            return np.exp(1j * np.pi * np.multiply.outer(np.arange(antennas), np.sin(angles)))

        columns = steering(angle)
        beams = columns @ np.linalg.inv(columns.conj().T @ columns + 1e-6 * antennas * np.eye(count))
        beams /= np.linalg.norm(beams, axis=0)
        sinr = np.empty((count, draws))
        for vehicle in range(count):
            scattered = rng.normal(size=(antennas, 2 * draws)).view(complex) / np.sqrt(2)
            if angular_spread_deg is not None:
                deviations = np.radians(angular_spread_deg) * norm.ppf((np.arange(4000) + 0.5) / 4000)
                values, vectors = np.linalg.eigh(toeplitz(steering(angle[vehicle] + deviations).mean(axis=1)))
                scattered = vectors * np.sqrt(values.clip(0)) @ scattered
            channel = (np.sqrt(k_factor) * columns[:, [vehicle]] + scattered) / np.sqrt(1 + k_factor)
            power = np.abs(beams.conj().T @ channel) ** 2
            sinr[vehicle] = power[vehicle] / (power.sum(axis=0) - power[vehicle] + count * noise[vehicle])
        fails = norm.sf((180 * np.log1p(sinr) - 640 * np.log(2)) / np.sqrt(180 * (1 - (1 + sinr) ** -2) + 1e-30))
        return fails.mean(axis=1), fails.std(axis=1) / np.sqrt(draws)

    return errors


@pytest.fixture(scope="session")
def outcomes():
    """For a time slot and a choice: the expected drops, and the probability of each next waiting set."""

    def of_choice(table, slots_left, waiting, served):
        dropped, chances = 0.0, np.ones(1)
        for vehicle, left in enumerate(slots_left):
            stays = float(table[served, vehicle]) if served >> vehicle & 1 else float(waiting >> vehicle & 1)
            if left == 1:
                dropped += stays
                stays = 1.0
            chances = np.concatenate([chances * (1 - stays), chances * stays])
        return dropped, chances

    return of_choice
