import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

SMALL = """
version = 2
seeds = [0, 1]

[[settings]]
episode_steps = 10

[[settings]]
episode_steps = 10
trace = "cars.csv"
trace_start_m = 0

[training]
steps = 512
copies = 16
width = 8
checkpoints = 8
validation_episodes = 2

[benchmark]
episodes = 3
"""


class Workplace:
    """A user's folder, with a trace and a sweep of four small runs."""

    def __init__(self, folder):
        self.folder, self.config, self.started = folder, folder / "small.toml", []
        self.config.write_text(SMALL)
        rows = [f"{car + second},{car},{15 * second}" for car in range(12) for second in range(21)]
        (folder / "cars.csv").write_text("\n".join(["time,id,position", *rows]))

    def start(self, *arguments, **variables):
        """The command, in a process group of its own, as in a terminal."""
        command = [Path(sys.executable).with_name("v2i-gym"), "sweep", self.config.name, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # A background job ignores it.
        self.started.append(
            subprocess.Popen(command, cwd=self.folder, env=os.environ | variables, start_new_session=True, **pipes)
        )
        return self.started[-1]

    def run(self, *arguments, **variables):
        process = self.start(*arguments, **variables)
        _, errors = process.communicate()
        assert process.returncode == 0, errors
        return errors

    def wait_for(self, pattern):
        """The first path that matches while the latest sweep runs."""
        while not (found := sorted(self.folder.glob(pattern))):
            assert self.started[-1].poll() is None, self.started[-1].communicate()
            time.sleep(0.005)
        return found[0]

    def outcome(self, out):
        """The weights, stored settings and scores of a sweep, without its times and its folder's name."""
        out = self.folder / out
        weights = {path.relative_to(out): path.read_bytes() for path in out.glob("*/*/seed*/policy.*")}
        configs = {
            path.relative_to(out): json.loads(path.read_text())["config"] for path in out.glob("*/*/seed*/run.json")
        }
        assert len(weights) == 2 * len(configs) > 0

        def lasting(entry):
            return {
                key: value
                for key, value in entry.items()
                if key not in ("source", "origin", "command", "cpu_s", "decision_s")
            }

        return weights, configs, json.loads((out / "results.json").read_text(), object_hook=lasting)

    def close(self):
        for process in self.started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.communicate()


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workplace = Workplace(tmp_path)
    yield workplace
    workplace.close()


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """A workplace whose sweep has run to its end, in `runs/small`."""
    workplace = Workplace(tmp_path_factory.mktemp("unbroken"))
    workplace.run("--jobs", "1")
    return workplace
