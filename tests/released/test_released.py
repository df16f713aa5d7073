"""What a release gave and stored stays so. The files here were written by releases: add to them, never rewrite."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

import v2i_agents
import v2i_train
from v2i_train.cli import main
from v2i_train.training import assemble

HERE = Path(__file__).parent


def drive(agent=None):
    """Sums over two episodes of Handover, whose length is not a setting."""
    env = gym.make("V2I/Handover-v0")
    act = agent and v2i_agents.make(agent, env).predict
    sums = np.zeros(3)
    for seed in (2026, None):
        observation, _ = env.reset(seed=seed)
        for step in range(env.unwrapped.task.params.episode_steps):
            observation, reward, _, _, info = env.step(act(observation)[0] if act else step // 40 % 2)
            sums += np.abs(observation).sum(dtype=float), reward, info["cost"]
    return [*sums.tolist(), float(env.action_space.n)]


def fingerprint(env_id, agent=None):
    """Sums over two episodes, the first longer than a block of traffic."""
    if env_id == "V2I/Handover-v0":
        return drive(agent)
    env = gym.make(env_id, episode_steps=220)
    is_discrete = isinstance(env.action_space, gym.spaces.MultiDiscrete)
    bounds = env.action_space.nvec if is_discrete else env.action_space.high
    act = agent and v2i_agents.make(agent, env).predict
    sums = np.zeros(4)
    for seed in (2026, None):
        observation, _ = env.reset(seed=seed)
        for step in range(220):
            phases = step + np.arange(len(bounds))
            fixed_action = phases % bounds if is_discrete else np.sin(phases) / 2
            observation, reward, _, _, info = env.step(act(observation)[0] if act else fixed_action)
            latency_s = info.get("optimal_latency_s", info["max_latency_s"])
            sums += np.abs(observation).sum(dtype=float), reward, latency_s, info["position_m"].sum()
    return [*sums.tolist(), float(bounds.sum())]


@pytest.mark.parametrize(("env_id", "expected"), json.loads((HERE / "episodes.json").read_text()).items())
def test_a_released_task_keeps_its_numbers(env_id, expected):
    assert fingerprint(env_id) == pytest.approx(expected, rel=1e-7)


STORED_RUNS = ["run-v1", "run-v2-cell", "run-v2-corridor", "run-v2-local", "run-v2-queues"]
STORED_RUNS += ["run-v3-fading", "run-v3-levels", "run-v3-handover"]


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED_RUNS)
def test_a_stored_run_acts_as_it_did_and_resumes(name, tmp_path):
    run = shutil.copytree(HERE / name, tmp_path / "run")
    stored, expected = json.loads((run / "run.json").read_text()), json.loads((HERE / f"{name}.json").read_text())
    # One packet that a rounding tips over its deadline moves the queues' sums.
    assert fingerprint(stored["config"]["env"], run) == pytest.approx(expected, rel=2e-2 if "queues" in name else 1e-4)
    after = json.loads((v2i_train.train(out=run, resume=True) / "run.json").read_text())["curve"]
    assert (after[:2], len(stored["curve"]), len(after)) == (stored["curve"], 2, 3)


def short_benchmark(env_id, agents):
    settings = {} if env_id == "V2I/Handover-v0" else {"episode_steps": 25}
    return v2i_train.benchmark(env_id, agents, episodes=4, settings=settings)["agents"]


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "expected"), json.loads((HERE / "benchmarks.json").read_text()).items())
def test_the_classical_agents_keep_their_figures(env_id, expected):
    for row in short_benchmark(env_id, list(expected)):
        for key, figure in expected[row["agent"]].items():
            np.testing.assert_allclose(np.array(row[key], float), np.array(figure, float), rtol=1e-7, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sweep-v1", "sweep-v2", "sweep-v3"])
def test_a_stored_sweep_skips_its_finished_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / name, tmp_path / "sweep"))
    assert "of which 1 finished earlier" in CliRunner().invoke(main, "sweep sweep.toml --out out").output
    rows = json.loads(Path("out/results.json").read_text())["benchmarks"][0]["agents"]
    expected = json.loads(Path("ratios.json").read_text())
    assert {row["agent"]: row["ratio_to_optimal"] for row in rows} == pytest.approx(expected, rel=1e-5)


def test_a_configuration_of_version_1_keeps_its_defaults(tmp_path):
    (tmp_path / "run.toml").write_text('version = 1\nenv = "V2I/TwinTimescale-v0"')
    config = assemble(tmp_path / "run.toml", None, {})
    assert (config.policy, config.steps, config.copies, config.rollout_steps) == ("set", 768_000, 32, 10)
    assert (config.gamma, config.learning_rate, config.batch_size) == (0.9, 1e-2, 320)
