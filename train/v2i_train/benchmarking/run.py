"""One benchmark: all the agents through the same episodes of one task."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Settings
from v2i_gym.settings.config import plain
from v2i_gym.settings.table import Table
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.metrics import Metrics, Row, ratio
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.benchmarking import entrants, scores
from v2i_train.benchmarking.entrants import Member
from v2i_train.benchmarking.families import presentation_of
from v2i_train.benchmarking.presentation import ENOUGH_EPISODES, Presentation
from v2i_train.rollout import PolicyError, Rollout
from v2i_train.training.config import Seed

Agents = Iterable[Any] | Mapping[str, Any] | None  # None is the task's two baselines.
Progress = Callable[[str, float], None]  # Is told who has played how many more episodes.


@dataclass(frozen=True)
class Episodes(Settings):
    """Which episodes a benchmark plays."""

    episodes: Count
    seed: Seed


@dataclass(frozen=True)
class Benchmark:
    """An entry of `results.json`, and how to show it."""

    result: dict[str, Any]
    presentation: Presentation


@dataclass(frozen=True)
class Setup:
    """A benchmark with its task made and its agents loaded, so that a mistake shows before any episode."""

    env_id: str
    settings: dict[str, Any]
    task: Task
    table: dict[str, list[Member]]
    episodes: int
    seed: int

    @classmethod
    def of(cls, env_id: str, agents: Agents, episodes: int, seed: int, settings: Mapping[str, Any]) -> "Setup":
        episodes, seed = asdict(Episodes(episodes, seed)).values()
        task = task_named(env_id, settings)
        rollout.check_size(task, episodes)
        table = entrants.rows(agents, task, rollout.seeds(seed, "agent", 1)[0])
        recorded = plain(dict(settings))
        if isinstance(task.config.gain_map, Table) and "gain_map" in recorded:
            recorded["gain_map"] = f"<table {task.config.gain_map.digest:.8}>"  # It may have thousands of rows.
        return cls(env_id, recorded, task, table, episodes, seed)

    def play(
        self, varied: Iterable[str] = (), progress: Progress = lambda source, episodes: None
    ) -> tuple[Benchmark | None, dict[str, PolicyError]]:
        """The benchmark of the agents that play to the end, if any do, and the others' errors.

        `varied` are the settings in which it differs from the other sections of its report.
        """
        episode_seeds = rollout.seeds(self.seed, "benchmark", self.episodes)
        metrics = self.task.metrics(episode_seeds)
        table, played, failures = _play_all(self.task, metrics, self.table, progress)
        if not table:
            return None, failures
        metrics.prepare(partial(progress, "the bound"))
        figures = _Figures(metrics, table, played, rollout.seeds(self.seed, "bootstrap", 1)[0])
        ranked = sorted(table, key=lambda label: figures.sums(label).mean())
        rows = [figures.row(label) for label in ranked]
        result = {
            "env": self.env_id,
            "settings": self.settings,
            "varied": {name: self.settings[name] for name in varied},
            "config": plain(self.task.config),
            "digests": self.task.config.digests(),
            "seed": self.seed,
            "episodes": self.episodes,
            **metrics.facts(),
            "agents": rows,
            "differences": [figures.difference(*pair) for pair in itertools.combinations(ranked, 2)],
            "failed_agents": {name: str(error) for name, error in failures.items()},
            "episode_rows": figures.episode_rows(episode_seeds),
        }
        presentation = presentation_of(metrics)(result)
        for warning in filter(None, [presentation.warning(), presentation.interval_warning()]):
            warnings.warn(warning, stacklevel=4)
        return Benchmark(result, presentation), failures


class _Figures:
    """From rollouts to the rows of a result."""

    def __init__(
        self, metrics: Metrics, table: dict[str, list[Member]], played: dict[Member, Rollout], seed: int
    ) -> None:
        self._metrics, self._table, self._played, self._seed = metrics, table, played, seed
        self._score, self._rare_events = metrics.SCORE, presentation_of(metrics).RARE_EVENTS
        self._terms = {
            member: {self._score: metrics.score(one.record), **metrics.other_measures(one.record)}
            for member, one in played.items()
        }
        # A measure's denominator follows from the episodes, and is the same for every agent.
        self._bottoms = {name: bottom for name, (_, bottom) in next(iter(self._terms.values())).items()}

    def sums(self, label: str, measure: str | None = None) -> Array:
        """(training seeds, episodes): the numerators of a measure, by default the score."""
        return np.array([self._terms[member][measure or self._score][0] for member in self._table[label]])

    def _interval(self, measure: str, own: Array, rival: Array | None = None) -> list[float] | None:
        if self._metrics.episodes_are_identical():
            return None
        rare, bottom = self._rare_events, self._bottoms[measure]
        if measure in rare and rival is None:
            return scores.gamma_interval(own, bottom, rare[measure].highest_rate)
        interval = scores.interval(own, bottom, self._seed, rival)
        # Where events are rare, episodes that all agree do so by chance, and do not show that the figure is exact.
        return None if rare and interval and math.isclose(*interval) else interval

    def _too_few_episodes(self, label: str) -> dict[str, int]:
        """The rare events that too few of an agent's episodes have for an interval, and how many have each."""
        if self._metrics.episodes_are_identical():
            return {}
        rare = self._rare_events
        counts = {
            event.name: scores.episodes_with_event(self.sums(label, measure))
            for measure, event in rare.items()
            if measure in self._bottoms and self._bottoms[measure].any()
        }
        if self._score in rare:
            # Two agents may each have the event often, and yet differ in few episodes. Each pair is named once.
            for rival in itertools.takewhile(lambda other: other != label, self._table):
                own, theirs = self.sums(label), self.sums(rival)
                often = min(map(scores.episodes_with_event, (own, theirs))) >= ENOUGH_EPISODES
                if often and (differing := np.count_nonzero(own.mean(axis=0) - theirs.mean(axis=0))):
                    counts[f"a score that differs from that of {rival}"] = int(differing)
        return {event: count for event, count in counts.items() if count < ENOUGH_EPISODES}

    def _summary(self, played: Rollout) -> Row:
        return {**self._metrics.summary(played.record), "mean_return": played.mean_return}

    def row(self, label: str) -> Row:
        members, row = self._table[label], dict[str, Any](agent=label)
        for measure, bottom in self._bottoms.items():
            row[measure] = ratio(self.sums(label, measure).mean(axis=0).sum(), bottom.sum())
            interval = self._interval(measure, self.sums(label, measure))
            row.setdefault("interval", interval)
            if len(self._bottoms) > 1:
                row[f"{measure}_interval"] = interval
        if self._rare_events:
            row["too_few_episodes"] = self._too_few_episodes(label)
        pooled = Rollout.joined([self._played[member] for member in members])
        return row | {
            **self._summary(pooled),
            "decision_s": pooled.decision_s,
            "members": [self._member(member) for member in members],
            **self._metrics.curves(pooled.record),
        }

    def _member(self, member: Member) -> dict[str, Any]:
        run, (top, bottom) = member.run, self._terms[member][self._score]
        training = run and {"env": run.config.env, "seed": run.config.seed, "curve": run.curve}
        return {"source": member.source, self._score: ratio(top.sum(), bottom.sum()), "training": training}

    def difference(self, better: str, worse: str) -> dict[str, Any]:
        own, rival = self.sums(better), self.sums(worse)
        return {
            "agent": better,
            "rival": worse,
            "difference": ratio(own.mean(axis=0).sum() - rival.mean(axis=0).sum(), self._bottoms[self._score].sum()),
            "interval": self._interval(self._score, own, rival),
        }

    def episode_rows(self, episode_seeds: list[int]) -> list[Row]:
        """Each member's once, under the first label that it has."""
        labels: dict[Member, str] = {}
        for label, members in self._table.items():
            labels |= {member: label for member in members if member not in labels}
        return [
            {"agent": label, "source": member.source, "episode": episode, "episode_seed": episode_seed}
            | {name: ratio(top[episode], bottom[episode]) for name, (top, bottom) in self._terms[member].items()}
            | self._summary(self._played[member].episode(episode))
            for member, label in labels.items()
            for episode, episode_seed in enumerate(episode_seeds)
        ]


def _play_all(
    task: Task, metrics: Metrics, table: dict[str, list[Member]], progress: Progress
) -> tuple[dict[str, list[Member]], dict[Member, Rollout], dict[str, PolicyError]]:
    """The rows without the members that fail, each member's rollout, and each failure by its agent's label."""
    played: dict[Member, Rollout] = {}
    failed: set[Member] = set()
    failures: dict[str, PolicyError] = {}
    left: dict[str, list[Member]] = {}
    for label, members in table.items():
        for number, member in enumerate(members, 1):
            if member in played or member in failed:
                continue
            try:
                played[member] = rollout.play(task, metrics, member.policy, partial(progress, member.source))
            except PolicyError as error:
                failed.add(member)
                failures[label if len(members) == 1 else f"{label} (run {number}, {member.source})"] = error
        if good := [member for member in members if member in played]:
            left[entrants.short_of(label, len(good), len(members))] = good
    return left, played, failures


def raise_failures(failures: Mapping[str, PolicyError]) -> None:
    """Raise one error that names every agent that failed, if any did. Its cause is the first one's own."""
    if failures:
        message = "; ".join(f"agent {name} failed in {error}" for name, error in failures.items())
        raise InputError(message) from next(iter(failures.values())).__cause__
