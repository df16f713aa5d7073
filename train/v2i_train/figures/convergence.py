"""Figure 6: Algorithms 1 and 2 at work on one drop of ten vehicles (Section VI-D)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers.allocate import allocate
from v2i_train.figures import cases
from v2i_train.figures.cases import CASES, LINE_STYLES, VEHICLES


def iterations(seed: int) -> pd.DataFrame:
    """Return a row for each iteration of Algorithm 2, with η (in √s) and F(η) of the enclosing Algorithm 1."""
    position_m = np.random.default_rng(seed).uniform(0, Scenario.road_length_m, VEHICLES)
    return pd.DataFrame(
        cases.columns(case)
        | {"outer_iteration": outer, "eta": step.eta, "f_of_eta": step.value}
        | {"inner_iteration": inner, "least_h": least, "greatest_h": greatest}
        for case in CASES
        for outer, step in enumerate(allocate(position_m, case, "dinkelbach").history)
        for inner, (least, greatest) in enumerate(zip(step.least, step.greatest, strict=True))
    )


def draw(figure: Figure, table: pd.DataFrame) -> None:
    outer, inner = figure.subplots(1, 2, width_ratios=(2, 3))
    for (precoder, csi), rows in table.groupby(["precoder", "csi_accuracy"], sort=False):
        line_style = LINE_STYLES[str(precoder)] | {"linestyle": "--" if csi == 1 else "-"}
        passes, first = rows[rows.inner_iteration == 0], rows[rows.outer_iteration == 0]
        label = f"{str(precoder).upper()}, {cases.csi_name(csi)}"
        outer.plot(passes.outer_iteration, passes.f_of_eta, **line_style, label=label)
        inner.plot(first.inner_iteration, first[["least_h", "greatest_h"]], **line_style, markevery=0.15)
    outer.set(title="Algorithm 1", xlabel="Iteration j", ylabel="F(η) (bit/√s)")
    outer.xaxis.set_major_locator(MaxNLocator(integer=True))
    inner.set(title="Algorithm 2, within j = 0", xlabel="Iteration i", ylabel="Greatest and least h (bit/√s)")
    inner.set_xscale("symlog", linthresh=1, linscale=0.3)
    inner.set_xlim(left=0)
    inner.xaxis.set_major_formatter("{x:g}")
    cases.legend_below(figure, 2)
