"""Give the suite's normalised scores to rliable. Each method must have the same number of seeds on every task.

It reads results/suite/results.json, and needs rliable but not v2i-gym.
"""

import json

import numpy as np
from rliable import library, metrics

with open("results/suite/results.json") as file:
    result = json.load(file)
columns = [result["tasks"].index(task) for task in result["aggregated_tasks"]]
rows = [row for row in result["methods"] if row["iqm"] is not None]
matrices = {row["method"]: np.array([row["scores"][column] for column in columns]).T for row in rows}


def iqm(matrix):
    # rliable trims whole entries. With each one four times, it trims exactly a quarter at each end, as we do.
    return np.array([metrics.aggregate_iqm(np.repeat(matrix, 4, axis=0))])


estimates, intervals = library.get_interval_estimates(matrices, iqm, reps=2000)
for method, (estimate,) in estimates.items():
    low, high = intervals[method][:, 0]
    print(f"{method}: {estimate:.3f} ({low:.3f} to {high:.3f})")
