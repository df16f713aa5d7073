"""TorchRL's wrappers give what the environments give."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS

pytestmark = pytest.mark.integration

TASK = "V2I/Highway-v0"


@pytest.fixture
def envs():
    """Imported late, as the other tests are collected without TorchRL."""
    import torchrl.envs

    return torchrl.envs


@pytest.mark.parametrize("task", [env_id for env_id in PRESETS if env_id != "V2I/Handover-v0"])
def test_gymenv_runs_the_tasks_own_episode(envs, task):
    wrapped = envs.GymEnv(task, episode_steps=10, categorical_action_encoding=True)
    plain = gym.make(task, episode_steps=10)
    envs.check_env_specs(wrapped)
    steps = wrapped.rollout(20, tensordict=wrapped.reset(seed=3), auto_reset=False)
    np.testing.assert_array_equal(steps["observation"][0], plain.reset(seed=3)[0])
    rewards = [plain.step(action)[1] for action in steps["action"].numpy()]
    np.testing.assert_allclose(steps["next", "reward"].flatten(), rewards, rtol=1e-6)
    assert steps["next", "truncated"].flatten().tolist() == [False] * 9 + [True]


def test_gymenv_runs_a_drive_with_discrete_actions(envs):
    wrapped, plain = envs.GymEnv("V2I/Handover-v0", categorical_action_encoding=True), gym.make("V2I/Handover-v0")
    envs.check_env_specs(wrapped)
    steps = wrapped.rollout(300, tensordict=wrapped.reset(seed=3), auto_reset=False)
    plain.reset(seed=3)
    rewards = [plain.step(action)[1] for action in steps["action"].numpy()]
    np.testing.assert_allclose(steps["next", "reward"].flatten(), rewards, rtol=1e-6)
    assert steps["next", "terminated"].flatten().tolist() == [False] * 210 + [True]


@pytest.mark.parametrize("task", [TASK, "V2I/PowerLevels-v0"])
def test_the_pettingzoo_wrapper_plays_an_agent_for_each_vehicle(envs, task):
    wrapped = envs.PettingZooWrapper(v2i_gym.parallel_env(task, agent_per="vehicle", episode_steps=5))
    envs.check_env_specs(wrapped)
    steps = wrapped.rollout(10, tensordict=wrapped.reset(seed=3), auto_reset=False)
    plain = gym.make(task, episode_steps=5)
    plain.reset(seed=3)
    rewards = [plain.step(action.ravel())[1] for action in steps["vehicle", "action"].numpy()]
    assert len(rewards) == 5
    np.testing.assert_allclose(steps["next", "vehicle", "reward"][:, 0, 0], rewards, rtol=1e-6)


def test_gymenv_still_refuses_an_unknown_setting(envs):
    assert envs.GymEnv(TASK).action_spec.shape == (30,)
    with pytest.raises(InputError, match="antenas"):
        envs.GymEnv(TASK, antenas=128)


def test_the_info_reader_takes_every_entry(envs):
    wrapped, plain = envs.GymEnv(TASK).auto_register_info_dict(), gym.make(TASK)
    steps = wrapped.rollout(3, tensordict=wrapped.reset(seed=3), auto_reset=False)
    plain.reset(seed=3)
    for step in steps:
        for key, value in plain.step(step["action"].numpy())[-1].items():
            np.testing.assert_allclose(step["next", key].squeeze(), value, rtol=1e-6, err_msg=key)


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_the_vector_wrapper_crosses_the_end_of_an_episode(envs, mode):
    wrapped = envs.GymWrapper(gym.make_vec(TASK, 2, autoreset_mode=mode, episode_steps=3))
    steps = wrapped.rollout(7, tensordict=wrapped.reset(seed=3), auto_reset=False, break_when_any_done=False)
    for env_index, trajectory in enumerate(steps):
        plain = gym.make(TASK, episode_steps=3)
        observation, _ = plain.reset(seed=3 + env_index)
        for step in trajectory:
            np.testing.assert_array_equal(step["observation"], observation)
            observation, reward, _, truncated, _ = plain.step(step["action"].numpy())
            np.testing.assert_array_equal(step["next", "observation"], observation)
            assert step["next", "reward"].item() == pytest.approx(reward)
            assert step["next", "truncated"].item() == truncated
            if truncated:
                if mode == "SameStep":
                    plain.reset()  # When all environments end at once, TorchRL resets them a second time.
                observation, _ = plain.reset()


def test_the_vector_wrapper_refuses_the_default_mode(envs):
    with pytest.raises(RuntimeError, match="SAME_STEP"):
        envs.GymWrapper(gym.make_vec(TASK, 2))
