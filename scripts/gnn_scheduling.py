"""Score the stored weights of examples/gnn_scheduling.py on the published episodes, and write that into the results.

`python examples/gnn_scheduling.py`, with its defaults, trains such weights. Those in gnn-scheduling/ are of one run.
"""

import json
import runpy

import numpy as np
import pages
import torch

import v2i_train
from v2i_train.evaluation.suite import protocol

EXAMPLE = pages.ROOT / "examples/gnn_scheduling.py"
WEIGHTS = pages.ROOT / "benchmarks/gnn-scheduling"
SCHEDULING = "V2I/Scheduling-v0"
RIVALS = ("sus", "max-weight", "ppo")


def difference_from(rival: str, result: dict) -> str:
    """The example's score minus a rival's, with its interval. A result has each pair once, in either order."""
    (pair,) = [one for one in result["differences"] if {one["agent"], one["rival"]} == {"gnn", rival}]
    sign = 1 if pair["agent"] == "gnn" else -1
    low, high = sorted(sign * end for end in pair["interval"])
    return f"{sign * pair['difference']:+.3f} ({low:+.3f} to {high:+.3f}) from `{rival}`"


def paragraph(result: dict, curve: dict) -> str:
    (row,) = [one for one in result["agents"] if one["agent"] == "gnn"]
    low, high = row["interval"]
    sus, max_weight, ppo = (difference_from(rival, result) for rival in RIVALS)
    selected = curve["steps"][np.argmin(curve["score"])]
    text = (
        f"On the {result['episodes']} published episodes, the example's agent has a ratio to optimal of "
        f"{row['score']:.3f} (95% interval {low:.3f} to {high:.3f}). Its paired difference, negative where it is the "
        f"better, is {sus}, {max_weight} and {ppo}. This is one training seed, so the intervals leave out the "
        f"example's variation between seeds. It trained for {curve['steps'][-1]:,} steps, and the validation episodes "
        f"selected its checkpoint at {selected:,}."
    )
    warnings = [f"Warning for `{one['agent']}`: {warning}" for one in result["agents"] for warning in one["warnings"]]
    return " ".join([text, *warnings, *result["warnings"]])


def main() -> None:
    torch.set_num_threads(1)
    agent = runpy.run_path(str(EXAMPLE))["load"](WEIGHTS)
    agents = {"gnn": agent} | {name: name for name in RIVALS}
    result = v2i_train.benchmark(SCHEDULING, agents, episodes=protocol.TASKS[SCHEDULING].episodes, seed=protocol.SEED)
    text = paragraph(result, json.loads((WEIGHTS / "curve.json").read_text("utf-8")))
    print(text)
    pages.fill("docs/results.md", text, "example")


if __name__ == "__main__":
    main()
