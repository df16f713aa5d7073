"""The results page's picture of the stock algorithms' learning curves."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from v2i_train.benchmarking.presentation import Presentation, shown_name

COLOURS = {"ppo": "#0072B2", "sac": "#D55E00", "recurrent-ppo": "#009E73", "dqn": "#CC79A7"}
REFERENCE_STYLES = (":", "--", "-.")


def draw(benchmarks: dict[str, Presentation], references: dict[str, list[str]], out: Path) -> None:
    """A panel for each task. Its `references` name the agents whose scores are drawn as level lines."""
    figure = Figure(figsize=(10, 14), layout="constrained")
    for axes, (task, benchmark) in zip(figure.subplots(5, 2).flat, benchmarks.items(), strict=True):
        _panel(axes, benchmark, references[task])
        axes.set_title(task)
    figure.savefig(out, dpi=90)


def _panel(axes: Axes, benchmark: Presentation, references: list[str]) -> None:
    rows = {row["agent"]: row for row in benchmark.rows}
    for algo, colour in COLOURS.items():
        if row := rows.get(f"sb3-{algo}"):
            curves = [member["training"]["curve"] for member in row["members"]]
            steps = [point["steps"] for point in curves[0]]
            scores = np.array([[point["validation_score"] for point in curve] for curve in curves])
            excess = 100 * (scores - benchmark.BEST_SCORE)
            axes.plot(steps, excess.mean(axis=0), color=colour, label=shown_name(row))
            axes.fill_between(steps, excess.min(axis=0), excess.max(axis=0), color=colour, alpha=0.25, linewidth=0)
    for name, line_style in zip(references, REFERENCE_STYLES, strict=False):
        excess = 100 * (rows[name][benchmark.SCORE.key] - benchmark.BEST_SCORE)
        axes.axhline(excess, color="0.3", linestyle=line_style, linewidth=1, label=shown_name(rows[name]))
    axes.set(xlabel="Environment steps", ylabel=benchmark.LEARNING_LABEL, yscale="log", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(fontsize=8, loc="best", framealpha=0.85)
