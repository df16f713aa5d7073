"""What version 0.5.0 gave and stored on Scheduling and under `randomised`. Add to these, never rewrite."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train

HERE = Path(__file__).with_name("v0.5.0")
SCHEDULING = "V2I/Scheduling-v0"
SETTINGS = {
    "default": {},
    "crowded": {"vehicles": 20, "antennas": 16, "deadline_s": 3e-3, "shadowing_db": 4},
    "no line of sight": {"k_factor_db": None, "angular_spread_deg": None},
}
RANDOMISED = {
    "Highway": {"ranges": {"antennas": [64, 512]}, "choices": {"precoder": ["zf", "mf"]}},
    "Queues": {"ranges": {"max_density_per_m": [0.06, 0.15]}},
    "Scheduling": {"ranges": {"antennas": [16, 64], "k_factor_db": [0, 10]}},
}
# The options are written out, since a baseline's defaults may improve.
HEURISTICS = {
    "oracle": {},
    "serve-all": {},
    "edf": {"layers": 2},
    "sus": {"layers": 3, "threshold": 0.3},
    "max-weight": {"floor": 0.4, "slope": 0.6},
    "contention-aware": {"access": 0.53, "contenders": 2.5},
}
RUNS = ["scheduling-link", "scheduling-stock", "highway-ranges"]


def stored(key):
    return json.loads((HERE / "figures.json").read_text())[key]


def fingerprint(env, act=None):
    """Sums over two episodes of the observations, the rewards and each entry of `info`."""
    space = env.action_space
    sums = {}
    for seed in (2026, None):
        observation, _ = env.reset(seed=seed)
        for step in range(60):
            phases = step + np.arange(space.shape[0])
            fixed_action = np.sin(phases) / 2 if space.dtype.kind == "f" else phases // 2 % space.nvec
            observation, reward, _, _, info = env.step(act(observation)[0] if act else fixed_action)
            for name, values in (info | {"observation": observation, "reward": reward}).items():
                finite = np.nan_to_num(np.asarray(values, float), posinf=0)
                sums[name] = sums.get(name, 0.0) + float(np.abs(finite).sum())
    return sums


def scheduling_episodes(case):
    return fingerprint(gym.make(SCHEDULING, **SETTINGS[case]))


def randomised(name):
    return v2i_gym.randomised(f"V2I/{name}-v0", episode_steps=60, **RANDOMISED[name])


def heuristic_figures(name):
    agent = v2i_agents.make(name, gym.make(SCHEDULING), **HEURISTICS[name])
    (row,) = v2i_train.benchmark(SCHEDULING, {name: agent}, episodes=6, settings={"episode_steps": 40})["agents"]
    return {key: row[key] for key in ("score", "loss_rate", "mean_served", "block_error_rate", "mean_return")}


def run_episodes(run, source):
    config = json.loads((run / "run.json").read_text())["config"]
    env = gym.make(config["env"], **config["settings"] | {"episode_steps": 60})
    return fingerprint(env, v2i_agents.make(source, env).predict)


def randomised_zip_score():
    agent = v2i_agents.wrapped(HERE / "randomised.zip", randomised("Highway"))
    result = v2i_train.benchmark("V2I/Highway-v0", {"mine": agent}, episodes=2, settings={"episode_steps": 10})
    return result["agents"][0]["score"]


@pytest.mark.parametrize("case", SETTINGS)
def test_scheduling_keeps_its_episodes(case):
    assert scheduling_episodes(case) == pytest.approx(stored(f"episodes {case}"), rel=1e-5)


@pytest.mark.parametrize("name", RANDOMISED)
def test_a_randomised_environment_keeps_its_episodes(name):
    assert fingerprint(randomised(name)) == pytest.approx(stored(f"randomised {name}"), rel=1e-5)


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_scheduler_keeps_its_figures(name):
    assert heuristic_figures(name) == pytest.approx(stored(f"heuristic {name}"), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*executes the code")
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_and_its_zip_act_as_they_did(name):
    run, expected = HERE / name, stored(f"run {name}")
    assert run_episodes(run, run) == pytest.approx(expected, rel=1e-4)
    assert run_episodes(run, run / "model.zip") == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes(name, tmp_path):
    run = shutil.copytree(HERE / f"{name}-stopped", tmp_path / "run")
    before = json.loads((run / "run.json").read_text())["curve"]
    after = json.loads((v2i_train.train(out=run, resume=True) / "run.json").read_text())["curve"]
    assert (after[:1], len(after)) == (before, 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*executes the code")
def test_a_model_that_was_trained_under_randomised_keeps_its_score():
    assert randomised_zip_score() == pytest.approx(stored("randomised zip"), rel=1e-4)


@pytest.mark.parametrize("name", ["scheduling-v0", "randomised-v0"])
def test_a_stored_dataset_replays_in_its_recovered_environment(name, monkeypatch):
    minari = pytest.importorskip("minari", minversion="0.5.4")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(HERE / "datasets"))
    dataset = minari.load_dataset(name)
    env = dataset.recover_environment()
    (episode,) = dataset.storage.get_episode_metadata([0])
    assert env.reset(seed=int(episode["seed"]))[0] == pytest.approx(dataset[0].observations[0], abs=1e-6)
    assert [env.step(action)[1] for action in dataset[0].actions] == pytest.approx(dataset[0].rewards)
