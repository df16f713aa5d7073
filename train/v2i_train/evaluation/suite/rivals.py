"""Compares the agents of one task by their paired differences: who beats whom, and who wins."""

from collections.abc import Container
from typing import Literal

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import ROUNDING, Presentation
from v2i_train.evaluation.suite.protocol import BEST, STOCK, learner_label

Outcome = Literal["wins", "ties", "loses", "undecided"]


def labels_on(env_id: str, methods: Container[str]) -> dict[str, str]:
    """The labels of a task's three rivals, by the key under which a method's row has its differences from each."""
    return {
        "differences": STOCK,
        "differences_from_best_heuristic": BEST,
        "differences_from_best_learner": learner_label(env_id, methods),
    }


def outcome(pair: Row) -> Outcome:
    """What a paired difference says of the first agent. A lower score is better."""
    if pair["interval"] is None:
        return "undecided"
    low, high = pair["interval"]
    if low <= 0 <= high or abs(pair["difference"]) < ROUNDING:  # Two optimal agents differ by rounding alone.
        return "ties"
    return "wins" if high < 0 else "loses"


def leaders(benchmark: Presentation, labels: list[str]) -> list[Row]:
    """Among these agents, the row with the best score, and then those that it does not beat."""
    first, *others = (row for row in benchmark.rows if row["agent"] in labels)
    found = [first]
    for row in others:
        pair = benchmark.difference(first["agent"], row["agent"])
        if pair is None or outcome(pair) != "wins":
            found.append(row)
    return found
