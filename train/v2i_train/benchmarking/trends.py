"""Score and latency against a varied setting, with a line for each agent: as PNG, PDF and CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from v2i_gym import files
from v2i_gym.tasks.metrics import Row
from v2i_train.benchmarking import plots, tables
from v2i_train.benchmarking.presentation import Column
from v2i_train.benchmarking.run import Benchmark
from v2i_train.benchmarking.vary import text
from v2i_train.figures import style


def write(benchmarks: list[Benchmark], out: Path, version: int) -> Iterator[tuple[str, bytes]]:
    """A figure for each varied setting and each choice of all the others. Yields its caption, and it as SVG."""
    several_tasks = len({benchmark.result["env"] for benchmark in benchmarks}) > 1
    for (env_id, setting, _), series in _series(benchmarks).items():
        result = series[0].result
        others = [f"{name}={text(value):.40}" for name, value in result["varied"].items() if name != setting]
        stem = _free_stem(out, [setting, *([env_id.rpartition("/")[2]] if several_tasks else []), *others])
        files.write(out / f"{stem}.csv", tables.csv_text([{"version": version} | row for row in _rows(series)]))
        with style.canvas(7.5, 2.9) as figure:
            _draw(figure, setting, series)
            style.save(figure, out / stem)
            picture = plots.svg(figure)
        yield f"{', '.join([env_id, *others])}: against {setting}, with 95% intervals ({stem}.pdf).", picture


def _series(benchmarks: list[Benchmark]) -> dict[tuple[str, str, str], list[Benchmark]]:
    series: dict[tuple[str, str, str], list[Benchmark]] = {}
    for benchmark in benchmarks:
        result = benchmark.result
        for setting in result["varied"]:
            rest = text(result["settings"] | {setting: None})
            series.setdefault((result["env"], setting, rest), []).append(benchmark)
    return series


def _free_stem(out: Path, words: list[str]) -> str:
    stem = "_".join(["vary", *(re.sub(r"[^\w.+-]+", "-", word, flags=re.ASCII) for word in words)])[:120]
    while (out / f"{stem}.csv").exists():
        stem += "+"
    return stem


def _rows(series: list[Benchmark]) -> Iterator[Row]:
    for benchmark in series:
        keys = [column.key for group in tables.columns(benchmark) for column in group]
        for row in benchmark.result["agents"]:
            figures: Row = {}
            for key in keys:
                ends = row[key] or (None, None) if key.endswith("interval") else None
                figures |= {key: row[key]} if ends is None else {f"{key}_low": ends[0], f"{key}_high": ends[1]}
            yield {"env": benchmark.result["env"], **benchmark.result["varied"], "agent": row["agent"], **figures}


def _draw(figure: Figure, setting: str, series: list[Benchmark]) -> None:
    values = [benchmark.result["varied"][setting] for benchmark in series]
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)
    sections = [{row["agent"]: row for row in series[index].result["agents"]} for index in order]
    labels = list(dict.fromkeys(label for rows in sections for label in rows))
    presentation = series[0].presentation
    for axes, column in zip(figure.subplots(1, 2), (presentation.SCORE, presentation.BESIDE), strict=True):
        handles = []
        for index, label in enumerate(labels):
            rows, look = [rows.get(label, {}) for rows in sections], style.line(index)
            handles += axes.plot(x[order], _figures(rows, column), **look, markerfacecolor="none")
            if column is presentation.SCORE:
                low, high = np.array([row.get("interval") or [None, None] for row in rows], float).T * column.scale
                axes.fill_between(x[order], low, high, color=look["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel=setting, ylabel=column.header)
        _scale(axes, x, [f"{value:g}" if numeric else text(value)[-16:] for value in values], numeric)
    plots.legend(figure, handles, labels)


def _figures(rows: list[Row], column: Column) -> Any:
    return column.scale * np.array([row.get(column.key) for row in rows], float)


def _scale(axes: Axes, x: Any, labels: list[str], numeric: bool) -> None:
    """Logarithmic where the values grow by factors, or the figures span a wide range."""
    if numeric and len(x) > 2 and x.min() > 0 and np.median(x) < 0.4 * (x.min() + x.max()):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(x) <= 8 or not numeric:
        axes.set_xticks(x, labels, parse_math=False)
    low, high = axes.dataLim.intervaly
    if low > 0 and high > 8 * low:
        axes.set_yscale("log")
        plots.plain_decades(axes.yaxis)
