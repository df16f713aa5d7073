"""A model gets the statistics of its training exactly once, or it is refused."""

import hashlib
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, TimeAwareObservation, TransformObservation
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from v2i_agents import make, wrapped
from v2i_agents.agent import Request
from v2i_gym import InputError
from v2i_train import benchmark
from v2i_train.evaluation import agent_groups

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY, SHORT = "V2I/Highway-v0", {"episode_steps": 12}
QUICK = {"n_steps": 64, "batch_size": 64, "n_epochs": 2, "learning_rate": 1e-3, "seed": 3}


def plain():
    return gym.make(HIGHWAY, **SHORT)


def vector(wrap=lambda env: env):
    return DummyVecEnv([lambda: wrap(plain())])


def scored(agent, env=None):
    given = agent if env is None else wrapped(agent, env)
    row = benchmark(HIGHWAY, {"mine": given}, episodes=2, settings=SHORT)["agents"][0]
    assert row["warnings"] == []
    return pytest.approx(row["score"], rel=1e-6)


def refused(cause, agent, env=None):
    with pytest.raises(InputError, match=cause):
        scored(agent, env)


def saved(folder, env):
    """A model trained on `env`, its zip with any statistics beside it, and its score on `env`."""
    model = PPO("MlpPolicy", env, **QUICK).learn(64)
    model.save(folder / "mine.zip")
    if statistics := model.get_vec_normalize_env():
        statistics.save(folder / "vecnormalize.pkl")
    return model, folder / "mine.zip", scored(model, env).expected


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("normalised"), VecNormalize(vector()))


def loaded(path, env):
    return VecNormalize.load(path.with_name("vecnormalize.pkl"), env)


def named(path):
    return make(path, plain(), statistics=path.with_name("vecnormalize.pkl"))


@pytest.mark.slow
@pytest.mark.parametrize("env", [lambda: None, plain, vector, lambda: VecNormalize(vector(), norm_obs=False)])
def test_statistics_that_come_with_the_model_are_applied_last_and_others_are_not_looked_for(normalised, env):
    model, path, right = normalised
    assert scored(model, env()) == right
    assert scored(named(path), env()) == right
    for agent in (path, PPO.load(path)):
        refused("without its statistics.*statistics=FILE", agent, env())


@pytest.mark.slow
def test_statistics_that_the_environment_has_are_not_applied_again(normalised):
    model, path, right = normalised
    for agent in (model, make(model, plain()), path):
        assert scored(agent, loaded(path, vector())) == right


@pytest.mark.slow
def test_normalising_twice_is_refused(normalised):
    model, path, _ = normalised
    by_hand = TransformObservation(plain(), loaded(path, vector()).normalize_obs, plain().observation_space)
    gymnasiums = NormalizeObservation(plain())
    gymnasiums.obs_rms.count = 99
    refused("twice", named(path), loaded(path, vector()))
    refused("twice", path, loaded(path, loaded(path, vector())))
    refused("twice", model, by_hand)
    refused("twice", model, gymnasiums)


@pytest.mark.slow
def test_a_new_vec_normalize_is_refused_even_after_a_reset(normalised):
    model, path, _ = normalised
    new = VecNormalize(vector())
    new.reset()
    for agent in (model, path):
        refused("VecNormalize has no statistics yet", agent, new)
    refused("VecNormalize has no statistics yet", PPO.load(path, env=new))


@pytest.mark.slow
def test_a_model_of_normalize_observation_is_scored_with_that_wrapper_or_refused(tmp_path):
    env = NormalizeObservation(plain())
    model, path, right = saved(tmp_path, env)
    new = NormalizeObservation(plain())
    new.reset(seed=0)
    for agent in (model, path, PPO.load(path, env=env)):
        assert scored(agent, env) == right
        refused("NormalizeObservation has no statistics yet", agent, new)
        refused("trained under a wrapper that normalises.*wrapped", agent, plain())
        refused("trained under a wrapper that normalises.*wrapped", agent)
    refused("has no statistics yet", lambda observation: np.zeros(30), new)


class Touches:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.slow
def test_a_pickle_that_was_not_named_is_not_opened(normalised, tmp_path):
    normalised[0].save(tmp_path / "mine.zip")
    for name in ("vec_normalize", "vecnormalize", "mine_vecnormalize"):
        (tmp_path / f"{name}.pkl").write_bytes(pickle.dumps(Touches(tmp_path / "opened")))
    with pytest.raises(InputError) as refusal:
        scored(tmp_path / "mine.zip")
    assert not (tmp_path / "opened").exists()
    assert "statistics=FILE" in str(refusal.value)


@pytest.mark.slow
def test_each_zip_of_a_row_has_its_own_statistics_and_they_are_recorded(normalised):
    path = normalised[1]
    file = path.with_name("vecnormalize.pkl")
    request = Request(plain().unwrapped.task)
    member, _ = agent_groups.load({"mine": [path, path]}, request, {"mine": {"statistics": [file, file]}})["mine"]
    assert member.options == {"statistics": str(file)}
    assert member.origin == {
        "kind": "zip",
        "name": str(path),
        "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
        "statistics_sha256": hashlib.sha256(file.read_bytes()).hexdigest(),
    }
    with pytest.raises(InputError, match="one file for each of its 2 zips"):
        agent_groups.load({"mine": [path, path]}, request, {"mine": {"statistics": file}})
    for options, cause in [
        ({"statistic": file}, "no option statistic;"),
        ({"statistics": path.with_name("gone.pkl")}, "gone.pkl does not load"),
        ({"statistics": 1}, "must be the path"),
    ]:
        with pytest.raises(InputError, match=cause):
            make(path, plain(), **options)


@pytest.mark.slow
def test_statistics_are_not_put_beneath_a_frame_stack(tmp_path):
    model, path, right = saved(tmp_path, VecFrameStack(VecNormalize(vector()), 3))
    refused("cannot be applied last", model, VecFrameStack(vector(), 3))
    refused("without its statistics", path, VecFrameStack(vector(), 3))
    assert scored(path, VecFrameStack(loaded(path, vector()), 3)) == right


@pytest.mark.slow
def test_statistics_are_applied_above_another_wrapper(tmp_path):
    def timed(env):
        return TimeAwareObservation(gym.wrappers.TimeLimit(env, 12))

    model, path, right = saved(tmp_path, VecNormalize(vector(timed)))
    assert scored(model, timed(plain())) == right
    refused("without its statistics", path, timed(plain()))


@pytest.mark.slow
def test_a_model_that_was_trained_on_raw_observations_is_refused_under_statistics(normalised, tmp_path):
    _, path, right = saved(tmp_path, VecNormalize(vector(), norm_obs=False))
    assert scored(path, plain()) == right
    refused("in training VecNormalize did not", path, loaded(normalised[1], vector()))


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda env: env, NormalizeObservation])
def test_an_off_policy_model_is_not_taken_for_one_under_vec_normalize(wrap, tmp_path):
    env = wrap(plain())
    model = SAC("MlpPolicy", env, learning_starts=14, buffer_size=99, batch_size=8, policy_kwargs={"net_arch": [8]})
    model.learn(16).save(tmp_path / "sac.zip")
    assert scored(tmp_path / "sac.zip", env) == scored(model, env).expected
