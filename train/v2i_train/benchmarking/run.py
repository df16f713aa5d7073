"""One benchmark: every agent is evaluated on the same episodes of one task (common random numbers)."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from v2i_agents.agent import Request
from v2i_gym.arrays import Array
from v2i_gym.doubts import scoring
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Settings
from v2i_gym.settings.config import plain
from v2i_gym.settings.presets import spec_of
from v2i_gym.settings.table import Table
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.metrics import Metrics, Row, Terms, ratio
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.benchmarking import agent_groups, scores
from v2i_train.benchmarking.agent_groups import LoadedAgent
from v2i_train.benchmarking.presentation import Presentation
from v2i_train.families import presentation_of
from v2i_train.rollout import PolicyError, Rollout
from v2i_train.training.config import Seed

Agents = Iterable[Any] | Mapping[str, Any] | None  # None is the task's two baselines.
Progress = Callable[[str, float], None]  # Called with an agent's name and the episodes it has just finished.


@dataclass(frozen=True)
class Episodes(Settings):
    """The number of episodes in a benchmark, and the seed that they are derived from."""

    episodes: Count = 100
    seed: Seed = 0


@dataclass(frozen=True)
class Setup:
    """A benchmark that is ready to run: its task is made, its agents are loaded, and its input is checked."""

    env_id: str
    settings: dict[str, Any]
    request: Request
    groups: dict[str, list[LoadedAgent]]
    episodes: int
    seed: int

    @classmethod
    def of(cls, env_id: str, agents: Agents, episodes: int, seed: int, settings: Mapping[str, Any]) -> "Setup":
        episodes, seed = asdict(Episodes(episodes, seed)).values()
        task = task_named(env_id, settings)
        rollout.check_size(task, episodes)
        request = Request(task, rollout.seeds(seed, "agent", 1)[0], spec_of(env_id, settings))
        groups = agent_groups.load(agents, request)
        recorded = plain(dict(settings))
        if isinstance(task.config.gain_map, Table) and "gain_map" in recorded:
            recorded["gain_map"] = f"<table {task.config.gain_map.digest:.8}>"  # It may have thousands of rows.
        return cls(env_id, recorded, request, groups, episodes, seed)

    @property
    def task(self) -> Task:
        return self.request.task

    def run(
        self, varied: Iterable[str] = (), progress: Progress = lambda source, episodes: None
    ) -> tuple[Presentation | None, dict[str, PolicyError]]:
        """Evaluate the agents. Returns the benchmark, or None if every agent failed, and the failed agents' errors.

        `varied` names the settings in which this benchmark differs from the others in the same report.
        """
        episode_seeds = rollout.seeds(self.seed, "benchmark", self.episodes)
        metrics = self.task.metrics(episode_seeds)
        groups, rollouts, failures = _evaluate_all(self.task, metrics, self.groups, progress)
        if not groups:
            return None, failures
        metrics.prepare(partial(progress, "the bound"))
        statistics = _Statistics(metrics, groups, rollouts, rollout.seeds(self.seed, "bootstrap", 1)[0])
        ranked = sorted(groups, key=lambda label: statistics.sums(label).mean())
        result = {
            "env": self.env_id,
            "settings": self.settings,
            "varied": {name: self.settings[name] for name in varied},
            "config": plain(self.task.config),
            "digests": self.task.config.digests(),
            "seed": self.seed,
            "episodes": self.episodes,
            **metrics.facts(),
            "agents": [statistics.row(label) for label in ranked],
            "differences": [statistics.difference(*pair) for pair in itertools.combinations(ranked, 2)],
            "failed_agents": {name: str(error) for name, error in failures.items()},
            "episode_rows": statistics.episode_rows(episode_seeds),
        }
        presentation = presentation_of(metrics)(result)
        presentation.ratio_terms = {label: statistics.ratio_terms(label) for label in ranked}
        for row in result["agents"]:
            for text in presentation.doubts(row):
                row["warnings"].append(text)
                warnings.warn(f"{row['agent']}: {text}", stacklevel=4)
        own = presentation.all_warnings()
        for text in own:
            warnings.warn(text, stacklevel=4)
        result["warnings"] = [*self.task.params.pitfalls().values(), *own]  # Making the task gave the first.
        return presentation, failures


class _Statistics:
    """Computes the rows of a result from the rollouts: metrics, confidence intervals and paired differences."""

    def __init__(
        self, metrics: Metrics, groups: dict[str, list[LoadedAgent]], rollouts: dict[LoadedAgent, Rollout], seed: int
    ) -> None:
        self._metrics, self._groups, self._rollouts, self._seed = metrics, groups, rollouts, seed
        self._score, self._shown = metrics.SCORE, presentation_of(metrics)
        self._rare_events = self._shown.RARE_EVENTS
        self._terms = {
            member: {self._score: metrics.score(one.record), **metrics.other_measures(one.record)}
            for member, one in rollouts.items()
        }
        self._measures = list(next(iter(self._terms.values())))

    def sums(self, label: str, measure: str | None = None) -> Array:
        """Return a measure's numerators, by default the score's, with the shape (training seeds, episodes)."""
        return np.array([self._terms[member][measure or self._score][0] for member in self._groups[label]])

    def _denominators(self, label: str, measure: str) -> Array:
        """Return a measure's denominators, (episodes,). Most follow from the episodes alone, and not from the agent."""
        by_seed = np.array([self._terms[member][measure][1] for member in self._groups[label]])
        return np.asarray(by_seed[0] if np.all(by_seed == by_seed[0]) else by_seed.mean(axis=0))

    def ratio_terms(self, label: str) -> Terms:
        """Return the agent's costs (training seeds, episodes), and those of the optimum or else the bound."""
        measure = self._score if self._score == "ratio_to_optimal" else "ratio_to_bound"
        return self.sums(label, measure), self._denominators(label, measure)

    def _interval(self, label: str, measure: str, rival: Array | None = None) -> list[float] | None:
        if self._metrics.episodes_are_identical():
            return None
        rare, own, denominator = self._rare_events, self.sums(label, measure), self._denominators(label, measure)
        if measure in rare and rival is None:
            return scores.gamma_interval(own, denominator, rare[measure].highest_rate)
        lowest = -math.inf
        if rival is None:
            lowest = 1.0 if measure.startswith("ratio_") else 0.0
        interval = scores.interval(own, denominator, self._seed, rival, lowest)
        if not rare or interval is None or not math.isclose(*interval):
            return interval
        # Where events are rare, episodes that all agree do so by chance. Only the oracle's ratio to optimal is exact.
        return interval if self._is_oracle(label) and measure == "ratio_to_optimal" and rival is None else None

    def _is_oracle(self, label: str) -> bool:
        return all(member.is_oracle for member in self._groups[label])

    def _too_few_episodes(self, label: str) -> dict[str, int]:
        """Return the rare events that occur in too few episodes for an interval, each with its number of episodes."""
        if self._metrics.episodes_are_identical():
            return {}
        rare = self._rare_events
        counts = {
            event.name: scores.episodes_with_event(self.sums(label, measure))
            for measure, event in rare.items()
            if event.name and measure in self._measures and self._denominators(label, measure).any()
        }
        if self._shown.REGRET and not self._is_oracle(label):
            counts["regret"] = scores.episodes_with_event(self.sums(label) > self._denominators(label, self._score))
        if self._score in rare:
            # Two agents may each have the event often, and yet differ in few episodes. Each pair is named once.
            for rival in itertools.takewhile(lambda other: other != label, self._groups):
                own, theirs = self.sums(label), self.sums(rival)
                often = min(map(scores.episodes_with_event, (own, theirs))) >= self._shown.ENOUGH_EPISODES
                if often and (differing := np.count_nonzero(own.mean(axis=0) - theirs.mean(axis=0))):
                    counts[f"a score that differs from that of {rival}"] = int(differing)
        return {event: count for event, count in counts.items() if count < self._shown.ENOUGH_EPISODES}

    def _summary(self, one: Rollout) -> Row:
        return {**self._metrics.summary(one.record), "mean_return": one.mean_return}

    def row(self, label: str) -> Row:
        members, row = self._groups[label], dict[str, Any](agent=label)
        for measure in self._measures:
            denominator = self._denominators(label, measure)
            row[measure] = ratio(self.sums(label, measure).mean(axis=0).sum(), denominator.sum())
            interval = self._interval(label, measure)
            row.setdefault("interval", interval)
            if len(self._measures) > 1:
                row[f"{measure}_interval"] = interval
        if self._rare_events:
            row["too_few_episodes"] = self._too_few_episodes(label)
        pooled = Rollout.joined([self._rollouts[member] for member in members])
        return row | {
            "score": row[self._score],
            "acts_on": getattr(members[0].policy, "acts_on", "whole"),
            "warnings": list(dict.fromkeys(text for member in members for text in member.doubts)),
            **self._summary(pooled),
            "decision_s": pooled.decision_s,
            "members": [self._member(member) for member in members],
            **self._metrics.curves(pooled.record),
        }

    def _member(self, member: LoadedAgent) -> dict[str, Any]:
        run, (numerator, denominator) = member.run, self._terms[member][self._score]
        training = run and {
            "env": run.config.env,
            "seed": run.config.seed,
            "policy": run.config.policy,
            "curve": run.curve,
        }
        return {"source": member.source, self._score: ratio(numerator.sum(), denominator.sum()), "training": training}

    def difference(self, better: str, worse: str) -> dict[str, Any]:
        own, rival = self.sums(better), self.sums(worse)
        return {
            "agent": better,
            "rival": worse,
            "difference": ratio(
                own.mean(axis=0).sum() - rival.mean(axis=0).sum(), self._denominators(better, self._score).sum()
            ),
            "interval": self._interval(better, self._score, rival),
        }

    def episode_rows(self, episode_seeds: list[int]) -> list[Row]:
        """Return a row for each agent and episode. An agent in several groups is listed under the first only."""
        labels: dict[LoadedAgent, str] = {}
        for label, members in self._groups.items():
            labels |= {member: label for member in members if member not in labels}
        return [
            {"agent": label, "source": member.source, "episode": episode, "episode_seed": episode_seed}
            | {name: ratio(*(term[episode] for term in terms)) for name, terms in self._terms[member].items()}
            | self._summary(self._rollouts[member].episode(episode))
            for member, label in labels.items()
            for episode, episode_seed in enumerate(episode_seeds)
        ]


def _evaluate_all(
    task: Task, metrics: Metrics, groups: dict[str, list[LoadedAgent]], progress: Progress
) -> tuple[dict[str, list[LoadedAgent]], dict[LoadedAgent, Rollout], dict[str, PolicyError]]:
    """Evaluate each agent once. Returns the groups without the failed agents, the rollouts, and the errors."""
    rollouts: dict[LoadedAgent, Rollout] = {}
    attempted: set[LoadedAgent] = set()
    failures: dict[str, PolicyError] = {}
    remaining: dict[str, list[LoadedAgent]] = {}
    for label, members in groups.items():
        for number, member in enumerate(members, 1):
            if member in attempted:
                continue
            attempted.add(member)
            try:
                with scoring(task, member.doubts):
                    rollouts[member] = rollout.play(task, metrics, member.policy, partial(progress, member.source))
            except PolicyError as error:
                failures[label if len(members) == 1 else f"{label} (run {number}, {member.source})"] = error
        if succeeded := [member for member in members if member in rollouts]:
            remaining[agent_groups.label_with_failures(label, len(succeeded), len(members))] = succeeded
    return remaining, rollouts, failures


def raise_failures(failures: Mapping[str, PolicyError]) -> None:
    """If any agent failed, raise one error that names them all, chained to the first agent's exception."""
    if failures:
        message = "; ".join(f"agent {name} failed in {error}" for name, error in failures.items())
        raise InputError(message) from next(iter(failures.values())).__cause__
