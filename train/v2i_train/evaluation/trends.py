"""Score and latency against a varied setting, with a line for each agent and for any bound: as PNG, PDF and CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from v2i_gym.arrays import Array
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import plots, tables
from v2i_train.evaluation.presentation import Column, Picture, Presentation, assignments, format_value, shown_name
from v2i_train.figures import style

# Any other setting labels its axis with its name.
AXIS_LABELS = {
    "antennas": "Antennas",
    "deadline_s": "Deadline (s)",
    "density_per_m": "Density (vehicles/m)",
    "free_flow_speed_kmh": "Free-flow speed (km/h)",
    "packet_bits": "Packet size (bits)",
}
WIDE_RANGE = 8  # A y axis is logarithmic if its largest value is so many times its smallest.
BAR_SPACING_PT, ZERO_SPACING_PT = 1.8, 5.0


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
    sections = [{shown_name(row): row for row in series[index].rows_as_given} for index in order]
    labels = list(dict.fromkeys(label for rows in sections for label in rows))
    # A task may have a ratio to optimal at some settings only. The plot shows a score that every section has.
    first = min(series, key=lambda one: sum(other.rows[0].get(one.SCORE.key) is None for other in series))
    score_axes, secondary_axes = figure.subplots(1, 2)
    handles, intervals = [], []
    for index, label in enumerate(labels):
        rows = [rows.get(label, {}) for rows in sections]
        line_style = style.line(index) | {"markerfacecolor": "none"}
        handles += score_axes.plot(x[order], _values(first.SCORE, rows), **line_style)
        secondary_axes.plot(x[order], _values(first.SECONDARY, rows), **line_style)
        intervals.append(_intervals(first.SCORE, rows))
    doubted = {label for rows in sections for label, row in rows.items() if row["warnings"]}
    names = [f"{label} {tables.MARK}" if label in doubted else label for label in labels]

    references = [series[index].reference() or {} for index in order]
    bounds = _values(first.SCORE, [row if row.get("agent") == "(bound)" else {} for row in references])
    if np.any(bounds >= 0):
        handles += score_axes.plot(x[order], bounds, **plots.REFERENCE_STYLE)
        names.append("bound")

    ticks = [f"{value:g}" if numeric else format_value(value)[-16:] for value in values]
    for axes, column in (score_axes, first.SCORE), (secondary_axes, first.SECONDARY):
        axes.set(xlabel=AXIS_LABELS.get(setting, setting), ylabel=column.header)
        _set_x_scale(axes, x, ticks, numeric)
    _draw_intervals(score_axes, x[order], intervals, is_rate=first.SCORE.key in first.RARE_EVENTS)
    if score_axes.get_yscale() == "log" and (zero := _mark_zeros(score_axes)):
        handles.append(zero)
        names.append("0, below the axis")
    if _is_wide(secondary_axes.dataLim.intervaly):
        style.log_scale(secondary_axes)
    if first.result["split"] == "validation":
        figure.suptitle("Validation episodes", fontsize="medium")
    plots.legend(figure, handles, names)


def _values(column: Column, rows: list[Row]) -> Array:
    return column.scaled([row.get(column.key) for row in rows])


def _intervals(column: Column, rows: list[Row]) -> Array:
    """(2, rows): the lower and the upper ends."""
    intervals = [row.get(f"{column.key}_interval", row.get("interval")) for row in rows]
    return column.scaled([interval or [None, None] for interval in intervals]).T


def _is_wide(values: Array) -> bool:
    return bool(values.size and values.min() > 0 and values.max() > WIDE_RANGE * values.min())


def _draw_intervals(axes: Axes, x: Array, intervals: list[Array], is_rate: bool) -> None:
    """Draw each agent's interval as an error bar, and make the y axis logarithmic if the lines span a wide range.

    A rate of rare events may be 0, which such an axis leaves out, and its interval may reach below the axis.
    """
    points = np.concatenate([line.get_ydata() for line in axes.lines])
    points = points[points > 0 if is_rate else np.isfinite(points)]
    is_logarithmic = _is_wide(points)
    bottom = points.min() / 2 if is_logarithmic else -np.inf
    for index, ends in enumerate(intervals):
        bars = axes.vlines(x, *ends.clip(bottom), color=style.line(index)["color"], alpha=0.6, linewidth=0.9)
        bars.set_transform(axes.transData + _side_by_side(axes, index, len(intervals), BAR_SPACING_PT))
    if is_logarithmic:
        style.log_scale(axes)
        axes.set_ylim(bottom=bottom)


def _mark_zeros(axes: Axes) -> Line2D | None:
    """Mark each 0 on the lower edge of a logarithmic axis. Returns a key for the legend, if there is any."""
    lines = [line for line in axes.lines if np.any(np.asarray(line.get_ydata()) == 0)]
    for index, line in enumerate(lines):
        x, y = np.asarray(line.get_xydata()).T
        on_the_edge = axes.get_xaxis_transform() + _side_by_side(axes, index, len(lines), ZERO_SPACING_PT)
        axes.scatter(x[y == 0], y[y == 0], 18, line.get_color(), marker="v", transform=on_the_edge, clip_on=False)
    return Line2D([], [], marker="v", linestyle="", color="0.4") if lines else None


def _side_by_side(axes: Axes, index: int, count: int, spacing_pt: float) -> ScaledTranslation:
    """The shift of one of several agents' marks at the same point, so that none hides another."""
    shift_pt = spacing_pt * (index - (count - 1) / 2)
    return ScaledTranslation(shift_pt / 72, 0, axes.figure.dpi_scale_trans)


def _set_x_scale(axes: Axes, x: Any, labels: list[str], numeric: bool) -> None:
    """Use a logarithmic x axis if the values grow geometrically."""
    if numeric and len(x) > 2 and x.min() > 0 and np.median(x) < 0.4 * (x.min() + x.max()):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(x) <= 8 or not numeric:
        axes.set_xticks(x, labels, parse_math=False)
