"""What a release gave and stored stays so. The files here were written by version 0.1.0: add to them, never rewrite."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_train

HERE = Path(__file__).parent


def fingerprint(env_id, agent=None):
    """Sums over two episodes, the first longer than a block of traffic."""
    env = gym.make(env_id, episode_steps=220)
    act = agent and v2i_agents.make(agent, env).predict
    sums = np.zeros(4)
    for seed in (2026, None):
        observation, _ = env.reset(seed=seed)
        for step in range(220):
            action = act(observation)[0] if act else np.sin(step + np.arange(env.action_space.shape[0])) / 2
            observation, reward, _, _, info = env.step(action)
            sums += np.abs(observation).sum(dtype=float), reward, info["optimal_latency_s"], info["position_m"].sum()
    return [*sums.tolist(), float(env.action_space.high.sum())]


@pytest.mark.parametrize(("env_id", "expected"), json.loads((HERE / "episodes.json").read_text()).items())
def test_a_released_task_keeps_its_numbers(env_id, expected):
    assert fingerprint(env_id) == pytest.approx(expected, rel=1e-7)


def test_a_stored_run_acts_as_it_did_and_resumes(tmp_path):
    run = shutil.copytree(HERE / "run-v1", tmp_path / "run")
    expected = json.loads((HERE / "run-v1.json").read_text())
    assert fingerprint("V2I/TwinTimescale-v0", run) == pytest.approx(expected, rel=1e-4)
    before = json.loads((run / "run.json").read_text())["curve"]
    after = json.loads((v2i_train.train(out=run, resume=True) / "run.json").read_text())["curve"]
    assert (after[:2], len(before), len(after)) == (before, 2, 3)


@pytest.mark.parametrize(("env_id", "expected"), json.loads((HERE / "benchmarks.json").read_text()).items())
def test_the_classical_agents_keep_their_figures(env_id, expected):
    rows = v2i_train.benchmark(env_id, list(expected), episodes=4, settings={"episode_steps": 25})["agents"]
    for row in rows:
        for key, figure in expected[row["agent"]].items():
            np.testing.assert_allclose(np.array(row[key], float), np.array(figure, float), rtol=1e-7, err_msg=key)
