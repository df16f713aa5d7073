"""Figures 4 and 5: the bandwidth that Stage 1 chooses (Section VI-C)."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from v2i_gym import radio
from v2i_gym.arrays import Real
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers.bandwidth import stage1_bandwidth_hz
from v2i_train.figures import cases, style
from v2i_train.figures.cases import CASES, LIMIT_STYLE, LINE_STYLES

Y_LABEL = "Bandwidth B* (kHz)"


def against_density() -> pd.DataFrame:
    """B* for δ = 1/20 and 1/40, with 300 antennas and as M → ∞."""
    settings = product(CASES, (1 / 20, 1 / 40), np.arange(1, 16) / 100)
    return pd.DataFrame(_row(replace(case, coherence_fraction=delta), density) for case, delta, density in settings)


def against_reliability() -> pd.DataFrame:
    """B* for ε from 1e-9 to 1e-3, at two densities."""
    settings = product(CASES, (0.05, 0.1), 1 / 10 ** np.arange(9, 2, -1))
    return pd.DataFrame(_row(replace(case, error_probability=error), density) for case, density, error in settings)


def _row(case: Scenario, density_per_m: float) -> dict[str, Real]:
    demand = radio.Demand.of(case.rate_bps, case.error_probability)
    limit = cases.limit_sinr(0.0, 1 / (density_per_m * case.road_length_m), case)
    return cases.columns(case) | {
        "coherence_fraction": case.coherence_fraction,
        "density_per_m": density_per_m,
        "error_probability": case.error_probability,
        "bandwidth_hz": stage1_bandwidth_hz(density_per_m, case, demand, case.csi_accuracy),
        "limit_bandwidth_hz": radio.bandwidth_for_hz(limit, radio.deadline_s(density_per_m, case), demand),
    }


def draw_density(figure: Figure, table: pd.DataFrame) -> None:
    names = table.coherence_fraction.map(lambda delta: f"δ = 1/{1 / delta:g}")
    _draw(figure, table.assign(family=names), "density_per_m", cases.DENSITY_LABEL)


def draw_reliability(figure: Figure, table: pd.DataFrame) -> None:
    names = table.density_per_m.map("ρ = {:g} vehicles/m".format)
    _draw(figure, table.assign(family=names), "error_probability", "Error probability ε")
    figure.axes[0].set_xscale("log")


def _draw(figure: Figure, table: pd.DataFrame, x: str, x_label: str) -> None:
    for axes, panel in cases.csi_panels(figure, table, x_label, Y_LABEL):
        for (name, family), dash in zip(panel.groupby("family", sort=False), style.DASHES, strict=False):
            for precoder, line_style in LINE_STYLES.items():
                rows = family[family.precoder == precoder]
                axes.plot(rows[x], rows.bandwidth_hz / 1e3, dash, **line_style, label=f"{precoder.upper()}, {name}")
            axes.plot(rows[x], rows.limit_bandwidth_hz / 1e3, dash, **LIMIT_STYLE, label=f"M → ∞, {name}")
    cases.legend_below(figure, 2)
