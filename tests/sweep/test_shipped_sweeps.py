"""The sweep files that the project ships."""

from pathlib import Path

import pytest

from v2i_train import toml_file
from v2i_train.sweep import grid

ROOT = Path(__file__).parents[2]
FIGURES = sorted(ROOT.glob("configs/sweeps/*.toml"))


@pytest.mark.parametrize(
    "path", [ROOT / "configs/sweep.toml", ROOT / "examples/sweep.toml"], ids=["configs", "examples"]
)
def test_a_sweep_that_trains_is_valid(path, tmp_path):
    assert all(section.trained for section in grid.read(path, tmp_path))


@pytest.mark.parametrize("path", FIGURES, ids=lambda path: path.stem)
def test_a_figures_sweep_is_valid_and_trains_nothing(path, tmp_path):
    """Reading it checks every combination of settings, and loads every agent."""
    (values,) = toml_file.read(path)["vary"].values()
    sections = grid.read(path, tmp_path)
    assert len(sections) == len(values)
    assert not any(section.trained for section in sections)
