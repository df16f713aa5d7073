"""What a seed gives on JointScheduling stays so."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym  # noqa: F401

MOVING = {"episode_steps": 450, "deadline_s": 2e-3, "position_noise_m": 1, "position_delay_s": 0.2, "shadowing_db": 3}


def fingerprint(settings):
    """Sums over two episodes, under fixed actions."""
    env = gym.make("V2I/JointScheduling-v0", **settings)
    sums = np.zeros(4)
    for seed in (2026, None):
        env.reset(seed=seed)
        for step in range(env.unwrapped.config.episode_steps):
            observation, reward, _, _, info = env.step((step + np.arange(30)) % 3)
            weighted_power = info["radiated_power_w"] @ info["position_m"]
            sums += np.abs(observation).sum(dtype=float), reward, np.log1p(info["sinr"]).sum(), weighted_power
    return sums.tolist()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [48666.8441, -267.0, 4796.35936, 23475.14153]),
        (MOVING, [95225.20817, -1399.0, 7086.45239, 51571.34976]),
    ],
    ids=["default", "moving"],
)
def test_an_episode_keeps_its_numbers(settings, expected):
    assert fingerprint(settings) == pytest.approx(expected, rel=1e-6)
