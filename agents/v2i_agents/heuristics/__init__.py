"""Agents that need no training. They see only the observation and the task's settings.

Each family of tasks has a module, which defines:

- `HEURISTICS`: by name, functions from the task and a batch of observations to a batch of actions.
- `BASELINES`: the names of the two that play when the user names no agent, the better one first.
- `REFUSED`: for each name that a user may expect and the family lacks, the reason.
"""

from types import ModuleType

from v2i_agents.heuristics import cell, corridor, queues
from v2i_gym.tasks.task import Task

_FAMILIES = {"cell": cell, "corridor": corridor, "queues": queues}


def of(task: Task) -> ModuleType:
    """The module with the heuristics of the task's family."""
    return _FAMILIES[task.config.KIND]
