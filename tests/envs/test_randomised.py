"""`randomised`, against ordinary environments with the drawn settings."""

import copy
import dataclasses
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import v2i_agents
import v2i_gym
from v2i_gym import InputError, randomised
from v2i_gym.envs.single import V2IEnv

HIGHWAY = "V2I/Highway-v0"
PRECODERS = {"precoder": ["zf", "mf"]}
SHORT = {"episode_steps": 6}
CASES = {
    "Highway": ({"antennas": [16, 512], "max_density_per_m": [0.05, 0.2]}, PRECODERS, SHORT),
    "Snapshot": ({"density_per_m": [0.01, 0.1]}, None, SHORT),
    "MixedQoS": ({"road_length_m": [100, 300], "shadowing_db": [0, 8]}, None, SHORT),
    "Fading": ({"antennas": [64, 128]}, None, SHORT),
    "StaleReports": ({"position_noise_m": [0, 10]}, {"position_delay_s": [0, 0.4]}, SHORT),
    "TwinTimescale": ({"road_length_m": [100, 300]}, None, SHORT),
    "PowerLevels": ({"density_per_m": [0.01, 0.1]}, PRECODERS, SHORT),
    "Corridor": ({"max_density_per_m": [0.01, 0.06], "antennas": [16, 64]}, None, SHORT),
    "Queues": ({"road_length_m": [100, 300], "arrival_rate_per_s": [100, 900]}, None, SHORT),
    "Handover": ({"measurement_noise_db": [0, 6], "road_length_m": [300, 500]}, None, {}),
    "Scheduling": ({"antennas": [8, 32]}, {"deadline_s": [1e-3, 2e-3], "k_factor_db": [None, 7]}, SHORT),
}
pytestmark = pytest.mark.filterwarnings("ignore")


def made(name, **more):
    ranges, choices, settings = CASES[name]
    return randomised(f"V2I/{name}-v0", ranges, choices, **settings, **more)


def twin_of(name, env):
    """An ordinary environment with the current draw, whose next reset gives the episode that has just begun."""
    ranges, choices, settings = CASES[name]
    drawn = {setting: getattr(env.config, setting) for setting in ranges | (choices or {})}
    return gym.make(f"V2I/{name}-v0", **settings, **drawn).unwrapped


def assert_padded(padded, own):
    own = np.asarray(own)
    padded = np.array(padded)
    corner = tuple(slice(size) for size in own.shape)
    np.testing.assert_allclose(padded[corner].astype(float), own.astype(float), rtol=1e-5, atol=1e-5)
    padded[corner] = 0
    assert not padded.any()


@pytest.mark.parametrize("name", CASES)
def test_a_draw_is_the_ordinary_task_with_empty_slots(name):
    env = made(name)
    check_env(env, skip_render_check=True)
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        twin = twin_of(name, env)
        twin.np_random = np.random.default_rng(seed)
        env.randomisation.draw(twin.np_random)
        own, _ = twin.reset()
        for _ in range(3):
            assert observation in env.observation_space
            seen = v2i_gym.decode_observation(env, observation)
            for field, values in dataclasses.asdict(v2i_gym.decode_observation(twin, own)).items():
                assert_padded(getattr(seen, field), values)
            action = own_action = twin.action_space.sample()
            if isinstance(env.action_space, gym.spaces.Box) or name == "PowerLevels":
                present = v2i_gym.decode_observation(twin, own).present
                shares = present * np.linspace(1, 2, present.shape[-1]) / 200
                scale = {"bandwidth_scale": 1.5} if name == "TwinTimescale" else {}
                action = v2i_gym.action_from_shares(env, shares, **scale)
                own_action = v2i_gym.action_from_shares(twin, shares, **scale)
            assert action in env.action_space
            observation, reward, *_, info = env.step(action)
            own, own_reward, *_, own_info = twin.step(own_action)
            assert reward == pytest.approx(own_reward)
            assert info.keys() == own_info.keys() | {"draw"}
            for key, values in own_info.items():
                assert_padded(info[key], values)
        if name in ("Highway", "Corridor"):
            checks = [v2i_gym.simulate_step(*step, draws=5) for step in ((env, info), (twin, own_info))]
            np.testing.assert_allclose(checks[0].sinr, checks[1].sinr, rtol=1e-5)


@pytest.mark.parametrize("name", ["Highway", "Corridor", "Queues", "Scheduling"])
def test_copies_go_on_alike_and_a_vector_environment_takes_it(name):
    env = made(name)
    env.reset(seed=1)
    action = env.action_space.sample()
    copies = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    outcomes = [np.append(one.step(action)[0], one.reset()[0]) for one in copies]
    assert np.array_equal(outcomes[0], outcomes[1])
    assert np.array_equal(outcomes[0], outcomes[2])
    envs = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(env), lambda: gym.make(env.spec)])
    envs.reset(seed=0)
    for _ in range(15):
        assert envs.step(envs.action_space.sample())[0] in envs.observation_space
    assert envs.envs[0].config != envs.envs[1].config


def test_the_spaces_hold_every_draw_and_none_is_drawn_again_for_them():
    ranges = {"road_length_m": [100, 400], "shadowing_db": [0, 8], "path_loss_exponent": [2, 4], "rate_bps": [1e4, 4e6]}
    env = randomised(HIGHWAY, ranges, PRECODERS)
    assert env.action_space.shape == (60,)
    for seed in range(60):
        env.reset(seed=seed)
        first_draw = env.randomisation._draws.draw(np.random.default_rng(seed))
        assert env.config == first_draw.config
        own = V2IEnv.of(first_draw, None)
        assert np.all(own.observation_space.high <= env.observation_space.high[: first_draw.observations.size])
        assert own.action_space.high.max() <= env.action_space.high.min()


def test_the_largest_draw_is_found_where_its_corner_clashes():
    env = randomised(HIGHWAY, {"max_density_per_m": [0.05, 1.0]}, antennas=100)
    assert env.action_space.shape == (99,)


def test_the_observation_ends_in_the_draw():
    groups = [{"precoder": "mf"}, {"csi_accuracy": 0.9}, {"antennas": 64}, {"antennas": 1024}]
    env = randomised(HIGHWAY, {"antennas": [64, 512], "power_dbm_per_hz": [-20, 10]}, {"kind of cell": groups})
    picks = set()
    for seed in range(30):
        observation, info = env.reset(seed=seed)
        config = env.config
        pick = next(i for i, group in enumerate(groups) if all(getattr(config, k) == v for k, v in group.items()))
        picks.add(pick)
        antennas = min(math.log2(config.antennas / 64) / 1.5 - 1, 1)
        expected = [antennas, (config.power_dbm_per_hz + 5) / 15, *np.eye(4)[pick]]
        np.testing.assert_allclose(observation[213:], expected, atol=1e-6)
        assert np.array_equal(info["draw"], observation[213:])
        if pick >= 2:
            assert observation[213] == (-1, 1)[pick - 2]
    assert len(picks) == 4
    assert made("Fading", observe=False).reset()[0].shape == (213,)


def test_an_observation_is_decoded_on_the_scales_of_its_own_draw():
    env = randomised(HIGHWAY, {"road_length_m": [100, 400], "antennas": [64, 512]}, PRECODERS)
    observations, infos = zip(*(env.reset(seed=seed) for seed in range(6)), strict=True)
    seen = v2i_gym.decode_observation(env, np.reshape(observations, (2, 3, -1)))
    np.testing.assert_allclose(seen.position_m.reshape(6, -1), [info["position_m"] for info in infos], atol=1e-3)
    np.testing.assert_allclose(seen.bandwidth_hz.ravel(), [info["bandwidth_hz"] for info in infos], rtol=1e-5)
    with pytest.raises(InputError, match="no draw of this environment"):
        v2i_gym.decode_observation(env, observations[0] + 0.1)
    with pytest.raises(InputError, match="does not end in its draw"):
        v2i_gym.decode_observation(env, np.array(observations)[:, :-4])


def test_what_cannot_follow_the_draw_refuses():
    env = made("Highway")
    envs = gym.vector.SyncVectorEnv([lambda: env, lambda: copy.deepcopy(env)])
    observations, info = envs.reset(seed=0)
    seen = v2i_gym.decode_observation(envs, observations)
    np.testing.assert_allclose(seen.position_m, info["position_m"], atol=1e-3)
    for given in (env, envs):
        with pytest.raises(InputError, match="needs fixed settings"):
            v2i_agents.make("oracle", given)
    with pytest.raises(InputError, match="settings of its own"):
        v2i_gym.action_from_shares(envs, [1, 2])
    _, earlier = env.reset(seed=0)
    env.reset(seed=1)
    with pytest.raises(InputError, match="current draw"):
        v2i_gym.simulate_step(env, earlier)


@pytest.mark.parametrize(
    ("name", "ranges", "choices", "message"),
    [
        ("Highway", {"antennas": []}, None, "two numbers"),
        ("Highway", {"antennas": [512, 64]}, None, "lower first"),
        ("Highway", {"antenas": [64, 512]}, None, "did you mean 'antennas'"),
        ("Highway", [64, 512], None, "give a dict"),
        ("Highway", None, {"precoder": []}, "list of values"),
        ("Highway", {"antennas": [2, 8]}, None, "more antennas than vehicles"),
        ("Highway", None, {"antennas": [8, 64]}, "more antennas than vehicles"),
        ("Highway", None, {"render_mode": [None, "rgb_array"]}, "^render_mode cannot"),
        ("Highway", None, {"bandwidth_price_ms_per_mhz": [None, 0.05]}, "^bandwidth_price_ms_per_mhz cannot"),
        ("PowerLevels", {"power_levels": [2, 8], "antennas": [64, 512]}, None, "^power_levels cannot"),
        ("Corridor", {"cells": [2, 4], "max_density_per_m": [0.02, 0.06]}, None, "^cells cannot"),
        ("Queues", None, {"deadline_s": [2e-3, 5e-3]}, "^deadline_s cannot"),
        ("Handover", {"cells": [2, 3]}, None, "^cells cannot"),
        ("Scheduling", {"vehicles": [4, 8]}, None, "^vehicles cannot"),
        ("Scheduling", {"deadline_s": [1e-3, 2e-3]}, None, "whole number"),
    ],
)
def test_bad_ranges_are_refused_at_once(name, ranges, choices, message):
    with pytest.raises(InputError, match=message):
        randomised(f"V2I/{name}-v0", ranges, choices)


def test_a_bad_fixed_setting_is_not_blamed_on_the_ranges():
    with pytest.raises(InputError, match=r"^unknown setting 'antenas'"):
        randomised(HIGHWAY, None, PRECODERS, antenas=64)
    with pytest.raises(InputError, match=r"^csi_accuracy=3"):
        randomised(HIGHWAY, None, PRECODERS, csi_accuracy=3)
    with pytest.raises(InputError, match="under max_episode_steps"):
        randomised(HIGHWAY, {"episode_steps": [10, 20]}, max_episode_steps=15)


def test_a_range_with_no_effect_is_refused():
    with pytest.raises(InputError, match="rate_bps has no effect"):
        randomised("V2I/MixedQoS-v0", {"rate_bps": [1e3, 1e4]})


def test_each_draw_is_rendered_as_its_own_task():
    env = made("Highway", render_mode="rgb_array")
    for seed in range(2):
        env.reset(seed=seed)
        fresh = made("Highway", render_mode="rgb_array")
        fresh.reset(seed=seed)
        assert np.array_equal(env.render(), fresh.render())
