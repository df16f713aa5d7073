"""What a report records: its command, its agents' options and origins, and the files of its plots."""

import json
import subprocess
import sys
from unittest import mock

import pandas as pd
import pytest
from click.testing import CliRunner

from v2i_train import benchmark
from v2i_train.cli import main
from v2i_train.evaluation import tables
from v2i_train.evaluation.presentation import Reference
from v2i_train.evaluation.presentations.latency import LatencyPresentation
from v2i_train.evaluation.suite.protocol import TASKS

SHORT = {"episode_steps": 3}


def stored(folder):
    return json.loads((folder / "results.json").read_text())


def test_an_option_reaches_its_agent_and_is_recorded():
    agents = {"flat": "fractional", "usual": "fractional", "equal": "equal"}
    result = benchmark("Snapshot", agents, episodes=2, settings=SHORT, options={"flat": {"exponent": 0}})
    rows = {row["agent"]: row for row in result["agents"]}
    assert rows["flat"]["score"] == pytest.approx(rows["equal"]["score"])
    assert rows["usual"]["score"] < rows["equal"]["score"]
    assert (rows["flat"]["options"], rows["usual"]["options"]) == ({"exponent": 0}, {})
    assert rows["flat"]["members"][0]["origin"]["name"] == "fractional"
    again = eval(result["command"], {"v2i_train": sys.modules["v2i_train"]})
    assert again["episode_rows"] == result["episode_rows"]


@pytest.mark.slow
def test_the_command_takes_options_and_records_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "benchmark --env Snapshot --agents fractional --option fractional.exponent=0.5 --episodes 2 --out out"
    assert "fractional has the options exponent=0.5." in CliRunner().invoke(main, line).stdout
    assert stored(tmp_path / "out")["benchmarks"][0]["command"] == f"v2i-gym {line}"
    assert "write it as agent.key=value" in CliRunner().invoke(main, "benchmark --option layers=8").output


@pytest.mark.slow
def test_a_sweep_without_algorithms_only_evaluates_and_needs_no_torch(tmp_path):
    (tmp_path / "figure.toml").write_text(
        'envs = "Snapshot"\nalgos = []\n[vary]\nprecoder = ["zf", "mf"]\n'
        '[benchmark]\nagents = ["fractional"]\nepisodes = 2\noptions.fractional.exponent = 0.5\n'
    )
    code = """
import importlib.util, sys
find = importlib.util.find_spec
importlib.util.find_spec = lambda name: None if name in ("torch", "stable_baselines3") else find(name)
from v2i_train.cli import main
main(["sweep", "figure.toml", "--out", "out"], standalone_mode=False)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    options = {"fractional": {"exponent": 0.5}}
    expected = benchmark("Snapshot", "fractional", episodes=2, vary={"precoder": ["zf", "mf"]}, options=options)
    plotted = pd.read_csv(tmp_path / "out/vary_precoder.csv")["ratio_to_optimal"]
    assert plotted.tolist() == pytest.approx([result["agents"][0]["score"] for result in expected])


@pytest.mark.slow
def test_every_plot_has_a_pdf_and_its_data_with_any_reference_curve(tmp_path, monkeypatch):
    bound = {"density_per_m": [0.04, 0.06], "mean_latency_s": [1e-5, 2e-5]}

    def with_bound(self, plots=LatencyPresentation.plots):
        self.result["bound_by_density"] = bound
        tail, by_density = plots(self)
        return [tail, by_density._replace(reference=Reference("lower bound", "bound_by_density"))]

    monkeypatch.setattr(LatencyPresentation, "plots", with_bound)
    (row,) = benchmark("Highway", "equal", episodes=3, settings=SHORT, out=tmp_path)["agents"]
    names = [f"benchmark1_{key}.{kind}" for key in ("by_density", "tail") for kind in ("csv", "pdf")]
    assert stored(tmp_path)["figures"] == sorted([*names, "benchmark1_scores.tex"])
    data = pd.read_csv(tmp_path / names[0]).groupby("agent")["mean_latency_s"].agg(list)
    assert data["equal"] == pytest.approx(row["by_density"]["mean_latency_s"])
    assert data["(lower bound)"] == pytest.approx(bound["mean_latency_s"])


def test_a_task_outside_the_suite_is_benchmarked():
    with mock.patch.dict(TASKS):  # Unlike monkeypatch, it restores the tasks' order too.
        del TASKS["V2I/Snapshot-v0"]
        assert benchmark("Snapshot", "equal", settings=SHORT)["episodes"] == 200


def test_cells_that_look_like_numbers_or_markup_are_written_as_they_are():
    cells = [["Agent", "Score"], ["007", "1.0000"], ["=a|<b>_5%", "1e3"]]
    assert tables.markdown(cells).splitlines()[2:] == ["| 007 | 1.0000 |", r"| =a\|\<b\>\_5% | 1e3 |"]
    assert tables.latex(cells).splitlines() == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"Agent & Score \\",
        r"\hline",
        r"007 & 1.0000 \\",
        r"=a\textbar{}\textless{}b\textgreater{}\_5\% & 1e3 \\",
        r"\hline",
        r"\end{tabular}",
    ]
    rows = [{"agent": "=1+1", "seed": 2**63 + 1}, {"agent": "007", "count": 3}]
    assert tables.csv_text(rows).splitlines()[1:] == [f"'=1+1,{2**63 + 1},", "007,,3"]
