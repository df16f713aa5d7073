"""Score the stored weights of the plain-torch example on the published episodes, and write that into the results.

The weights are of one run of `python examples/gnn_joint_scheduling.py`, with its defaults.
"""

import json
import runpy

import numpy as np
import pages
import torch

import v2i_train
from v2i_train.evaluation.suite import protocol

EXAMPLE = pages.ROOT / "examples/gnn_joint_scheduling.py"
WEIGHTS = pages.ROOT / "scripts/weights/gnn-joint-scheduling"


def difference_from_sus(result: dict) -> str:
    """The example's loss minus that of `sus`, with its interval. A result has the pair in either order."""
    (pair,) = result["differences"]
    to_points = 100 if pair["agent"] == "gnn" else -100
    low, high = sorted(to_points * end for end in pair["interval"])
    return f"{to_points * pair['difference']:+.2f} percentage points ({low:+.2f} to {high:+.2f})"


def paragraph(result: dict, curve: dict) -> str:
    rows = {row["agent"]: row for row in result["agents"]}
    low, high = rows["gnn"]["interval"]
    selected = curve["steps"][np.argmin(curve["score"])]
    text = (
        f"On the {result['episodes']} published episodes, the example's agent loses {rows['gnn']['score']:.2%} of the "
        f"packets (95% interval {low:.2%} to {high:.2%}), which is {rows['gnn']['ratio_to_bound']:.2f} times the "
        f"bound. Its paired difference from `sus`, negative where it is the better, is {difference_from_sus(result)}. "
        "This is one training seed, so the intervals leave out the example's variation between seeds. It trained for "
        f"{curve['steps'][-1]:,} steps, and the validation episodes selected its checkpoint at {selected:,}."
    )
    warnings = [f"Warning for `{label}`: {warning}" for label, row in rows.items() for warning in row["warnings"]]
    return " ".join([text, *warnings, *result["warnings"]])


def main() -> None:
    torch.set_num_threads(1)
    example = runpy.run_path(str(EXAMPLE))
    agents = {"gnn": example["load"](WEIGHTS), "sus": "sus"}
    result = v2i_train.benchmark(example["TASK"], agents, seed=protocol.SEED)
    text = paragraph(result, json.loads((WEIGHTS / "curve.json").read_text("utf-8")))
    print(text)
    pages.fill("docs/results.md", text, "example")


if __name__ == "__main__":
    main()
