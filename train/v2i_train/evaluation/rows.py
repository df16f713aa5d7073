"""The rows of a benchmark's result, from the agents' rollouts: metrics, confidence intervals and paired differences."""

import math
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.metrics import Metrics, Row, Terms, ratio
from v2i_train.evaluation import scores
from v2i_train.evaluation.agent_groups import Groups, LoadedAgent
from v2i_train.evaluation.presentation import FEW_EFFECTIVE_EPISODES, Presentation
from v2i_train.rollout import Rollout


class Statistics:
    """The statistics of agents that played the same episodes.

    A measure, such as the score, has a numerator and a denominator for each episode, and its value is the ratio of
    their totals. A label names a group, which is one row: an agent, or several training seeds of one.
    """

    def __init__(
        self,
        metrics: Metrics,
        presentation: type[Presentation],
        groups: Groups,
        rollouts: dict[LoadedAgent, Rollout],
        bootstrap_seed: int,
        fewest_episodes: int,
    ) -> None:
        """With fewer episodes than `fewest_episodes`, the task gives no interval."""
        self._metrics = metrics
        self._presentation = presentation
        self._groups = groups
        self._rollouts = rollouts
        self._bootstrap_seed = bootstrap_seed
        self._fewest_episodes = fewest_episodes
        self._score = metrics.SCORE
        self._terms = {
            member: {self._score: metrics.score(played.record), **metrics.other_measures(played.record)}
            for member, played in rollouts.items()
        }
        self._measures = list(next(iter(self._terms.values())))  # All agents have the same, the score first.

    def ranked(self) -> list[str]:
        """The labels, with the best score first."""
        return sorted(self._groups, key=lambda label: self._numerators(label, self._score).mean())

    def row(self, label: str) -> Row:
        """A group's entry in the result's `agents`."""
        members = self._groups[label]
        row: Row = {"agent": label}
        for measure in self._measures:
            row[measure] = ratio(self._total(label, measure), self._denominators(label, measure).sum())
            interval = self._interval(label, measure)
            if measure == self._score:
                row["interval"] = interval
            if len(self._measures) > 1:
                row[f"{measure}_interval"] = interval
        if row["interval"] is None:
            row["no_interval_reason"] = self._why_no_interval(label)
        row["effective_episodes"] = self._effective_episodes(label)
        if self._presentation.RARE_EVENTS:
            row["too_few_episodes"] = self._too_few_episodes(label)
        pooled = Rollout.joined([self._rollouts[member] for member in members])
        return row | {
            "score": row[self._score],
            "acts_on": getattr(members[0].policy, "acts_on", "whole"),
            "options": _shared_options(members),
            "warnings": list(dict.fromkeys(text for member in members for text in member.doubts)),
            **self._summary(pooled),
            "decision_s": pooled.decision_s,
            "members": [self._member(member) for member in members],
            **self._metrics.curves(pooled.record),
        }

    def difference(self, label: str, rival: str) -> Row:
        """One group's score minus another's on the same episodes, as an entry in the result's `differences`."""
        excess = self._total(label, self._score) - self._total(rival, self._score)
        pair: Row = {
            "agent": label,
            "rival": rival,
            "difference": ratio(excess, self._denominators(label, self._score).sum()),
            "interval": self._difference_interval(label, rival),
        }
        if pair["interval"] is None:
            pair["no_interval_reason"] = self._why_no_interval(label)
        return pair

    def episode_rows(self, episode_seeds: list[int]) -> list[Row]:
        """A row for each agent and episode. An agent in several groups is listed under the first only."""
        labels: dict[LoadedAgent, str] = {}
        for label, members in self._groups.items():
            for member in members:
                labels.setdefault(member, label)

        rows = []
        for member, label in labels.items():
            for episode, episode_seed in enumerate(episode_seeds):
                row: Row = {"agent": label, "source": member.source, "episode": episode, "episode_seed": episode_seed}
                for measure, (numerators, denominators) in self._terms[member].items():
                    row[measure] = ratio(numerators[episode], denominators[episode])
                rows.append(row | self._summary(self._rollouts[member].episode(episode)))
        return rows

    def ratio_terms(self) -> dict[str, Terms]:
        """Each group's costs (training seeds, episodes), and those of the optimum or else the bound (episodes,).

        It is empty if the task is scored against neither, and so has no normalised score.
        """
        if self._score == "ratio_to_optimal":
            measure = "ratio_to_optimal"
        elif "ratio_to_bound" in self._measures:
            measure = "ratio_to_bound"
        else:
            return {}
        return {label: (self._numerators(label, measure), self._denominators(label, measure)) for label in self._groups}

    def _numerators(self, label: str, measure: str) -> Array:
        """A measure's numerators, (training seeds, episodes)."""
        return np.array([self._terms[member][measure][0] for member in self._groups[label]])

    def _denominators(self, label: str, measure: str) -> Array:
        """A measure's denominators, (episodes,). Most follow from the episodes alone, and not from the agent."""
        by_seed = np.array([self._terms[member][measure][1] for member in self._groups[label]])
        if np.all(by_seed == by_seed[0]):
            return np.asarray(by_seed[0])
        return np.asarray(by_seed.mean(axis=0))

    def _total(self, label: str, measure: str) -> float:
        """A measure's numerator: the sum over the episodes of the mean over the training seeds."""
        total: float = self._numerators(label, measure).mean(axis=0).sum()
        return total

    def _interval(self, label: str, measure: str) -> list[float] | None:
        """The 95% interval of a measure, if the episodes give one."""
        if self._why_none_on_the_task():
            return None
        numerators = self._numerators(label, measure)
        denominators = self._denominators(label, measure)
        if highest_rate := self._presentation.RARE_EVENTS.get(measure):
            return scores.gamma_interval(numerators, denominators, highest_rate)
        lowest = self._presentation.LOWEST_RATIO if measure.startswith("ratio_") else 0.0
        interval = scores.interval(numerators, denominators, self._bootstrap_seed, lowest=lowest)
        if measure == "ratio_to_optimal" and self._is_oracle(label):
            return interval  # It is exactly 1 in every episode.
        return self._unless_by_chance(interval)

    def _difference_interval(self, label: str, rival: str) -> list[float] | None:
        """The 95% interval of the difference between two scores, if the episodes give one."""
        if self._why_none_on_the_task():
            return None
        own = self._numerators(label, self._score)
        theirs = self._numerators(rival, self._score)
        interval = scores.interval(own, self._denominators(label, self._score), self._bootstrap_seed, theirs)
        return self._unless_by_chance(interval)

    def _unless_by_chance(self, interval: list[float] | None) -> list[float] | None:
        """Where events are rare, episodes that all agree do so by chance, so an interval of no width is dropped."""
        if self._presentation.RARE_EVENTS and interval is not None and math.isclose(*interval):
            return None
        return interval

    def _is_oracle(self, label: str) -> bool:
        return all(member.is_oracle for member in self._groups[label])

    def _why_none_on_the_task(self) -> str | None:
        """Why these episodes give no agent an interval, if they do not."""
        episodes = sum(map(len, self._metrics.batches))
        if self._metrics.episodes_are_identical():
            return "all the episodes are the same one"
        if episodes < self._fewest_episodes:
            return (
                f"on this task a few rare episodes cost far more than the rest, and {episodes} are likely to lack "
                f"them; run at least {self._fewest_episodes}"
            )
        return None

    def _why_no_interval(self, label: str) -> str:
        """Why a group's score, or its difference from another's, has no interval."""
        if reason := self._why_none_on_the_task():
            return reason
        if np.count_nonzero(self._denominators(label, self._score)) < 2:
            return "fewer than two episodes count in the score"
        return (
            f"it is the same in every episode, which may be chance, since {self._presentation.RARE_EVENT} is rare; "
            "run more episodes"
        )

    def _effective_episodes(self, label: str) -> float:
        """How many episodes a group's score rests on. It is 0 if none has the rare event that the score measures."""
        numerators = self._numerators(label, self._score).mean(axis=0)
        denominators = self._denominators(label, self._score)
        if self._presentation.RARE_EVENTS and not self._is_oracle(label):
            has_event = numerators > self._presentation.BEST_SCORE * denominators
            if not has_event.any():
                return 0.0
        return scores.effective_episodes(numerators, denominators)

    def _too_few_episodes(self, label: str) -> dict[str, int]:
        """The score's rare event with the effective number of episodes, if so few make the interval much wider."""
        is_exact = self._score == "ratio_to_optimal" and self._is_oracle(label)
        effective = self._effective_episodes(label)
        if is_exact or self._metrics.episodes_are_identical() or effective >= FEW_EFFECTIVE_EPISODES:
            return {}
        return {self._presentation.RARE_EVENT: int(effective)}

    def _summary(self, played: Rollout) -> Row:
        return {**self._metrics.summary(played.record), "mean_return": played.mean_return}

    def _member(self, member: LoadedAgent) -> Row:
        """One training seed's entry in a row's `members`."""
        numerators, denominators = self._terms[member][self._score]
        training: dict[str, Any] | None = None
        if run := member.run:
            training = {"env": run.config.env, "seed": run.config.seed, "policy": run.config.policy, "curve": run.curve}
        return {
            "source": member.source,
            "origin": member.origin,
            "options": member.options,
            self._score: ratio(numerators.sum(), denominators.sum()),
            "training": training,
            "learning_curve": member.learning_curve,
        }


def _shared_options(members: list[LoadedAgent]) -> dict[str, Any]:
    """A row's options. One in which its training seeds differ, as the `statistics` of zips do, is a list."""
    shared = {}
    for name, first in members[0].options.items():
        values = [member.options.get(name) for member in members]
        shared[name] = first if all(value == first for value in values) else values
    return shared
