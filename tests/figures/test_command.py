"""`v2i-gym figures`, as a user runs it."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

from v2i_train.cli import main
from v2i_train.figures import latency, style


def run(*arguments):
    return CliRunner().invoke(main, ["figures", *map(str, arguments)])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures") / "new folder"
    result = run("--out", folder, "--quick", "--agent", "oracle", "--agent", "random")
    assert result.exit_code == 0, result.output
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 9))
def test_each_figure_comes_as_png_pdf_and_csv(out, number):
    csv, pdf, png = sorted(out.glob(f"figure{number}_*"))
    assert np.isfinite(pd.read_csv(csv).select_dtypes("number")).all(axis=None)
    assert pdf.read_bytes().startswith(b"%PDF")
    with Image.open(png) as image:
        assert np.mean(np.asarray(image.convert("L")) < 128) > 0.01


@pytest.mark.slow
def test_agents_get_the_same_drops(out):
    table = pd.read_csv(out / "figure7_latency_density.csv")
    latency_s = table.pivot(index=["precoder", "csi_accuracy", "density_per_m"], columns="split").max_latency_s
    assert latency_s["agent oracle"].to_numpy() == pytest.approx(latency_s["optimum"].to_numpy(), rel=1e-4)
    assert (latency_s["agent random"] > latency_s["optimum"]).all()


@pytest.mark.slow
def test_outages_are_capped_and_counted(out):
    table = pd.read_csv(out / "figure7_latency_density.csv")
    random = table.split == "agent random"
    assert table[random].outage_rate.max() > 0
    assert (table.max_latency_s <= 1e-3 + 1e-12).all()
    assert not table[~random].capped_rate.any()


@pytest.mark.slow
def test_the_gaps_table_has_theorem_1_further_off_at_the_optimum(out):
    table = pd.read_csv(out / "theorem1_gaps.csv").query("antennas == 300 and precoder == 'mf'")
    assert table[table.method == "exact"].capacity_gap.min() > table[table.method == "equal"].capacity_gap.max()
    assert (table.latency_gap > table.capacity_gap).all()


def test_neighbouring_seeds_share_no_drops():
    first, again, second = (latency.drops_m(0.05, steps=2, seed=seed) for seed in (0, 0, 1))
    assert first.shape == (200, 10)
    assert np.array_equal(first, again)
    assert len(np.unique([first, second])) == 2 * first.size


def test_an_unknown_agent_is_refused_before_anything_is_written(tmp_path):
    result = run("--out", tmp_path, "--agent", "orakle")
    assert result.exit_code == 2
    assert "orakle" in result.output
    assert not list(tmp_path.iterdir())


def test_the_style_ignores_the_users_settings_and_leaves_them_alone():
    with mpl.rc_context({"axes.facecolor": "red", "font.size": 20}):
        with style.canvas() as figure:
            assert figure.subplots().get_facecolor() == (1, 1, 1, 1)
        assert (mpl.rcParams["axes.facecolor"], mpl.rcParams["font.size"]) == ("red", 20)
