"""The report's pictures, as SVG."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.curves import of_row
from v2i_train.evaluation.presentation import Column, Plot, Presentation, shown_name
from v2i_train.figures import style

Curve = tuple[Any, Any]  # x and y


def plots(benchmark: Presentation) -> Iterator[tuple[str, bytes]]:
    """Yield a caption and an SVG picture for each plot that has data."""
    rows = benchmark.rows
    for plot in benchmark.plots():
        curves = [
            [(plot.x.scaled(row[plot.key][plot.x.key]), plot.y.scaled(row[plot.key][plot.y.key]))] for row in rows
        ]
        yield from _picture(plot, rows, curves)
    caption = "Learning curves, one for each seed, on its validation episodes."
    learning = Plot(caption, "", Column("Training steps", "steps"), Column(benchmark.LEARNING_LABEL, ""))
    yield from _picture(learning, rows, [learning_curves(row, benchmark.BEST_SCORE) for row in rows])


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


def _picture(plot: Plot, rows: list[Row], curves: list[list[Curve]]) -> Iterator[tuple[str, bytes]]:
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
            lines = [axes.plot(x, y, markevery=(index % 5 / 50, 0.1), **style.line(index))[0] for x, y in own]
            handles.append(lines[0])
        axes.set(xlabel=plot.x.header, ylabel=plot.y.header)
        if plot.log_x:
            axes.set_xscale("log")
            axes.set_xlim(right=min(axes.get_xlim()[1], plot.max_x))
            style.log_scale(axes, "x")
        elif plot.x.key == "steps":
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        style.log_scale(axes)
        legend(figure, handles, [shown_name(rows[index]) for index in drawn])
        picture = svg(figure)
    yield plot.caption, picture


def svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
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
