"""A record for each family of tasks: its heuristics, its model-informed actor and its shipped weights."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from v2i_agents.heuristics import cell, corridor, handover, joint_scheduling, queues, scheduling
from v2i_agents.learnt import recipes
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.handover.task import HandoverTask

_LEARNT = "v2i_agents.learnt"


@dataclass(frozen=True, kw_only=True)
class Family:
    """The built-in agents of a family. Classes that need torch are named as "module:class", and imported on demand."""

    heuristics: Mapping[str, Any]
    baselines: Callable[[Any], tuple[str, str]]
    """For a task, the two agents that play when the user names none, the better one first."""
    refused: Callable[[Any], dict[str, str]] = lambda task: {}
    """For a task, the reason for each name that a user may expect and it lacks."""
    dataset_reference: Callable[[Any], str | None] = lambda task: None
    """For a task, the agent whose return a dataset counts as 1, if that is not the better baseline."""
    actor: str | None = None
    """The model-informed network."""
    weights: Callable[[Any], dict[str, Path]] = lambda config: {}
    """For a configuration, the folders of the shipped agents other than the stock baselines, by name."""
    learnt_policies: Callable[[Any], dict[str, str]] = lambda config: {}
    """For a configuration, the learnt agents that are no training run, by name."""


def _handover_reference(task: HandoverTask) -> str:
    has_no_oracle = task.config.shadowing_db and task.config.cells > 2
    return "a3-tuned" if has_no_oracle else "oracle"


def _handover_weights(config: TaskConfig) -> dict[str, Path]:
    stock = recipes.first_seeds(config)
    return {"dqn": stock["sb3-dqn"], "ppo": stock["sb3-ppo"]}


def _learnt_tracker(config: Any) -> dict[str, str]:
    return {"learnt-tracker": f"{_LEARNT}.learnt_tracker:LearntTracker"} if config.has_stale_reports else {}


FAMILIES = {
    "cell": Family(
        heuristics=cell.HEURISTICS,
        baselines=cell.baselines,
        refused=cell.refused,
        dataset_reference=lambda task: "tracker" if task.config.has_stale_reports else None,
        actor=f"{_LEARNT}.model_informed.cell:CellActor",
        weights=lambda config: {"ppo": recipes.for_one_cell(config)},
        learnt_policies=_learnt_tracker,
    ),
    "corridor": Family(
        heuristics=corridor.HEURISTICS,
        baselines=lambda task: ("oracle", "equal"),
        refused=lambda task: {"dinkelbach": "the paper's algorithm in each cell is 'uncoordinated'"},
        actor=f"{_LEARNT}.model_informed.corridor:CorridorActor",
        weights=lambda config: {
            "ppo": recipes.for_precoder("corridor", config),
            "ppo-local": recipes.for_precoder("corridor-local", config),
        },
    ),
    "queues": Family(
        heuristics=queues.HEURISTICS,
        baselines=lambda task: ("triage", "equal"),
        refused=lambda task: {
            "oracle": "no optimal policy is known; the best heuristic is 'triage', and the benchmark shows a bound"
        },
        actor=f"{_LEARNT}.model_informed.queues:QueueActor",
        weights=lambda config: {"ppo": recipes.for_precoder("queues", config)},
    ),
    "handover": Family(
        heuristics=handover.HEURISTICS,
        baselines=handover.baselines,
        dataset_reference=_handover_reference,
        refused=lambda task: {
            "equal": "its action is a cell and not a power allocation; the standard heuristic is 'a3'"
        },
        weights=_handover_weights,
    ),
    "scheduling": Family(
        heuristics=scheduling.HEURISTICS,
        baselines=scheduling.baselines,
        refused=scheduling.refused,
        dataset_reference=lambda task: "oracle" if task.config.has_optimum else "max-weight",
        actor=f"{_LEARNT}.model_informed.scheduling:SchedulingActor",
        weights=lambda config: {"ppo": recipes.SHIPPED / "scheduling"},
    ),
    "joint_scheduling": Family(
        heuristics=joint_scheduling.HEURISTICS,
        baselines=lambda task: ("contention-aware", "sus"),
        refused=lambda task: joint_scheduling.REFUSED,
        dataset_reference=lambda task: "max-weight",
        actor=f"{_LEARNT}.model_informed.joint_scheduling:JointSchedulingActor",
        weights=lambda config: {"ppo": recipes.SHIPPED / "jointscheduling"},
    ),
}


def of(config: TaskConfig) -> Family:
    return FAMILIES[config.KIND]


def actor_class(config: TaskConfig) -> Any:
    """The class of the family's model-informed network, or None. This imports torch."""
    actor = of(config).actor
    return None if actor is None else pkgutil.resolve_name(actor)
