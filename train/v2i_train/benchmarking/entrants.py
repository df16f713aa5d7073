"""From the user's list of agents to rows of the table. A row pools runs that differ only in their training seed."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from v2i_agents import heuristics, recipes
from v2i_agents.agent import names_for, policy_for
from v2i_agents.policy import Policy
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.tasks.task import Task
from v2i_train.training.folder import Run

_FREE = {"seed": 0, "version": 0}  # Runs of one experiment may differ in these.


@dataclass(frozen=True, eq=False)
class Member:
    """One policy, and the run that trained it, if known."""

    source: str
    policy: Policy
    run: Run | None = None


def rows(agents: Iterable[Any] | Mapping[str, Any] | None, task: Task, seed: int) -> dict[str, list[Member]]:
    """The members of each row, by its label. All are loaded here, so that a mistake shows before any episode."""
    if agents is None:
        agents = heuristics.of(task).BASELINES
    if isinstance(agents, Mapping):
        table = {str(label): _pooled(str(label), given, task, seed) for label, given in agents.items()}
    else:
        table = _labelled(
            agents if isinstance(agents, Iterable) and not isinstance(agents, str) else [agents], task, seed
        )
    if not table or not all(table.values()):
        raise InputError(f"agents: give at least one, such as {', '.join(names_for(task))}")
    for label, members in table.items():
        if _repeats_a_seed(members):
            raise InputError(f"agent {label}: two of its runs have the same seed, and would count as independent")
    return table


def short_of(label: str, good: int, runs: int) -> str:
    """A row's label. The runs that survive may be the better ones, so every table must say that some are missing."""
    return label if good == runs else f"{label}, {runs - good} of {runs} runs failed"


def _repeats_a_seed(members: list[Member]) -> bool:
    seeds = [member.run.config.seed for member in members if member.run]
    return len(set(seeds)) < len(seeds)


def _pooled(label: str, given: Any, task: Task, seed: int) -> list[Member]:
    sources = given if isinstance(given, list | tuple) else [given]
    members = [member for source in sources for member in _members(source, task, seed)]
    groups = _by_experiment([member for member in members if member.run])
    if len(groups) > 1:
        raise InputError(
            f"agent {label}: {groups[0][0].source} and {groups[1][0].source} differ in more than their seed, "
            "so they cannot share a row; give each a label"
        )
    return members


def _labelled(agents: Iterable[Any], task: Task, seed: int) -> dict[str, list[Member]]:
    table: dict[str, list[Member]] = {}
    for source in agents:
        label, groups = _name(source), _by_experiment(_members(source, task, seed))
        if label in table:
            raise InputError(f"agent {label} is listed twice; from Python, a mapping of labels tells two apart")
        table |= {label: groups[0]} if len(groups) == 1 else {_pooled_name(group): group for group in groups}
    alone = [row[0] for row in table.values() if len(row) == 1 and row[0].source not in names_for(task)]
    return table | {
        _pooled_name(group): group for group in _by_experiment(alone) if len(group) > 1 and not _repeats_a_seed(group)
    }


def _name(source: Any) -> str:
    return (
        os.fspath(source)
        if isinstance(source, str | os.PathLike)
        else getattr(source, "__name__", type(source).__name__)
    )


def _pooled_name(group: list[Member]) -> str:
    return group[0].source + (f" and {len(group) - 1} more" if len(group) > 1 else "")


def _by_experiment(members: list[Member]) -> list[list[Member]]:
    groups: list[list[Member]] = []
    for member in members:
        if group := next((group for group in groups if all(_same_experiment(member, one) for one in group)), None):
            group.append(member)
        else:
            groups.append([member])
    return groups


def _same_experiment(one: Member, other: Member) -> bool:
    """Runs must agree on their files' content too, as far as both have recorded it."""
    if not (one.run and other.run):
        return one.source == other.source
    same_files = all(other.run.digests.get(name, digest) == digest for name, digest in one.run.digests.items())
    return same_files and vars(one.run.config) | _FREE == vars(other.run.config) | _FREE


def _runs_in(folder: Path) -> list[Path]:
    return sorted(path.parent for path in folder.glob("*/run.json") if not files.is_partial(path, folder))


def _members(source: Any, task: Task, seed: int) -> list[Member]:
    name = _name(source)
    if not isinstance(source, str | os.PathLike):
        return [Member(name, policy_for(source, task, seed))]
    if shipped := recipes.shipped(task.config).get(name if isinstance(source, str) else ""):
        return [Member(name, policy_for(source, task, seed), Run.read(shipped))]
    folder = Path(source).expanduser()
    if source in names_for(task) or not folder.is_dir():
        return [Member(name, policy_for(source, task, seed))]
    inside = [] if (folder / "policy.json").exists() else _runs_in(folder)
    members = [Member(str(path), policy_for(path, task, seed), Run.read(path)) for path in inside or [folder]]
    for member in members:
        if member.run and not member.run.finished:
            warnings.warn(f"{member.source} has not finished training; its best checkpoint so far plays", stacklevel=2)
    return members
