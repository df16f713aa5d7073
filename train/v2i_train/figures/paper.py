"""Compute, draw and write all the figures."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from v2i_gym import files
from v2i_train.figures import approximation, bandwidth, convergence, latency, style
from v2i_train.progress import track

Job = tuple[Callable[[], pd.DataFrame], Callable[[Figure, pd.DataFrame], None] | None]


def write_all(out: Path, *, quick: bool = False, seed: int = 0, agents: Sequence[str] = ()) -> None:
    """Write each figure to `out` as PNG, PDF and CSV, and the gaps of Theorem 1 as CSV. `agents` join figure 7."""
    draws, gap_draws, steps = (100, 200, 2) if quick else (1000, 4000, 20)
    antennas = cache(lambda: approximation.against_antennas(draws, seed))
    # Figure 7 is first, so that an agent that cannot be used is refused before the long simulations.
    jobs: dict[str, Job] = {
        "figure7_latency_density": (lambda: latency.against_density(steps, seed, agents), latency.draw_density),
        "figure8_latency_power": (lambda: latency.against_power(steps, seed), latency.draw_power),
        "figure1_tradeoff": (lambda: approximation.tradeoff(draws, seed), approximation.draw_tradeoff),
        "figure2_rate_antennas": (lambda: antennas().filter(regex="^(?!.*latency_s)"), approximation.draw_rate),
        "figure3_latency_antennas": (lambda: antennas().filter(regex="^(?!.*rate_bps)"), approximation.draw_latency),
        "figure4_bandwidth_density": (bandwidth.against_density, bandwidth.draw_density),
        "figure5_bandwidth_reliability": (bandwidth.against_reliability, bandwidth.draw_reliability),
        "figure6_convergence": (lambda: convergence.iterations(seed), convergence.draw),
        "theorem1_gaps": (lambda: approximation.gaps(gap_draws, seed), None),
    }
    files.check_output(out)
    with files.staged(out) as staging:
        for name, (compute, draw) in track(jobs.items(), "figures"):
            table = compute()
            table.to_csv(staging / f"{name}.csv", index=False)
            if draw:
                with style.canvas(height_in=3.6) as figure:
                    draw(figure, table)
                    style.save(figure, staging / name)
