"""Short task names, and the number of episodes that a task gets by default."""

import json

import pytest
from click.testing import CliRunner

import v2i_train
from v2i_gym import InputError
from v2i_train.cli import main
from v2i_train.evaluation.vary import prepare
from v2i_train.sweep import grid

SNAPSHOT = "V2I/Snapshot-v0"
SHORT = {"episode_steps": 2}
pytestmark = pytest.mark.filterwarnings("ignore:too few of the")


def run(*words):
    done = CliRunner().invoke(main, [str(word) for word in words])
    assert done.exit_code == 0, done.output
    return done.output


def test_a_benchmark_takes_a_short_name_and_records_the_id():
    short, full = (v2i_train.benchmark(name, "equal", episodes=2, settings=SHORT) for name in ("Snapshot", SNAPSHOT))
    assert short["env"] == SNAPSHOT
    assert short["agents"][0]["score"] == full["agents"][0]["score"]


def test_a_misspelt_short_name_is_refused_with_the_right_one():
    with pytest.raises(InputError, match=r"Snapshto.*Snapshot"):
        v2i_train.benchmark("Snapshto")


@pytest.mark.slow
def test_a_suite_takes_short_names_as_tasks_and_as_the_keys_of_a_method():
    result = v2i_train.suite({"mine": {"Snapshot": "fractional"}}, ["Snapshot"], episodes=2)
    assert (result["tasks"], result["failures"]) == ([SNAPSHOT], [])


@pytest.mark.parametrize(
    "arguments", [{"tasks": ["Snapshot", SNAPSHOT]}, {"methods": {"mine": {"Snapshot": "equal", SNAPSHOT: "oracle"}}}]
)
def test_a_suite_refuses_a_task_under_both_its_names(arguments):
    with pytest.raises(InputError, match=r"only once|twice"):
        v2i_train.suite(**arguments)


@pytest.mark.slow
def test_the_commands_take_short_names(tmp_path):
    short = ["--env", "Snapshot", "--set", "episode_steps=2"]
    assert SNAPSHOT in run("benchmark", *short, "--episodes", 2)
    assert "2 steps" in run("render", *short, "--agents", "equal", "--out", tmp_path / "a.gif")
    assert "| Snapshot" in run("suite", "--tasks", "Snapshot", "--episodes", 2).replace("\n ", "\n| ")


@pytest.mark.slow
def test_a_dataset_records_the_id(tmp_path):
    pytest.importorskip("minari")
    run("dataset", "--id", "short-v0", "--env", "Snapshot", "--episodes", 1, "--out", tmp_path)
    assert SNAPSHOT in (tmp_path / "short-v0/data/metadata.json").read_text("utf-8")


@pytest.mark.slow
def test_a_run_records_the_id(tmp_path):
    v2i_train.train(out=tmp_path, env="Snapshot", settings=SHORT, steps=64, checkpoints=1, validation_episodes=1)
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["config"]["env"] == SNAPSHOT


def test_a_sweep_takes_short_names(tmp_path):
    (tmp_path / "sweep.toml").write_text('envs = ["Snapshot"]', "utf-8")
    (section,) = grid.read(tmp_path / "sweep.toml", tmp_path / "out")
    assert section.env == SNAPSHOT


def test_the_default_number_of_episodes_is_the_published_one():
    assert v2i_train.benchmark(SNAPSHOT, "equal", settings=SHORT)["episodes"] == 200
    assert "200 test episodes" in run("benchmark", "--env", SNAPSHOT, "--set", "episode_steps=2")


@pytest.mark.parametrize(
    ("env_id", "settings", "published"), [("V2I/Handover-v0", {}, 2000), ("V2I/Scheduling-v0", {"vehicles": 5}, 400)]
)
def test_a_task_whose_score_needs_more_episodes_gets_them(env_id, settings, published):
    (setup,) = prepare(env_id, "random", None, 0, settings, {}, "test")
    assert setup.episodes == published
