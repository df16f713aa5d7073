"""What the suite finds in a folder of runs, and what it leaves in the folder of its report."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym import InputError
from v2i_train import benchmark, suite
from v2i_train.cli import main

SNAPSHOT, PACKETS = "V2I/Snapshot-v0", "V2I/Packets-v0"
SEEDS = SHIPPED / "stock" / "snapshot-ppo"


def stored(folder):
    return json.loads((folder / "results.json").read_text())


def seeds_of(result, label="mine"):
    return [len(scores) for row in result["methods"] if row["method"] == label for scores in row["scores"]]


def interrupt(obs):
    raise KeyboardInterrupt


@pytest.mark.slow
def test_an_unfinished_suite_goes_beside_a_complete_one(tmp_path):
    suite({}, [SNAPSHOT], 2, tmp_path)
    complete = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.warns(UserWarning, match="keeps 1 finished"), pytest.raises(KeyboardInterrupt):
        suite({"mine": {SNAPSHOT: "equal", PACKETS: interrupt}}, episodes=2, out=tmp_path)
    assert {path: path.read_bytes() for path in complete} == complete
    assert stored(tmp_path / "unfinished")["tasks"] == [SNAPSHOT]
    suite({}, [SNAPSHOT, PACKETS], 2, tmp_path)
    assert (stored(tmp_path)["tasks"], set(tmp_path.iterdir())) == (
        [SNAPSHOT, PACKETS],
        {*complete, tmp_path / "unfinished"},
    )


@pytest.mark.slow
def test_an_unfinished_suite_is_not_the_published_protocol():
    with pytest.warns(UserWarning, match="keeps 1 finished"):
        result = suite({"mine": {SNAPSHOT: "equal", PACKETS: interrupt}})
    assert (result["benchmarks"][0]["episodes"], result["published_protocol"]) == (200, False)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_a_killed_suite_has_saved_its_finished_tasks(tmp_path):
    code = f"""
import os, signal, v2i_train
kill = lambda obs: os.kill(os.getpid(), signal.SIGKILL)
v2i_train.suite({{"mine": {{{SNAPSHOT!r}: "equal", {PACKETS!r}: kill}}}}, episodes=2, out=".")
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True).returncode == -signal.SIGKILL
    assert (stored(tmp_path)["tasks"], seeds_of(stored(tmp_path))) == ([SNAPSHOT], [1])


@pytest.mark.slow
def test_a_report_clears_the_stale_figures_of_either_kind_of_report(tmp_path):
    def figures():
        return {path.name for path in tmp_path.glob("*.png")}

    (tmp_path / "vary_mine.png").write_text("The user's own.")
    benchmark(SNAPSHOT, "equal", episodes=2, vary={"csi_accuracy": [0.8, 0.9]}, out=tmp_path)
    suite({}, [SNAPSHOT], 2, tmp_path)
    assert (figures(), list(tmp_path.glob(".partial*"))) == (
        {"vary_mine.png", "performance_profile.png", "learning_curves.png"},
        [],
    )
    benchmark(SNAPSHOT, "equal", episodes=2, out=tmp_path)
    assert figures() == {"vary_mine.png"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges")
def test_links_are_followed_and_each_run_counts_once(tmp_path):
    mine = tmp_path / "mine"
    shutil.copytree(SEEDS / "seed0", mine / "seed0")
    shutil.copytree(SEEDS / "seed2", tmp_path / "another method")
    for name, target in {"seed1": SEEDS / "seed1", "best": mine / "seed0", "loop": mine, "up": tmp_path}.items():
        (mine / name).symlink_to(target)
    (mine / "itself").symlink_to(mine / "itself")
    with pytest.warns(UserWarning, match="itself is left out, because it is a link that leads nowhere"):
        assert seeds_of(suite({"mine": mine}, episodes=2)) == [2]


@pytest.mark.slow
def test_what_is_no_whole_run_of_ours_is_left_out_with_a_note(tmp_path):
    shutil.copytree(SEEDS, tmp_path, dirs_exist_ok=True)
    (tmp_path / "seed2/run.json").unlink()
    (tmp_path / "sacred").mkdir()
    (tmp_path / "sacred/run.json").write_text('{"status": "COMPLETED"}')
    with pytest.warns(UserWarning, match="is left out"):
        result = suite({"mine": tmp_path}, episodes=2)
    assert seeds_of(result) == [2]
    assert "sacred is left out, as it seems to be another program's" in result["notes"][1]
    assert "seed2 is left out, because it has no run.json" in result["notes"][0]
    (tmp_path / "seed1/run.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        suite({"mine": tmp_path}, episodes=2)


@pytest.mark.slow
def test_a_label_and_a_path_may_both_hold_an_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SEEDS / "seed0", "runs/lr=0.1")
    methods = {"lr=0.1": "runs/lr=0.1", "mine": "runs/lr=0.1", "a=1,b=2": "equal"}
    words = [f"--method={label}={method}" for label, method in methods.items()]
    assert CliRunner().invoke(main, ["suite", *words, "--episodes=2", "--out=out"]).exit_code == 0
    assert np.array_equal([seeds_of(stored(tmp_path / "out"), label) for label in methods], [[1]] * 3)
