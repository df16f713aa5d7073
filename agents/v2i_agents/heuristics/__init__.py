"""Agents that need no training. They see only the observation and the task's settings.

Each family of tasks has a module, which defines:

- `HEURISTICS`: by name, functions from the task and a batch of observations to a batch of actions. One with a
  memory is a class, which is made from the task and is a `Policy`. If it has `OPTIONS`, a user can set those.
- `BASELINES`: the names of the two that play when the user names no agent, the better one first.
- `refused(task)`: for each name that a user may expect and the task lacks, the reason.
"""

from typing import Any, NamedTuple

from v2i_agents.heuristics import cell, corridor, handover, queues
from v2i_gym.tasks.handover.config import HandoverConfig
from v2i_gym.tasks.task import Task

_FAMILIES = {"cell": cell, "corridor": corridor, "queues": queues, "handover": handover}


class TaskHeuristics(NamedTuple):
    """What a family's module defines, for one task. `HEURISTICS` leaves out those that are `REFUSED`."""

    HEURISTICS: dict[str, Any]
    BASELINES: tuple[str, str]
    REFUSED: dict[str, str]


def of(task: Task) -> TaskHeuristics:
    """The heuristics of the task's family that make sense under its settings."""
    family = _FAMILIES[task.config.KIND]
    refused = family.refused(task)
    offered = {name: heuristic for name, heuristic in family.HEURISTICS.items() if name not in refused}
    return TaskHeuristics(offered, family.BASELINES, refused)


def baselines(task: Task) -> tuple[str, str]:
    """The two agents that play when the user names none, the better one first."""
    config = task.config
    if isinstance(config, HandoverConfig) and config.shadowing_db and config.cells > 2:
        return "a3-tuned", "a3"  # There is no oracle.
    return of(task).BASELINES


def best(task: Task) -> str:
    """The agent whose return a dataset counts as 1: the oracle or, where that is not optimal or absent, a heuristic.

    Stored datasets were normalised by these, so they do not follow the suite's best heuristics.
    """
    return "tracker" if getattr(task.config, "has_stale_reports", False) else baselines(task)[0]
