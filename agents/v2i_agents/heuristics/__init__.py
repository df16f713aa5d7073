"""Agents that need no training. They see only the observation and the task's settings.

Each family of tasks has a module, which defines:

- `HEURISTICS`: by name, functions from the task and a batch of observations to a batch of actions. One with a
  memory is a class, which is made from the task and is a `Policy`. If it has `OPTIONS`, a user can set those.
- `BASELINES`: the names of the two that play when the user names no agent, the better one first.
- `REFUSED`: for each name that a user may expect and the family lacks, the reason.
"""

from types import ModuleType

from v2i_agents.heuristics import cell, corridor, handover, queues
from v2i_gym.tasks.handover.config import HandoverConfig
from v2i_gym.tasks.task import Task

_FAMILIES = {"cell": cell, "corridor": corridor, "queues": queues, "handover": handover}


def of(task: Task) -> ModuleType:
    """The module with the heuristics of the task's family."""
    return _FAMILIES[task.config.KIND]


def baselines(task: Task) -> tuple[str, str]:
    """The two agents that play when the user names none, the better one first."""
    config = task.config
    if isinstance(config, HandoverConfig) and config.shadowing_db and config.cells > 2:
        return "a3-tuned", "a3"  # There is no oracle.
    names: tuple[str, str] = of(task).BASELINES
    return names


def best(task: Task) -> str:
    """The oracle or, where that is not optimal or there is none, the best heuristic."""
    return "tracker" if getattr(task.config, "has_stale_reports", False) else baselines(task)[0]
