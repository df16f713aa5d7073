"""A list of benchmarks keeps its finished work through Ctrl-C, a kill, a second process and a full disk."""

import errno
import json
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from v2i_gym import InputError, files
from v2i_train import benchmark, suite
from v2i_train.cli import main
from v2i_train.evaluation import plots, saving

pytestmark = pytest.mark.slow
SNAPSHOT = "V2I/Snapshot-v0"
STEPS = [2, 3, 4, 5]


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr(plots, "write", lambda *_, **__: ())
    monkeypatch.setattr("v2i_train.evaluation.trends.write", lambda *_: ())


def stops_at(steps):
    def act(observation, env):
        if env.unwrapped.config.episode_steps == steps:
            raise KeyboardInterrupt
        return np.zeros(10)

    return act


stops_in_the_last = stops_at(STEPS[-1])


def varied(agent, out=None):
    return benchmark(SNAPSHOT, {"mine": agent}, episodes=2, vary={"episode_steps": STEPS}, out=out)


def saved_steps(folder):
    results = json.loads((folder / "results.json").read_text())["benchmarks"]
    steps = [result["varied"]["episode_steps"] for result in results]
    assert pd.read_csv(folder / "episodes.csv")["episode_steps"].unique().tolist() == steps
    return steps


def stop(steps, out):
    with pytest.warns(UserWarning, match="finished benchmarks in"), pytest.raises(KeyboardInterrupt):
        varied(stops_at(steps), out)


def test_ctrl_c_in_the_last_combination_keeps_the_others(tmp_path):
    stop(5, tmp_path)
    assert saved_steps(tmp_path) == [2, 3, 4]
    for name in ("table.md", "table.tex", "report.html"):
        assert "unfinished" in (tmp_path / name).read_text("utf-8")
    with pytest.warns(UserWarning, match="keeps 3 finished"):
        assert len(varied(stops_in_the_last)) == 3


def test_a_stopped_command_prints_and_saves_what_it_has(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stopping", sys.modules[__name__])
    line = "benchmark --env Snapshot --agents stopping:stops_in_the_last --episodes 2 --vary episode_steps=2,5 --out"
    shown = CliRunner().invoke(main, [*line.split(), str(tmp_path)])
    assert (shown.exit_code, "episode_steps=2: 2 test" in shown.stdout, saved_steps(tmp_path)) == (130, True, [2])


def test_only_a_complete_report_replaces_another(tmp_path):
    for steps in (5, 3, 4):
        stop(steps, tmp_path)
    folders = [tmp_path, tmp_path / "unfinished", tmp_path / "unfinished-2"]
    assert [saved_steps(folder) for folder in folders] == [[2, 3, 4], [2], [2, 3]]
    varied("equal", tmp_path)
    assert [saved_steps(folder) for folder in folders] == [STEPS, [2], [2, 3]]
    assert not (tmp_path / "unfinished-3").exists()


def test_a_killed_process_has_saved_its_benchmarks_and_holds_the_folder_only_while_it_lives(tmp_path):
    code = f"""
import sys, v2i_train
def act(observation, env):
    if env.unwrapped.config.episode_steps == 5:
        print("in the last", flush=True)
        sys.stdin.read()
    return [0] * 10
v2i_train.benchmark("Snapshot", act, episodes=2, vary={{"episode_steps": {STEPS}}}, out=".")
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == "in the last\n"
            with pytest.raises(InputError, match="another process is working"):
                varied("equal", tmp_path)
        finally:
            process.kill()
    assert saved_steps(tmp_path) == [2, 3, 4]
    varied("equal", tmp_path)
    assert saved_steps(tmp_path) == STEPS


@pytest.mark.parametrize("has_earlier_report", [False, True])
def test_a_long_list_has_each_finished_benchmark_on_disk_once(tmp_path, monkeypatch, has_earlier_report):
    monkeypatch.setattr(saving, "REWRITE_INTERVAL", 2)
    out = tmp_path / "out"
    if has_earlier_report:
        varied("equal", out)
    all_steps = list(range(2, 8))

    def act(observation, env):
        as_after_a_kill = tmp_path / str(env.unwrapped.config.episode_steps)
        if not as_after_a_kill.exists():
            shutil.copytree(out, as_after_a_kill, ignore=shutil.ignore_patterns(".lock"))
        return np.zeros(10)

    benchmark(SNAPSHOT, act, episodes=2, vary={"episode_steps": all_steps}, out=out)
    for running in all_steps:
        folder = tmp_path / str(running) / ("unfinished" if has_earlier_report else "")
        saved = [steps for path in folder.rglob("results.json") for steps in saved_steps(path.parent)]
        assert sorted(saved) == list(range(2, running))
    assert saved_steps(tmp_path / "5" / ("unfinished" if has_earlier_report else "") / "unfinished-benchmark3") == [4]
    assert saved_steps(out) == all_steps
    assert not list(out.glob("unfinished*"))


def test_ctrl_c_while_the_plots_are_drawn_loses_no_benchmark(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(plots, "write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        varied("equal", tmp_path)
    assert saved_steps(tmp_path) == STEPS


@pytest.mark.filterwarnings("ignore:the finished benchmarks could not be saved")
@pytest.mark.parametrize(
    "evaluate",
    [lambda out: benchmark(SNAPSHOT, episodes=2, out=out), lambda out: suite({}, [SNAPSHOT], 2, out)["benchmarks"][0]],
)
def test_a_failed_last_write_returns_the_result_and_saves_it_elsewhere(tmp_path, monkeypatch, evaluate):
    def write(path, content, write=files.write):
        if tmp_path / "out" in path.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(files, "write", write)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.warns(UserWarning, match="No space left on device. It is in .* instead"):
        result = evaluate(tmp_path / "out")
    (spare,) = tmp_path.glob("v2i-gym-report-*/results.json")
    assert json.loads(spare.read_text())["benchmarks"][0]["agents"] == result["agents"]
