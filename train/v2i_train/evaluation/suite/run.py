"""Runs the suite: a benchmark of all methods on each task, and then the aggregates."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from v2i_gym.errors import InputError, MissingExtraError, require_extra
from v2i_gym.tasks.metrics import Row
from v2i_train import rollout
from v2i_train.evaluation import agent_groups, curves
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.report import VERSION, Report
from v2i_train.evaluation.run import Setup
from v2i_train.evaluation.suite import aggregates, rivals, sections
from v2i_train.evaluation.suite.methods import ByTask, chosen_tasks, expanded
from v2i_train.evaluation.suite.protocol import BEST, SEED, STANDARD, STOCK, TASKS, learner_label
from v2i_train.progress import named_bars


@dataclass
class Suite:
    """The methods of a suite, and its list of benchmarks: one for each task."""

    labels: list[str]
    evaluation: Evaluation = field(default_factory=Evaluation)
    missing: list[str] = field(default_factory=list)
    """Why a method has no agent on a task."""
    notes: list[str] = field(default_factory=list)
    split: str = "test"

    @classmethod
    def of(
        cls, given: Any, tasks: Iterable[str] | None, episodes: int | None, split: str, command: str = ""
    ) -> "Suite":
        """Load every method for every task, so that a mistake shows before the first episode."""
        methods, passed_over = expanded({} if given is None else given)
        env_ids = chosen_tasks(tasks, methods)
        baselines, without_extra = _baselines()
        suite = cls([*methods, *baselines], Evaluation(command=command), notes=passed_over + without_extra, split=split)
        playing: set[str] = set()
        for env_id in env_ids:
            agents = {label: by_task[env_id] for label, by_task in baselines.items()}
            setup = Setup.of(env_id, agents, episodes, SEED, {}, split)
            for label, method in methods.items():
                suite._add(setup, label, method)
            if STOCK in baselines:  # The learners need the same extra.
                suite._add(setup, learner_label(env_id, suite.labels), {env_id: TASKS[env_id].learner})
            suite.evaluation.waiting.append(setup)
            playing.update(setup.groups)
        for label in methods:
            if label not in playing:
                raise InputError(next(text for text in suite.missing if text.startswith(f"{label} ")))
        for text in (*suite.notes, *suite.missing):
            warnings.warn(text, stacklevel=3)
        return suite

    def _add(self, setup: Setup, label: str, by_task: ByTask) -> None:
        if setup.env_id not in by_task:
            self.missing.append(f"{label} has no agent for {setup.env_id}")
            return
        try:
            setup.groups.update(agent_groups.load({label: by_task[setup.env_id]}, setup.request))
        except InputError as error:
            self.missing.append(f"{label} cannot play {setup.env_id}: {error}")

    @property
    def finished(self) -> list[Presentation]:
        return self.evaluation.finished

    @property
    def failures(self) -> list[str]:
        """Why a method has no score on a task."""
        return self.missing + self._failed_in_play()

    def _failed_in_play(self) -> list[str]:
        return [f"{agent} failed on {env_id} in {error}" for env_id, agent, error in self.evaluation.failures]

    def run(self, out: Path | None) -> None:
        """Play the tasks, as `Evaluation.run` does, and warn of each method that failed."""
        with named_bars(1 - 1e-9) as update:  # A task's shares of its episodes may add up to a hair under 1.
            self.evaluation.run(out, partial(_advance, update), self.report)
        for text in self._failed_in_play():
            warnings.warn(text, stacklevel=3)

    def report(self) -> Report:
        """The report on the finished tasks."""
        result = self.result()
        return Report("v2i-gym suite", result, sections.of(result, self.finished))

    def result(self) -> dict[str, Any]:
        """What `suite` returns."""
        results = [benchmark.result for benchmark in self.finished]
        notes = list(self.notes)
        not_played = [planned.name for planned in self.evaluation.waiting]
        if not_played:
            notes.append(f"The suite was stopped before {', '.join(not_played)}")
        aggregated = []
        for benchmark in self.finished:
            if why := _why_not_normalised(benchmark):
                env_id = benchmark.result["env"]
                notes.append(f"{env_id} is left out of every aggregate: {why}, so it has no normalised score")
            else:
                aggregated.append(benchmark)
        rows = [self._row(label, aggregated) for label in self.labels]
        has_published_episodes = all(result["episodes"] == TASKS[result["env"]].episodes for result in results)
        return {
            "version": VERSION,
            "command": self.evaluation.command,
            "not_played": not_played,
            "tasks": [result["env"] for result in results],
            "split": self.split,
            "published_protocol": self.split == "test" and has_published_episodes and not not_played,
            "aggregated_tasks": [one.result["env"] for one in aggregated],
            "methods": sorted(rows, key=lambda row: np.inf if row["iqm"] is None else -row["iqm"]),
            "best_learner": self._best_learner(),
            "failures": self.failures,
            "notes": notes,
            "benchmarks": results,
        }

    def _learner_label(self, benchmark: Presentation) -> str:
        return learner_label(benchmark.result["env"], self.labels)

    def _best_learner(self) -> Row:
        published = [TASKS[one.result["env"]] for one in self.finished]
        return {
            "agents": [task.learner for task in published],
            "kinds": [task.learner_kind for task in published],
            "scores": [_normalised(one, self._learner_label(one)) for one in self.finished],
        }

    def _row(self, label: str, aggregated: list[Presentation]) -> Row:
        row: Row = {"method": label, "scores": [_normalised(one, label) for one in self.finished]}
        row |= dict.fromkeys(("iqm", "iqm_interval", "mean", "mean_interval"))
        if aggregated and all(one.row_of(label) for one in self.finished):
            scores = aggregates.pooled([np.array(_normalised(one, label)) for one in aggregated])
            row |= {"iqm": float(aggregates.iqm(*scores)), "mean": float(aggregates.mean(*scores))}
            if all(_has_interval(one, label) for one in aggregated):
                terms = [one.ratio_terms[label] for one in aggregated]
                row |= aggregates.intervals(terms, rollout.seeds(SEED, "bootstrap", 1)[0])
        for benchmark in self.finished:
            for key, rival in rivals.labels_on(benchmark.result["env"], self.labels).items():
                row.setdefault(key, []).append(benchmark.difference(label, rival))
        row["curves"] = [curves.of_row(one.row_of(label)) for one in self.finished]
        row["warnings"] = []
        for benchmark in self.finished:
            if agent := benchmark.row_of(label):
                row["warnings"] += [f"on {benchmark.result['env']}, {text}" for text in agent["warnings"]]
        return row


def _advance(update: Callable[..., None], setup: Setup, name: str, episodes: float) -> None:
    """All agents of a task share one progress bar. What is worked out before they play has a bar of its own."""
    sources = [member.source for members in setup.groups.values() for member in members]
    if name in sources:
        update(setup.env_id, advance=episodes / (setup.episodes * len(sources)))
    else:
        update(f"{setup.env_id}, {name}", advance=episodes / setup.episodes)


def _baselines() -> tuple[dict[str, ByTask], list[str]]:
    """The methods that are always added, and a note if one cannot be."""
    found = {
        STANDARD: {env_id: task.standard for env_id, task in TASKS.items()},
        BEST: {env_id: task.best for env_id, task in TASKS.items()},
    }
    try:
        require_extra("rl", "torch", "safetensors")
    except MissingExtraError as error:
        return found, [f"{STOCK} is left out, as is the best shipped learner, because they need the extra rl: {error}"]
    return found | {STOCK: dict.fromkeys(TASKS, STOCK)}, []


def _why_not_normalised(benchmark: Presentation) -> str | None:
    """Why a task has no normalised score, or None if it has one."""
    if not benchmark.ratio_terms:
        return "it has no ratio to an optimum or a bound here"
    if not all(least.any() for _, least in benchmark.ratio_terms.values()):
        return "its optimum or bound costs nothing on these episodes"
    if not all(costs.any(axis=1).all() for costs, _ in benchmark.ratio_terms.values()):
        return "by luck, an agent loses nothing on these episodes"
    return None


def _has_interval(benchmark: Presentation, label: str) -> bool:
    """Whether the ratio behind a method's normalised score has an interval."""
    key = "interval" if benchmark.SCORE.key == "ratio_to_optimal" else "ratio_to_bound_interval"
    row = benchmark.row_of(label)
    return row is not None and row[key] is not None


def _normalised(benchmark: Presentation, label: str) -> list[float | None]:
    """Each training seed's score on one task, where 1 is the optimum or the bound. A missing task has none."""
    row = benchmark.row_of(label)
    if row is None:
        return []
    if not benchmark.ratio_terms:
        return [None] * len(row["members"])
    costs, least = benchmark.ratio_terms[label]
    return [float(least.sum() / cost.sum()) if least.any() and cost.any() else None for cost in costs]
