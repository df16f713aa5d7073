import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def python(tmp_path):
    """Run a fresh interpreter in a scratch folder, and return what it prints."""

    def run(*arguments, **variables):
        variables = os.environ | {"OMP_NUM_THREADS": "1", "HF_HUB_OFFLINE": "1"} | variables
        command = [sys.executable, *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


@pytest.fixture
def checkout():
    return Path(__file__).parents[2]


@pytest.fixture
def trace_file(tmp_path):
    """Five vehicles that cross 300 m, one after another."""
    path = tmp_path / "traces" / "cars.csv"
    path.parent.mkdir()
    rows = [f"{car + second},{car},{15 * second}" for car in range(5) for second in range(21)]
    path.write_text("\n".join(["time,id,position", *rows]))
    return path
