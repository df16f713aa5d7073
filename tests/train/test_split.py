"""Validation episodes in the benchmark and the suite."""

import csv
import json

import pytest
from click.testing import CliRunner

from v2i_gym import InputError
from v2i_train import benchmark, suite, train
from v2i_train.cli import main
from v2i_train.evaluation.suite.protocol import TASKS

SNAPSHOT = "V2I/Snapshot-v0"


def episode_seeds(result):
    return {row["episode_seed"] for row in result["episode_rows"]}


def test_no_validation_episode_is_a_test_episode_at_any_seed():
    played = {"test": set(), "validation": set()}
    for split, seeds in played.items():
        for seed in (0, 1, 2, 3, 2**31):
            result = benchmark(SNAPSHOT, "equal", episodes=20, seed=seed, split=split)
            assert result["split"] == split
            seeds |= episode_seeds(result)
    assert len(played["test"] | played["validation"]) == 200
    assert episode_seeds(benchmark(SNAPSHOT, "equal", episodes=20)) <= played["test"]


@pytest.mark.slow
def test_a_run_scores_on_the_validation_split_what_its_training_recorded(tmp_path):
    train(out=tmp_path, env=SNAPSHOT, seed=3, steps=8, copies=8, checkpoints=1, validation_episodes=5)
    recorded = min(point["validation_score"] for point in json.loads((tmp_path / "run.json").read_text())["curve"])
    (row,) = benchmark(SNAPSHOT, tmp_path, episodes=5, seed=3, split="validation")["agents"]
    assert row["score"] == pytest.approx(recorded, rel=1e-6)


@pytest.mark.slow
def test_every_file_of_a_varied_benchmark_says_its_split(tmp_path):
    words = ["--env", SNAPSHOT, "--episodes=2", "--vary=csi_accuracy=0.8,0.9", "--split=validation"]
    done = CliRunner().invoke(main, ["benchmark", *words, f"--out={tmp_path}"])
    for text in (done.output, *((tmp_path / name).read_text("utf-8") for name in ("table.md", "report.html"))):
        assert text.count("2 validation episodes") == 2
    assert "These are validation episodes" in (tmp_path / "table.tex").read_text("utf-8")
    for name in ("episodes.csv", "vary_csi_accuracy.csv"):
        assert {row["split"] for row in csv.DictReader((tmp_path / name).read_text().splitlines())} == {"validation"}


@pytest.mark.slow
def test_a_validation_suite_is_not_the_published_protocol(tmp_path, monkeypatch):
    monkeypatch.setitem(TASKS, SNAPSHOT, TASKS[SNAPSHOT]._replace(episodes=3))
    test = suite({}, [SNAPSHOT])
    done = CliRunner().invoke(main, ["suite", "--tasks", SNAPSHOT, "--split=validation", f"--out={tmp_path}"])
    validation = json.loads((tmp_path / "results.json").read_text())
    assert (test["split"], test["published_protocol"]) == ("test", True)
    assert (validation["split"], validation["published_protocol"]) == ("validation", False)
    assert "Scores on the validation episodes" in done.output
    rows = csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines())
    expected = episode_seeds(benchmark(SNAPSHOT, "equal", episodes=3, split="validation"))
    assert {int(row["episode_seed"]) for row in rows} == expected


def test_validation_on_a_trace_warns_that_it_may_share_traffic_with_the_test():
    settings = {"trace": "stop-and-go", "episode_steps": 3}
    with pytest.warns(UserWarning, match="windows of the same trace"):
        benchmark("V2I/Highway-v0", "equal", episodes=2, settings=settings, split="validation")


@pytest.mark.parametrize("split", ["valid", None, ["test"]])
def test_an_unknown_split_is_refused(split):
    with pytest.raises(InputError, match=r"^unknown split"):
        benchmark(SNAPSHOT, split=split, vary={"antennas": [64]})
    with pytest.raises(InputError, match=r"^unknown split"):
        suite(split=split)
