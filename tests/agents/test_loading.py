"""What is given as an agent is recognised for what it is."""

import json
import shutil
import zipfile
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from v2i_agents import factory, make, wrapped
from v2i_agents.adapters import models
from v2i_agents.agent import Request
from v2i_agents.learnt import recipes
from v2i_agents.sb3 import make_vec_env
from v2i_gym import InputError
from v2i_train import benchmark
from v2i_train.evaluation import agent_groups

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY, SHORT = "V2I/Highway-v0", {"episode_steps": 4}


def row_of(agent):
    return benchmark(HIGHWAY, {"mine": agent}, episodes=2, settings=SHORT)["agents"][0]


def test_loading_a_zip_seeds_no_gpu(tmp_path, monkeypatch):
    PPO("MlpPolicy", gym.make(HIGHWAY), seed=7).save(tmp_path / "mine.zip")
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    make(tmp_path / "mine.zip", gym.make(HIGHWAY))
    assert seeds == []
    PPO.load(tmp_path / "mine.zip", device="cpu")
    assert seeds == [7]


def test_options_go_by_label_and_each_agent_says_where_it_came_from():
    env = gym.make(HIGHWAY)
    request = Request(env.unwrapped.task)
    observations = env.reset(seed=0)[0][None]
    options = {"gentle": {"exponent": 0.25}, "steep": {"exponent": np.float32(1)}}
    groups = agent_groups.load(dict.fromkeys(options, "fractional"), request, options)
    for label, (member,) in groups.items():
        expected = make("fractional", env, **options[label]).predict(observations)[0]
        np.testing.assert_array_equal(member.policy(observations, None, None)[0], expected)
        assert json.loads(json.dumps(member.options)) == options[label]
        assert member.origin == {"kind": "built-in", "name": "fractional"}

    (member,) = agent_groups.load({"mine": wrapped(row_of, gym.wrappers.ClipAction(env.unwrapped))}, request)["mine"]
    assert member.origin == {"kind": "function", "name": f"{__name__}:row_of", "wrappers": ["ClipAction"]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fractionl": {"exponent": 1}}, "fractionl"),
        ({"fractional": {"exponnt": 1}}, "exponnt"),
        ({"fractional": 1}, "keywords by name"),
        ({"row_of": {"exponent": 1}}, "row_of has no options"),
    ],
)
def test_an_unknown_label_or_keyword_is_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        agent_groups.load(["fractional", row_of], Request(gym.make(HIGHWAY).unwrapped.task), options)


def tilted(observation, env, slope=0.0):
    return slope * np.arange(env.action_space.shape[0])


def test_a_function_gets_its_options_as_keywords():
    env = gym.make(HIGHWAY)
    observation = env.reset(seed=0)[0]
    np.testing.assert_allclose(make(tilted, env, slope=0.1).predict(observation)[0], 0.1 * np.arange(30), rtol=1e-6)
    for wrong in "slop", "env", "observation":
        with pytest.raises(InputError, match=wrong):
            agent_groups.load([tilted], Request(env.unwrapped.task), {"tilted": {wrong: 1}})


def test_a_result_records_a_functions_options_and_they_reach_it_under_wrappers():
    env = gym.wrappers.ClipAction(gym.make(HIGHWAY, episode_steps=5))
    agents = {"bare": tilted, "wrapped": wrapped(tilted, env), "bound": partial(tilted, slope=0.1), "flat": tilted}
    options = {"bare": {"slope": 0.1}, "wrapped": {"slope": 0.1}}
    result = benchmark(HIGHWAY, agents, episodes=2, settings={"episode_steps": 5}, options=options)
    rows = {row["agent"]: row for row in result["agents"]}
    assert rows["bare"]["score"] == pytest.approx(rows["wrapped"]["score"])
    assert rows["bare"]["score"] == rows["bound"]["score"] != rows["flat"]["score"]
    assert rows["bare"]["options"] == {"slope": 0.1}
    assert rows["bound"]["members"][0]["origin"]["name"] == f"{__name__}:tilted"


def test_a_zip_of_sbx_is_refused_with_the_way_out(tmp_path):
    data = {"policy_class": {"__module__": "sbx.sac.policies"}, "target_entropy": -30, "policy_delay": 1}
    with zipfile.ZipFile(tmp_path / "sac.zip", "w") as archive:
        archive.writestr("data", json.dumps(data))
    with pytest.raises(InputError, match=r"a model of sbx.*pass the loaded model"):
        make(tmp_path / "sac.zip", gym.make(HIGHWAY))


def test_a_recurrent_zip_is_loaded_as_what_it_is(tmp_path):
    RecurrentPPO("MlpLstmPolicy", gym.make(HIGHWAY), policy_kwargs={"lstm_hidden_size": 4}).save(tmp_path / "a.zip")
    assert type(models.load_zip(tmp_path / "a.zip")) is RecurrentPPO


def test_a_run_without_its_record_is_not_passed_over_in_silence(tmp_path):
    folder = shutil.copytree(recipes.SHIPPED / "stock/highway-ppo", tmp_path / "runs")
    (folder / "plots").mkdir()
    assert row_of(folder)["warnings"] == []
    (folder / "seed1/run.json").unlink()
    (folder / "seed3").symlink_to(tmp_path / "gone")
    row = row_of(folder)
    assert len(row["members"]) == 2
    assert [warning.partition(" is left out")[0] for warning in row["warnings"]] == [
        str(folder / "seed1"),
        str(folder / "seed3"),
    ]


@pytest.mark.parametrize(
    "vector",
    [
        lambda: gym.make_vec(HIGHWAY, 3, antennas=64),
        lambda: gym.make_vec(HIGHWAY, 3, antennas=64, autoreset_mode="SameStep"),
        lambda: gym.make_vec(HIGHWAY, 3, "sync", wrappers=[gym.wrappers.ClipAction], antennas=64),
        lambda: DummyVecEnv([lambda: gym.make(HIGHWAY, antennas=64)]),
        lambda: make_vec_env(HIGHWAY, 3, antennas=64),
    ],
)
def test_a_function_gets_the_spec_of_one_environment_from_a_vector_environment(vector):
    given = []
    make(factory(lambda env: given.append(env) or "equal"), vector())
    assert given[0].spec.kwargs == gym.make(HIGHWAY, antennas=64).spec.kwargs
    assert gym.make(given[0].spec).unwrapped.config.antennas == 64


def test_the_vec_env_takes_numpys_integers_as_seeds():
    expected = make_vec_env(HIGHWAY, 2, seed=5).reset()
    env = make_vec_env(HIGHWAY, 2, seed=np.int64(5))
    np.testing.assert_array_equal(env.reset(), expected)
    for seed in (np.uint8(5), np.array([5, 6]), [np.int32(5), np.int64(6)]):
        env.seed(seed)
        np.testing.assert_array_equal(env.reset(), expected)
    with pytest.raises(InputError, match="one for each environment"):
        env.seed([5])
