"""SuperSuit's vector environments, and the example that trains SB3's PPO on them."""

import os
import re

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym

supersuit = pytest.importorskip("supersuit")


def corridor():
    return v2i_gym.parallel_env("V2I/Corridor-v0", cells=2, episode_steps=2)


def test_the_copies_of_an_environment_that_was_reset_see_different_episodes():
    env = corridor()
    env.reset(seed=0)
    copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 3)
    assert len(np.unique(copies.reset()[0].reshape(3, -1), axis=0)) == 3


def test_seeded_copies_repeat_their_later_episodes_too():
    def third_episodes():
        copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(corridor()), 3)
        copies.reset(seed=0)
        return [copies.step(np.zeros((6, 49), np.float32))[0] for _ in range(4)][-1].reshape(3, -1)

    observations = third_episodes()
    np.testing.assert_array_equal(observations, third_episodes())
    assert len(np.unique(observations, axis=0)) == 3


@pytest.mark.parametrize("task", ["V2I/Highway-v0", "V2I/PowerLevels-v0"])
def test_an_agent_for_each_vehicle_plays_the_tasks_own_episode(task):
    plain = gym.make(task, episode_steps=3)
    vehicles = supersuit.pettingzoo_env_to_vec_env_v1(v2i_gym.parallel_env(task, agent_per="vehicle", episode_steps=3))
    vehicles = supersuit.concat_vec_envs_v1(vehicles, 1)
    plain.reset(seed=4)
    plain.action_space.seed(0)
    vehicles.reset(seed=4)
    for _ in range(3):
        action = plain.action_space.sample()
        _, rewards, _, truncations, _ = vehicles.step(action.reshape(-1, *vehicles.action_space.shape))
        np.testing.assert_allclose(rewards, plain.step(action)[1], rtol=1e-6)
    assert truncations.all()


@pytest.mark.integration
def test_the_example_beats_equal_power_and_two_runs_agree(python, checkout, tmp_path):
    first, second = (python(checkout / "examples/supersuit_ppo.py") for _ in range(2))
    assert first == second
    ratios = dict(re.findall(r"^(\w+): ratio to optimal (\S+),", first, re.MULTILINE))
    assert 1 <= float(ratios["supersuit"]) < 0.95 * float(ratios["equal"])
    assert not os.listdir(tmp_path)
