"""An agent's learning curve: its own attribute `learning_curve`, or else the record of its training run."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError, reason
from v2i_gym.tasks.metrics import Row
from v2i_train.training.folder import Run

LearningCurve = dict[str, list[float]]  # The "steps", and the task's own "score" at each.


def of_agent(given_as: Iterable[Any], run: Run | None) -> LearningCurve | None:
    """The curve of the first object that has one, or else that of the run. One of the wrong form gets a doubt."""
    try:
        for holder in given_as:
            if (curve := getattr(holder, "learning_curve", None)) is not None:
                return _checked(curve)
    except Exception as error:  # The attribute may be a property, and so the user's own code.
        doubt(f"its learning_curve is left out, which does not affect its score: {reason(error)}")
        return None
    if run is None or not run.curve:
        return None
    return {
        "steps": [point["steps"] for point in run.curve],
        "score": [point["validation_score"] for point in run.curve],
    }


def of_row(row: Row | None) -> list[LearningCurve]:
    """The curve of each training seed that has one, for a row of a benchmark. An agent that did not play has none."""
    members = row["members"] if row else []
    return [member["learning_curve"] for member in members if member["learning_curve"]]


def _checked(curve: Any) -> LearningCurve:
    if not isinstance(curve, Mapping) or not {"steps", "score"} <= set(curve):
        raise InputError(f'give it as {{"steps": [...], "score": [...]}}, and not as {curve!r:.60}')
    steps = _numbers(curve, "steps")
    score = _numbers(curve, "score")
    if len(steps) != len(score):
        raise InputError(f"its steps and its score have different lengths, {len(steps)} and {len(score)}")
    if steps[0] < 0 or steps != sorted(steps):
        raise InputError("its steps must be in rising order, and none may be negative")
    return {"steps": steps, "score": score}


def _numbers(curve: Mapping[str, Any], key: str) -> list[float]:
    refusal = InputError(f"its {key} must be a list of one or more finite numbers, and not {curve[key]!r:.60}")
    try:
        values = np.asarray(curve[key])
    except ValueError:  # Nested lists of unequal lengths.
        raise refusal from None
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise refusal
    return list(values.tolist())
