"""Under `wrapped`, the statistics of training are applied exactly once, or the row says that they are not."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, TimeAwareObservation, TransformObservation
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from v2i_agents import make, wrapped
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY, SHORT = "V2I/Highway-v0", {"episode_steps": 12}
QUICK = {"n_steps": 64, "batch_size": 64, "n_epochs": 2, "learning_rate": 1e-3, "seed": 3}


def plain():
    return gym.make(HIGHWAY, **SHORT)


def vector(wrap=lambda env: env):
    return DummyVecEnv([lambda: wrap(plain())])


def scored(agent, env):
    row = benchmark(HIGHWAY, {"mine": wrapped(agent, env)}, episodes=2, settings=SHORT)["agents"][0]
    return row["score"], " ".join(row["warnings"])


def saved(folder, env, steps=64):
    """A model trained on `env`, its zip with any statistics beside it, its zip alone, and its score on `env`."""
    model = PPO("MlpPolicy", env, **QUICK).learn(steps)
    (folder / "alone").mkdir()
    for path in (folder / "mine.zip", folder / "alone/mine.zip"):
        model.save(path)
    if statistics := model.get_vec_normalize_env():
        statistics.save(folder / "vecnormalize.pkl")
    score, warned = scored(model, env)
    assert not warned
    return model, folder / "mine.zip", folder / "alone/mine.zip", pytest.approx(score, rel=1e-6)


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("normalised"), VecNormalize(vector()), steps=256)


def loaded(path, env):
    return VecNormalize.load(path.with_name("vecnormalize.pkl"), env)


@pytest.mark.slow
@pytest.mark.parametrize("env", [plain, vector, lambda: VecNormalize(vector(), norm_obs=False)])
def test_statistics_that_the_environment_lacks_are_applied(normalised, env):
    model, path, alone, right = normalised
    for agent in (path, model, make(path, plain())):
        assert scored(agent, env()) == (right, "")
    for agent in (alone, PPO.load(alone)):
        assert "does not normalise them" in scored(agent, env())[1]


@pytest.mark.slow
def test_statistics_that_the_environment_has_are_not_applied_again(normalised):
    model, path, alone, right = normalised
    for agent in (make(path, plain()), make(model, plain()), path, alone, PPO.load(alone)):
        assert scored(agent, loaded(path, vector())) == (right, "")
    by_hand = TransformObservation(plain(), loaded(path, vector()).normalize_obs, plain().observation_space)
    assert scored(path, by_hand) == (right, "")


@pytest.mark.slow
def test_new_statistics_that_were_reset_once_give_way_to_the_models_own(normalised):
    model, path, alone, right = normalised
    new = VecNormalize(vector())
    new.reset()
    for agent in (model, path, make(path, plain())):
        score, warned = scored(agent, new)
        assert score == right
        assert "the model's own are used" in warned
    assert new.obs_rms.count < 2
    assert "VecNormalize has no statistics" in scored(alone, new)[1]
    bare = benchmark(HIGHWAY, PPO.load(alone, env=new), episodes=2, settings=SHORT)["agents"][0]
    assert "VecNormalize has no statistics" in " ".join(bare["warnings"])


@pytest.mark.slow
def test_statistics_from_a_short_evaluation_are_doubted(normalised):
    new = VecNormalize(vector())
    new.reset()
    for _ in range(12):
        new.step(np.zeros((1, 30)))
    for agent in normalised[:3]:
        assert "statistics of 13 observations" in scored(agent, new)[1]


@pytest.mark.slow
def test_statistics_of_another_training_are_doubted(normalised):
    model, path, _, _ = normalised
    other = loaded(path, vector())
    other.obs_rms.mean += np.sqrt(other.obs_rms.var)
    for agent in (model, path):
        assert "other statistics than those that came with the model" in scored(agent, other)[1]


@pytest.mark.slow
def test_gymnasiums_statistics_are_doubted_if_new_or_missing(tmp_path):
    env = NormalizeObservation(plain())
    model, path, _, right = saved(tmp_path, env)
    new = NormalizeObservation(plain())
    new.reset(seed=0)
    for agent in (model, path, make(path, plain())):
        assert scored(agent, env) == (right, "")
        assert "NormalizeObservation has no statistics" in scored(agent, new)[1]
        assert "trained under a wrapper that normalises" in scored(agent, plain())[1]
    assert "has no statistics" in scored(lambda observation: np.zeros(30), new)[1]


@pytest.mark.slow
def test_statistics_that_were_forgotten_beneath_a_frame_stack_are_put_there(tmp_path):
    model, path, alone, right = saved(tmp_path, VecFrameStack(VecNormalize(vector()), 3))
    forgetful = VecFrameStack(vector(), 3)
    assert scored(path, forgetful) == scored(model, forgetful) == (right, "")
    assert isinstance(forgetful.venv, DummyVecEnv)
    assert "does not normalise them" in scored(alone, forgetful)[1]
    assert scored(alone, VecFrameStack(loaded(path, vector()), 3)) == (right, "")


@pytest.mark.slow
def test_statistics_that_were_forgotten_above_another_wrapper_are_applied(tmp_path):
    def timed(env):
        return TimeAwareObservation(gym.wrappers.TimeLimit(env, 12))

    _, path, alone, right = saved(tmp_path, VecNormalize(vector(timed)))
    assert scored(path, timed(plain())) == (right, "")
    assert "does not normalise them" in scored(alone, timed(plain()))[1]


@pytest.mark.slow
def test_a_model_that_was_trained_on_raw_observations_is_doubted_under_statistics(normalised, tmp_path):
    _, path, _, right = saved(tmp_path, VecNormalize(vector(), norm_obs=False))
    assert scored(path, plain()) == (right, "")
    assert "trained without that" in scored(path, loaded(normalised[1], vector()))[1]


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda env: env, NormalizeObservation])
def test_an_off_policy_model_is_not_taken_for_one_under_vec_normalize(wrap, tmp_path):
    env = wrap(plain())
    model = SAC("MlpPolicy", env, learning_starts=14, buffer_size=99, batch_size=8, policy_kwargs={"net_arch": [8]})
    model.learn(16).save(tmp_path / "sac.zip")
    assert scored(tmp_path / "sac.zip", env) == (scored(model, env)[0], "")
