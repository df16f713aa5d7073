"""Figures 1 to 3: Theorem 1 and Corollary 1 beside the link-level simulation (Section VI-B)."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from v2i_gym import radio
from v2i_gym.arrays import Real
from v2i_gym.radio.link import simulate_link
from v2i_gym.radio.link_result import LinkResult
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers.allocate import allocate
from v2i_train.figures import cases, style
from v2i_train.figures.cases import CASES, DEMAND, LIMIT_STYLE, LINE_STYLES, VEHICLES

BANDWIDTH_HZ = 2e5
LATENCY_S = 1e-3
# The paper does not say which vehicle it plots. Half of all uniformly placed vehicles are nearer than this one.
POSITION_M = Scenario.road_length_m / 4
POWERS_DBW = (10, 20)
ANTENNAS = (20, 30, 50, 100, 200, 300, 500, 1000)
GAP_ANTENNAS = (50, 100, 300, 1000)


def tradeoff(draws: int, seed: int) -> pd.DataFrame:
    """The rate at each latency and error probability, and the simulated ergodic capacity: MF, imperfect CSI, 10 dBW."""
    case = _at_power(Scenario(precoder="mf"), 10)
    link = radio.capacity_and_dispersion(cases.theorem1_sinr(POSITION_M, 1 / VEHICLES, VEHICLES, case))
    grid = pd.MultiIndex.from_product([(1e-3, 1e-6, 1e-9), list(np.logspace(-5, -2, 61))])
    table = grid.to_frame(index=False, name=["error_probability", "latency_s"])
    q_inverse = radio.Demand.of(0.0, table.error_probability).q_inverse
    return table.assign(
        rate_bps=radio.rate_bps(*link, BANDWIDTH_HZ, table.latency_s, q_inverse),
        capacity_bps=_simulate(case, draws, seed).capacity_bps.mean(),
    )


def against_antennas(draws: int, seed: int) -> pd.DataFrame:
    """The rate at 1 ms and the latency at 100 kbit/s under equal power: by Theorem 1, simulated, and as M → ∞."""
    rows = []
    for base, power_dbw, antennas in product(CASES, POWERS_DBW, ANTENNAS):
        case = _at_power(replace(base, antennas=antennas), power_dbw)
        link = _simulate(case, draws, seed)
        rows.append(
            cases.columns(case)
            | {"total_power_dbw": power_dbw, "antennas": antennas}
            | _by_formula("theorem", cases.theorem1_sinr(POSITION_M, 1 / VEHICLES, VEHICLES, case))
            | {"simulated_rate_bps": link.ergodic_rate_bps(LATENCY_S).mean()}
            | {"simulated_latency_s": link.latency_s.mean()}
            | _by_formula("limit", cases.limit_sinr(POSITION_M, 1 / VEHICLES, case))
        )
    return pd.DataFrame(rows)


def gaps(draws: int, seed: int) -> pd.DataFrame:
    """The relative error of Theorem 1 against the simulation: the largest over ten evenly spaced vehicles, at B*."""
    position_m = (np.arange(VEHICLES) + 0.5) * Scenario.road_length_m / VEHICLES
    rows = []
    for method, base, antennas in product(("equal", "exact"), CASES, GAP_ANTENNAS):
        case = replace(base, antennas=antennas)
        plan = allocate(position_m, case, method)
        link = simulate_link(position_m, plan.power_w, case, bandwidth_hz=plan.bandwidth_hz, draws=draws, seed=seed)
        sinr = cases.theorem1_sinr(position_m, plan.power_w / plan.power_w.sum(), VEHICLES, case)
        rows.append(
            cases.columns(case)
            | {"method": method, "antennas": antennas}
            | {"capacity_gap": np.abs(plan.bandwidth_hz * np.log2(1 + sinr) / link.capacity_bps - 1).max()}
            | {"latency_gap": np.abs(plan.latency_s / link.latency_s - 1).max()}
        )
    return pd.DataFrame(rows)


def _at_power(case: Scenario, total_power_dbw: float) -> Scenario:
    return replace(case, power_dbm_per_hz=total_power_dbw + 30 - 10 * math.log10(BANDWIDTH_HZ))


def _simulate(case: Scenario, draws: int, seed: int) -> LinkResult:
    # Under equal power a vehicle's SINR does not depend on where the others are, so all ten sample the one position.
    power_w = np.full(VEHICLES, radio.total_power_w(BANDWIDTH_HZ, case) / VEHICLES)
    return simulate_link([POSITION_M] * VEHICLES, power_w, case, bandwidth_hz=BANDWIDTH_HZ, draws=draws, seed=seed)


def _by_formula(source: str, sinr: Real) -> dict[str, Any]:
    link = radio.capacity_and_dispersion(sinr)
    return {
        f"{source}_rate_bps": radio.rate_bps(*link, BANDWIDTH_HZ, LATENCY_S, DEMAND.q_inverse),
        f"{source}_latency_s": radio.latency_s(*link, BANDWIDTH_HZ, DEMAND),
    }


def draw_tradeoff(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots()
    axes.axhline(table.capacity_bps.iloc[0] / 1e3, color=style.COLOURS[0], label="Ergodic capacity, simulated")
    for index, (_, rows) in enumerate(table.groupby("error_probability", sort=False), start=1):
        label = f"Theorem 1, ε = $10^{{{math.log10(rows.error_probability.iloc[0]):.0f}}}$"
        axes.plot(rows.latency_s * 1e3, rows.rate_bps / 1e3, **style.line(index), markevery=5, label=label)
    bottom = axes.get_ylim()[0]
    axes.axhspan(bottom, 0, color="0.92", zorder=0, label="Negative rate: out of reach")
    axes.set(xscale="log", ylim=(bottom, None), xlabel="Latency L (ms)", ylabel="Rate R (kbit/s)")
    axes.xaxis.set_major_formatter("{x:g}")
    cases.legend_below(figure, 3)


def draw_rate(figure: Figure, table: pd.DataFrame) -> None:
    _draw_against_antennas(figure, table, "rate_bps", 1e-3, "Rate R at 1 ms (kbit/s)")


def draw_latency(figure: Figure, table: pd.DataFrame) -> None:
    _draw_against_antennas(figure, table, "latency_s", 1e3, "Latency L at 100 kbit/s (ms)")
    style.log_scale(figure.axes[0])


def _draw_against_antennas(figure: Figure, table: pd.DataFrame, quantity: str, scale: float, y_label: str) -> None:
    for axes, panel in cases.csi_panels(figure, table, "Antennas M", y_label):
        for (power_dbw, at_power), dash in zip(panel.groupby("total_power_dbw"), style.DASHES, strict=False):
            for precoder, line_style in LINE_STYLES.items():
                rows = at_power[at_power.precoder == precoder]
                label = f"{precoder.upper()}, Theorem 1, {power_dbw} dBW"
                axes.plot(
                    rows.antennas, rows[f"theorem_{quantity}"] * scale, dash, color=line_style["color"], label=label
                )
            limit = at_power[f"limit_{quantity}"].iloc[0] * scale
            axes.plot(
                ANTENNAS, [limit] * len(ANTENNAS), dash, **LIMIT_STYLE, marker="|", label=f"M → ∞, {power_dbw} dBW"
            )
        for precoder, line_style in LINE_STYLES.items():
            rows = panel[panel.precoder == precoder]
            label = f"{precoder.upper()}, simulated"
            axes.plot(rows.antennas, rows[f"simulated_{quantity}"] * scale, **line_style, linestyle="", label=label)
        axes.set_xscale("log")
        axes.set_xticks(ANTENNAS, map(str, ANTENNAS))
    cases.legend_below(figure, 3)
