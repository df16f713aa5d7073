"""How the model-informed `ppo` holds when the physics change: `python scripts/results.py physics`."""

import warnings
from typing import Any

import numpy as np
import pages

import v2i_train
from v2i_train.evaluation.tables import markdown
from v2i_train.training import assemble
from v2i_train.training.resolve import ranges_of

CASES = [{"precoder": precoder, "antennas": antennas} for precoder in ("zf", "mf") for antennas in (300, 128)]
DRAWS = 30


def scored(name: str, agent: str = "ppo", episodes: int = 100, **settings: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some draws are extreme on purpose, and the table shows their outages.
        return v2i_train.benchmark(f"V2I/{name}-v0", [agent], episodes=episodes, settings=settings)["agents"][0]


def tables() -> str:
    fixed = {
        name: [scored(name, **case) for case in CASES]
        for name in ("Snapshot", "Highway", "Packets", "MixedQoS", "TwinTimescale", "StaleReports")
    }
    rival = {"StaleReports, tracker": [scored("StaleReports", "tracker", **case) for case in CASES]}
    cells = [["Ratio to optimal", *(f"{case['precoder'].upper()}, {case['antennas']} antennas" for case in CASES)]]
    cells += [[name, *(f"{row['ratio_to_optimal']:.4f}" for row in rows)] for name, rows in (fixed | rival).items()]

    ranges, rng = ranges_of(assemble(pages.ROOT / "configs/highway-ppo.toml", None, {})), np.random.default_rng(0)
    rows = [scored("Highway", episodes=20, **ranges.draw(rng)) for _ in range(DRAWS)]
    ratios = [row["ratio_to_optimal"] for row in rows]
    infeasible = max(row["infeasible_rate"] for row in rows)
    avoidable = max(row["outage_rate"] - row["infeasible_rate"] for row in rows)
    return (
        f"{markdown(cells)}\nOn Highway with {DRAWS} new draws from its training ranges, the ratio to optimal is "
        f"{np.mean(ratios):.4f} on average, and at worst {max(ratios):.4f}. In a draw, up to {infeasible:.2%} of the "
        f"steps have no feasible power allocation, and the agent causes an outage on up to {avoidable:.2%} more."
    )
