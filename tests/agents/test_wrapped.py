"""An agent that is given with its wrappers scores as it does in a plain loop through them."""

import copy
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, RescaleAction, TransformObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize

import v2i_agents
from v2i_agents import factory, wrapped
from v2i_agents.sb3 import make_vec_env
from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore:.*executes the code", "ignore:too few of the")
HIGHWAY = "V2I/Highway-v0"
SETTINGS = {
    "Highway": {"episode_steps": 12},
    "Corridor": {"episode_steps": 6},
    "Queues": {"episode_steps": 50, "density_per_m": 0.12},
    "Handover": {"road_length_m": 150, "deadline_s": 2e-4},
}
SHORT = SETTINGS["Highway"]
QUICK = {"n_steps": 32, "batch_size": 32, "n_epochs": 2, "learning_rate": 1e-2, "seed": 3}


def normalised_and_clipped(env):
    space = gym.spaces.Box(-2, 2, env.observation_space.shape)
    return TransformObservation(NormalizeObservation(env), lambda seen: seen.clip(-2, 2), space)


def rescaled(env):
    return RescaleAction(env, np.float32(-1), np.float32(1))


def masked(env):
    """Only the serving cell's rival is allowed at every third step, and only the serving cell at the others."""
    simulator = env.unwrapped._simulator
    return ActionMasker(env, lambda _: (np.arange(2) == simulator._serving) ^ (simulator._position % 3 == 0))


def stacked(env):
    return FrameStackObservation(env, 3)


CASES = {
    "FrameStack": ("Highway", stacked, PPO),
    "Normalize with a clip": ("Queues", normalised_and_clipped, PPO),
    "RescaleAction": ("Corridor", rescaled, PPO),
    "ActionMasker": ("Handover", masked, MaskablePPO),
    "VecFrameStack": ("Handover", lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3), PPO),
    "VecNormalize": ("Highway", lambda env: VecNormalize(DummyVecEnv([lambda: rescaled(env)])), PPO),
    "an LSTM": ("Highway", rescaled, RecurrentPPO),
}


def trained(name, wrap, algorithm):
    env = wrap(gym.make(f"V2I/{name}-v0", **SETTINGS[name]))
    return algorithm("MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy", env, **QUICK).learn(64), env


def plain_loop(model, env, seed):
    """An episode's infos, as a user would play it."""
    infos, state, done = [], None, False
    if isinstance(env, VecEnv):
        env.training = False
        env.seed(seed)
        observation = env.reset()
        while not done:
            observation, _, (done,), (info,) = env.step(model.predict(observation, deterministic=True)[0])
            infos.append(info)
        return infos
    env.set_wrapper_attr("update_running_mean", False)
    observation, _ = env.reset(seed=seed)
    while not done:
        masks = {"action_masks": env.action_masks()} if isinstance(model, MaskablePPO) else {}
        action, state = model.predict(observation, state, deterministic=True, **masks)
        observation, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        done = terminated or truncated
    return infos


@pytest.mark.slow
@pytest.mark.parametrize(("name", "wrap", "algorithm"), CASES.values(), ids=CASES)
def test_the_score_is_that_of_a_plain_loop(name, wrap, algorithm):
    model, env = trained(name, wrap, algorithm)
    result = benchmark(f"V2I/{name}-v0", {"mine": wrapped(model, env)}, episodes=3, settings=SETTINGS[name])
    (row,) = result["agents"]
    infos = [info for episode in result["episode_rows"] for info in plain_loop(model, env, episode["episode_seed"])]

    def total(key):
        return sum(float(info[key]) for info in infos)

    if name == "Queues":
        assert row["lost_packets"] == total("cost") > 0
    elif name == "Handover":
        assert row["unavailability"] == pytest.approx(total("cost") / len(infos), rel=1e-9)
        assert row["handovers"] == pytest.approx(total("handover") / 3, rel=1e-9)
    else:
        capped_s = sum(min(info["max_latency_s"], 1e-3) for info in infos)
        assert row["score"] == pytest.approx(capped_s / total("optimal_latency_s"), rel=1e-9)
    assert (row["warnings"], row["acts_on"]) == ([], "whole")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["Normalize with a clip", "VecNormalize"])
def test_the_statistics_are_left_as_they_were_even_if_the_agent_fails(case):
    name, wrap, algorithm = CASES[case]
    model, env = trained(name, wrap, algorithm)
    owner = env if case == "VecNormalize" else env.env
    before = copy.deepcopy(vars(owner.obs_rms))
    with pytest.raises(InputError, match="agent broken failed in episode 0, step 0: ZeroDivisionError"):
        benchmark(
            f"V2I/{name}-v0",
            {"mine": wrapped(model, env), "broken": wrapped(lambda _: 1 / 0, env)},
            episodes=2,
            settings=SETTINGS[name],
        )
    np.testing.assert_equal(vars(owner.obs_rms), before)
    model.learn(32)
    assert owner.obs_rms.count > before["count"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["Normalize with a clip", "RescaleAction", "ActionMasker"])
def test_a_bare_model_and_its_zip_are_told_of_wrapped(case, tmp_path):
    name = CASES[case][0]
    model, env = trained(*CASES[case])
    model.save(tmp_path / "mine.zip")
    scores = set()
    for agent in (model, tmp_path / "mine.zip"):
        told = pytest.warns if case == "ActionMasker" else pytest.raises
        with told(UserWarning if case == "ActionMasker" else InputError, match="v2i_agents.wrapped"):
            benchmark(f"V2I/{name}-v0", agent, episodes=2, settings=SETTINGS[name])
        (row,) = benchmark(f"V2I/{name}-v0", wrapped(agent, env), episodes=2, settings=SETTINGS[name])["agents"]
        scores.add(row["score"])
    assert len(scores) == 1


@pytest.mark.slow
@pytest.mark.parametrize("case", ["FrameStack", "VecFrameStack"])
def test_a_bare_model_with_stacked_frames_is_refused_with_the_way_out(case):
    with pytest.raises(InputError, match=r"frame stacking.*v2i_agents\.wrapped"):
        benchmark(f"V2I/{CASES[case][0]}-v0", trained(*CASES[case])[0])


class Repeat(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()  # It drops the seed.

    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class StopsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


def zeros(observation):
    return np.zeros(30)


def test_any_wrapper_plays_the_benchmarks_episodes_and_may_change_the_reward_and_info():
    env = gym.make(HIGHWAY, **SHORT, reward="log_latency", per_vehicle_info=False, render_mode="rgb_array")
    as_dict = TransformObservation(Repeat(env), lambda seen: {"seen": seen}, None)
    mine, equal = benchmark(HIGHWAY, [wrapped(zeros, as_dict), "equal"], episodes=3, settings=SHORT)["agents"]
    assert mine["score"] == equal["score"]
    assert {mine["agent"], equal["agent"]} == {"zeros", "equal"}


def test_a_factory_follows_a_varied_setting_through_wrappers():
    stacking = factory(lambda env: wrapped(zeros, stacked(env)))
    results = benchmark(HIGHWAY, {"mine": stacking, "equal": "equal"}, episodes=2, vary={"episode_steps": [2, 3]})
    assert [len({row["score"] for row in result["agents"]}) for result in results] == [1, 1]


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        (lambda: gym.make(HIGHWAY, **SHORT, antennas=64), "other values of antennas than"),
        (lambda: gym.make(HIGHWAY), "other values of episode_steps"),
        (lambda: gym.make("V2I/Queues-v0"), "other values of kind"),
        (lambda: gym.wrappers.TimeLimit(gym.make(HIGHWAY, **SHORT), 5), "TimeLimit ends the episode after 5 of its 12"),
        (lambda: StopsEarly(gym.make(HIGHWAY, **SHORT)), "StopsEarly ends the episode after 1 of"),
        (lambda: DummyVecEnv([lambda: StopsEarly(gym.make(HIGHWAY, **SHORT))]), "StopsEarly ends the episode"),
        (lambda: DummyVecEnv([lambda: gym.make(HIGHWAY)] * 2), "a single v2i-gym environment"),
        (lambda: make_vec_env(HIGHWAY), "DummyVecEnv"),
        (lambda: gym.make_vec(HIGHWAY, 1, vectorization_mode="sync"), "a single v2i-gym environment"),
        (lambda: gym.make("CartPole-v1"), "a single v2i-gym environment"),
    ],
)
def test_what_would_be_other_episodes_is_refused_by_name(env, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(HIGHWAY, wrapped(zeros, env()), episodes=1, settings=SHORT)


def test_only_the_benchmark_takes_it():
    with pytest.raises(InputError, match=r"v2i_agents\.wrapped.*only the benchmark"):
        v2i_agents.make(wrapped(zeros, gym.make(HIGHWAY)), gym.make(HIGHWAY))


@pytest.mark.slow
def test_a_missing_rescale_action_is_refused():
    model, _ = trained(*CASES["VecNormalize"])
    with pytest.raises(InputError, match="actions run from -1 to 1"):
        benchmark(HIGHWAY, wrapped(model, gym.make(HIGHWAY, **SHORT)), episodes=1, settings=SHORT)


@pytest.mark.slow
def test_an_off_policy_model_that_was_loaded_with_an_environment_is_played(tmp_path):
    handover, settings, path = "V2I/Handover-v0", SETTINGS["Handover"], tmp_path / "dqn.zip"
    env = gym.make(handover, **settings)
    model = DQN("MlpPolicy", env, learning_starts=8, buffer_size=99, seed=0).learn(40)
    model.save(path)
    loaded = DQN.load(path, env=env)
    loaded.save(path)

    def rows(**agents):
        return {row["agent"]: row for row in benchmark(handover, agents, episodes=3, settings=settings)["agents"]}

    found = rows(model=model, loaded=loaded, zip=path)
    assert len({row["score"] for row in found.values()}) == 1

    statistics = VecNormalize(DummyVecEnv([lambda: env]))
    statistics.obs_rms.mean[:], statistics.obs_rms.var[:], statistics.obs_rms.count = 0.5, 0.01, 99
    statistics.save(tmp_path / "dqn_vecnormalize.pkl")
    applied = rows(
        zip=v2i_agents.make(path, env, statistics=tmp_path / "dqn_vecnormalize.pkl"),
        through=wrapped(loaded, statistics),
    )
    assert applied["zip"]["score"] == applied["through"]["score"] != found["model"]["score"]


@pytest.mark.slow
def test_the_example_scores_stacked_frames_beside_the_tracker(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["frame_stack.py", "2048"])
    rows = runpy.run_path(str(Path(__file__).parents[2] / "examples/frame_stack.py"))["result"]["agents"]
    assert {row["agent"]: row["warnings"] for row in rows} == {"tracker": [], "stacked PPO": [], "equal": []}
    assert capsys.readouterr().out.startswith("tracker: 1.1")
