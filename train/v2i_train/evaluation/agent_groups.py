"""Loads the user's agents in groups. A group is a row of the table: runs that differ only in training seed."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from v2i_agents.adapters import external
from v2i_agents.adapters.description import Description, Request, describe, name_of, run_folder
from v2i_agents.adapters.wrapped_player import WrappedPlayer
from v2i_agents.built_in import baselines, names_for
from v2i_agents.policy import Policy
from v2i_gym.doubts import doubt, scoring
from v2i_gym.errors import InputError, unknown
from v2i_gym.tasks.task import Task
from v2i_train.evaluation import curves
from v2i_train.training.folder import Run


@dataclass(frozen=True, eq=False)
class LoadedAgent:
    """One policy, and the run that trained it, if known."""

    source: str
    policy: Policy | WrappedPlayer
    run: Run | None
    doubts: list[str]
    """The warnings about it, from its loading and then from its episodes."""
    is_oracle: bool
    learning_curve: curves.LearningCurve | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords that it was made with, as plain data."""
    origin: dict[str, Any] = field(default_factory=dict)
    """Where it came from, as plain data: its `kind` and `name`, and any `sha256`, `factory` and `wrappers`."""


Groups = dict[str, list[LoadedAgent]]  # The members of each row, by its label.
Options = Mapping[str, Mapping[str, Any]]  # The keywords of each agent, by its label.


def load(agents: Iterable[Any] | Mapping[str, Any] | None, request: Request, options: Options | None = None) -> Groups:
    """Load the agents, and return each group by its label. Any mistake shows here, before an episode is run."""
    if agents is None:
        agents = baselines(request.task)
    if isinstance(agents, Mapping):
        given = {str(label): sources for label, sources in agents.items()}
        requests = _requests(list(given), request, options or {})
        by_label = {label: _labelled_group(label, sources, requests[label]) for label, sources in given.items()}
    else:
        listed = list(agents) if isinstance(agents, Iterable) and not isinstance(agents, str) else [agents]
        requests = _requests([name_of(source) for source in listed], request, options or {})
        by_label = _groups_by_name(listed, requests, request.task)
    if not by_label or not all(by_label.values()):
        raise InputError(f"agents: give at least one, such as {', '.join(names_for(request.task))}")
    for label, members in by_label.items():
        if _repeats_a_seed(members):
            raise InputError(f"agent {label}: two of its runs have the same seed, and would count as independent")
    return by_label


def run_of(source: Any, task: Task) -> Run | None:
    """The training run behind the name of a shipped agent or the path of a run's folder, if it is either."""
    folder = run_folder(source, task)
    return Run.read(folder) if folder else None


def label_with_failures(label: str, succeeded: int, runs: int) -> str:
    """Add the number of failed runs to a label, since the runs that succeeded may be a biased sample."""
    return label if succeeded == runs else f"{label}, {runs - succeeded} of {runs} runs failed"


def _requests(labels: list[str], request: Request, options: Options) -> dict[str, Request]:
    """The request for each label, with that agent's options."""
    example = 'as in {"fractional": {"exponent": 0.5}}'
    if not isinstance(options, Mapping):
        raise InputError(f"options: give each agent's label with its keywords, {example}")
    for label, keywords in options.items():
        if label not in labels:
            raise InputError(f"options: {unknown('agent', str(label), labels)}")
        if not isinstance(keywords, Mapping):
            raise InputError(f"options: give {label} its keywords by name, {example}")
    return {label: replace(request, options=dict(options.get(label, {}))) for label in labels}


def _repeats_a_seed(members: list[LoadedAgent]) -> bool:
    seeds = [member.run.config.seed for member in members if member.run]
    return len(set(seeds)) < len(seeds)


def _labelled_group(label: str, given: Any, request: Request) -> list[LoadedAgent]:
    """Load the runs that the user put under one label, and check that they can be pooled."""
    sources = given if isinstance(given, list | tuple) else [given]
    members = []
    for source, own_request in zip(sources, _for_each_seed(label, request, len(sources)), strict=True):
        members += _load_source(source, own_request)
    groups = _by_experiment([member for member in members if member.run])
    if len(groups) > 1:
        raise InputError(
            f"agent {label}: {groups[0][0].source} and {groups[1][0].source} differ in more than their seed, "
            "so they cannot share a row; give each a label"
        )
    return members


def _for_each_seed(label: str, request: Request, count: int) -> list[Request]:
    """The training seeds of a row share their options, but each zip has its own `statistics`."""
    if "statistics" not in request.options:
        return [request] * count
    given = request.options["statistics"]
    files = given if isinstance(given, list | tuple) else [given]
    if len(files) != count:
        raise InputError(f"agent {label}: statistics must list one file for each of its {count} zips, in their order")
    return [replace(request, options=request.options | {"statistics": file}) for file in files]


def _groups_by_name(agents: list[Any], requests: dict[str, Request], task: Task) -> Groups:
    """Label each agent by its name. Listed runs of one experiment also get a pooled row."""
    by_label: Groups = {}
    for source in agents:
        label = name_of(source)
        experiments = _by_experiment(_load_source(source, requests[label]))
        if label in by_label:
            raise InputError(f"agent {label} is listed twice; from Python, a mapping of labels tells two apart")
        if len(experiments) == 1:
            by_label[label] = experiments[0]
        else:
            by_label |= {_pooled_name(group): group for group in experiments}

    alone = [group[0] for group in by_label.values() if len(group) == 1 and _may_be_pooled(group[0], task)]
    for group in _by_experiment(alone):
        if len(group) > 1 and not _repeats_a_seed(group):
            by_label[_pooled_name(group)] = group
    return by_label


def _may_be_pooled(member: LoadedAgent, task: Task) -> bool:
    """Runs under wrappers are pooled only where the user says so, since their wrappers may differ."""
    return member.source not in names_for(task) and not isinstance(member.policy, WrappedPlayer)


def _pooled_name(group: list[LoadedAgent]) -> str:
    return group[0].source + (f" and {len(group) - 1} more" if len(group) > 1 else "")


def _by_experiment(members: list[LoadedAgent]) -> list[list[LoadedAgent]]:
    """Group the agents whose runs differ only in their seed."""
    groups: list[list[LoadedAgent]] = []
    for member in members:
        for group in groups:
            if all(_same_experiment(member, other) for other in group):
                group.append(member)
                break
        else:
            groups.append([member])
    return groups


def _same_experiment(one: LoadedAgent, other: LoadedAgent) -> bool:
    """Whether two runs differ only in their seed. Input files must match too, where both runs recorded a hash."""
    if not (one.run and other.run):
        return one.source == other.source
    same_files = all(other.run.digests.get(name, digest) == digest for name, digest in one.run.digests.items())
    same_config = one.run.experiment == other.run.experiment
    return same_files and same_config


def _load_source(source: Any, request: Request) -> list[LoadedAgent]:
    """Load one entry of the user's list. A folder of runs or a stock baseline gives several agents."""
    doubts: list[str] = []
    with scoring(request.task, doubts):
        description = describe(source, request)
    if not description.training_seeds:
        is_folder = description.kind == "run" and not description.is_from_make
        return [_loaded(str(description.agent) if is_folder else name_of(source), description, doubts)]
    members = []
    for folder in description.training_seeds:
        name = f"{description.agent}/{folder.name}" if description.kind == "built-in" else str(folder)
        members.append(_loaded(name, description.for_training_seed(folder), list(doubts)))
    return members


def _loaded(source: str, description: Description, doubts: list[str]) -> LoadedAgent:
    is_bare = description.env is None
    with scoring(description.request.task, doubts):
        policy = external.policy_of(description) if is_bare else WrappedPlayer(description)
        run = Run.read(description.run_folder) if description.run_folder else None
        if run and not run.finished:
            doubt(f"{source} has not finished training; its best checkpoint so far is used")
        if run and run.has_modified_sb3:
            doubt(
                f"{source} was trained, wholly or in part, by release 0.5.0 or before, which modified SB3's algorithm "
                "for its policy"
            )
        curve = curves.of_agent(description.given_as, run)
    is_oracle = is_bare and description.kind == "built-in" and description.agent == "oracle"
    options = {name: _plain(value) for name, value in description.request.options.items()}
    return LoadedAgent(source, policy, run, doubts, is_oracle, curve, options, description.origin)


def _plain(value: Any) -> Any:
    """An option's value as JSON can hold it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
