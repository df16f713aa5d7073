"""The manual's code runs, its commands parse, and its links lead somewhere."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from v2i_train.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page
    for pattern in ("*.md", "docs/*.md", "docs/tasks/*.md")
    for page in sorted(ROOT.glob(pattern))
}


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_runs(page, tmp_path):
    done = subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "line",
    [line for page in PAGES for line in re.findall(r"^v2i-gym .*", "".join(blocks(page, "bash|sh")), re.MULTILINE)],
)
def test_the_commands_parse(line, monkeypatch):
    monkeypatch.chdir(ROOT)
    _, name, *words = shlex.split(line, comments=True)
    context = main.get_command(click.Context(main), name).make_context(name, words)
    assert any(context.params.values())


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "package", ["v2i_gym", "v2i_agents", "v2i_agents.differentiable", "v2i_agents.sb3", "v2i_train"]
)
def test_the_exports_are_the_promised_ones(package):
    (row,) = re.findall(rf"^\| `{package}` \|(.*)", PAGES["docs/architecture.md"].read_text("utf-8"), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", row)) == sorted(importlib.import_module(package).__all__)


@pytest.mark.slow
def test_the_notebook_runs_and_draws_a_frame_and_a_plot(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}, startup_timeout=180).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    printed = "".join(output.get("text", "") for output in outputs)
    ratios = {agent: float(ratio) for agent, ratio in re.findall(r"^(\w+): ([\d.]+),", printed, re.MULTILINE)}
    assert 1 == ratios["oracle"] < ratios["mine"] < ratios["equal"]
