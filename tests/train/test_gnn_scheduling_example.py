"""The example of a training loop in plain torch, and the weights that its published score rests on."""

import json
import runpy
import sys
from pathlib import Path

import pytest
from safetensors.torch import load_file

import v2i_gym
import v2i_train

ROOT = Path(__file__).parents[2]
EXAMPLE = str(ROOT / "examples/gnn_scheduling.py")

pytestmark = pytest.mark.slow


def run_example(monkeypatch, out, *flags):
    """Run it as a script, and return its row in the suite's result."""
    monkeypatch.setattr(sys, "argv", [EXAMPLE, "--episodes", "2", "--out", str(out), *flags])
    runpy.run_path(EXAMPLE, run_name="__main__")
    result = json.loads((out / "suite/results.json").read_text())
    assert not result["failures"]
    (row,) = [row for row in result["methods"] if row["method"] == "gnn"]
    return row


def test_it_trains_reports_its_curve_and_scores_its_saved_weights_alike(tmp_path, monkeypatch):
    first = tmp_path / "first"
    trained = run_example(monkeypatch, first, "--steps", "5120", "--validation-episodes", "2")
    ((curve,),) = trained["curves"]
    assert curve["steps"] == [1024, 2048, 3072, 4096, 5120]
    assert min(curve["score"]) >= 1
    assert (first / "suite/report.html").exists()

    loaded = run_example(monkeypatch, tmp_path / "second", "--weights", str(first))
    assert loaded["scores"] == trained["scores"]
    assert loaded["curves"] == trained["curves"]


def test_the_stored_weights_beat_sus_by_a_paired_interval():
    agent = runpy.run_path(EXAMPLE)["load"](ROOT / "benchmarks/gnn-scheduling")
    result = v2i_train.benchmark("V2I/Scheduling-v0", {"gnn": agent, "sus": "sus"}, episodes=40, seed=1)
    (difference,) = result["differences"]
    assert (difference["agent"], difference["rival"]) == ("gnn", "sus")
    assert difference["interval"][1] < 0


def test_it_computes_its_features_from_the_settings_that_are_scored():
    example = runpy.run_path(EXAMPLE)
    agent = example["load"](ROOT / "benchmarks/gnn-scheduling")
    network = example["Network"]()
    network.load_state_dict(load_file(ROOT / "benchmarks/gnn-scheduling/weights.safetensors"))

    def with_the_given_env(observation, env):
        seen, config = v2i_gym.decode_observation(env, observation[None]), env.unwrapped.config
        logits, _ = network(example["node_features"](seen, config), example["edge_features"](seen, config))
        return (logits[0] > 0).long().numpy()

    agents = {"example": agent, "reference": with_the_given_env}
    rows = v2i_train.benchmark("V2I/Scheduling-v0", agents, episodes=2, settings={"antennas": 16})["agents"]
    assert rows[0]["score"] == rows[1]["score"]
