"""The report's pictures, as SVG."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from v2i_train.figures import style

# For each agent that has any: its index among the agents, and curves as (x, y).
Series = Iterator[tuple[int, list[tuple[Any, Any]]]]


def _milliseconds(latency_s: list[float | None]) -> Any:
    return 1e3 * np.array(latency_s, float)


def _tail(agents: list[dict[str, Any]]) -> Series:
    for index, row in enumerate(agents):
        yield index, [(_milliseconds(row["tail"]["latency_s"]), row["tail"]["share_at_or_above"])]


def _density(agents: list[dict[str, Any]]) -> Series:
    for index, row in enumerate(agents):
        yield index, [(row["by_density"]["density_per_m"], _milliseconds(row["by_density"]["mean_latency_s"]))]


def _learning(agents: list[dict[str, Any]]) -> Series:
    for index, row in enumerate(agents):
        curves = [member["training"]["curve"] for member in row["members"] if member["training"]]
        points = [[(point["steps"], 100 * (point["validation_score"] - 1)) for point in curve] for curve in curves]
        yield index, [tuple(np.array(curve).T) for curve in points if curve]


_PLOTS = (
    (
        "Latency tail. A curve that ends early ends in outage.",
        _tail,
        "Largest latency (ms)",
        "Share of steps at or above",
    ),
    ("Latency against density.", _density, "Reported density (vehicles/m)", "Mean largest latency (ms)"),
    (
        "Learning curves, one for each seed, on its validation episodes.",
        _learning,
        "Training steps",
        "Above optimal (%)",
    ),
)


def plots(result: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
    """A caption and a picture for each plot that has something to show."""
    agents = result["agents"]
    for caption, series, x_label, y_label in _PLOTS:
        drawn = [
            (index, curves) for index, curves in series(agents) if any(np.any(x * np.array(y) > 0) for x, y in curves)
        ]
        if not drawn:
            continue
        with style.canvas(8.5, 3.4) as figure:
            axes, handles = figure.subplots(), []
            for index, curves in drawn:
                lines = [axes.plot(x, y, markevery=(index % 5 / 50, 0.1), **style.line(index))[0] for x, y in curves]
                handles.append(lines[0])
            axes.set(xlabel=x_label, ylabel=y_label)
            if series is _tail:
                # Just short of an outage the latency has no bound, and would squeeze every other curve.
                reach_ms = 30e3 * max(result["config"]["latency_cap_s"], agents[0]["median_latency_s"] or 0)
                axes.set_xscale("log")
                axes.set_xlim(right=min(axes.get_xlim()[1], reach_ms))
            _logarithmic(axes, x_too=series is _tail)
            if series is _learning:
                axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            legend = figure.legend(handles, [""] * len(handles), loc="outside right upper")
            # Set afterwards and unparsed, because a legend drops a name that starts with _ and reads $ as mathematics.
            for text, (index, _) in zip(legend.get_texts(), drawn, strict=True):
                name = agents[index]["agent"]
                text.set(text=name if len(name) <= 36 else f"…{name[-35:]}", parse_math=False)
            picture = io.BytesIO()
            figure.savefig(picture, format="svg", metadata={"Date": None})
        yield caption, picture.getvalue()


def _logarithmic(axes: Axes, x_too: bool) -> None:
    axes.set_yscale("log")
    for axis in (axes.yaxis, axes.xaxis)[: 1 + x_too]:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
