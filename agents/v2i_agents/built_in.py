"""The policies of the built-in agents and of training runs. Both are made from the settings of the task."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from v2i_agents import heuristics
from v2i_agents.heuristics.generic import RandomPolicy
from v2i_agents.learnt import recipes
from v2i_agents.policy import Policy, Stateless
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.task import Task


def names_for(task: Task) -> tuple[str, ...]:
    """The names of the built-in agents for a task."""
    trackers = ["learnt-tracker"] if isinstance(task, CellTask) and task.config.has_stale_reports else []
    return *heuristics.of(task).HEURISTICS, "random", *recipes.shipped(task.config), *trackers


def policy(name: Any, task: Task, seed: Any, options: dict[str, float]) -> Policy:
    """The policy of a built-in name, or of the `Path` of a run's folder."""
    heuristic: Any = heuristics.of(task).HEURISTICS.get(name)
    if options and not hasattr(heuristic, "OPTIONS"):
        raise InputError(f"agent {name!r:.80} has no options on this task, and was given {', '.join(options)}")
    name = recipes.shipped(task.config).get(name, name)
    if isinstance(task, CellTask) and isinstance(task.actions, PowerLevels) and not _gives_levels(name):
        return _Rounded(policy(name, task.without_levels(), seed, options), task, task.actions)
    if options:
        return heuristic(task, replace(heuristic.OPTIONS, **options))  # type: ignore[no-any-return]
    if heuristic:
        return heuristic(task) if isinstance(heuristic, type) else Stateless(partial(heuristic, task))
    if name == "random":
        return Stateless(RandomPolicy(task, seed))
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.learnt.learnt_tracker import LearntTracker
    from v2i_agents.learnt.weights import load

    if name == "learnt-tracker" and isinstance(task, CellTask):
        return LearntTracker(task)
    return Stateless(load(name, task))


def _gives_levels(name: Any) -> bool:
    """Whether an agent chooses power levels itself, and does not give log weights that must be rounded."""
    if isinstance(name, str):
        return name in ("oracle", "random", "rounding-search")
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.learnt.weights import describe

    return describe(name).discrete_choices is not None


@dataclass(frozen=True)
class _Rounded:
    """Rounds a continuous policy's log weights to a task's power levels."""

    policy: Policy
    task: CellTask
    levels: PowerLevels

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        log_weights, state = self.policy(observations, state, episode_start)
        return self.levels.nearest(log_weights, self.task.observations.present(observations)), state
