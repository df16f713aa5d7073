"""The results page's picture of the stock algorithms' learning curves."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from v2i_train.benchmarking.presentation import Presentation, shown_name
from v2i_train.suites.protocol import BEST, STANDARD

COLOURS = {"ppo": "#0072B2", "dqn": "#CC79A7"}
REFERENCES = {STANDARD: ":", BEST: "--"}
COLUMNS = 3
FLOOR_PERCENT = 0.05  # A heuristic that is optimal has no line on a logarithmic axis.


def draw(benchmarks: dict[str, Presentation], out: Path) -> None:
    """A panel for each task, with its two heuristics as level lines."""
    rows = math.ceil((len(benchmarks) + 1) / COLUMNS)  # The legend takes a panel's place.
    figure = Figure(figsize=(10, 2.5 * rows), layout="constrained")
    places = list(figure.subplots(rows, COLUMNS).flat)
    panels, spare = places[: len(benchmarks)], places[len(benchmarks) :]
    for axes, (task, benchmark) in zip(panels, benchmarks.items(), strict=True):
        _panel(axes, benchmark)
        axes.set_title(task)
    for axes in spare:
        axes.axis("off")

    lines = {}
    for axes in reversed(panels):  # No one panel need have every line.
        handles, labels = axes.get_legend_handles_labels()
        lines |= dict(zip(labels, handles, strict=True))
    spare[0].legend(lines.values(), lines.keys(), loc="center", frameon=False)
    figure.savefig(out, dpi=90)


def _panel(axes: Axes, benchmark: Presentation) -> None:
    rows = {row["agent"]: row for row in benchmark.rows}
    for algo, colour in COLOURS.items():
        if row := rows.get(f"sb3-{algo}"):
            curves = [member["training"]["curve"] for member in row["members"]]
            steps = [point["steps"] for point in curves[0]]
            scores = np.array([[point["validation_score"] for point in curve] for curve in curves])
            excess = 100 * (scores - benchmark.BEST_SCORE)
            axes.plot(steps, excess.mean(axis=0), color=colour, label=shown_name(row))
            axes.fill_between(steps, excess.min(axis=0), excess.max(axis=0), color=colour, alpha=0.25, linewidth=0)
    for name, line_style in REFERENCES.items():
        excess = 100 * (rows[name][benchmark.SCORE.key] - benchmark.BEST_SCORE)
        if excess > FLOOR_PERCENT:
            axes.axhline(excess, color="0.3", linestyle=line_style, linewidth=1, label=shown_name(rows[name]))
    axes.set(xlabel="Environment steps", ylabel=benchmark.LEARNING_LABEL, yscale="log", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
