import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common import env_util
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import v2i_agents
from v2i_agents.learnt.networks import DeepSetsActor, DeepSetsCritic
from v2i_agents.sb3 import SetPolicy, SetSACPolicy, SetTD3Policy, make_vec_env

LEARNERS = {
    "ppo": lambda env: PPO(SetPolicy, env, n_steps=20, batch_size=20, n_epochs=1, learning_rate=1e-2),
    "sac": lambda env: SAC(SetSACPolicy, env, buffer_size=100, learning_starts=30, batch_size=8, learning_rate=1e-2),
    "td3": lambda env: TD3(SetTD3Policy, env, buffer_size=100, learning_starts=30, batch_size=8, learning_rate=1e-2),
}


def scrambled(network):
    generator = torch.Generator().manual_seed(0)
    for parameter in network.parameters():
        parameter.data = torch.randn(parameter.shape, generator=generator) / 4
    return network.requires_grad_(False)


def test_the_vec_env_equals_sb3s_own(variant):
    env_id, settings = variant.lasting(9)
    ours, theirs = make_vec_env(env_id, 3, seed=4, **settings), env_util.make_vec_env(env_id, 3, 4, env_kwargs=settings)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    episode_steps = ours.task.params.episode_steps
    for _ in range(2 * episode_steps + 2):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*got, infos), (*expected, full) = ours.step(actions), theirs.step(actions)
        for one, other in zip(got, expected, strict=True):
            assert one.dtype == other.dtype
            np.testing.assert_allclose(one, other, rtol=1e-6)
        np.testing.assert_allclose(ours.batch_info["cost"], [info["cost"] for info in full])
        for info, reference in zip(infos, full, strict=True):
            assert set(info) == set(reference) - set(ours.batch_info)
            assert info["TimeLimit.truncated"] == reference["TimeLimit.truncated"]
            if "episode" in info:
                np.testing.assert_array_equal(info["terminal_observation"], reference["terminal_observation"])
                assert (info["episode"]["l"], info["episode"]["r"]) == (
                    episode_steps,
                    pytest.approx(reference["episode"]["r"], abs=1e-6),
                )


@pytest.mark.parametrize("name", ["oracle", "dinkelbach", "equal", "inverse-gain", "random"])
def test_evaluate_policy_takes_the_agents(name):
    means = []
    for env in (
        VecNormalize(make_vec_env("V2I/Snapshot-v0", 2, seed=0, episode_steps=3), norm_obs=False),
        env_util.make_vec_env("V2I/Snapshot-v0", 2, seed=0, env_kwargs={"episode_steps": 3}),
    ):
        means.append(evaluate_policy(v2i_agents.make(name, env), env, n_eval_episodes=4)[0])
    assert means[0] == pytest.approx(means[1], abs=1e-5)
    assert (means[0] > -0.15) == (name in ("oracle", "dinkelbach"))


def test_permuting_vehicles_permutes_actions_and_absent_slots_do_nothing():
    env = gym.make_vec("V2I/MixedQoS-v0", 8, bandwidth_price_ms_per_mhz=0.05)
    observation = torch.as_tensor(env.reset(seed=0)[0])
    slots = observation[:, 3:].reshape(8, 30, 7)
    junk = torch.rand(8, 15, 7) * (torch.arange(7) > 0)
    order = torch.randperm(45, generator=torch.Generator().manual_seed(0))
    shuffled = torch.cat([observation[:, :3], torch.cat([slots, junk], 1)[:, order].flatten(1)], 1)

    actor, critic = (
        scrambled(DeepSetsActor(16, chooses_bandwidth=True)),
        scrambled(DeepSetsCritic(16, takes_action=True)),
    )
    action = actor(observation)
    expected = torch.cat([torch.cat([action[:, :30], torch.zeros(8, 15)], 1)[:, order], action[:, 30:]], 1)
    assert action[:, :30].std() > 0.01
    torch.testing.assert_close(actor(shuffled), expected)
    torch.testing.assert_close(critic(shuffled, expected), critic(observation, action))


def test_only_elements_with_an_effect_count_in_the_log_probability():
    env = make_vec_env("V2I/TwinTimescale-v0", 2, seed=0, density_per_m=0.03)
    policy, observation = LEARNERS["ppo"](env).policy, env.reset()
    for step in range(11):
        actions = torch.full((2, 31), 0.5, requires_grad=True)
        policy.evaluate_actions(torch.as_tensor(observation), actions)[1].sum().backward()
        observation = env.step(np.zeros((2, 31)))[0]
        np.testing.assert_array_equal(actions.grad != 0, np.c_[env.batch_info["present"], [step % 10 == 0] * 2])


@pytest.mark.slow
@pytest.mark.parametrize("algo", LEARNERS)
@pytest.mark.parametrize("settings", [{}, {"density_per_m": 0.002, "bandwidth_price_ms_per_mhz": 0.05}])
def test_a_zip_gives_the_same_actions(algo, settings, tmp_path):
    env = make_vec_env("V2I/Highway-v0", 2, seed=0, **settings)
    model, observations = LEARNERS[algo](env).learn(60), env.reset()
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="executes the code"):
        agent = v2i_agents.make(tmp_path / "model.zip", env)
    expected = model.predict(observations, deterministic=True)[0]
    assert np.abs(expected).max() > 1e-4
    np.testing.assert_allclose(agent.predict(observations)[0], expected, atol=1e-6)
