"""How the model-informed `ppo` holds when the physics change: `python benchmarks/shipped.py [NGSIM]`."""

import itertools
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pages

import v2i_train
from v2i_train.benchmarking.tables import markdown
from v2i_train.training import assemble

CASES = [{"precoder": precoder, "antennas": antennas} for precoder in ("zf", "mf") for antennas in (300, 128)]
DRAWS = 30


def scored(name: str, agent: str = "ppo", episodes: int = 100, **settings: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some draws are extreme on purpose, and the table shows their outages.
        return v2i_train.benchmark(f"V2I/{name}-v0", [agent], episodes=episodes, settings=settings)["agents"][0]


def tables(ngsim: Path | None) -> str:
    fixed = {
        name: [scored(name, **case) for case in CASES]
        for name in ("Snapshot", "Highway", "Packets", "MixedQoS", "TwinTimescale", "StaleReports")
    }
    rival = {"StaleReports, tracker": [scored("StaleReports", "tracker", **case) for case in CASES]}
    cells = [["Ratio to optimal", *(f"{case['precoder'].upper()}, {case['antennas']} antennas" for case in CASES)]]
    cells += [[name, *(f"{row['ratio_to_optimal']:.4f}" for row in rows)] for name, rows in (fixed | rival).items()]

    ranges, rng = assemble(pages.ROOT / "configs/highway-ppo.toml", None, {}).varied(), np.random.default_rng(0)
    groups = {
        f"Highway on {DRAWS} new draws from the randomisation ranges": [
            scored("Highway", episodes=20, **ranges.draw(rng)) for _ in range(DRAWS)
        ],
        "The table above": list(itertools.chain(*fixed.values())),
    }
    if ngsim:
        groups["Highway on NGSIM I-80"] = [scored("Highway", trace=str(ngsim), trace_start_m=100)]
    spread = [
        [
            "Mean, and worst",
            "Ratio",
            "Within the cap",
            "Infeasible (%)",
            "Optimum past the cap (%)",
            "Avoidable outage (%)",
        ]
    ]
    for name, rows in groups.items():
        ratios = [[row["ratio_to_optimal"], row.get("ratio_within_cap", row["ratio_to_optimal"])] for row in rows]
        shares = [
            [row["infeasible_rate"], row["optimum_past_cap_rate"], row["outage_rate"] - row["infeasible_rate"]]
            for row in rows
        ]
        shown = [
            f"{values.mean():.4f}, {values.max():.4f}" if name != "The table above" else ""
            for values in np.array(ratios).T
        ]
        spread.append(
            [name, *shown, *(f"{values.mean():.2g}, {values.max():.2g}" for values in 100 * np.array(shares).T)]
        )
    return f"{markdown(cells)}\n{markdown(spread)}"


if __name__ == "__main__":
    print(tables(Path(sys.argv[1]) if sys.argv[1:] else None))
