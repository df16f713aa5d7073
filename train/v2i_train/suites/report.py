"""The suite's tables and figures, for the terminal and as files."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2i_gym import files
from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.metrics import Row
from v2i_train.benchmarking import report, tables
from v2i_train.benchmarking.presentation import Column, Presentation
from v2i_train.benchmarking.report import FILES, PROFILE
from v2i_train.benchmarking.tables import MARK, Cells, marked
from v2i_train.suites import aggregates
from v2i_train.suites.protocol import BEST, STANDARD, STOCK, TASKS
from v2i_train.training.folder import package_versions

Result = dict[str, Any]
_AGGREGATE = Column("", "", digits=3)


class Section(NamedTuple):
    title: str
    cells: Cells
    notes: list[str]


def sections(result: Result, benchmarks: list[Presentation]) -> list[Section]:
    """The scores, the aggregates, and the paired differences if stock PPO played."""
    doubts = [f"{MARK} {row['method']}: {text}." for row in result["methods"] for text in row["warnings"]]
    doubts += [f"Warning: on {one.result['env']}, {text}." for one in benchmarks for text in one.result["warnings"]]
    doubts += [f"{text}." for text in (*result["failures"], *result["notes"])]
    doubts += tables.split_notes(result["split"])
    doubts += [note for one in benchmarks for note in one.fairness_notes()]
    doubts += tables.few_episodes_notes(min(one.result["episodes"] for one in benchmarks))
    if any(one.result["episodes"] != TASKS[one.result["env"]].episodes for one in benchmarks):
        doubts.append(
            "These are not the published numbers of episodes, so the baselines differ from the published ones."
        )
    found = [_scores(result, benchmarks), _aggregates(result)]
    if any(row["method"] == STOCK for row in result["methods"]):
        found.append(_differences(result["methods"], benchmarks))
    return [section._replace(notes=section.notes + doubts) for section in found]


def _task_name(benchmark: Presentation) -> str:
    return name_of(benchmark.result["env"]) + (" (% lost)" if benchmark.SCORE.key == "loss_rate" else "")


def _with_interval(value: float | None, interval: list[float] | None, column: Column, sign: str = "") -> str:
    shown = column._replace(digits=3)
    return tables.fixed(value, shown, sign) + (f" ({tables.span(interval, shown, sign)})" if interval else "")


def _scores(result: Result, benchmarks: list[Presentation]) -> Section:
    methods = result["methods"]

    def cell(benchmark: Presentation, row: Row | None) -> str:
        if row is None:
            return "missing"
        return marked(_with_interval(row["score"], row["interval"], benchmark.SCORE), row)

    rows = [[_task_name(one), *(cell(one, one.row_of(method["method"])) for method in methods)] for one in benchmarks]
    notes = [
        "A score is the ratio to the optimum or to a bound, where 1 is the floor, or where marked the share of "
        "packets lost. Less is better. The 95% interval covers the episodes and, where a method has several, its "
        "training seeds."
    ]
    notes += [
        f"{method['method']} has only one agent on some task. If that was trained, its intervals leave out the "
        "variation between training seeds, and describe that one agent and not the method."
        for method in methods
        if method["method"] not in (STANDARD, BEST) and any(len(scores) == 1 for scores in method["scores"])
    ]
    return Section(
        f"Scores on the {result['split']} episodes", [["Task", *(method["method"] for method in methods)], *rows], notes
    )


def _aggregates(result: Result) -> Section:
    def seeds(method: Row) -> str:
        return " or ".join(map(str, sorted({len(scores) for scores in method["scores"] if scores})))

    rows = [
        [
            marked(method["method"], method),
            *(_with_interval(method[key], method[f"{key}_interval"], _AGGREGATE) for key in ("iqm", "mean")),
            seeds(method),
        ]
        for method in result["methods"]
    ]
    notes = [
        f"Over {', '.join(map(name_of, result['aggregated_tasks'])) or 'no task'}, each with the same weight. A "
        "normalised score is the cost of the optimum or the bound over the method's, so more is better and 1 is the "
        "ceiling. For the 95% intervals the episodes are resampled on all tasks at once, since the tasks share their "
        "traffic, and the training seeds add an error from Student's t."
    ]
    if result["failures"]:
        notes.append("A method with a missing task gets no aggregate.")
    return Section("Aggregates", [["Method", "Interquartile mean", "Mean", "Seeds"], *rows], notes)


def _differences(methods: list[Row], benchmarks: list[Presentation]) -> Section:
    def cell(method: Row, index: int) -> str:
        pair = method["differences"][index]
        row = benchmarks[index].row_of(method["method"])
        if pair is None or row is None:
            return "missing"
        return marked(_with_interval(pair["difference"], pair["interval"], benchmarks[index].SCORE, "+"), row)

    others = [method for method in methods if method["method"] != STOCK]
    rows = [[_task_name(one), *(cell(method, index) for method in others)] for index, one in enumerate(benchmarks)]
    notes = [f"A method's score minus that of {STOCK} on the same episodes, with its 95% interval. Negative is better."]
    return Section(f"Paired differences from {STOCK}", [["Task", *(one["method"] for one in others)], *rows], notes)


def _without_repeats(found: list[Section]) -> Iterator[Section]:
    """On one page, a note need stand only beneath the first table that it concerns."""
    seen: set[str] = set()
    for section in found:
        yield section._replace(notes=[note for note in section.notes if note not in seen])
        seen.update(section.notes)


def markdown(found: list[Section], heading: str = "##") -> str:
    return "\n".join(
        f"{heading} {title}\n\n{tables.markdown(cells)}\n" + "".join(f"- {tables.markdown_text(n)}\n" for n in notes)
        for title, cells, notes in _without_repeats(found)
    )


def show(result: Result, benchmarks: list[Presentation]) -> None:
    """Print the tables."""
    console = tables.console()
    for title, cells, notes in _without_repeats(sections(result, benchmarks)):
        console.print(title, style="bold")
        console.print(tables.terminal(cells))
        console.print("\n".join(notes) + "\n", soft_wrap=True)


def check(out: Path) -> None:
    """Raise an error now if the files could not be written to this folder later."""
    files.check_output(out, *FILES, f"{PROFILE}.pdf", f"{PROFILE}.png")


def write(result: Result, benchmarks: list[Presentation], out: Path) -> None:
    """Write the files into a folder: all of them or, if the disk fills up, none."""
    found, packages = sections(result, benchmarks), package_versions()
    stored = result | {"packages": packages, "benchmarks": [report.stored(one) for one in result["benchmarks"]]}
    with report.replacing_report(out) as staging:
        profile = _draw_profile(result, staging / PROFILE)
        files.write(staging / "results.json", json.dumps(stored, indent=1, allow_nan=False, default=repr) + "\n")
        files.write(staging / "episodes.csv", report.episodes_csv(result["benchmarks"]))
        files.write(staging / "table.md", markdown(found))
        files.write(staging / "table.tex", "\n".join(f"% {one.title}\n{tables.latex(*one[1:])}" for one in found))
        page = report.page("suite.html", result["version"], packages, sections=_without_repeats(found), profile=profile)
        files.write(staging / "report.html", page)


def _draw_profile(result: Result, stem: Path) -> bytes:
    """Save the performance profile of the methods that have aggregates, and return it as SVG."""
    from v2i_train.benchmarking import plots
    from v2i_train.figures import style

    counted = [result["tasks"].index(env_id) for env_id in result["aggregated_tasks"]]
    methods = [method for method in result["methods"] if method["iqm"] is not None]
    with style.canvas(7.0, 3.2) as figure:
        axes, handles = figure.subplots(), []
        for index, method in enumerate(methods):
            scores, weights = aggregates.pooled([np.array(method["scores"][task]) for task in counted])
            levels = np.r_[0, np.sort(scores)]
            above = (scores > levels[:, None]) @ weights
            handles += axes.step(levels, above, where="post", clip_on=False, **style.line(index) | {"marker": None})
        axes.set(xlabel="Normalised score τ (1 is optimal)", ylabel="Share of runs that score above τ")
        axes.set(xlim=(0, 1.01), ylim=(0, 1))
        if methods:
            plots.legend(figure, handles, [marked(one["method"], one) for one in methods])
        style.save(figure, stem)
        return plots.svg(figure)
