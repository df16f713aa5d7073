"""Putting measured figures into the docs. `python scripts/pages.py PAGE FILE` puts a file's text into a page."""

import os
import platform
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from v2i_gym import files
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import tables
from v2i_train.training.folder import package_versions

ROOT = Path(__file__).parents[1]


def machine() -> str:
    """The processor and the packages that a figure was measured with."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    return f"Measured on {os.cpu_count()} cores ({model[1] if model else platform.machine()}), with {packages}."


def fill(page: str, text: str, name: str = "") -> None:
    """Replace the part of a page that lies between two markers. A page with several such parts names them."""
    marker = f"<!-- measured: {name} -->\n" if name else "<!-- measured -->\n"
    before, _, after = (ROOT / page).read_text("utf-8").split(marker)
    files.write(ROOT / page, f"{before}{marker}\n{text.strip()}\n\n{marker}{after}")


def write_data(name: str, rows: Iterable[Row]) -> None:
    """Write a CSV file of docs/data, with five significant digits."""
    rounded = [
        {key: float(f"{value:.5g}") if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    ]
    files.write(ROOT / "docs" / "data" / name, tables.csv_text(rounded))


if __name__ == "__main__":
    fill(sys.argv[1], f"{Path(sys.argv[2]).read_text('utf-8')}\n{machine()}")
