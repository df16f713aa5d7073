"""The plots of one benchmark, and how every plot of a report is saved: as PDF, with its data as CSV."""

import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from v2i_gym import files
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import tables
from v2i_train.evaluation.curves import of_row
from v2i_train.evaluation.presentation import Column, Picture, Plot, Presentation, shown_name
from v2i_train.figures import style

Curve = tuple[Any, Any]  # x and y
CSV_VERSION = 1
FEW_POINTS = 32
# The agents' lines have the zorder 2.
REFERENCE_STYLE: dict[str, Any] = {"color": "0.5", "linewidth": 3, "marker": "o", "zorder": 1.5}


def write(benchmark: Presentation, folder: Path, prefix: str) -> Iterator[Picture]:
    """Save each plot that has data, as PREFIX_KEY.pdf and .csv, and yield its picture."""
    rows = benchmark.rows_as_given
    for plot in benchmark.plots():
        curves = [[_scaled(plot, row[plot.key])] for row in rows]
        data = [point for row in rows for point in _points(plot, row["agent"], row[plot.key])]
        reference = None
        if plot.reference and (lists := benchmark.result.get(plot.reference.key)):
            reference = _scaled(plot, lists)
            data += _points(plot, f"({plot.reference.label})", lists)
        yield from _picture(plot, benchmark, curves, reference, data, folder / f"{prefix}_{plot.key}")

    caption = "Learning curves, one for each seed, on its validation episodes."
    learning = Plot(caption, "", Column("Training steps", "steps"), Column(benchmark.LEARNING_LABEL, ""))
    curves = [learning_curves(row, benchmark.BEST_SCORE) for row in rows]
    data = [point for row in rows for point in learning_points(row["agent"], row)]
    yield from _picture(learning, benchmark, curves, None, data, folder / f"{prefix}_learning_curves")


def _scaled(plot: Plot, lists: Row) -> Curve:
    return plot.x.scaled(lists[plot.x.key]), plot.y.scaled(lists[plot.y.key])


def _points(plot: Plot, agent: str, lists: Row) -> list[Row]:
    """A curve as rows of a CSV file, in the units of the result."""
    pairs = zip(lists[plot.x.key], lists[plot.y.key], strict=True)
    return [{"agent": agent, plot.x.key: x, plot.y.key: y} for x, y in pairs]


def learning_points(agent: str, row: Row | None) -> Iterator[Row]:
    """An agent's learning curves as rows of a CSV file, with a `run` for each training seed."""
    for run, curve in enumerate(of_row(row)):
        for steps, score in zip(curve["steps"], curve["score"], strict=True):
            yield {"agent": agent, "run": run, "steps": steps, "score": score}


def learning_curves(row: Row | None, best_score: float) -> list[Curve]:
    """For each training seed that has one, its steps, and 100 times its score's excess over the best.

    Validation roads may lack the optimum that the benchmark's have, or the reverse. The curve is then of a share in
    place of a ratio, or the reverse, and is left out.
    """
    found = []
    for curve in of_row(row):
        score = np.array(curve["score"])
        is_ratio = score.max() > 1
        if is_ratio == (best_score == 1):
            found.append((np.array(curve["steps"], float), 100 * (score - best_score)))
    return found


def _picture(
    plot: Plot, benchmark: Presentation, curves: list[list[Curve]], reference: Curve | None, data: list[Row], stem: Path
) -> Iterator[Picture]:
    """Draw each agent's curves. Yields nothing if no curve has a positive point to show on a logarithmic axis."""
    drawn: dict[int, list[Curve]] = {}
    for index, own in enumerate(curves):
        if visible := [(x, y) for x, y in own if np.any(x * y > 0)]:
            drawn[index] = visible
    if not drawn:
        return
    with style.canvas(8.5, 3.4) as figure:
        axes, handles = figure.subplots(), []
        for index, own in drawn.items():
            lines = [axes.plot(x, y, markevery=_marked(index, x), **style.line(index))[0] for x, y in own]
            handles.append(lines[0])
        names = [shown_name(benchmark.rows_as_given[index]) for index in drawn]
        if plot.reference and reference and np.any(reference[1] > 0):
            handles += axes.plot(*reference, **REFERENCE_STYLE)
            names.append(plot.reference.label)
        if benchmark.result["split"] == "validation":
            axes.set_title("Validation episodes")
        axes.set(xlabel=plot.x.header, ylabel=plot.y.header)
        if plot.log_x:
            axes.set_xscale("log")
            axes.set_xlim(right=min(axes.get_xlim()[1], plot.max_x))
            style.log_scale(axes, "x")
        elif plot.x.key == "steps":
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        style.log_scale(axes)
        legend(figure, handles, names)
        picture = svg(figure)
        save(figure, data, stem)
    yield Picture(f"{plot.caption} ({stem.name}.pdf)", picture)


def _marked(index: int, x: Any) -> tuple[float, float] | None:
    """Which points of an agent's curve get a marker. On a short one all do, since a point between gaps has no line."""
    return None if len(x) <= FEW_POINTS else (index % 5 / 50, 0.1)


def save(figure: Figure, data: Iterable[Row], stem: Path, with_png: bool = False) -> None:
    """Write a figure as `stem`.pdf, and its data as `stem`.csv."""
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
    if with_png:
        figure.savefig(f"{stem}.png")
    files.write(Path(f"{stem}.csv"), tables.csv_text([{"version": CSV_VERSION} | row for row in data]))


def svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    figure.set_layout_engine("none")  # The other formats keep this layout, which takes most of the time.
    return picture.getvalue()


def legend(
    figure: Figure, handles: Sequence[Any], names: Sequence[str], loc: Any = "outside right upper", ncols: int = 1
) -> None:
    """Add a legend with the agents' names.

    The names are set afterwards, because matplotlib drops a label that starts with _ and reads $ as mathematics.
    """
    texts = figure.legend(handles, [""] * len(handles), loc=loc, ncols=ncols).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text=name if len(name) <= 36 else f"…{name[-35:]}", parse_math=False)
