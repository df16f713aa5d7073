"""The four cases that the paper compares (ZF or MF, with perfect or imperfect CSI), and their line styles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2i_gym import radio
from v2i_gym.arrays import Real
from v2i_gym.radio import Demand
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.scenario import Scenario
from v2i_train.figures.style import COLOURS, MARKERS

CASES = tuple(
    Scenario(precoder=precoder, csi_accuracy=csi) for csi in (1.0, Scenario.csi_accuracy) for precoder in ("zf", "mf")
)
DEMAND = Demand.of(Scenario.rate_bps, Scenario.error_probability)
DENSITY_PER_M = 0.05
DENSITY_LABEL = "Density ρ (vehicles/m)"
VEHICLES = round(DENSITY_PER_M * Scenario.road_length_m)
LINE_STYLES: dict[str, dict[str, Any]] = {
    "zf": {"color": COLOURS[0], "marker": MARKERS[0], "markerfacecolor": "none"},
    "mf": {"color": COLOURS[2], "marker": MARKERS[2], "markerfacecolor": "none"},
}
LIMIT_STYLE: dict[str, Any] = {"color": COLOURS[1], "linewidth": 0.9}


def columns(case: Scenario) -> dict[str, Any]:
    """The columns that name a case in a table."""
    return {"precoder": case.precoder, "csi_accuracy": case.csi_accuracy}


def gain_db(position_m: Real, case: Scenario) -> Real:
    return Channel(case).mean_db(np.atleast_1d(position_m))[0].reshape(np.shape(position_m))


def theorem1_sinr(position_m: Real, share: Real, vehicles: int, case: Scenario) -> Real:
    """Γ of vehicles with these shares of the total power."""
    inverse_gain = radio.inverse_effective_gain(gain_db(position_m, case), case.csi_accuracy, vehicles, case)
    return radio.sinr(share, inverse_gain, radio.self_interference(case))


def limit_sinr(position_m: float, share: Real, case: Scenario) -> Real:
    """Γ as M → ∞, p·χ·β/σ², which is the same for both precoders."""
    return share * case.csi_accuracy / radio.inverse_snr(gain_db(position_m, case), case)


def csi_name(csi_accuracy: Any) -> str:
    return "perfect CSI" if csi_accuracy == 1 else f"imperfect CSI (χ = {csi_accuracy:g})"


def csi_panels(figure: Figure, table: pd.DataFrame, x_label: str, y_label: str) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield one panel for perfect and one for imperfect CSI, with shared axes, each with its rows of the table."""
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    panels[0].set_ylabel(y_label)
    for axes, (csi, rows) in zip(panels, table.groupby("csi_accuracy", sort=False), strict=True):
        axes.set(title=f"With {csi_name(csi)}", xlabel=x_label)
        yield axes, rows


def legend_below(figure: Figure, per_row: int) -> None:
    """One legend for all the panels, clear of the curves."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=per_row)
