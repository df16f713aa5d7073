"""The suite's figures: the performance profile, and the learning curves."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from v2i_gym.settings.presets import name_of
from v2i_train.evaluation import curves, plots
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.suite import aggregates
from v2i_train.evaluation.suite.protocol import BEST, STANDARD
from v2i_train.evaluation.tables import marked
from v2i_train.figures import style

Panel = tuple[Presentation, dict[str, str]]  # A task, and its agents' labels by their names in the legend.
HEURISTIC_DASHES = {STANDARD: ":", BEST: "--"}
FLOOR_PERCENT = 0.05  # A heuristic that is optimal has no line on a logarithmic axis.
LINEAR_SPAN = 20  # If one training is so many times as long as another, the axis of the steps is logarithmic.
COLUMNS = 3


def save_profile(result: dict[str, Any], stem: Path) -> bytes:
    """Save the performance profile of the methods that have aggregates, and return it as SVG."""
    counted = [result["tasks"].index(env_id) for env_id in result["aggregated_tasks"]]
    methods = [method for method in result["methods"] if method["iqm"] is not None]
    data = []
    with style.canvas(7.0, 3.2) as figure:
        axes, handles = figure.subplots(), []
        for index, method in enumerate(methods):
            scores, weights = aggregates.pooled([np.array(method["scores"][task]) for task in counted])
            levels = np.r_[0, np.sort(scores)]
            above = (scores > levels[:, None]) @ weights
            for level, share in zip(levels.tolist(), above.tolist(), strict=True):
                data.append({"method": method["method"], "normalised_score": level, "share_above": share})
            handles += axes.step(levels, above, where="post", clip_on=False, **style.line(index) | {"marker": None})
        axes.set(xlabel="Normalised score τ (1 is optimal)", ylabel="Share of runs that score above τ")
        axes.set(xlim=(0, 1.01), ylim=(0, 1))
        if result["split"] == "validation":
            axes.set_title("Validation episodes")
        plots.legend(figure, handles, [marked(one["method"], one) for one in methods])
        picture = plots.svg(figure)
        plots.save(figure, data, stem, with_png=True)
    return picture


def has_curves(panel: Panel) -> bool:
    benchmark, labels = panel
    return any(curves.of_row(benchmark.row_of(label)) for label in labels.values())


def curves_svg(panel: Panel) -> bytes:
    """The learning curves of one task."""
    with style.canvas(4.0, 3.3) as figure:
        draw_curves(figure, [panel])
        return plots.svg(figure)


def save_curves(panels: list[Panel], stem: Path) -> None:
    """Save the learning curves of all the tasks as one figure."""
    data = []
    for benchmark, labels in panels:
        for name, label in labels.items():
            points = plots.learning_points(name, benchmark.row_of(label))
            data += [{"env": benchmark.result["env"]} | point for point in points]
    with style.canvas(*curves_size_in(len(panels))) as figure:
        draw_curves(figure, panels)
        plots.save(figure, data, stem, with_png=True)


def curves_size_in(panels: int) -> tuple[float, float]:
    """The width and the height of a figure with so many panels."""
    return 0.7 + 3.3 * min(panels, COLUMNS), 0.8 + 2.5 * math.ceil(panels / COLUMNS)


def draw_curves(figure: Figure, panels: list[Panel]) -> None:
    """A panel for each task, and one legend. An agent's place in a panel's labels picks its colour."""
    columns = min(len(panels), COLUMNS)
    handles: dict[str, Any] = {}
    for number, (benchmark, labels) in enumerate(panels, 1):
        axes = figure.add_subplot(math.ceil(len(panels) / columns), columns, number)
        handles |= _draw_panel(axes, benchmark, labels)
    names = sorted(handles, key=lambda name: name in HEURISTIC_DASHES)
    plots.legend(figure, [handles[name] for name in names], names, loc="outside lower center", ncols=2 * columns)


def _draw_panel(axes: Axes, benchmark: Presentation, labels: dict[str, str]) -> dict[str, Any]:
    """Draw the agents' curves, and the two heuristics as level lines. Returns the legend's handles by name."""
    handles = {}
    drawn: list[plots.Curve] = []
    for index, (name, label) in enumerate(labels.items(), 1):
        if by_seed := plots.learning_curves(benchmark.row_of(label), benchmark.BEST_SCORE):
            handles[name] = _draw_seeds(axes, by_seed, style.line(index) | {"linestyle": "-", "markersize": 3.5})
            drawn += by_seed
    for name, dashes in HEURISTIC_DASHES.items():
        row = benchmark.row_of(name)
        if row is None or row["score"] is None:
            continue
        excess = 100 * (row["score"] - benchmark.BEST_SCORE)
        if excess > FLOOR_PERCENT:
            handles[name] = axes.axhline(excess, color="0.3", linestyle=dashes, linewidth=1)
    axes.set(title=name_of(benchmark.result["env"]), xlabel="Environment steps", ylabel=benchmark.LEARNING_LABEL)
    if axes.dataLim.ymax > 0:
        style.log_scale(axes)
    _scale_steps(axes, [steps for steps, _ in drawn])
    return handles


def _draw_seeds(axes: Axes, by_seed: list[plots.Curve], line_style: dict[str, Any]) -> Any:
    """The mean and the range of the training seeds or, if they were scored at different steps, a line for each."""
    first_steps = by_seed[0][0]
    if all(np.array_equal(steps, first_steps) for steps, _ in by_seed):
        excess = np.array([excess for _, excess in by_seed])
        low, high = excess.min(axis=0), excess.max(axis=0)
        axes.fill_between(first_steps, low, high, color=line_style["color"], alpha=0.25, linewidth=0)
        by_seed = [(first_steps, excess.mean(axis=0))]
    lines = [axes.plot(steps, excess, markevery=1 + len(steps) // 6, **line_style)[0] for steps, excess in by_seed]
    return lines[0]


def _scale_steps(axes: Axes, steps_of_curves: list[Any]) -> None:
    trained = [steps[steps > 0] for steps in steps_of_curves if steps[-1] > 0]
    lengths = [steps[-1] for steps in trained]
    if lengths and max(lengths) > LINEAR_SPAN * min(lengths):
        first_decade = 10 ** math.floor(math.log10(min(steps[0] for steps in trained)))
        axes.set_xscale("symlog", linthresh=first_decade, linscale=0.5)  # It can show step 0 too.
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
