"""Solves the roads of JointScheduling's published episodes, and ships their bounds. It takes a few minutes.

Run it after any change to those episodes, to the channel or to the solver: `python scripts/loss_bounds.py`.
"""

import json
import time

from v2i_gym import files
from v2i_gym.solvers import loss_bounds
from v2i_gym.tasks.lookup import task_named
from v2i_train import rollout
from v2i_train.evaluation.suite.protocol import SEED, published
from v2i_train.progress import track

ENV_ID = "V2I/JointScheduling-v0"


def main() -> None:
    seeds = rollout.seeds(SEED, "benchmark", published(ENV_ID).episodes)
    roads = [one.road for one in task_named(ENV_ID, {}).metrics(seeds).roads()]
    began_s = time.process_time()
    bounds = {road.key(): road.solve() for road in track(roads, "Solving")}
    took_s = time.process_time() - began_s
    if not all(bound.has_converged for bound in bounds.values()):
        raise SystemExit("The solver did not finish on every road, so nothing was written.")

    lost_packets = {key: bound.lost_packets for key, bound in bounds.items()}
    stored = {"version": loss_bounds.VERSION, "lost_packets": lost_packets}
    files.write(loss_bounds.SHIPPED, json.dumps(stored, indent=1) + "\n")
    loss_rate = sum(lost_packets.values()) / sum(road.vehicles for road in roads)
    overloaded = sum(lost > 0 for lost in lost_packets.values())
    print(f"The bound is {loss_rate:.4%}. {overloaded} of {len(roads)} roads are overloaded. It took {took_s:.0f} s.")


if __name__ == "__main__":
    main()
