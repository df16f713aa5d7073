"""A suite's result keeps the keys and the scores of version 0.4.0.

The intervals and the best heuristic's row are not pinned, since later versions corrected them.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import v2i_train

STORED = Path(__file__).with_name("suite.json")
PINNED_METHODS = ("standard heuristic", "sb3-ppo", "mine")


def keys_of(result):
    """The keys at each level of a result."""
    method = next(row for row in result["methods"] if row["method"] == "mine")
    keys = {"result": result, "method": method, "difference": method["differences"][0]}
    for benchmark in result["benchmarks"]:
        row = next(row for row in benchmark["agents"] if row["agent"] == "sb3-ppo")
        keys[benchmark["env"]] = benchmark
        keys[f"{benchmark['env']} row"] = row
        keys[f"{benchmark['env']} member"] = row["members"][0]
    return {level: sorted(entries) for level, entries in keys.items()}


def scores_of(result):
    found = {}
    for row in result["methods"]:
        if row["method"] in PINNED_METHODS:
            normalised = [score for seeds in row["scores"] for score in seeds]
            differences = [pair["difference"] for pair in row["differences"] if pair]
            found[row["method"]] = [row["iqm"], row["mean"], *normalised, *differences]
    return found


def always_none(level):
    """The undocumented keys that never had a value on a task."""
    if level == "V2I/TwinTimescale-v0":
        return set()
    return {"trace_steps"} if level == "V2I/Handover-v0" else {"hindsight"}


def short_suite():
    return v2i_train.suite({"mine": "random"}, json.loads(STORED.read_text())["tasks"], episodes=3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:too few")
def test_a_suite_keeps_its_keys_and_its_scores():
    result, stored = short_suite(), json.loads(STORED.read_text())
    assert (result["version"], result["tasks"]) == (1, stored["tasks"])
    for level, keys in keys_of(result).items():
        assert set(stored["keys"][level]) - always_none(level) <= set(keys), level
    for method, scores in scores_of(result).items():
        # One packet that a rounding tips over its deadline moves a network's score on Queues.
        now, then = np.array(scores, float), np.array(stored["scores"][method], float)
        np.testing.assert_allclose(now, then, rtol=2e-3, atol=1e-6, err_msg=method)
