"""What holds for every task. A test that needs more than every task has says so with the marker `variants`."""

import copy
import math
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import v2i_gym
from v2i_train import benchmark


def is_continuous(env):
    return isinstance(env.action_space, gym.spaces.Box)


def is_discrete(env):
    return not is_continuous(env)


def info_has(key):
    return lambda env: key in env.reset(seed=0)[1]


def has_empty_slots(env):
    return any(not np.all(env.reset(seed=seed)[1].get("present", True)) for seed in (0, 1))


def number_of_choices(space):
    return space.n if isinstance(space, gym.spaces.Discrete) else space.nvec


def random_action(env, rng, spread=0.5):
    """Gaussian with this standard deviation if actions are continuous, and otherwise uniform."""
    if is_continuous(env):
        return rng.normal(0, spread, env.action_space.shape).astype(np.float32)
    return rng.integers(number_of_choices(env.action_space))


def run(env, steps, seed=0):
    """The results of so many random steps, with that of a reset after each episode's end."""
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(steps):
        results.append(env.step(random_action(env, rng)))
        if np.any(results[-1][2:4]):
            results.append(env.reset())
    return results


def episode(env, seed, spread):
    """The result of a reset, and then those of random steps to the episode's end."""
    rng = np.random.default_rng(seed)
    results = [env.reset(seed=seed)]
    for _ in range(env.unwrapped.task.params.episode_steps):
        results.append(env.step(random_action(env, rng, spread)))
    return results


def infos(variant):
    """Each `info` of two episodes: one of mild actions, and one of actions far past their bounds."""
    env = variant.lasting(230).make()
    return [result[-1] for seed, spread in enumerate([0.3, 30]) for result in episode(env, seed, spread)]


def assert_identical(results, others):
    """Two lists of the results of `reset` and `step` are equal. It is many times quicker than `assert_equal`."""
    for (*values, info), (*other_values, other_info) in zip(results, others, strict=True):
        assert info.keys() == other_info.keys()
        for value, other in zip(values, other_values, strict=True):
            assert np.array_equal(value, other)
        for name in info:
            assert np.array_equal(info[name], other_info[name]), name


def only_the_bounds_advisory(check, env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(env)
    assert [str(warning.message) for warning in caught if "symmetric and normalized" not in str(warning.message)] == []


@pytest.mark.parametrize(
    "machine",
    [
        "with a display",
        pytest.param("with no display", marks=pytest.mark.slow),
        pytest.param("with no pygame", marks=pytest.mark.slow),
    ],
)
def test_gymnasiums_checker(variant, machine, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    if machine != "with no display":
        monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    if machine == "with no pygame":
        monkeypatch.setitem(sys.modules, "pygame", None)
    only_the_bounds_advisory(check_env, variant.make())


def test_sb3s_checker(variant):
    only_the_bounds_advisory(pytest.importorskip("stable_baselines3.common.env_checker").check_env, variant.make())


@pytest.mark.parametrize(("seed", "spread"), [pytest.param(0, 0.3, marks=pytest.mark.slow), (1, 30)])
def test_every_step_is_well_formed(variant, seed, spread):
    env = variant.lasting(450).make()
    (observation, first), *steps = episode(env, seed, spread)
    assert observation in env.observation_space
    assert "cost" in first
    last = (True, False) if env.unwrapped.task.TERMINATES else (False, True)
    assert [step[2:4] for step in steps] == [(False, False)] * (len(steps) - 1) + [last]
    assert env.unwrapped.task.TERMINATES or len(steps) == 450
    for observation, reward, _, _, info in steps:
        assert observation in env.observation_space
        assert np.isfinite(reward)
        assert info.keys() == first.keys()
    for name, value in first.items():
        values = [step[-1][name] for step in steps]
        assert {(type(one), one.dtype, one.shape) for one in values} == {(type(value), value.dtype, value.shape)}, name
        assert not np.isnan(values).any(), name
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.variants(where=has_empty_slots)
def test_an_empty_slot_holds_zeros(variant):
    played = infos(variant)
    absent = ~np.array([info["present"] for info in played])
    assert absent.any()
    for name in (name for name, value in played[0].items() if value.ndim):
        assert not np.array([info[name] for info in played])[absent].any(), name


@pytest.mark.variants(where=info_has("optimal_latency_s"))
def test_no_action_beats_the_optimal_latency(variant):
    latency_s, optimal_s = np.array([(info["max_latency_s"], info["optimal_latency_s"]) for info in infos(variant)]).T
    assert np.any((optimal_s > 0) & (latency_s < np.inf))
    assert np.all(latency_s >= optimal_s * (1 - 1e-9))


@pytest.mark.variants(where=info_has("backlog_bits"))
def test_a_delivered_packet_took_between_one_time_slot_and_the_deadline(variant):
    config = variant.make().unwrapped.config
    played = infos(variant)
    time_slots = np.array([info["max_latency_s"] for info in played]) / config.slot_s
    delivered = np.array([info["delivered"].any() for info in played])
    assert not time_slots[~delivered].any()
    assert time_slots[delivered].min() >= 1
    assert time_slots[delivered].max() == pytest.approx(config.deadline_s / config.slot_s)


@pytest.mark.variants(where=info_has("backlog_bits"))
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:too few of the 2 episodes")
def test_no_agent_loses_fewer_packets_than_the_bound(variant):
    # On a quiet road the bound is 0.
    crowded = variant.lasting(50).settings | {"density_per_m": 0.14, "arrival_rate_per_s": 1500}
    result = benchmark(variant.env_id, ["mlwdf", "equal", "random"], episodes=2, settings=crowded)
    assert len(result["agents"]) == 3
    assert min(row["loss_rate"] for row in result["agents"]) >= result["bound_loss_rate"] > 0


def test_one_seed_is_one_episode_on_a_fresh_or_a_used_environment(variant):
    fresh, used = variant.make(), variant.make()
    used.reset(seed=1)
    run(used, 33)
    np.testing.assert_equal(fresh.reset(seed=7), used.reset(seed=7))
    assert_identical(run(fresh, 200), run(used, 200))
    np.testing.assert_equal(fresh.reset(), used.reset())
    assert not np.array_equal(fresh.reset(seed=7)[0], used.reset(seed=8)[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_goes_on_identically_and_shares_nothing(variant, clone):
    env = variant.lasting(230).make()
    env.reset(seed=3)
    run(env, 193)
    twin = clone(env)
    assert_identical(run(env, 42), run(twin, 42))


def test_results_are_neither_changed_later_nor_read_again(variant):
    kept, scribbled = (variant.lasting(230).make() for _ in range(2))
    rng = np.random.default_rng(0)
    results, copies = [], []
    for step in range(kept.unwrapped.task.params.episode_steps + 1):
        action = random_action(kept, rng)
        result, other = (env.step(action) if step else env.reset(seed=0) for env in (kept, scribbled))
        results.append(result)
        copies.append(copy.deepcopy(other))
        for array in (other[0], *(value for value in other[-1].values() if value.ndim)):
            array[:] = 1
    kept.reset()
    assert_identical(results, copies)


def test_rendering_changes_no_number(variant):
    plain, drawn = variant.make(), variant.make(render_mode="rgb_array")
    assert_identical([plain.reset(seed=0), *run(plain, 5)], [drawn.reset(seed=0), *run(drawn, 5)])
    assert drawn.render().std() > 0
    assert_identical(run(plain, 20), run(drawn, 20))


def bad_actions(env):
    """Actions of the wrong shape, and actions whose last element cannot be played."""
    shape = env.action_space.shape
    size = math.prod(shape)
    elements = [np.nan, np.inf, -np.inf]
    if is_discrete(env):
        elements += [-1, 0.5, np.max(number_of_choices(env.action_space))]
    actions = [np.append(np.zeros(size - 1, int), element).reshape(shape) for element in elements]
    actions += [np.zeros(size + 1, int), [], None]
    if shape:  # A single choice may come in an array.
        actions.append([[0] * size])
    return actions


def test_a_bad_action_or_reset_option_changes_nothing(variant):
    env, untouched = variant.make(), variant.make()
    env.reset(seed=0)
    untouched.reset(seed=0)
    for bad in bad_actions(env):
        with pytest.raises(v2i_gym.InputError, match="action"):
            env.unwrapped.step(bad)
    with pytest.raises(v2i_gym.InputError, match="no_such_option"):
        env.reset(options={"no_such_option": 1})
    assert_identical(run(env, 12), run(untouched, 12))


@pytest.mark.variants(where=is_discrete)
@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.float32])
def test_a_choice_may_be_a_whole_number_of_any_type(variant, dtype):
    env, other = variant.make(), variant.make()
    env.reset(seed=0)
    other.reset(seed=0)
    last_choices = np.asarray(number_of_choices(env.action_space) - 1)
    assert_identical([env.step(last_choices.astype(dtype))], [other.step(last_choices)])


def reward_from_all_of_info(info):
    return float(sum(np.count_nonzero(value) for value in info.values()))


@pytest.mark.parametrize("reward", [{}, {"reward": reward_from_all_of_info}], ids=["own", "users"])
def test_leaving_out_the_vehicles_arrays_changes_nothing_else(variant, reward):
    full, lean = (variant.make(**reward, per_vehicle_info=wanted) for wanted in (True, False))
    for one, other in zip(*([env.reset(seed=1), *run(env, 12)] for env in (full, lean)), strict=True):
        scalars = {name: value for name, value in one[-1].items() if not value.ndim}
        assert len(scalars) < len(one[-1])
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
