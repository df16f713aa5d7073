"""The report's pictures, as SVG."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from v2i_gym.tasks.metrics import Row
from v2i_train.benchmarking.presentation import Column, Plot
from v2i_train.benchmarking.run import Benchmark
from v2i_train.figures import style

Curve = tuple[Any, Any]  # x and y


def plots(benchmark: Benchmark) -> Iterator[tuple[str, bytes]]:
    """A caption and a picture for each plot that has something to show."""
    rows, presentation = benchmark.result["agents"], benchmark.presentation
    for plot in presentation.plots():
        curves = [[(_values(row[plot.key], plot.x), _values(row[plot.key], plot.y))] for row in rows]
        yield from _picture(plot, rows, curves)
    caption = "Learning curves, one for each seed, on its validation episodes."
    learning = Plot(caption, "", Column("Training steps", "steps"), Column(presentation.LEARNING_LABEL, ""))
    yield from _picture(learning, rows, [_learning(row, presentation.LEAST) for row in rows])


def _values(data: Row, column: Column) -> Any:
    return column.scale * np.array(data[column.key], float)


def _learning(row: Row, least: float) -> list[Curve]:
    curves = [member["training"]["curve"] for member in row["members"] if member["training"]]
    points = [[(point["steps"], 100 * (point["validation_score"] - least)) for point in curve] for curve in curves]
    return [tuple(np.array(curve).T) for curve in points if curve]


def _picture(plot: Plot, rows: list[Row], curves: list[list[Curve]]) -> Iterator[tuple[str, bytes]]:
    """The plot with these curves for each agent, unless none has a point on logarithmic axes."""
    drawn = {index: own for index, own in enumerate(curves) if any(np.any(x * y > 0) for x, y in own)}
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
            axes.set_xlim(right=min(axes.get_xlim()[1], plot.most_x))
            plain_decades(axes.xaxis)
        elif plot.x.key == "steps":
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_yscale("log", nonpositive="mask")
        plain_decades(axes.yaxis)
        legend(figure, handles, [rows[index]["agent"] for index in drawn])
        picture = svg(figure)
    yield plot.caption, picture


def svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Users' names, set afterwards and unparsed: a legend drops one that starts with _ and reads $ as mathematics."""
    texts = figure.legend(handles, [""] * len(handles), loc="outside right upper").get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text=name if len(name) <= 36 else f"…{name[-35:]}", parse_math=False)


def plain_decades(axis: Axis) -> None:
    """Label a logarithmic axis in plain numbers."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
