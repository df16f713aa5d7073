"""Other people's agents score as they act in a plain loop of their own."""

import csv
import random

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecNormalize

import v2i_agents
from v2i_agents.sb3 import SetPolicy, SetSACPolicy, make_vec_env
from v2i_gym import InputError
from v2i_train import animation, benchmark, train
from v2i_train.figures import latency

pytestmark = pytest.mark.filterwarnings("ignore:.*executes the code")
HIGHWAY, SHORT = "V2I/Highway-v0", {"episode_steps": 12}
QUICK = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "learning_rate": 1e-2, "seed": 3}


def scored_cost(agent):
    result = benchmark(HIGHWAY, {"mine": agent}, episodes=3, settings=SHORT)
    return result["agents"][0]["mean_cost"], [row["episode_seed"] for row in result["episode_rows"]]


def looped_cost(predict, seeds, seen=lambda observation: observation, remember=True):
    env, costs = gym.make(HIGHWAY, **SHORT), []
    for seed in seeds:
        (observation, _), state = env.reset(seed=seed), None
        for step in range(12):
            starts = np.array([step == 0 or not remember])
            actions, state = predict(seen(observation[None]), state=state, episode_start=starts, deterministic=True)
            observation, *_, info = env.step(actions[0])
            costs.append(info["cost"])
    return pytest.approx(np.mean(costs), rel=1e-5)


def readme(observation, out=None):
    return np.clip(-2 * observation[3:].reshape(-1, 7)[:, 2], -4, 4, out=out)


def test_a_reused_buffer_changes_nothing():
    buffer = np.zeros(30, np.float32)
    rows = benchmark(HIGHWAY, {"plain": readme, "buffered": lambda seen: readme(seen, buffer)}, episodes=10)["agents"]
    assert [row["ratio_to_optimal"] for row in rows] == pytest.approx([1.283] * 2, abs=1e-3)


def test_an_agent_shares_no_array_with_its_caller():
    class Scribbler:
        buffer = np.zeros((1, 30))

        def predict(self, observation, deterministic):
            self.buffer += 1
            observation[:] = 0
            return self.buffer, None

    env = gym.make(HIGHWAY)
    agent, (observation, _) = v2i_agents.make(Scribbler(), env), env.reset(seed=0)
    assert [action[0] for action, _ in [agent.predict(observation), agent.predict(observation)]] == [1, 2]
    assert observation.any()


class Counter:
    """Tilts the power more with each step of an episode."""

    def __init__(self):
        self.counts = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        count = np.where(episode_start, 0, 0 if state is None else state + 1)
        self.counts.append(int(count[0]))
        return -0.2 * count[:, None] * observation[:, 5::7], count


def test_state_is_carried_in_a_benchmark_and_by_make():
    cost, seeds = scored_cost(Counter())
    assert cost == looped_cost(Counter().predict, seeds)
    assert cost == looped_cost(v2i_agents.make(Counter(), gym.make(HIGHWAY)).predict, seeds)
    assert cost != looped_cost(Counter().predict, seeds, remember=False)


def test_state_is_carried_in_a_gif_a_figure_and_a_dataset(tmp_path, monkeypatch):
    from v2i_train import offline

    counter, make = Counter(), v2i_agents.make
    monkeypatch.setattr(v2i_agents, "make", lambda name, env, **_: make(counter, env))
    animation.write_gif(tmp_path / "a.gif", HIGHWAY, {"episode_steps": 3}, ["counter"], 0)
    latency.drops_m(0.05, 3, 0)
    offline.record("counter-v0", HIGHWAY, {"episode_steps": 3}, "counter", episodes=2, noise=0, seed=0, root=tmp_path)
    assert counter.counts == [0, 1, 2] * 4


@pytest.mark.slow
def test_recurrent_ppo_keeps_its_memory_as_an_object_and_as_a_zip(tmp_path):
    keywords = {"policy_kwargs": {"lstm_hidden_size": 8}}
    model = sb3_contrib.RecurrentPPO("MlpLstmPolicy", make_vec_env(HIGHWAY, 2), **QUICK, **keywords).learn(64)
    model.save(tmp_path / "model.zip")
    cost, seeds = scored_cost(model)
    assert cost == looped_cost(model.predict, seeds) == scored_cost(tmp_path / "model.zip")[0]
    assert cost != looped_cost(model.predict, seeds, remember=False)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("TRPO", {}), ("TQC", {"buffer_size": 9}), ("CrossQ", {"buffer_size": 9}), ("ARS", {"zero_policy": False})],
)
def test_the_other_zips_of_sb3_contrib(tmp_path, name, keywords):
    env = gym.make(HIGHWAY)
    model = getattr(sb3_contrib, name)("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, **keywords)
    model.save(tmp_path / "model.zip")
    observation, _ = env.reset(seed=0)
    expected = model.predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(
        v2i_agents.make(tmp_path / "model.zip", env).predict(observation)[0], expected, atol=1e-6
    )


@pytest.fixture(scope="module")
def normalised():
    return PPO("MlpPolicy", VecNormalize(make_vec_env(HIGHWAY, 2)), **QUICK).learn(64)


@pytest.mark.slow
def test_a_models_statistics_are_applied_and_stay_as_they_are(normalised):
    env = normalised.get_env()
    before, (cost, seeds) = env.obs_rms.count, scored_cost(normalised)
    assert cost == looped_cost(normalised.predict, seeds, env.normalize_obs)
    assert cost != looped_cost(normalised.predict, seeds)
    assert (env.obs_rms.count, env.training) == (before, True)
    # An agent that is made for the normalising environment gets its observations, and must not normalise them again.
    assert cost == looped_cost(v2i_agents.make(normalised, env).predict, seeds, env.normalize_obs)


def with_statistics(path, statistics):
    return v2i_agents.make(path, gym.make(HIGHWAY), statistics=statistics)


@pytest.mark.slow
def test_a_checkpoint_takes_the_statistics_that_are_named(tmp_path):
    env = VecNormalize(make_vec_env(HIGHWAY, 2))
    PPO("MlpPolicy", env, **QUICK).learn(96, CheckpointCallback(20, tmp_path, save_vecnormalize=True))
    path, own = tmp_path / "rl_model_40_steps.zip", tmp_path / "rl_model_vecnormalize_40_steps.pkl"
    env.save(tmp_path / "vecnormalize.pkl")
    cost, seeds = scored_cost(with_statistics(path, own))
    assert cost == looped_cost(PPO.load(path).predict, seeds, VecNormalize.load(own, env.venv).normalize_obs)


@pytest.mark.slow
def test_normalised_rewards_alone_need_no_statistics(tmp_path):
    model = PPO(SetPolicy, VecNormalize(make_vec_env(HIGHWAY, 2), norm_obs=False), **QUICK).learn(32)
    model.save(tmp_path / "model.zip")
    cost, seeds = scored_cost(tmp_path / "model.zip")
    assert cost == looped_cost(model.predict, seeds)


@pytest.mark.slow
def test_a_model_that_no_longer_shows_if_it_was_normalised_is_told_so_and_the_way_out_works(tmp_path):
    env, path = make_vec_env(HIGHWAY, 2), tmp_path / "model.zip"
    model = PPO("MlpPolicy", VecNormalize(env, norm_obs=False), **QUICK).learn(32)
    model.save(path)
    expected, loaded = scored_cost(model)[0], PPO.load(path, env=env)
    with pytest.raises(InputError, match=r"given without it.*VecNormalize\(env, norm_obs=False\)"):
        scored_cost(loaded)
    assert scored_cost(PPO.load(path, env=VecNormalize(env, norm_obs=False)))[0] == expected

    loaded.save(path)
    with pytest.raises(InputError, match=r"given without it.*statistics=FILE"):
        scored_cost(path)
    VecNormalize(env, norm_obs=False).save(tmp_path / "model_vecnormalize.pkl")
    assert scored_cost(with_statistics(path, tmp_path / "model_vecnormalize.pkl"))[0] == expected


@pytest.mark.parametrize("name", ["Snapshot", "Highway"])
@pytest.mark.parametrize("copies", [1, 4])
def test_the_deep_sets_policies_refuse_normalised_observations(name, copies):
    env = VecNormalize(make_vec_env(f"V2I/{name}-v0", copies, seed=0))
    for model in PPO(SetPolicy, env, n_steps=64), SAC(SetSACPolicy, env, buffer_size=99, learning_starts=8):
        with pytest.raises(InputError, match="norm_obs=False"):
            model.learn(64)


@pytest.mark.parametrize(
    ("wrap", "sign"),
    [
        (gym.wrappers.NormalizeObservation, "normalises the observations"),
        (lambda env: gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1)), "rescales the actions"),
    ],
)
def test_a_model_with_the_spaces_of_a_wrapper_is_refused(wrap, sign):
    with pytest.raises(InputError, match=sign):
        v2i_agents.make(PPO("MlpPolicy", wrap(gym.make(HIGHWAY))), gym.make(HIGHWAY))


def test_keywords_that_the_deep_sets_policies_ignore_are_warned_of():
    for algorithm, policy, keywords in (PPO, SetPolicy, {}), (SAC, SetSACPolicy, {"buffer_size": 9}):
        with pytest.warns(UserWarning, match="ignores net_arch"):
            algorithm(policy, gym.make(HIGHWAY), policy_kwargs={"net_arch": [256]}, **keywords)


@pytest.mark.slow
def test_loading_and_training_leave_the_users_generators_alone(tmp_path):
    def draws(between):
        random.seed(1), np.random.seed(1), torch.manual_seed(1)  # noqa: NPY002
        between()
        return random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002

    PPO("MlpPolicy", HIGHWAY, seed=7).save(tmp_path / "model.zip")
    expected = draws(lambda: None)
    assert draws(lambda: v2i_agents.make(tmp_path / "model.zip", gym.make(HIGHWAY))) == expected
    assert draws(lambda: train(out=tmp_path / "run", copies=8, steps=8, validation_episodes=1)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan, r"action\[0\] is nan"), (exit, "Exit")],
)
def test_one_failing_agent_costs_the_others_nothing(tmp_path, fault, message):
    calls = iter(range(99))

    def fragile(observation):
        return np.full(30, fault() if next(calls) == 4 * 3 + 2 else 0.0)

    agents = {"first": "equal", "my agent": fragile, "last": "oracle"}
    with pytest.raises(InputError, match=f"agent my agent failed in episode 2, step 4: .*{message}"):
        benchmark(HIGHWAY, agents, episodes=3, settings=SHORT, out=tmp_path)
    with (tmp_path / "episodes.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)] == ["first"] * 3 + ["last"] * 3
    assert "my agent is left out: it failed in episode 2, step 4" in (tmp_path / "table.md").read_text("utf-8")
