"""The distribution, installed into new environments and used from outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from v2i_gym.settings.presets import PRESETS
from v2i_train import toml_file
from v2i_train.evaluation.suite import protocol

pytestmark = pytest.mark.integration
ROOT = Path(__file__).parents[1]
STEP = """
import sys, gymnasium, v2i_gym
env = gymnasium.make(sys.argv[1])
env.reset(seed=0)
assert env.step(env.action_space.sample())[0] in env.observation_space
assert "## The problem" in env.unwrapped.__doc__
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--outdir", out, ROOT], check=True)
    return {"wheel": next(out.glob("*.whl")), "sdist": next(out.glob("*.tar.gz"))}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs into a new environment, and moves to a folder with an `agents/` and a `train.py` of its own."""
    (tmp_path / "work/agents").mkdir(parents=True)
    for name in ("agents/__init__.py", "train.py"):
        (tmp_path / "work" / name).write_text("raise SystemExit('the wrong module was imported')")
    monkeypatch.chdir(tmp_path / "work")

    def into_new_environment(python, *requirements):
        subprocess.run([python, "-m", "venv", tmp_path / "venv"], check=True)
        subprocess.run(
            [tmp_path / "venv/bin/pip", "install", "-qc", ROOT / "constraints.txt", *requirements], check=True
        )
        return tmp_path / "venv/bin"

    yield into_new_environment
    shutil.rmtree(tmp_path / "venv", ignore_errors=True)


def ratios(command, agents, *more):
    subprocess.run([command, "benchmark", "--agents", agents, "--episodes", "3", "--out", "out", *more], check=True)
    rows = json.loads(Path("out/results.json").read_text())["benchmarks"][0]["agents"]
    return {row["agent"]: row.get("ratio_to_optimal") for row in rows}


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_each_way_of_installing_trains_and_benchmarks(source, built, install):
    # An older pip refuses a named requirement whose URL has no host.
    url = f"git+file://localhost{ROOT}" if source == "git" else built[source].as_uri()
    command = install(sys.executable, f"v2i-gym[rl] @ {url}") / "v2i-gym"
    subprocess.run([command, "train", "--steps", "20000", "--out", "run"], check=True)
    found = ratios(command, "ppo,run,equal", "--set", "trace=stop-and-go")
    assert found["ppo"] < 1.005
    assert found["run"] < 1.1 < found["equal"]
    for env_id in PRESETS:
        subprocess.run([command.with_name("python"), "-c", STEP, env_id], check=True)
        agents = f"ppo,{protocol.TASKS[env_id].standard}"
        shorter = [] if "Handover" in env_id else ["--set", "episode_steps=40"]
        assert next(iter(ratios(command, agents, *shorter, "--env", env_id))) == "ppo"
    subprocess.run([command, "suite", "--episodes", "2", "--out", "suite"], check=True)
    assert json.loads(Path("suite/results.json").read_text())["methods"][1]["method"] == "sb3-ppo"
    assert ratios(command, "learnt-tracker", "--env", "V2I/StaleReports-v0")["learnt-tracker"] < 1.2


@pytest.mark.parametrize(("version", "oldest"), [("3.10", True), *((f"3.{minor}", False) for minor in range(10, 14))])
def test_the_core_on_each_python_and_on_the_oldest_libraries(version, oldest, built, install):
    python = shutil.which(f"python{version}")
    if not python or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"python{version} is not on the PATH")
    declared = toml_file.read(ROOT / "pyproject.toml")["project"]["dependencies"]
    pins = [re.sub(">=", "==", line, count=1) for line in declared] if oldest else []
    scripts = install(python, built["wheel"], "pytest", "hypothesis", *pins)
    assert ratios(scripts / "v2i-gym", "oracle,equal", "--set", "trace=stop-and-go")["oracle"] == pytest.approx(1)
    missing = subprocess.run([scripts / "v2i-gym", "train"], capture_output=True, text=True)
    assert (missing.returncode, missing.stderr.count("\n"), ".[rl]" in missing.stderr) == (2, 1, True)
    core = [
        ROOT / "tests" / name
        for name in ("envs", "solvers", "traffic", "tasks", "agents/test_cell_heuristics.py", "radio")
    ]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    subprocess.run([scripts / "pytest", "-q", "-p", "no:cacheprovider", *core], check=True, env=environment)
