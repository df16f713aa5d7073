"""One benchmark: all the agents through the same episodes of one task."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.config import TaskConfig, plain
from v2i_gym.errors import InputError
from v2i_gym.presets import settings_of
from v2i_gym.settings import Count, Settings
from v2i_gym.task import Task
from v2i_train import rollout
from v2i_train.benchmarking import entrants, scores
from v2i_train.benchmarking.entrants import Member
from v2i_train.benchmarking.tables import PAST_CAP
from v2i_train.rollout import PolicyError, Rollout
from v2i_train.training.config import Seed


@dataclass(frozen=True)
class Episodes(Settings):
    """Which episodes a benchmark plays."""

    episodes: Count
    seed: Seed


def run(
    env_id: str,
    agents: Iterable[Any] | Mapping[str, Any],
    episodes: int,
    seed: int,
    settings: Mapping[str, Any],
    progress: Callable[[str, float], None] = lambda source, episodes: None,
) -> tuple[dict[str, Any], dict[str, PolicyError]]:
    """The benchmark's entry in `results.json`, and the errors of the agents that failed and are left out of it.

    `progress` is told who has played how many more episodes. If every agent fails, the error is raised.
    """
    episodes, seed = asdict(Episodes(episodes, seed)).values()
    task = Task(TaskConfig(**settings_of(env_id, dict(settings))))
    rollout.check_size(task, episodes)
    table = entrants.rows(agents, task, rollout.seeds(seed, "agent", 1)[0])
    episode_seeds = rollout.seeds(seed, "benchmark", episodes)
    least_cost, best_hz = rollout.hindsight(task, episode_seeds) if task.chooses_bandwidth else (None, None)

    table, played, failures = _play_all(task, table, episode_seeds, progress)
    if not table:
        raise_failures(failures)
    own: dict[Member, Array] = {}
    episode_rows = []
    for label, members in table.items():
        for member in (member for member in members if member not in own):
            own[member], least = rollout.score_terms(task, played[member], least_cost)
            for episode, episode_seed in enumerate(episode_seeds):
                episode_rows.append(
                    {"agent": label, "source": member.source, "episode": episode, "episode_seed": episode_seed}
                    | {"ratio_to_optimal": scores.ratio(own[member][episode], least[episode])}
                    | scores.summary(task, played[member].episode(episode))
                )

    sums = {label: np.array([own[member] for member in members]) for label, members in table.items()}
    ranked = sorted(table, key=lambda label: sums[label].mean())
    trace_steps = task.replay and len(task.replay.start) - 1

    def interval(own: Array, rival: Array | None = None) -> list[float] | None:
        # A trace no longer than an episode is one sample of traffic, however often it is played.
        if trace_steps and trace_steps <= task.config.episode_steps:
            return None
        return scores.interval(own, least, rollout.seeds(seed, "bootstrap", 1)[0], rival)

    def row(label: str) -> dict[str, Any]:
        pooled = Rollout.joined([played[member] for member in table[label]])
        return {
            "agent": label,
            "ratio_to_optimal": scores.ratio(sums[label].mean(axis=0).sum(), least.sum()),
            "interval": interval(sums[label]),
            **scores.summary(task, pooled),
            "decision_s": pooled.decision_s,
            "members": [_member(member, scores.ratio(own[member].sum(), least.sum())) for member in table[label]],
            **scores.curves(task, pooled),
        }

    def difference(better: str, worse: str) -> dict[str, Any]:
        change = scores.ratio(sums[better].mean(axis=0).sum() - sums[worse].mean(axis=0).sum(), least.sum())
        return {
            "agent": better,
            "rival": worse,
            "difference": change,
            "interval": interval(sums[better], rival=sums[worse]),
        }

    rows = [row(label) for label in ranked]
    if least_cost is None and rows[0]["optimum_past_cap_steps"]:
        warnings.warn(f"on some steps {PAST_CAP}", stacklevel=3)
    hindsight = None
    if least_cost is not None and best_hz is not None:
        steps = next(iter(played.values())).cost.size
        hindsight = {"mean_cost": float(least_cost.sum() / steps), "mean_bandwidth_hz": float(best_hz.mean())}
    result = {
        "env": env_id,
        "settings": plain(dict(settings)),
        "config": plain(task.config),
        "seed": seed,
        "episodes": episodes,
        "most_vehicles": task.capacity,
        "trace_steps": trace_steps,
        "hindsight": hindsight,
        "agents": rows,
        "differences": [difference(*pair) for pair in itertools.combinations(ranked, 2)],
        "failed_agents": {name: str(error) for name, error in failures.items()},
        "episode_rows": episode_rows,
    }
    return result, failures


def _play_all(
    task: Task, table: dict[str, list[Member]], episode_seeds: list[int], progress: Callable[[str, float], None]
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
                played[member] = rollout.play(task, member.policy, episode_seeds, partial(progress, member.source))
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


def _member(member: Member, ratio: float | None) -> dict[str, Any]:
    training = member.run and {"env": member.run.config.env, "seed": member.run.config.seed, "curve": member.run.curve}
    return {"source": member.source, "ratio_to_optimal": ratio, "training": training}
