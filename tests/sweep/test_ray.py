import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.integration


@pytest.fixture
def cluster():
    """The nodes run in a folder of their own, where the user's relative paths lead nowhere."""
    # Ray's socket paths would be too long under pytest's own folder.
    with tempfile.TemporaryDirectory() as home:
        command = [sys.executable, Path(__file__).with_name("two_nodes.py")]
        variables = os.environ | {"HOME": home, "RAY_TMPDIR": home, "TMPDIR": home}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, cwd=home, env=variables, **pipes) as process:
            process.address, process.home = process.stdout.readline().strip(), home
            assert process.address.startswith("127.0.0.1:")
            yield process


def test_two_nodes_give_the_local_results_though_the_sweep_is_stopped_and_a_node_killed(place, unbroken, cluster):
    # The cluster has put its access token and its address in its home folder.
    home = {"HOME": cluster.home, "RAY_TMPDIR": cluster.home}
    sweep = place.start("--ray", "auto", **home)
    place.wait_for("runs/small/*/ppo/seed0/checkpoint.safetensors")
    os.killpg(sweep.pid, signal.SIGINT)
    assert "Traceback" not in sweep.communicate()[1]
    assert sweep.returncode == 130

    sweep = place.start("--ray", cluster.address, **home)
    place.wait_for("runs/small/*/ppo/seed1/checkpoint.safetensors")
    print("kill", file=cluster.stdin, flush=True)
    assert cluster.stdout.readline() == "killed\n"
    errors = sweep.communicate()[1]
    assert sweep.returncode == 0, errors
    assert place.outcome("runs/small") == unbroken.outcome("runs/small")


def test_a_run_that_raises_on_a_worker_is_named_and_the_rest_reported(place):
    place.config.write_text(
        "[vary]\ndensity_per_m = [0, 0.05]\n[settings]\nepisode_steps = 5\n"
        "[training]\nsteps = 64\ncopies = 16\n[benchmark]\nepisodes = 2"
    )
    with tempfile.TemporaryDirectory() as home:
        sweep = place.start("--ray", "local", "--jobs", "1", HOME=home, RAY_TMPDIR=home)
        printed, errors = sweep.communicate()
    assert sweep.returncode == 1
    assert "seed0: no validation step has a vehicle" in errors.splitlines()[-1]
    assert "highway-ppo" in printed.partition("density_per_m=0.05")[2]
