"""`ppo-local` acts in each cell on that cell's part of the observation alone."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents

pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore:the weights")


@pytest.mark.parametrize("cells", [2, 4, 5])
def test_a_cells_action_is_the_same_whatever_the_other_parts_hold(cells):
    env = gym.make("V2I/Corridor-v0", cells=cells)
    agent = v2i_agents.make("ppo-local", env)
    episodes = np.array([env.reset(seed=seed)[0] for seed in range(cells)])
    own = np.arange(cells)
    # Each cell's part comes from another episode, so that no two parts agree on the densities.
    mixed = episodes.reshape(cells, cells, -1)[own, own].ravel()
    expected = agent.predict(episodes)[0].reshape(cells, cells, -1)[own, own]
    np.testing.assert_allclose(agent.predict(mixed)[0].reshape(cells, -1), expected, atol=1e-5)


def test_noise_on_one_parts_densities_changes_that_cells_action_alone():
    env = gym.make("V2I/Corridor-v0")
    agent, observation = v2i_agents.make("ppo-local", env), env.reset(seed=0)[0]
    clean = agent.predict(observation)[0].reshape(4, -1)
    for cell in range(4):
        parts = observation.reshape(4, -1).copy()
        parts[cell, 3:7] += [0.3, -3.0, 0.2, -0.4]  # One falls below the feature of an empty road.
        noisy = agent.predict(parts.ravel())[0].reshape(4, -1)
        assert np.isfinite(noisy).all()
        assert np.flatnonzero((noisy != clean).any(axis=1)).tolist() == [cell]
