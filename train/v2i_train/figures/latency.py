"""Figures 7 and 8: the largest latency on the road, as a mean over drops of `V2I/Snapshot-v0` (Section VI-D)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import v2i_agents
from v2i_agents.agent import Player
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers import exact
from v2i_gym.solvers.bandwidth import stage1_bandwidth_hz
from v2i_train.figures import cases, style
from v2i_train.figures.cases import CASES, DEMAND, DENSITY_PER_M, LINE_STYLES

DENSITIES_PER_M = (0.01, 0.03, 0.05, 0.07, 0.09, 0.11, 0.13, 0.15)
EXTRA_POWERS_DB = range(0, 11, 2)
ALLOCATION_DASHES = {"optimum": "-", "equal power": "--"}
NUM_ENVS = 100  # Drops in one step of the vector environment.


def against_density(steps: int, seed: int, agents: Sequence[str] = ()) -> pd.DataFrame:
    """The optimum, equal power and each agent on the same `steps` × 100 drops, each case on its own B*."""
    rows: list[dict[str, Any]] = []
    for density_per_m in DENSITIES_PER_M:
        position_m = drops_m(density_per_m, steps, seed)
        for case in CASES:
            bandwidth_hz = stage1_bandwidth_hz(density_per_m, case, DEMAND, case.csi_accuracy)
            latency_s = largest_latency_s(position_m, bandwidth_hz, case)
            for agent in agents:
                infos = _run_agent(agent, density_per_m, case, steps, seed)
                latency_s[f"agent {agent}"] = np.concatenate([info["max_latency_s"] for info in infos])
            setting = {"density_per_m": density_per_m, "bandwidth_hz": bandwidth_hz}
            rows += _summaries(latency_s, case, setting)
    return pd.DataFrame(rows)


def against_power(steps: int, seed: int) -> pd.DataFrame:
    """The optimum and equal power as the total power rises from P_0·B*, while the bandwidth stays at B*."""
    position_m = drops_m(DENSITY_PER_M, steps, seed)
    rows: list[dict[str, Any]] = []
    for base, extra_db in product(CASES, EXTRA_POWERS_DB):
        bandwidth_hz = stage1_bandwidth_hz(DENSITY_PER_M, base, DEMAND, base.csi_accuracy)
        case = replace(base, power_dbm_per_hz=base.power_dbm_per_hz + extra_db)
        power_dbw = 10 * np.log10(radio.total_power_w(bandwidth_hz, case))
        setting = {"extra_power_db": extra_db, "total_power_dbw": power_dbw, "bandwidth_hz": bandwidth_hz}
        rows += _summaries(largest_latency_s(position_m, bandwidth_hz, case), case, setting)
    return pd.DataFrame(rows)


def drops_m(density_per_m: float, steps: int, seed: int) -> Array:
    """Return the vehicles' positions, of shape (drops, K). They are the same for every case and agent."""
    infos = _run_agent("equal", density_per_m, Scenario(), steps, seed)
    return np.concatenate([info["position_m"][info["present"] > 0].reshape(NUM_ENVS, -1) for info in infos])


def largest_latency_s(position_m: Array, bandwidth_hz: float, case: Scenario) -> dict[str, Array]:
    """Return the largest latency in each drop, under the optimal and under the equal power allocation."""
    vehicles = position_m.shape[1]
    inverse_gain = radio.inverse_effective_gain(cases.gain_db(position_m, case), case.csi_accuracy, vehicles, case)
    min_sinr = {
        "optimum": exact.equal_sinr(inverse_gain.sum(axis=1), radio.self_interference(case)),
        "equal power": cases.theorem1_sinr(position_m, 1 / vehicles, vehicles, case).min(axis=1),
    }
    return {allocation: radio.latency_at_sinr_s(sinr, bandwidth_hz, DEMAND) for allocation, sinr in min_sinr.items()}


def _run_agent(name: str, density_per_m: float, case: Scenario, steps: int, seed: int) -> Iterator[dict[str, Any]]:
    """Run an agent on Snapshot, and yield the `info` of each step."""
    # As many slots at every density as the full road needs, so that a policy with a fixed input size can be drawn too.
    settings: dict[str, Any] = {"density_per_m": density_per_m, "episode_steps": steps, "max_vehicles": 30}
    env = gym.make_vec("V2I/Snapshot-v0", num_envs=NUM_ENVS, **cases.columns(case), **settings)
    act = Player(v2i_agents.make(name, env))
    # Environment i gets seed + i, so without hashing, the seeds 0 and 1 would share nearly all their drops.
    observation, _ = env.reset(seed=int(np.random.SeedSequence(seed).generate_state(1)[0]))
    for _ in range(steps):
        observation, *_, info = env.step(act(observation))
        yield info
    env.close()


def _summaries(latency_s: dict[str, Array], case: Scenario, setting: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row of the table for each power allocation, which the column `split` names."""
    # As in the benchmark's score: one outage would make the mean infinite, so it counts as the cap and is reported.
    cap_s = np.maximum(case.latency_cap_s, latency_s["optimum"])
    for allocation, values_s in latency_s.items():
        counted_s = np.minimum(values_s, cap_s)
        yield {
            **cases.columns(case),
            **setting,
            "split": allocation,
            "max_latency_s": counted_s.mean(),
            "standard_error_s": counted_s.std(ddof=1) / np.sqrt(len(counted_s)),
            "capped_rate": np.mean(values_s > cap_s),
            "outage_rate": np.isinf(values_s).mean(),
        }


def draw_density(figure: Figure, table: pd.DataFrame) -> None:
    _draw(figure, table, "density_per_m", cases.DENSITY_LABEL)


def draw_power(figure: Figure, table: pd.DataFrame) -> None:
    _draw(figure, table, "total_power_dbw", "Total power $P_B$ (dBW)")


def _draw(figure: Figure, table: pd.DataFrame, x: str, x_label: str) -> None:
    for axes, panel in cases.csi_panels(figure, table, x_label, "Mean largest latency (ms)"):
        for (index, allocation), precoder in product(enumerate(table.split.unique()), LINE_STYLES):
            rows = panel[(panel.split == allocation) & (panel.precoder == precoder)]
            line_style: dict[str, Any] = LINE_STYLES[precoder] | {"linestyle": ALLOCATION_DASHES.get(allocation, ":")}
            if allocation not in ALLOCATION_DASHES:
                line_style |= _agent_style(index - len(ALLOCATION_DASHES), precoder)
            capped = ", capped" if table.capped_rate[table.split == allocation].any() else ""
            # A long path would not fit the legend.
            name = allocation if len(allocation) <= 32 else f"agent …{allocation[-25:]}"
            label = f"{precoder.upper()}, {name}{capped}".replace("$", r"\$")
            axes.plot(rows[x], rows.max_latency_s * 1e3, **line_style, label=label)
    style.log_scale(figure.axes[0])
    cases.legend_below(figure, 2)


def _agent_style(index: int, precoder: str) -> dict[str, Any]:
    """A colour and marker that the paper's curves do not use; filled for ZF and hollow for MF."""
    free = style.line((1, 3, 4, 5, 6)[index % 5])
    fill = free["color"] if precoder == "zf" else "none"
    return {"color": free["color"], "marker": free["marker"], "markerfacecolor": fill, "markersize": 3.5}
