"""What holds for every task."""

import copy
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import v2i_gym
from v2i_train import benchmark


def make(variant, **more):
    return gym.make(variant[0], **variant[1] | more)


def run(env, steps, seed=0, spread=0.5):
    rng = np.random.default_rng(seed)
    return [env.step(rng.normal(0, spread, env.action_space.shape).astype(np.float32)) for _ in range(steps)]


def only_the_bounds_advisory(check, env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(env)
    assert [str(warning.message) for warning in caught if "symmetric and normalized" not in str(warning.message)] == []


@pytest.mark.parametrize("machine", ["with a display", "with no display", "with no pygame"])
def test_gymnasiums_checker(variant, machine, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    if machine != "with no display":
        monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    if machine == "with no pygame":
        monkeypatch.setitem(sys.modules, "pygame", None)
    only_the_bounds_advisory(check_env, make(variant))


def test_sb3s_checker(variant):
    only_the_bounds_advisory(pytest.importorskip("stable_baselines3.common.env_checker").check_env, make(variant))


@pytest.mark.parametrize("spread", [0.3, 30])
def test_every_step_is_well_formed(variant, spread):
    env = make(variant, episode_steps=450)
    for seed in range(3):
        observation, first = env.reset(seed=seed)
        assert observation in env.observation_space
        steps = run(env, 450, seed, spread)
        assert [step[2:4] for step in steps] == [(False, False)] * 449 + [(False, True)]
        for observation, reward, _, _, info in steps:
            assert observation in env.observation_space
            assert np.isfinite(reward)
            assert info.keys() == first.keys()
            for name, value in info.items():
                assert (type(value), np.shape(value)) == (type(first[name]), np.shape(first[name]))
                assert not np.isnan(value).any()
            assert not any(value[~info["present"]].any() for value in info.values() if value.ndim)
            assert info["max_latency_s"] >= info.get("optimal_latency_s", 0) * (1 - 1e-9)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_one_seed_is_one_episode_on_a_fresh_or_a_used_environment(variant):
    fresh, used = make(variant), make(variant)
    used.reset(seed=1)
    run(used, 33)
    np.testing.assert_equal(fresh.reset(seed=7), used.reset(seed=7))
    np.testing.assert_equal(run(fresh, 200), run(used, 200))
    np.testing.assert_equal(fresh.reset(), used.reset())
    assert not np.array_equal(fresh.reset(seed=7)[0], used.reset(seed=8)[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_goes_on_identically_and_shares_nothing(variant, clone):
    env = make(variant, episode_steps=230)
    env.reset(seed=3)
    run(env, 193)
    twin = clone(env)
    np.testing.assert_equal([run(env, 37), env.reset(), run(env, 5)], [run(twin, 37), twin.reset(), run(twin, 5)])


def test_results_are_neither_changed_later_nor_read_again(variant):
    kept, scribbled = make(variant, episode_steps=230), make(variant, episode_steps=230)
    results, copies = [], []
    for step in range(231):
        action = np.full(kept.action_space.shape, step % 3 / 2, np.float32)
        result, other = (env.step(action) if step else env.reset(seed=0) for env in (kept, scribbled))
        np.testing.assert_equal(result, other)
        results.append(result)
        copies.append(copy.deepcopy(result))
        for array in (other[0], *(value for value in other[-1].values() if value.ndim)):
            array[:] = 1
    kept.reset()
    np.testing.assert_equal(results, copies)


def test_a_bad_action_changes_nothing(variant):
    env, untouched = make(variant), make(variant)
    env.reset(seed=0)
    untouched.reset(seed=0)
    size = env.action_space.shape[0]
    for bad in (
        np.r_[np.zeros(size - 1), np.nan],
        np.r_[-np.inf, np.zeros(size - 1)],
        np.zeros(size + 1),
        [[0] * size],
    ):
        with pytest.raises(v2i_gym.InputError, match="action"):
            env.unwrapped.step(bad)
    np.testing.assert_equal(run(env, 12), run(untouched, 12))


def test_actions_clip(variant):
    env, other = make(variant), make(variant)
    env.reset(seed=0)
    other.reset(seed=0)
    for spread in (1, 3, 1e30):
        action = np.random.default_rng(0).normal(0, spread, env.action_space.shape)
        np.testing.assert_equal(env.step(action), other.step(action.clip(env.action_space.low, env.action_space.high)))


@pytest.mark.parametrize("reward", [{}, {"reward": lambda info: -info["power_w"].max()}], ids=["own", "users"])
def test_leaving_out_the_vehicles_arrays_changes_nothing_else(variant, reward):
    full, lean = (make(variant, **reward, per_vehicle_info=wanted) for wanted in (True, False))
    for one, other in zip(*([env.reset(seed=1), *run(env, 12)] for env in (full, lean)), strict=True):
        scalars = {name: value for name, value in one[-1].items() if not value.ndim}
        np.testing.assert_equal((*one[:-1], scalars), other)


@pytest.mark.parametrize("make_env", [gym.make, lambda env_id, **settings: gym.make_vec(env_id, 2, **settings)])
@pytest.mark.parametrize("reward", [{}, {"reward": lambda info: -np.minimum(info["optimal_latency_s"], 1)}])
@pytest.mark.parametrize("name", ["MixedQoS", "TwinTimescale", "Corridor"])
def test_leaving_out_the_optimum_changes_nothing_else(name, reward, make_env):
    full, lean = (make_env(f"V2I/{name}-v0", **reward, optimum_in_info=wanted) for wanted in (True, False))
    for one, other in zip(*([env.reset(seed=1), *run(env, 12)] for env in (full, lean)), strict=True):
        assert "optimal_latency_s" in one[-1]
        rest = {key: value for key, value in one[-1].items() if "optimal" not in key}
        np.testing.assert_equal((*one[:-1], rest), other)


@pytest.mark.parametrize("name", ["Highway", "Corridor"])
def test_the_picture_and_the_benchmark_get_the_optimum_anyway(name):
    frames, ratios = [], []
    for wanted in (True, False):
        env = gym.make(f"V2I/{name}-v0", optimum_in_info=wanted, render_mode="rgb_array")
        assert ("optimal_latency_s" in env.reset(seed=0)[1]) == wanted
        frames.append(env.render())
        result = benchmark(env.spec.id, "equal", episodes=2, settings={"optimum_in_info": wanted, "episode_steps": 3})
        ratios.append(result["agents"][0]["ratio_to_optimal"])
    np.testing.assert_equal(*frames)
    assert ratios[0] == ratios[1] > 1
    with pytest.raises(v2i_gym.InputError, match=r"optimum_in_info.*cannot honour"):
        gym.make("V2I/Queues-v0", optimum_in_info=False)
