"""Torch tensors as actions, and agents under the user's own torch settings."""

from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import v2i_agents
import v2i_gym
import v2i_train
from v2i_agents.built_in import heuristics, names_for
from v2i_agents.sb3 import make_vec_env
from v2i_gym.settings.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class OnAnotherDevice(torch.Tensor):
    """Like a GPU's tensor, it gives NumPy its values only after `cpu`."""

    def numpy(self, **_):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")

    def __array__(self, *_, **__):
        return self.numpy()

    def cpu(self):
        return self.as_subclass(torch.Tensor)


KINDS = {
    "gradient": lambda values: torch.tensor(values, dtype=torch.float32, requires_grad=True),
    "bfloat16": lambda values: torch.tensor(values, dtype=torch.bfloat16),
    "device": lambda values: torch.tensor(values).as_subclass(OnAnotherDevice),
}
kinds = pytest.mark.parametrize("tensor", KINDS.values(), ids=KINDS)
tasks = pytest.mark.parametrize("env_id", ["V2I/Highway-v0", "V2I/Scheduling-v0", "V2I/Handover-v0"])


def zeros_and_ones(shape):
    return (np.arange(1, 1 + np.prod(shape, dtype=int)) % 2).reshape(shape)


@kinds
@tasks
def test_step_takes_a_tensor(env_id, tensor):
    short = {"road_length_m": 20} if "Handover" in env_id else {"episode_steps": 4}  # So that a vector one resets.
    for make in gym.make, lambda env_id, **settings: gym.make_vec(env_id, 2, **settings):
        env, other = make(env_id, **short), make(env_id, **short)
        env.reset(seed=0)
        other.reset(seed=0)
        action = zeros_and_ones(env.action_space.shape)
        for _ in range(6 if hasattr(env, "num_envs") else 1):
            np.testing.assert_equal(env.step(tensor(action)), other.step(action))
        if action.ndim:
            np.testing.assert_equal(env.step([tensor(part) for part in action]), other.step(action))


@kinds
def test_the_other_environments_take_a_tensor(tensor):
    def rewards(convert):
        parallel = v2i_gym.parallel_env("V2I/Corridor-v0")
        parallel.reset(seed=0)
        randomised = v2i_gym.randomised("V2I/Highway-v0", choices={"max_vehicles": [32, 40]})
        randomised.reset(seed=1)
        sb3 = make_vec_env("V2I/Highway-v0", 2, seed=0)
        sb3.reset()
        return [
            parallel.step({agent: convert(zeros_and_ones(49)) for agent in parallel.agents})[1],
            randomised.step(convert(zeros_and_ones(40)))[1],
            sb3.step(convert(zeros_and_ones((2, 30))))[1],
            v2i_gym.action_from_shares(randomised, convert(np.array([1, 2]))),
        ]

    np.testing.assert_equal(rewards(tensor), rewards(np.array))


@kinds
@pytest.mark.parametrize("env_id", ["V2I/Highway-v0", "V2I/Scheduling-v0"])
def test_any_agent_may_give_a_tensor(env_id, tensor):
    settings = {"episode_steps": 4} | ({"vehicles": 3} if "Scheduling" in env_id else {})
    env = gym.make(env_id, **settings)
    action = zeros_and_ones(env.action_space.shape)

    class Object:
        def predict(self, observations):
            return tensor(np.tile(action, (len(observations), 1))), None

    agents = {"array": lambda obs: action, "function": lambda obs: tensor(action), "object": Object()}
    agents |= {f"wrapped {name}": v2i_agents.wrapped(agents[name], env) for name in ("function", "object")}
    rows = v2i_train.benchmark(env_id, agents, episodes=1, settings=settings)["agents"]
    assert [row["score"] for row in rows] == [rows[0]["score"]] * len(agents)


@contextmanager
def another_default_device():
    torch.set_default_device("meta")
    try:
        yield
    finally:
        torch.set_default_device(None)


@pytest.mark.parametrize("env_id", PRESETS)
def test_the_default_device_changes_no_shipped_agent(env_id):
    env = gym.make(env_id)
    observation, _ = env.reset(seed=0)
    task = env.unwrapped.task
    for name in sorted({*names_for(task)} - {*heuristics(task)}):
        expected = v2i_agents.make(name, env).predict(observation)[0]
        with another_default_device():
            np.testing.assert_array_equal(v2i_agents.make(name, env).predict(observation)[0], expected)


def test_the_default_device_changes_no_zip(tmp_path):
    env = gym.make("V2I/Highway-v0")
    observation, _ = env.reset(seed=0)
    model = PPO("MlpPolicy", env, n_steps=64)
    model.save(tmp_path / "model.zip")
    with another_default_device():
        action, _ = v2i_agents.make(tmp_path / "model.zip", env).predict(observation)
    np.testing.assert_array_equal(action, model.predict(observation, deterministic=True)[0])


def test_a_model_with_multi_binary_actions_fits_scheduling():
    env = gym.make("V2I/Scheduling-v0")
    observation, _ = env.reset(seed=0)
    model = PPO("MlpPolicy", gym.wrappers.TransformAction(env, np.asarray, gym.spaces.MultiBinary(8)), n_steps=64)
    action, _ = v2i_agents.make(model, env).predict(observation)
    np.testing.assert_array_equal(action, model.predict(observation, deterministic=True)[0])
    assert env.step(action)[-1]["cost"] >= 0
    with pytest.raises(v2i_gym.InputError, match=r"the shape \(40,\), and the task.s \(25,\)"):
        v2i_agents.make(model, gym.make("V2I/Scheduling-v0", vehicles=5))
