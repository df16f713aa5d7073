import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from v2i_gym import InputError


def pair(variant, mode, num_envs=3, **more):
    env_id, settings = variant[0], variant[1] | more
    native = gym.make_vec(env_id, num_envs, autoreset_mode=mode, **settings)
    return native, gym.make_vec(env_id, num_envs, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        assert_same([ours[key] for key in theirs], list(theirs.values()))
    elif isinstance(theirs, tuple | list) or (theirs is not None and theirs.dtype == object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    elif theirs is None:
        assert ours is None
    else:
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        assert np.array_equal(ours, theirs) or np.allclose(ours, theirs, rtol=1e-12, atol=0)


def random_actions(envs, rng, spread):
    """Gaussian with this standard deviation if actions are continuous, and otherwise uniform."""
    if isinstance(envs.single_action_space, gym.spaces.Box):
        return rng.normal(0, spread, envs.action_space.shape).astype(np.float32)
    envs.action_space.seed(int(rng.integers(2**31)))
    return envs.action_space.sample()


def assert_native_equals_sync(variant, mode, steps, **settings):
    """Two environments are reset early, so that the three are never at the same step."""
    envs = pair(variant, mode, **settings)
    assert envs[0].observation_space == envs[1].observation_space
    assert envs[0].action_space == envs[1].action_space
    assert_same(*(env.reset(seed=11) for env in envs))
    rng, returned = np.random.default_rng(0), []
    for step in range(steps):
        actions = random_actions(envs[0], rng, 0.3 + step % 3)
        ours, theirs = (env.step(actions) for env in envs)
        returned.append((ours, theirs))
        _, _, terminated, truncated, _ = theirs
        mask = terminated | truncated if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        mask = mask | (np.arange(3) == {4: 1, 9: 2}.get(step))
        if mask.any():
            returned.append([env.reset(seed=5 if step == 9 else None, options={"reset_mask": mask}) for env in envs])
    # Compared only now, so that a later step changing an earlier result would show.
    for ours, theirs in returned:
        assert_same(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_native_equals_sync(variant, mode):
    assert_native_equals_sync(variant.lasting(13), mode, 40)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.slow
def test_native_equals_sync_with_a_users_reward(variant, mode):
    settings = {"per_vehicle_info": False, "reward": lambda info: -np.sqrt(info["cost"])}
    assert_native_equals_sync(variant.lasting(9), mode, 24, **settings)


@pytest.mark.slow
def test_native_equals_sync_past_the_steps_that_are_drawn_ahead(variant):
    assert_native_equals_sync(variant.lasting(210), AutoresetMode.NEXT_STEP, 240)


@pytest.mark.parametrize(
    "wrapper",
    [wrappers.NormalizeObservation, wrappers.NormalizeReward, wrappers.ClipAction, wrappers.FlattenObservation],
)
def test_gymnasiums_wrappers(wrapper):
    envs = [wrapper(env) for env in pair(("V2I/Highway-v0", {}), AutoresetMode.NEXT_STEP, episode_steps=5)]
    assert_same(*(env.reset(seed=[4, 9, 2]) for env in envs))
    for _ in range(14):
        actions = envs[0].unwrapped.action_space.sample()
        assert_same(*(env.step(actions) for env in envs))


@pytest.mark.parametrize("wrapper", [wrappers.RecordEpisodeStatistics, wrappers.DictInfoToList])
def test_wrappers_of_info(wrapper):
    env = wrapper(gym.make_vec("V2I/Highway-v0", 2, episode_steps=4))
    env.reset(seed=0)
    steps = [env.step(np.zeros((2, 30))) for _ in range(4)]
    if wrapper is wrappers.DictInfoToList:
        assert [-info["cost"] for info in steps[-1][4]] == steps[-1][1].tolist()
    else:
        assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_a_pickle_goes_on_identically(variant):
    env = gym.make_vec(variant.env_id, 3, **variant.lasting(9).settings)
    env.reset(seed=0)
    actions = random_actions(env, np.random.default_rng(0), 0.5)
    env.step(actions)
    clones = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    for _ in range(20):
        expected = env.step(actions)
        for clone in clones:
            assert_same(clone.step(actions), expected)


def test_a_bad_batch_of_actions_changes_nothing(variant):
    env, sync = pair(variant, AutoresetMode.NEXT_STEP)
    env.reset(seed=0)
    sync.reset(seed=0)
    actions = random_actions(env, np.random.default_rng(0), 0.5)
    last_is_nan = actions.astype(float)
    last_is_nan.flat[-1] = np.nan
    for bad in (actions[:2], last_is_nan):
        with pytest.raises(InputError, match="action"):
            env.step(bad)
    assert_same(env.step(actions), sync.step(actions))


def test_misuse_is_refused_and_changes_nothing():
    env, sync = pair(("V2I/Highway-v0", {}), AutoresetMode.DISABLED, episode_steps=1)
    zeros = np.zeros((3, 30))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(zeros)
    with pytest.raises(gym.error.ResetNeeded):
        env.reset(options={"reset_mask": np.array([True, False, False])})
    env.reset(seed=0)
    sync.reset(seed=0)
    for bad in (
        {"seed": np.array([1, 2])},
        {"seed": 1.5},
        {"options": {"reset_mask": [1, 0, 0]}},
        {"options": {"start_s": 0}},
    ):
        with pytest.raises(InputError):
            env.reset(**bad)
    assert_same(env.step(zeros), sync.step(zeros))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(zeros)


@pytest.mark.parametrize(
    "settings",
    [{"num_envs": 10**9}, {"max_vehicles": 10**9}, {"max_density_per_m": 1e3, "road_length_m": 1e6, "precoder": "mf"}],
)
def test_sizes_past_the_memory_are_refused(settings):
    with pytest.raises(InputError, match="would need about"):
        gym.make_vec("V2I/Highway-v0", **settings)


def test_a_seed_seeds_np_random_and_its_draws_change_no_episode():
    def draws(seed, **options):
        envs = gym.make_vec("V2I/Highway-v0", 2)
        envs.reset(seed=0)
        envs.reset(seed=seed, options=options)
        return envs.np_random.random(3).tolist()

    assert draws(5) == draws([5, 6]) == draws(np.int64(5)) != draws(6)
    assert draws(None) == draws(0)
    assert draws([None, 7], reset_mask=np.array([False, True])) == draws(6, reset_mask=np.array([False, True]))

    drawing, plain = gym.make_vec("V2I/Highway-v0", 1), gym.make("V2I/Highway-v0")
    drawing.reset(seed=5)
    plain.reset(seed=5)
    assert drawing.np_random.random() != np.random.default_rng(5).random()  # Its stream is not the traffic's.
    assert np.array_equal(drawing.reset()[0][0], plain.reset()[0])
    assert drawing.np_random_seed == (5,)
