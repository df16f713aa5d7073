"""What is given as an agent is recognised for what it is."""

import json
import shutil
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv

from v2i_agents import factory, make, wrapped
from v2i_agents.adapters import zips
from v2i_agents.learnt import recipes
from v2i_agents.sb3 import make_vec_env
from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY, SHORT = "V2I/Highway-v0", {"episode_steps": 4}


def row_of(agent):
    return benchmark(HIGHWAY, {"mine": agent}, episodes=2, settings=SHORT)["agents"][0]


@pytest.mark.slow
def test_a_model_that_never_trained_is_doubted(tmp_path):
    env = gym.make(HIGHWAY, **SHORT)
    new = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1)
    new.save(tmp_path / "new.zip")
    only_explored = SAC("MlpPolicy", env, learning_starts=99, buffer_size=99).learn(8)
    for agent in (new, tmp_path / "new.zip", wrapped(new, env), only_explored):
        assert "never trained" in " ".join(row_of(agent)["warnings"])
    copied = PPO("MlpPolicy", env)
    copied.policy.load_state_dict(new.learn(8).policy.state_dict())
    assert row_of(new)["warnings"] == row_of(copied)["warnings"] == []


def test_a_zip_of_sbx_is_refused_with_the_way_out(tmp_path):
    data = {"policy_class": {"__module__": "sbx.sac.policies"}, "target_entropy": -30, "policy_delay": 1}
    with zipfile.ZipFile(tmp_path / "sac.zip", "w") as archive:
        archive.writestr("data", json.dumps(data))
    with pytest.raises(InputError, match=r"a model of sbx.*pass the loaded model"):
        make(tmp_path / "sac.zip", gym.make(HIGHWAY))


def test_a_recurrent_zip_is_loaded_as_what_it_is(tmp_path):
    RecurrentPPO("MlpLstmPolicy", gym.make(HIGHWAY), policy_kwargs={"lstm_hidden_size": 4}).save(tmp_path / "a.zip")
    assert type(zips.model(tmp_path / "a.zip")) is RecurrentPPO


def test_a_run_without_its_record_is_not_passed_over_in_silence(tmp_path):
    folder = shutil.copytree(recipes.SHIPPED / "stock/highway-ppo", tmp_path / "runs")
    (folder / "plots").mkdir()
    assert row_of(folder)["warnings"] == []
    (folder / "seed1/run.json").unlink()
    (folder / "seed3").symlink_to(tmp_path / "gone")
    row = row_of(folder)
    assert len(row["members"]) == 2
    assert [warning.partition(" is left out")[0] for warning in row["warnings"]] == [
        str(folder / "seed1"),
        str(folder / "seed3"),
    ]


@pytest.mark.parametrize(
    "vector",
    [
        lambda: gym.make_vec(HIGHWAY, 3, antennas=64),
        lambda: gym.make_vec(HIGHWAY, 3, antennas=64, autoreset_mode="SameStep"),
        lambda: gym.make_vec(HIGHWAY, 3, "sync", wrappers=[gym.wrappers.ClipAction], antennas=64),
        lambda: DummyVecEnv([lambda: gym.make(HIGHWAY, antennas=64)]),
        lambda: make_vec_env(HIGHWAY, 3, antennas=64),
    ],
)
def test_a_function_gets_the_spec_of_one_environment_from_a_vector_environment(vector):
    given = []
    make(factory(lambda env: given.append(env) or "equal"), vector())
    assert given[0].spec.kwargs == gym.make(HIGHWAY, antennas=64).spec.kwargs
    assert gym.make(given[0].spec).unwrapped.config.antennas == 64


def test_the_vec_env_takes_numpys_integers_as_seeds():
    expected = make_vec_env(HIGHWAY, 2, seed=5).reset()
    env = make_vec_env(HIGHWAY, 2, seed=np.int64(5))
    np.testing.assert_array_equal(env.reset(), expected)
    for seed in (np.uint8(5), np.array([5, 6]), [np.int32(5), np.int64(6)]):
        env.seed(seed)
        np.testing.assert_array_equal(env.reset(), expected)
    with pytest.raises(InputError, match="one for each environment"):
        env.seed([5])
