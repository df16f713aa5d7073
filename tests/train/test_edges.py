"""Figures that could mislead, runs that could not work, and other people's computers."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

import v2i_agents
from v2i_gym import InputError
from v2i_train import benchmark, train
from v2i_train.cli import main
from v2i_train.training import assemble, start

ROOT = Path(__file__).parents[2]
HANDOVER, SHORT = "V2I/Handover-v0", {"episode_steps": 4}
TINY = {"copies": 8, "steps": 48, "checkpoints": 3, "validation_episodes": 1, "settings": SHORT}


def test_a_ratio_that_leaves_most_steps_out_is_warned_of():
    weak = {"position_m": [0, 100, 200], "gain_db": [-140, -90, -140]}
    with pytest.warns(UserWarning, match="are infeasible.*power_dbm_per_hz"):
        result = benchmark("V2I/Highway-v0", "equal", episodes=3, settings={"gain_map": weak, "bandwidth_hz": 1e6})
    assert any("power_dbm_per_hz" in text for text in result["warnings"])


def test_a_corridor_shows_the_power_that_is_transmitted_beside_the_budget(tmp_path):
    def quiet(part):
        return np.r_[np.zeros(48), np.log(0.01)]

    quiet.per_cell = True
    settings = SHORT | {"per_vehicle_info": False, "density_per_m": 0.04}
    rows = benchmark("V2I/Corridor-v0", [quiet, "equal"], episodes=2, settings=settings, out=tmp_path)["agents"]
    sent = {row["agent"]: row["mean_transmitted_power_w"] / row["mean_total_power_w"] for row in rows}
    assert sent == pytest.approx({"equal": 1, "quiet": 0.01})
    assert "| Power budget (W) | Radiated power (W) |" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.slow
def test_the_report_says_what_each_interval_covers(tmp_path):
    runs = [train(out=tmp_path / str(seed), seed=seed, **TINY) for seed in range(2)]
    benchmark(
        "V2I/Highway-v0", {"two": runs, "one": runs[0], "equal": "equal"}, episodes=3, settings=SHORT, out=tmp_path
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "For two: the interval covers the variation between episodes and between 2 training seeds." in page
    assert "For one: the interval covers the variation between episodes only, and not between training seeds" in page
    assert "For equal: the interval covers the variation between episodes only." in page
    assert "episodes and between training seeds" not in page


def test_a_file_is_checked_together_with_the_flags(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text("version = 3\n[hyperparameters]\nn_steps = 4")
    assert assemble(path, None, {"policy": "stock"}).hyperparameters["n_steps"] == 4
    with pytest.raises(InputError, match=r"run\.toml: \[hyperparameters\] is for policy='stock'"):
        assemble(path, None, {})
    with pytest.raises(InputError, match=r"^steps=0"):
        assemble(path, None, {"policy": "stock", "steps": 0})


CAPPED = """
import json, resource, sys, v2i_gym, v2i_train
resource.setrlimit(resource.RLIMIT_DATA, (6 * 2**30, 6 * 2**30))
for keys in json.loads(sys.argv[1]):
    try:
        v2i_train.train(out="run", policy="stock", steps=4096, **keys)
    except v2i_gym.InputError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it caps the memory as Linux does")
def test_a_run_that_could_not_work_is_refused_at_the_start(tmp_path):
    deep = {"policy_kwargs": {"net_arch": [4096] * 12}}
    cases = [
        ("dqn", {"learning_starts": 5000}, "learning_starts=5,000 is not below steps=4,096"),
        ("dqn", {"n_steps": 1e8}, "n_steps=100,000,000"),
        ("dqn", deep, "net_arch=[4096"),
        ("ppo", deep, "net_arch=[4096"),
        ("recurrent-ppo", {"policy_kwargs": {"lstm_hidden_size": 50_000}}, "lstm_hidden_size=50000"),
    ]
    keys = [{"env": HANDOVER, "algo": algo, "hyperparameters": table} for algo, table, _ in cases]
    command = [sys.executable, "-c", CAPPED, json.dumps(keys)]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120).splitlines()
    assert [cause in line for (*_, cause), line in zip(cases, lines, strict=True)] == [True] * len(cases)
    assert not (tmp_path / "run").exists()


def test_completing_an_unknown_command_gives_no_error():
    words = {"_V2I_GYM_COMPLETE": "bash_complete", "COMP_WORDS": "v2i-gym trian --", "COMP_CWORD": "2"}
    done = CliRunner().invoke(main, [], env=words, prog_name="v2i-gym")
    assert (done.exit_code, done.exception) == (0, None)
    assert "did you mean 'train'" in CliRunner().invoke(main, "trian").output


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("make"), reason="it needs make")
def test_make_refuses_an_old_python_and_replaces_its_environment(tmp_path):
    def fake(path, version):
        """A Python that claims a version, and whose `-m venv` makes an environment with a pip that does nothing."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            f'#!/bin/sh\n[ "$1" = -c ] && exec {sys.executable} -c "import sys; sys.version_info = {version}; $2"\n'
            'rm -rf .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python; ln -s "$(which true)" .venv/bin/pip\n'
        )
        path.chmod(0o755)
        return path

    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    old, new = fake(tmp_path / "old", (3, 8)), fake(tmp_path / "new", (3, 12))
    variables = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}

    def make(python):
        command = ["make", ".venv/.rl", f"PYTHON={python}"]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert "needs Python 3.10 or newer" in make(old).stderr
    assert not (tmp_path / ".venv").exists()
    fake(tmp_path / ".venv/bin/python", (3, 8))
    (tmp_path / ".venv/bin/pip").symlink_to(shutil.which("false"))
    assert make(new).returncode == 0
    assert (tmp_path / ".venv/bin/python").read_text() == new.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["curve.csv", "run.json", "checkpoint.safetensors", "policy.safetensors"])
def test_a_run_loses_nothing_to_a_file_that_is_open_elsewhere(name, tmp_path, monkeypatch):
    replace = os.replace

    def as_on_windows(source, target):
        if target == tmp_path / "held" / name and target.exists():
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    def interrupt(steps, run):
        if len(run.curve) == 2:
            raise KeyboardInterrupt

    free = train(out=tmp_path / "free", **TINY)
    with pytest.raises(KeyboardInterrupt):
        start(assemble(None, None, TINY), tmp_path / "held", False, interrupt)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        with pytest.raises(OSError, match=f"cannot replace .*{name}"):
            train(out=tmp_path / "held", resume=True)
    held = train(out=tmp_path / "held", resume=True)
    env = gym.make("V2I/Highway-v0")
    observation, _ = env.reset(seed=0)
    np.testing.assert_equal(*(v2i_agents.make(run, env).predict(observation)[0] for run in (free, held)))
    (row,) = benchmark("V2I/Highway-v0", held, episodes=1, settings=SHORT)["agents"]
    assert (len(row["members"][0]["training"]["curve"]), row["warnings"]) == (3, [])
