"""What other libraries expect of an environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from v2i_gym import InputError


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_setting_is_both_kinds_of_error(variant, make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(variant.env_id, **variant.settings, frameskip=1)
    assert isinstance(caught.value, InputError)


def test_what_a_step_returns_is_numpys_and_holds_no_more_than_itself(variant):
    env = variant.make()
    for observation, *_, info in env.reset(seed=0), env.step(env.action_space.sample()):
        for value in observation, *info.values():
            assert value.dtype != object
            assert value.base is None or value.base.size == value.size


def test_a_final_observation_holds_no_batch():
    env = gym.make_vec("V2I/Highway-v0", 4, episode_steps=1, autoreset_mode="SameStep")
    env.reset(seed=0)
    assert [final.base for final in env.step(env.action_space.sample())[-1]["final_obs"]] == [None] * 4


@pytest.mark.parametrize(("settings", "steps"), [({}, 50), ({}, 300), ({"episode_steps": 20}, 50)])
def test_max_episode_steps(settings, steps):
    env = gym.make_vec("V2I/Highway-v0", 2, max_episode_steps=steps, **settings)
    env.reset(seed=0)
    ends = [env.step(np.zeros((2, 30)))[3].all() for _ in range(steps)]
    assert ends.index(True) + 1 == settings.get("episode_steps", steps)


def test_the_vector_environment_reports_its_seeds():
    ours, theirs = (gym.make_vec("V2I/Highway-v0", 3, mode) for mode in ("vector_entry_point", "sync"))
    ours.reset(seed=5)
    theirs.reset(seed=5)
    assert ours.np_random_seed == theirs.np_random_seed == (5, 6, 7)


def test_a_spec_with_an_enum_survives_json():
    spec = gym.make_vec("V2I/Highway-v0", 2, autoreset_mode=AutoresetMode.SAME_STEP).spec
    assert gym.make_vec(EnvSpec.from_json(spec.to_json())).metadata["autoreset_mode"] is AutoresetMode.SAME_STEP


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.slow
def test_editing_info_does_not_change_the_picture(variant, make):
    env = make(variant.env_id, **variant.settings, render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    info = env.step(env.action_space.sample())[-1]
    before = env.render()
    for value in info.values():
        if value.ndim:
            value[:] = 1
    assert np.array_equal(env.render(), before)
