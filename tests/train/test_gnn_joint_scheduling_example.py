"""The example of a training loop in plain torch, and the weights that its published score rests on."""

import json
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import v2i_gym
import v2i_train

ROOT = Path(__file__).parents[2]
EXAMPLE = str(ROOT / "examples/gnn_joint_scheduling.py")
WEIGHTS = ROOT / "scripts/weights/gnn-joint-scheduling"
TASK = "V2I/JointScheduling-v0"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(EXAMPLE)


def run_example(monkeypatch, out, *flags):
    """Run it as a script, and return its row in the benchmark's result."""
    monkeypatch.setattr(sys, "argv", [EXAMPLE, "--episodes", "2", "--out", str(out), *flags])
    runpy.run_path(EXAMPLE, run_name="__main__")
    (result,) = json.loads((out / "benchmark/results.json").read_text())["benchmarks"]
    (row,) = [row for row in result["agents"] if row["agent"] == "gnn"]
    return row


@pytest.mark.filterwarnings("ignore:too few")
def test_it_trains_reports_its_curve_and_scores_its_saved_weights_alike(tmp_path, monkeypatch):
    first = tmp_path / "first"
    trained = run_example(monkeypatch, first, "--steps", "8192", "--validation-episodes", "2")
    curve = trained["members"][0]["learning_curve"]
    assert curve["steps"] == [4096, 8192]
    assert (first / "benchmark/report.html").exists()

    loaded = run_example(monkeypatch, tmp_path / "second", "--weights", str(first))
    assert loaded["score"] == trained["score"] > 0
    assert loaded["members"][0]["learning_curve"] == curve


@pytest.mark.parametrize("device", ["cuda:99", "gpu"])
def test_a_device_that_is_not_there_is_refused_before_anything_is_written(tmp_path, monkeypatch, capsys, device):
    with pytest.raises(SystemExit):
        run_example(monkeypatch, tmp_path / "out", "--device", device)
    assert f"cannot use --device {device}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_rollout_and_its_loss_stay_on_the_given_device(example):
    network = example["Network"](power_levels=2)
    envs = gym.make_vec(TASK, example["COPIES"])
    observations, _ = envs.reset(seed=0)
    with torch.device("meta"):  # A tensor that is made without a device lands here, and cannot meet the others.
        rollout, _ = example["collect_rollout"](network, envs, observations, "cpu")
        loss = example["ppo_loss"](network, rollout, entropy_bonus=0.01)
    assert np.isfinite(loss.item())


def test_it_trains_on_the_given_environments_and_serves_only_waiting_vehicles_up_to_their_layers(example):
    envs = gym.make_vec(TASK, 8, power_levels=3, max_layers=2, max_vehicles=40)
    (network,) = example["train"](envs, total_steps=1, seed=0, device="cpu").values()
    observations, _ = envs.reset(seed=0)
    actions, _ = example["Agent"](network, envs, None).predict(observations, deterministic=False)
    assert actions in envs.action_space
    assert actions.max() == 3
    assert np.count_nonzero(actions, axis=1).max() == 2
    assert not actions[~v2i_gym.decode_observation(envs, observations).waiting].any()


@pytest.mark.filterwarnings("ignore:too few")
@pytest.mark.parametrize("settings", [{}, {"max_vehicles": 36, "max_layers": 3}])
def test_the_stored_weights_beat_sus_by_a_paired_interval(example, settings):
    agents = {"gnn": example["load"](WEIGHTS), "sus": "sus"}
    result = v2i_train.benchmark(TASK, agents, episodes=60, seed=1, settings=settings, bound=False)
    (difference,) = result["differences"]
    assert (difference["agent"], difference["rival"]) == ("gnn", "sus")
    assert difference["interval"][1] < 0
