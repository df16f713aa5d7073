"""The examples' training seeds, and the advice on wrappers that need an episode's length."""

import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest

import v2i_train

sb3 = pytest.importorskip("stable_baselines3")


def test_the_suite_examples_seeds_share_no_traffic(checkout, monkeypatch):
    trained = {}

    def keep(methods, out):
        trained.update(methods["mine"])
        return {"methods": []}

    monkeypatch.setattr(sys, "argv", ["suite.py"])
    monkeypatch.setattr(sb3.PPO, "learn", lambda model, steps: model)
    monkeypatch.setattr(v2i_train, "suite", keep)
    runpy.run_path(str(checkout / "examples/suite.py"))

    # On Snapshot the road is never empty, so equal observations mean equal traffic.
    observations = np.concatenate([model.env.reset() for model in trained["V2I/Snapshot-v0"]])
    assert len(np.unique(observations, axis=0)) == len(observations) == 512


def test_max_episode_steps_tells_wrappers_the_length():
    contrib = pytest.importorskip("sb3_contrib.common.wrappers")
    assert gym.wrappers.TimeAwareObservation(gym.make("V2I/Highway-v0", max_episode_steps=200)).max_timesteps == 200
    env = contrib.TimeFeatureWrapper(gym.make("V2I/Highway-v0", max_episode_steps=200))
    env.reset(seed=0)
    assert env.step(np.zeros(env.action_space.shape))[0][-1] == pytest.approx(199 / 200)
