"""The files of one or more benchmarks."""

import base64
import csv
import io
import json
from pathlib import Path
from typing import Any

from v2i_gym import files
from v2i_train.benchmarking import tables
from v2i_train.benchmarking.run import Benchmark
from v2i_train.training.folder import package_versions

VERSION = 1


def check(out: Path) -> None:
    """Refuse a folder that cannot take the files."""
    files.check_output(out, "results.json", "episodes.csv", "table.md", "table.tex", "report.html")


def write(benchmarks: list[Benchmark], out: Path) -> None:
    """Write the files into a folder: all of them or, if the disk fills up, none."""
    with files.staged(out) as staging:
        _write(benchmarks, staging)


def _write(benchmarks: list[Benchmark], out: Path) -> None:
    import jinja2

    from v2i_train.benchmarking.plots import plots

    packages = package_versions()
    results = [benchmark.result for benchmark in benchmarks]
    entries = [{key: value for key, value in result.items() if key != "episode_rows"} for result in results]
    record = {"version": VERSION, "packages": packages, "benchmarks": entries}
    files.write(out / "results.json", json.dumps(record, indent=1, allow_nan=False, default=repr) + "\n")
    files.write(out / "episodes.csv", _episodes(results))
    files.write(out / "table.md", "\n".join(map(markdown, benchmarks)))
    files.write(out / "table.tex", "\n".join(map(_latex, benchmarks)))
    template = jinja2.Template(Path(__file__).with_suffix(".html").read_text("utf-8"), autoescape=True)
    tools = {"tables": tables, "plots": plots, "base64": base64.b64encode}
    files.write(
        out / "report.html", template.render(benchmarks=benchmarks, packages=packages, version=VERSION, **tools)
    )


def markdown(benchmark: Benchmark) -> str:
    """One benchmark as a section."""
    title = tables.markdown_text(tables.title(benchmark.result))
    notes = "".join(f"- {tables.markdown_text(note)}\n" for note in tables.notes(benchmark))
    return f"## {title}\n\n{tables.markdown(tables.whole(benchmark))}\n{notes}"


def _latex(benchmark: Benchmark) -> str:
    return f"% {' '.join(tables.title(benchmark.result).split())}\n{tables.latex(tables.whole(benchmark))}"


def _episodes(results: list[dict[str, Any]]) -> str:
    rows = [
        {"version": VERSION, "env": result["env"], "settings": json.dumps(result["settings"], default=repr), **row}
        for result in results
        for row in result["episode_rows"]
    ]
    table = io.StringIO()
    writer = csv.DictWriter(table, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _cell(key, value, row) for key, value in row.items()} for row in rows)
    return table.getvalue()


def _cell(key: str, value: Any, row: dict[str, Any]) -> Any:
    if value is None and key in ("median_latency_s", "p99_latency_s", "worst_latency_s") and row.get("outage_rate"):
        return "inf"
    # A spreadsheet would run text that starts like a formula.
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
