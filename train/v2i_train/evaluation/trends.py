"""Score and latency against a varied setting, with a line for each agent: as PNG, PDF and CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import plots, tables
from v2i_train.evaluation.presentation import Picture, Presentation, assignments, format_value, shown_name
from v2i_train.figures import style


def write(benchmarks: list[Presentation], out: Path) -> Iterator[Picture]:
    """Write a figure for each varied setting and each combination of the others. Yields its picture."""
    several_tasks = len({benchmark.result["env"] for benchmark in benchmarks}) > 1
    for (env_id, setting, _), series in _series(benchmarks).items():
        result = series[0].result
        others = assignments({name: value for name, value in result["varied"].items() if name != setting}, longest=40)
        stem = _unused_stem(out, [setting, *([env_id.rpartition("/")[2]] if several_tasks else []), *others])
        with style.canvas(7.5, 2.9) as figure:
            _draw(figure, setting, series)
            picture = plots.svg(figure)
            plots.save(figure, _rows(series), out / stem, with_png=True)
        caption = f"{', '.join([env_id, *others])}: against {setting}, with 95% intervals ({stem}.pdf)."
        yield Picture(caption, picture)


def _series(benchmarks: list[Presentation]) -> dict[tuple[str, str, str], list[Presentation]]:
    """Group the benchmarks that differ in one setting only, by task, that setting, and the other settings."""
    series: dict[tuple[str, str, str], list[Presentation]] = {}
    for benchmark in benchmarks:
        result = benchmark.result
        for setting in result["varied"]:
            rest = format_value(result["settings"] | {setting: None})
            series.setdefault((result["env"], setting, rest), []).append(benchmark)
    return series


def _unused_stem(out: Path, words: list[str]) -> str:
    stem = "_".join(["vary", *(re.sub(r"[^\w.+-]+", "-", word, flags=re.ASCII) for word in words)])[:120]
    while (out / f"{stem}.csv").exists():
        stem += "+"
    return stem


def _rows(series: list[Presentation]) -> Iterator[Row]:
    scores_differ = len({benchmark.SCORE for benchmark in series}) > 1
    for benchmark in series:
        keys = [column.key for group in tables.columns(benchmark) for column in group]
        keys += benchmark.FURTHER_CSV_KEYS
        for row in benchmark.rows:
            cells: Row = {"interval_is_of": benchmark.SCORE.key} if scores_differ else {}
            for key in keys:
                if key.endswith("interval"):
                    cells[f"{key}_low"], cells[f"{key}_high"] = row[key] or (None, None)
                else:
                    cells[key] = row[key]
            cells["warnings"] = tables.joined(row["warnings"])
            cells["benchmark_warnings"] = tables.joined(benchmark.result["warnings"])
            cells["split"] = benchmark.result["split"]
            yield {"env": benchmark.result["env"], **benchmark.result["varied"], "agent": row["agent"], **cells}


def _draw(figure: Figure, setting: str, series: list[Presentation]) -> None:
    values = [benchmark.result["varied"][setting] for benchmark in series]
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)
    sections = [{shown_name(row): row for row in series[index].rows} for index in order]
    labels = list(dict.fromkeys(label for rows in sections for label in rows))
    # A task may have a ratio to optimal at some settings only. The plot shows a score that every section has.
    first = min(series, key=lambda one: sum(other.rows[0].get(one.SCORE.key) is None for other in series))
    for axes, column in zip(figure.subplots(1, 2), (first.SCORE, first.SECONDARY), strict=True):
        handles = []
        for index, label in enumerate(labels):
            rows, line_style = [rows.get(label, {}) for rows in sections], style.line(index)
            handles += axes.plot(
                x[order], column.scaled([row.get(column.key) for row in rows]), **line_style, markerfacecolor="none"
            )
            if column is first.SCORE:
                intervals = [row.get(f"{column.key}_interval", row.get("interval")) for row in rows]
                low, high = column.scaled([interval or [None, None] for interval in intervals]).T
                axes.fill_between(x[order], low, high, color=line_style["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel=setting, ylabel=column.header)
        _set_scales(axes, x, [f"{value:g}" if numeric else format_value(value)[-16:] for value in values], numeric)
    if first.result["split"] == "validation":
        figure.suptitle("Validation episodes", fontsize="medium")
    doubted = {label for rows in sections for label, row in rows.items() if row["warnings"]}
    plots.legend(figure, handles, [f"{label} {tables.MARK}" if label in doubted else label for label in labels])


def _set_scales(axes: Axes, x: Any, labels: list[str], numeric: bool) -> None:
    """Use a logarithmic x axis if the values grow geometrically, and a logarithmic y axis for a wide range."""
    if numeric and len(x) > 2 and x.min() > 0 and np.median(x) < 0.4 * (x.min() + x.max()):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(x) <= 8 or not numeric:
        axes.set_xticks(x, labels, parse_math=False)
    low, high = axes.dataLim.intervaly
    if low > 0 and high > 8 * low:
        style.log_scale(axes)
