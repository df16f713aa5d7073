"""The policies of the built-in agents and of training runs. Both are made from the settings of the task."""

import inspect
import pkgutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from v2i_agents import families
from v2i_agents.heuristics.cell import GIVE_LEVELS
from v2i_agents.heuristics.generic import RandomPolicy
from v2i_agents.learnt.recipes import first_seeds
from v2i_agents.learnt.recipes import stock_runs as stock_runs
from v2i_agents.policy import Policy, Stateless
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra, unknown
from v2i_gym.settings.checks import checked
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.task import Task


def names_for(task: Task) -> tuple[str, ...]:
    """The names of the built-in agents for a task."""
    learnt = families.of(task.config).learnt_policies(task.config)
    return *heuristics(task), "random", *shipped(task.config), *learnt


def heuristics(task: Task) -> dict[str, Any]:
    """The oracle and the heuristics that make sense under the task's settings, by name."""
    lacking = refused(task)
    return {name: heuristic for name, heuristic in families.of(task.config).heuristics.items() if name not in lacking}


def refused(task: Task) -> dict[str, str]:
    """The reason for each name that a user may expect and the task lacks."""
    return families.of(task.config).refused(task)


def baselines(task: Task) -> tuple[str, str]:
    """The two agents that play when the user names none, the better one first."""
    return families.of(task.config).baselines(task)


def dataset_reference(task: Task) -> str:
    """The agent whose return a dataset counts as 1. Stored datasets rest on it, so it does not follow the suite's."""
    return families.of(task.config).dataset_reference(task) or baselines(task)[0]


def shipped(config: TaskConfig) -> dict[str, Path]:
    """The folder of each trained agent's weights, by its name. That of a stock baseline has its first seed."""
    return families.of(config).weights(config) | first_seeds(config)


def policy(name: Any, task: Task, seed: Any, options: dict[str, Any]) -> Policy:
    """The policy of a built-in name, or of the `Path` of a run's folder."""
    heuristic = heuristics(task).get(name)
    if options and (heuristic is None or not default_options(heuristic)):
        raise InputError(f"agent {name!r:.80} has no options on this task, and was given {', '.join(options)}")
    name = shipped(task.config).get(name, name)
    if isinstance(task, CellTask) and isinstance(task.actions, PowerLevels) and not _gives_levels(name):
        return _Rounded(policy(name, task.without_levels(), seed, options), task, task.actions)
    if heuristic is not None:
        return _heuristic_policy(heuristic, task, options)
    if name == "random":
        return Stateless(RandomPolicy(task, seed))
    return _learnt_policy(name, task)


def default_options(heuristic: Any) -> dict[str, Any]:
    """A heuristic's options, which are its keyword-only parameters, with their defaults."""
    parameters = inspect.signature(heuristic).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def _heuristic_policy(heuristic: Any, task: Task, options: dict[str, Any]) -> Policy:
    is_class = isinstance(heuristic, type)
    keywords = _checked_options(heuristic.__init__ if is_class else heuristic, options)
    made: Policy = heuristic(task, **keywords) if is_class else Stateless(partial(heuristic, task, **keywords))
    return made


def _checked_options(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options, each validated against the annotation of the function's parameter of that name."""
    for name in options:
        if name not in default_options(function):
            raise unknown("option", name, default_options(function))
    return {name: checked(function, name, value) for name, value in options.items()}


def _learnt_policy(name: Any, task: Task) -> Policy:
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.learnt.weights import load

    if policy_class := families.of(task.config).learnt_policies(task.config).get(name):
        made: Policy = pkgutil.resolve_name(policy_class)(task)
        return made
    return Stateless(load(name, task, families.actor_class(task.config)))


def _gives_levels(name: Any) -> bool:
    """Whether an agent chooses power levels itself, and does not give log weights that must be rounded."""
    if isinstance(name, str):
        return name in (*GIVE_LEVELS, "random")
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
