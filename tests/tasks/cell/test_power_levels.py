"""Discrete power levels: the action, the exact best levels, and the agents that round."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym import InputError

LEVELS = "V2I/PowerLevels-v0"


def test_a_level_is_a_log_weight_of_the_continuous_task():
    discrete, continuous = gym.make(LEVELS), gym.make("V2I/Snapshot-v0")
    assert discrete.action_space == MultiDiscrete([8] * 10)
    np.testing.assert_equal(discrete.reset(seed=2), continuous.reset(seed=2))
    for levels in np.random.default_rng(0).integers(8, size=(5, 10)):
        np.testing.assert_equal(discrete.step(levels), continuous.step(levels * (4.25 / 7)))


@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Highway", {}),
        ("Packets", {"shadowing_db": 6}),
        ("MixedQoS", {}),
        ("MixedQoS", {"bandwidth_hz": 3e5, "shadowing_db": 3}),
        ("Highway", {"service_classes": [{"rate_bps": 2e4}, {"rate_bps": 3e5, "error_probability": 1e-3}]}),
    ],
)
def test_the_oracles_levels_equal_exhaustive_search(name, settings, precoder, printed_latency_s):
    env = gym.make(f"V2I/{name}-v0", power_levels=5, max_vehicles=4, precoder=precoder, episode_steps=1, **settings)
    bound = gym.make(f"V2I/{name}-v0", max_vehicles=4, precoder=precoder, **settings).action_space.high[0]
    oracle, scenario, feasible = v2i_agents.make("oracle", env), v2i_gym.Scenario(precoder=precoder), 0
    for seed in range(25):
        action = oracle.predict(env.reset(seed=seed)[0])[0]
        assert action in env.action_space
        info = env.step(action)[-1]
        present = info["present"]
        assert not action[~present].any()
        if not present.any():
            continue
        weights = np.exp(np.array(list(itertools.product(range(5), repeat=present.sum()))) * bound / 4)
        power_w = weights / weights.sum(axis=1, keepdims=True) * info["power_w"].sum()
        names = {"csi_accuracy", "rate_bps", "error_probability", "packet_bits", "gain_db"} & set(info)
        own = {name: info[name][present] for name in names}
        latency_s = printed_latency_s(scenario, info["position_m"][present], power_w, info["bandwidth_hz"], **own)
        assert info["max_latency_s"] == pytest.approx(latency_s.max(axis=1).min(), rel=1e-4)
        feasible += np.isfinite(info["max_latency_s"])
    assert feasible >= 10


@pytest.mark.parametrize(("levels", "ratio"), [(4, 1.50), (8, 1.175), (16, 1.075)])
def test_what_quantisation_costs(levels, ratio):
    result = v2i_train.benchmark(LEVELS, "oracle", episodes=20, settings={"power_levels": levels})
    assert result["agents"][0]["ratio_to_optimal"] == pytest.approx(ratio, rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Highway", "MixedQoS"])
def test_empty_roads_and_infeasible_ones_get_valid_levels(name):
    env = gym.make_vec(f"V2I/{name}-v0", 32, power_levels=2, density_per_m=0.005, bandwidth_hz=1e3)
    observation, info = env.reset(seed=0)
    assert {0, np.inf} <= set(info["optimal_latency_s"])
    assert v2i_agents.make("oracle", env).predict(observation)[0] in env.action_space


@pytest.mark.parametrize("agent", ["equal", "inverse-gain", "dead-reckoning", "ppo"])
def test_the_other_agents_round_their_log_weights(agent):
    if agent == "ppo":
        pytest.importorskip("torch")
    discrete, continuous = gym.make_vec("V2I/Highway-v0", 8, power_levels=8), gym.make_vec("V2I/Highway-v0", 8)
    observation, info = discrete.reset(seed=0)
    levels, weights = (v2i_agents.make(agent, env).predict(observation)[0] for env in (discrete, continuous))
    assert levels in discrete.action_space
    for own_levels, own_weights, present in zip(levels, weights, info["present"], strict=True):
        expected = [min(round((one - own_weights[present].min()) * 7 / 4.25), 7) for one in own_weights[present]]
        assert own_levels.tolist() == expected + [0] * (~present).sum()


def test_shares_round_to_levels_and_random_levels_are_uniform():
    env = gym.make_vec(LEVELS, 400)
    shares = 5 * np.exp(np.array([2.2, 0, 0.6, 9]) * 4.25 / 7)
    assert v2i_gym.action_from_shares(env, [*shares, 0]).tolist() == [2, 0, 1, 7, 0, 0, 0, 0, 0, 0]
    levels = v2i_agents.make("random", env).predict(env.reset(seed=0)[0])[0]
    assert np.bincount(levels.ravel()) == pytest.approx([500] * 8, rel=0.15)


@pytest.mark.parametrize("bad", [8, 2.5])
@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 2)])
def test_a_bad_level_is_named_with_its_place(bad, make):
    env = make(LEVELS)
    env.reset(seed=0)
    good = np.ones(env.action_space.shape, int)
    with pytest.raises(InputError, match=r"action\[.*3\] is .*; a power level is a whole number from 0 to 7"):
        env.step(np.where(np.arange(10) == 3, bad, good))


@pytest.mark.parametrize(
    ("name", "levels"), [("Highway", 1), ("Highway", 65), ("Highway", 2.5), ("TwinTimescale", 8), ("Corridor", 8)]
)
def test_levels_that_cannot_be_had_are_refused_by_name(name, levels):
    with pytest.raises(InputError, match="power_levels"):
        gym.make(f"V2I/{name}-v0", power_levels=levels)


def test_a_frame_is_that_of_the_same_weights():
    frames = []
    for env_id, action in (LEVELS, np.arange(10) % 8), ("V2I/Snapshot-v0", np.arange(10) % 8 * 4.25 / 7):
        env = gym.make(env_id, render_mode="rgb_array")
        env.reset(seed=0)
        env.step(action)
        frames.append(env.render())
    np.testing.assert_equal(*frames)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*executes the code")
def test_training_is_stock_ppo_and_its_run_acts_as_its_zip(tmp_path):
    pytest.importorskip("stable_baselines3")
    run = v2i_train.train(out=tmp_path, env=LEVELS, steps=2048, checkpoints=1, validation_episodes=1)
    assert json.loads((run / "run.json").read_text("utf-8"))["config"]["policy"] == "stock"
    env = gym.make_vec(LEVELS, 16)
    observation, _ = env.reset(seed=0)
    by_run, by_zip = (v2i_agents.make(one, env).predict(observation)[0] for one in (run, run / "model.zip"))
    assert by_run.tolist() == by_zip.tolist()
    assert len(np.unique(by_run)) > 1
    with pytest.raises(InputError, match="8 power levels, and it has 4"):
        v2i_agents.make(run, gym.make(LEVELS, power_levels=4))
    with pytest.raises(InputError, match="needs a Discrete action"):
        v2i_train.train(out=tmp_path / "dqn", env=LEVELS, algo="dqn")
