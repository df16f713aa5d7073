"""The report on a list of benchmarks: for the terminal, and as JSON, CSV, Markdown, LaTeX and HTML."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from v2i_gym import files
from v2i_train.evaluation import tables
from v2i_train.evaluation.presentation import Picture, Presentation
from v2i_train.evaluation.tables import Cells
from v2i_train.terminal import echo
from v2i_train.training.folder import package_versions

VERSION = 1
FILES = ("results.json", "episodes.csv", "table.md", "table.tex", "report.html")
PROFILE = "performance_profile"  # The suite's figure.


@dataclass(frozen=True)
class Section:
    """A heading of a report, with a table, notes and plots."""

    title: str
    cells: Cells = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    text_columns: int = 1
    """So many columns are aligned to the left."""
    caveats: list[str] = field(default_factory=list)
    """The notes that stay with the table in LaTeX, where it is taken out of the report."""
    parts: list[Cells] = field(default_factory=list)
    """The table in pieces that fit a screen, if it is too wide for one."""
    differences: Cells = field(default_factory=list)
    draw: Callable[[Path], Iterable[Picture]] = lambda folder: ()
    """Writes its own files, such as plots, into a folder, and gives the plots' pictures."""
    html_only: bool = False


@dataclass(frozen=True)
class Report:
    """All that is written about a list of benchmarks."""

    title: str
    record: dict[str, Any]
    """What `results.json` holds. Its `benchmarks` still have their episodes."""
    sections: list[Section]
    introduction: str = ""
    notice: str = ""
    """A line at the top of every form of the report."""

    def show(self) -> None:
        """Print the tables and their notes."""
        for section in self._tabled():
            echo(section.title)
            for cells in section.parts or [section.cells]:
                echo(tables.terminal(cells, section.text_columns))
            echo("\n".join(section.notes) + "\n")
        if self.notice:
            echo(self.notice)

    def write(self, out: Path, with_plots: bool = True) -> None:
        """Write the files into a folder: all of them or, if the disk fills up, none. Earlier plots are removed."""
        earlier_figures = _figures_of(out)
        record: dict[str, Any] = self.record | {"packages": package_versions()}
        with files.staged(out) as staging:
            pictures = [list(section.draw(staging)) if with_plots else [] for section in self.sections]
            record["figures"] = sorted(path.name for path in staging.iterdir())  # So far it holds nothing else.
            files.write(staging / "results.json", _results_json(record))
            files.write(staging / "episodes.csv", _episodes_csv(record["benchmarks"]))
            files.write(staging / "table.md", self._markdown())
            files.write(staging / "table.tex", self._latex())
            files.write(staging / "report.html", self._html(record, pictures))
        for name in earlier_figures - set(record["figures"]):
            with suppress(PermissionError):  # It is open in another program.
                (out / name).unlink()

    def _tabled(self) -> list[Section]:
        return [section for section in self.sections if not section.html_only]

    def _markdown(self) -> str:
        notice = f"{tables.markdown_text(self.notice)}\n\n" if self.notice else ""
        return notice + markdown(self._tabled())

    def _latex(self) -> str:
        parts = [_latex_comment(self.notice)] if self.notice else []
        for section in self._tabled():
            table = tables.latex(section.cells, section.caveats, section.text_columns)
            parts.append(_latex_comment(section.title) + table)
        return "\n".join(parts)

    def _html(self, record: dict[str, Any], pictures: list[list[Picture]]) -> str:
        import jinja2

        templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
        sections = zip(self.sections, pictures, strict=True)
        template = templates.get_template("report.html")
        return template.render(report=self, record=record, sections=sections, base64=base64.b64encode)


def of(benchmarks: list[Presentation], command: str = "", not_played: Sequence[str] = ()) -> Report:
    """The report with a section for each benchmark, after the plots against any varied settings."""
    record = {
        "version": VERSION,
        "command": command,
        "not_played": list(not_played),
        "benchmarks": [benchmark.result for benchmark in benchmarks],
    }
    trends = Section("Against the varied settings", draw=partial(_draw_trends, benchmarks), html_only=True)
    sections = [section_of(benchmark, number) for number, benchmark in enumerate(benchmarks, 1)]
    introduction = [
        "All agents were evaluated on the same episodes (common random numbers).",
        "The notes say what each 95% interval covers.",
        *dict.fromkeys(benchmark.METHOD for benchmark in benchmarks),
    ]
    notice = f"This report is unfinished. It lacks {'; '.join(not_played)}." if not_played else ""
    return Report("v2i-gym benchmark", record, [trends, *sections], " ".join(introduction), notice)


def section_of(benchmark: Presentation, number: int) -> Section:
    """One benchmark's tables, notes and plots. The names of its own files begin with its number in the report."""

    def draw(folder: Path) -> Iterator[Picture]:
        from v2i_train.evaluation import plots

        scores = tables.latex(tables.scores(benchmark), tables.warning_notes(benchmark))
        files.write(folder / f"benchmark{number}_scores.tex", _latex_comment(tables.title(benchmark.result)) + scores)
        return plots.write(benchmark, folder, prefix=f"benchmark{number}")

    return Section(
        tables.title(benchmark.result),
        tables.combined(benchmark),
        tables.notes(benchmark),
        caveats=tables.warning_notes(benchmark),
        parts=tables.separate(benchmark),
        differences=tables.differences(benchmark) if benchmark.result["differences"] else [],
        draw=draw,
    )


def markdown(sections: Iterable[Section], heading: str = "##") -> str:
    """The sections' tables and notes as Markdown."""
    parts = []
    for section in sections:
        table = tables.markdown(section.cells, section.text_columns)
        notes = "".join(f"- {tables.markdown_text(note)}\n" for note in section.notes)
        parts.append(f"{heading} {tables.markdown_text(section.title)}\n\n{table}\n{notes}")
    return "\n".join(parts)


def _draw_trends(benchmarks: list[Presentation], folder: Path) -> Iterator[Picture]:
    from v2i_train.evaluation import trends  # matplotlib is slow to import.

    return trends.write(benchmarks, folder)


def _latex_comment(text: str) -> str:
    return f"% {' '.join(text.split())}\n"


def _results_json(record: dict[str, Any]) -> str:
    """The record without its episodes, which have a file of their own."""
    results = [{key: value for key, value in one.items() if key != "episode_rows"} for one in record["benchmarks"]]
    return json.dumps(record | {"benchmarks": results}, indent=1, allow_nan=False, default=repr) + "\n"


def _episodes_csv(results: list[dict[str, Any]]) -> str:
    """A row for each benchmark, agent and episode."""
    rows = []
    for result in results:
        section = {"version": VERSION, "env": result["env"], "settings": json.dumps(result["settings"], default=repr)}
        doubts = {row["agent"]: tables.joined(row["warnings"]) for row in result["agents"]}
        for row in result["episode_rows"]:
            rows.append(section | result["varied"] | row | {"warnings": doubts[row["agent"]], "split": result["split"]})
    return tables.csv_text(rows)


def _figures_of(out: Path) -> set[str]:
    """The files of the plots that belong to the report now in this folder."""
    try:
        record = dict(json.loads((out / "results.json").read_bytes()))
        listed = list(record.get("figures", []))
    except (OSError, ValueError, TypeError):
        return set()
    if "methods" in record:  # The first suites stored no list of their figures.
        listed += [f"{PROFILE}.pdf", f"{PROFILE}.png"]
    return {path.name for path in out.glob("*") if path.name in listed}
