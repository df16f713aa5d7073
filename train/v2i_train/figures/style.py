"""The style shared by all plots. Nothing here needs a display or changes matplotlib's global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

# The first three stay distinct in grey; dashes and markers tell the rest apart.
COLOURS = ("#111111", "#1f5fa8", "#e08214", "#1b8a6b", "#b5367a", "#8fb4d9", "#8a8a8a")
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")

_RC: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "font.size": 9,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "savefig.dpi": 200,
}


def line(index: int) -> dict[str, Any]:
    """Keywords of `Axes.plot` for the series with this index."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[(index + index // len(COLOURS)) % len(MARKERS)],
    }


def log_scale(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """Make an axis logarithmic, with plain numbers as labels. Values that are not positive are left out."""
    set_scale, axis = (axes.set_xscale, axes.xaxis) if which == "x" else (axes.set_yscale, axes.yaxis)
    set_scale("log", nonpositive="mask")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


@contextmanager
def canvas(width_in: float = 7.0, height_in: float = 3.2) -> Iterator[Figure]:
    """An empty figure, by default as wide as two columns. Draw and save inside the block, where the style holds."""
    # Starting from the defaults keeps a user's matplotlibrc out of the result.
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _RC):
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf, with no date inside, so that the same data gives the same bytes."""
    figure.savefig(f"{stem}.png")
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
