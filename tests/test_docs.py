"""The manual's code runs, its commands are valid, and its links lead somewhere."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from v2i_agents.built_in import names_for
from v2i_gym import InputError
from v2i_gym.errors import unknown
from v2i_gym.settings.checks import refuse_unknown
from v2i_gym.tasks.lookup import setting_names, task_named
from v2i_train.cli import main
from v2i_train.evaluation.suite.run import Suite
from v2i_train.evaluation.vary import combinations
from v2i_train.sweep import grid
from v2i_train.training import assemble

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


def is_the_readers(value):
    """Whether a value names a file, a folder or a module of the reader's own, which does not exist here."""
    return isinstance(value, str) and re.search(r"[/:]|\.[a-z]+$", value)


def usable(settings):
    """The settings that can be applied here. The others are checked by their names."""
    refuse_unknown(settings, setting_names())
    return {name: value for name, value in settings.items() if not is_the_readers(value)}


def check_task_and_agents(options):
    agents = options.get("agents") or [options.get("agent")]
    for varied in combinations(options.get("vary", {})):
        task = task_named(options.get("env_id", "V2I/Highway-v0"), usable(options.get("settings", {}) | varied))
        for agent in agents:
            if agent and not is_the_readers(agent) and agent not in names_for(task):
                raise unknown("agent", agent, names_for(task))


def check_command(line, out):
    """Parse a command, and check its values as the command does before it starts to work."""
    _, name, *words = shlex.split(line, comments=True)
    options = main.get_command(click.Context(main), name).make_context(name, words).params
    if name == "suite":
        methods = {label: method for label, method in options["methods"].items() if not is_the_readers(method)}
        Suite.of(methods, options["tasks"] or ["V2I/Snapshot-v0"], options["episodes"], options["split"])
    elif name == "train":
        flags = {key: options[key] for key in ("env", "algo", "policy", "steps", "seed") if options[key] is not None}
        assemble(options["path"], None, flags | {"settings": usable(options["settings"])})
    elif name == "sweep":
        grid.read(options["path"], out)
    elif name == "trace":
        refuse_unknown(options["settings"], setting_names())
        if not is_the_readers(options["file"]):
            task_named("V2I/Highway-v0", options["settings"] | {"trace": options["file"]})
    else:
        check_task_and_agents(options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [line for page in PAGES for line in re.findall(r"^v2i-gym .*", "".join(blocks(page, "bash|sh")), re.MULTILINE)],
)
def test_the_commands_have_valid_values(line, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    check_command(line, tmp_path)


@pytest.mark.parametrize(
    ("line", "mistake"),
    [
        ("v2i-gym suite --method mine=my_module:my_agent --tasks Schedule", "Schedule"),
        ("v2i-gym benchmark --env V2I/Highway-v9", "Highway-v9"),
        ("v2i-gym benchmark --agents runs/mine,triage", "triage"),
        ("v2i-gym benchmark --vary precoder=zf,mmse", "mmse"),
        ("v2i-gym render --set gainmap=mine.csv --out a.gif", "gainmap"),
        ("v2i-gym train --algo dqn", "dqn"),
    ],
)
def test_a_command_with_a_wrong_value_is_caught(line, mistake, tmp_path):
    with pytest.raises(InputError, match=mistake):
        check_command(line, tmp_path)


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
