"""Writes the results of one or more benchmarks: JSON, CSV, Markdown, LaTeX and an HTML report."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from v2i_gym import files
from v2i_train.evaluation import tables
from v2i_train.evaluation.presentation import Presentation
from v2i_train.training.folder import package_versions

VERSION = 1
FILES = ("results.json", "episodes.csv", "table.md", "table.tex", "report.html")
PROFILE = "performance_profile"  # The suite's figure.


def check(out: Path) -> None:
    """Raise an error now if the files could not be written to this folder later."""
    files.check_output(out, *FILES)


def write(benchmarks: list[Presentation], out: Path) -> None:
    """Write the files into a folder: all of them or, if the disk fills up, none."""
    with replacing_report(out) as staging:
        _write(benchmarks, staging)


@contextmanager
def replacing_report(out: Path) -> Iterator[Path]:
    """A folder to write a report to. It then replaces the one in `out`, of which no stale figure is left."""
    earlier_figures = figures_of(out)
    with files.staged(out) as staging:
        yield staging
    for name in earlier_figures - figures_of(out):
        with suppress(PermissionError):  # It is open in another program.
            (out / name).unlink()


def _write(benchmarks: list[Presentation], out: Path) -> None:
    from v2i_train.evaluation import trends
    from v2i_train.evaluation.plots import plots

    packages = package_versions()
    pictures = list(trends.write(benchmarks, out, VERSION))
    results = [benchmark.result for benchmark in benchmarks]
    record = {"version": VERSION, "packages": packages, "benchmarks": [stored(result) for result in results]}
    record["figures"] = sorted(path.name for path in out.iterdir())  # So far the folder holds nothing else.
    files.write(out / "results.json", json.dumps(record, indent=1, allow_nan=False, default=repr) + "\n")
    files.write(out / "episodes.csv", episodes_csv(results))
    files.write(out / "table.md", "\n".join(map(markdown, benchmarks)))
    files.write(out / "table.tex", "\n".join(map(_latex, benchmarks)))
    tools = {"tables": tables, "plots": plots, "trends": pictures}
    files.write(out / "report.html", page("report.html", VERSION, packages, benchmarks=benchmarks, **tools))


def stored(result: dict[str, Any]) -> dict[str, Any]:
    """A result as `results.json` holds it. The episodes have a file of their own."""
    return {key: value for key, value in result.items() if key != "episode_rows"}


def page(template: str, version: int, packages: dict[str, str], **content: Any) -> str:
    """An HTML report, from a template beside this file."""
    import jinja2

    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    shared = {"packages": packages, "version": version, "base64": base64.b64encode}
    return templates.get_template(template).render(shared | content)


def markdown(benchmark: Presentation) -> str:
    """Format one benchmark as a Markdown section."""
    title = tables.markdown_text(tables.title(benchmark.result))
    notes = "".join(f"- {tables.markdown_text(note)}\n" for note in tables.notes(benchmark))
    return f"## {title}\n\n{tables.markdown(tables.combined(benchmark))}\n{notes}"


def _latex(benchmark: Presentation) -> str:
    title = " ".join(tables.title(benchmark.result).split())
    return f"% {title}\n{tables.latex(tables.combined(benchmark), tables.warning_notes(benchmark))}"


def episodes_csv(results: list[dict[str, Any]]) -> str:
    """A row for each benchmark, agent and episode."""
    rows = []
    for result in results:
        section = {"version": VERSION, "env": result["env"], "settings": json.dumps(result["settings"], default=repr)}
        doubts = {row["agent"]: tables.joined(row["warnings"]) for row in result["agents"]}
        for row in result["episode_rows"]:
            rows.append(section | result["varied"] | row | {"warnings": doubts[row["agent"]], "split": result["split"]})
    return tables.csv_text(rows)


def stored_result(out: Path) -> dict[str, Any]:
    """The content of the folder's `results.json`. It is empty if there is none, or it cannot be read."""
    try:
        return dict(json.loads((out / "results.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def figures_of(out: Path) -> set[str]:
    """Return the file names of the figures that belong to the report now in this folder, a benchmark's or a suite's."""
    result = stored_result(out)
    listed = result.get("figures", [])
    if not isinstance(listed, list):
        return set()
    if "methods" in result:
        listed = [*listed, f"{PROFILE}.pdf", f"{PROFILE}.png"]
    return {path.name for path in out.glob("*") if path.name in listed}
