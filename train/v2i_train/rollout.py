"""Play a policy through given episodes, many at once, and keep what the scores need of each step."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from v2i_agents.external import PerObservation
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array
from v2i_gym.cost import best_bandwidth
from v2i_gym.envs.batch import Batch
from v2i_gym.errors import InputError, reason
from v2i_gym.memory import check_memory
from v2i_gym.task import Task

STREAMS = ("training", "validation", "benchmark", "agent", "bootstrap")
KEPT = ("max_latency_s", "optimal_latency_s", "cost", "bandwidth_hz", "density_per_m")
BATCH_SLOTS = 30_000


def seeds(seed: int, stream: str, count: int, *path: int) -> list[int]:
    """Seeds of one stream of the user's seed. Streams share none, and a longer list starts with the shorter."""
    sequence = np.random.SeedSequence(seed, spawn_key=(STREAMS.index(stream), *path))
    return [int(word) for word in sequence.generate_state(count, np.uint64) >> np.uint64(1)]


class PolicyError(InputError):
    """A policy raised, or gave an action that is refused. The message has the episode and the step."""


@dataclass(frozen=True)
class Rollout:
    """Entries of `info`, as (episodes, steps) arrays, and the policy's time for each observation."""

    max_latency_s: Array
    optimal_latency_s: Array
    cost: Array
    bandwidth_hz: Array
    density_per_m: Array
    decision_s: float

    def episode(self, index: int) -> "Rollout":
        return replace(self, **{name: getattr(self, name)[index : index + 1] for name in KEPT})

    @classmethod
    def joined(cls, parts: Sequence["Rollout"]) -> "Rollout":
        """The episodes of all the parts."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in KEPT}
        return cls(**arrays, decision_s=sum(part.decision_s * part.cost.size for part in parts) / arrays["cost"].size)


def check_size(task: Task, episodes: int) -> None:
    """Refuse more episodes than the memory can hold the steps of."""
    steps = min(task.config.episode_steps, len(task.replay.start) if task.replay else math.inf)
    check_memory(f"{episodes} episodes of {steps} steps", episodes * (int(steps) * 200 + 2000))


def _batches(task: Task, episode_seeds: Sequence[int]) -> list[Sequence[int]]:
    size = max(BATCH_SLOTS // task.slots, 1)
    return [episode_seeds[first : first + size] for first in range(0, len(episode_seeds), size)]


def _started(task: Task, episode_seeds: Sequence[int]) -> Batch:
    batch = Batch(task, len(episode_seeds))
    batch.restart(np.ones(batch.copies, bool), episode_seeds)
    return batch


def play(
    task: Task,
    policy: Policy,
    episode_seeds: Sequence[int],
    progress: Callable[[float], None] = lambda episodes: None,
) -> Rollout:
    """Episode i is the one that `reset(seed=episode_seeds[i])` starts. `progress` is told of each episode's parts."""
    parts: list[Rollout] = []
    for part in _batches(task, episode_seeds):
        batch, state, thinking_s = _started(task, part), None, 0.0
        kept = {name: np.empty((batch.copies, batch.steps[0])) for name in KEPT}
        for step in range(batch.steps[0]):
            began_s, actions = time.perf_counter(), None
            try:
                actions, state = policy(batch.observation, state, np.full(batch.copies, step == 0))
                thinking_s += time.perf_counter() - began_s
                checked = batch.checked(actions)
            except (Exception, SystemExit) as error:  # The user's own code.
                first = sum(len(earlier.cost) for earlier in parts)
                raise PolicyError(_failure(policy, actions, error, range(first, first + len(part)), step)) from error
            _, info = batch.score(checked)
            for name, values in kept.items():
                values[:, step] = info[name]
            batch.advance()
            progress(batch.copies / batch.steps[0])
        parts.append(Rollout(**kept, decision_s=thinking_s / kept["cost"].size))
    return Rollout.joined(parts)


def _failure(policy: Policy, actions: Array | None, error: BaseException, episodes: range, step: int) -> str:
    """Where and why a policy failed. An object that raises on a whole batch leaves the episode open."""
    function = getattr(policy, "act", None)
    if actions is not None and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        row, element = np.argwhere(~np.isfinite(actions))[0]
        value = actions[row, element]
        return f"episode {episodes[row]}, step {step}: action[{element}] is {value}: NaN and inf are refused"
    if actions is None and isinstance(function, PerObservation):
        episodes = episodes[function.row : function.row + 1]
    which = f"episode {episodes[0]}" if len(episodes) == 1 else f"episodes {episodes[0]} to {episodes[-1]}"
    return f"{which}, step {step}: {reason(error)}"


def hindsight(task: Task, episode_seeds: Sequence[int]) -> tuple[Array, Array]:
    """Each episode's least possible total cost, and its mean bandwidth.

    That is the best split for the true positions at each step, and the best bandwidth for each whole report period.
    """
    costs, bandwidths_hz = [], []
    for part in _batches(task, episode_seeds):
        batch, cost, bandwidth_hz = _started(task, part), np.zeros(len(part)), np.zeros(len(part))
        while not batch.ended.any():
            stage1_hz, loads = task.stage1_hz[batch.frame.reported_count], []
            for _ in range(min(task.report_steps, batch.steps[0] - batch.step[0])):
                loads.append(batch.frame.class_loads)
                batch.advance()
            period = np.stack(loads, axis=-1).reshape(len(task.classes), -1)
            log_scale, least = best_bandwidth(task, period, stage1_hz, np.full(batch.copies, len(loads)))
            cost += least
            bandwidth_hz += stage1_hz * np.exp(log_scale) * len(loads) / batch.steps
        costs.append(cost)
        bandwidths_hz.append(bandwidth_hz)
    return np.concatenate(costs), np.concatenate(bandwidths_hz)


def scored(task: Task, rollout: Rollout) -> Array:
    """The steps that the mean latency counts: those with a vehicle and a feasible split.

    Where the agent chooses the bandwidth, feasibility is its own doing, and excuses nothing.
    """
    counted: Array = (rollout.optimal_latency_s > 0) & (task.chooses_bandwidth | (rollout.optimal_latency_s < np.inf))
    return counted


def capped_latency_s(task: Task, rollout: Rollout) -> Array:
    """The agent's latency, counted as at most the cap, or the optimum where that is higher and not its own doing."""
    floor_s = 0.0 if task.chooses_bandwidth else rollout.optimal_latency_s
    return np.minimum(rollout.max_latency_s, np.maximum(floor_s, task.config.latency_cap_s))


def score_terms(task: Task, rollout: Rollout, least_cost: Array | None) -> tuple[Array, Array]:
    """Each episode's sum for the agent and for the optimum. The score is the ratio of their totals.

    The sums are of latency or, given the hindsight optimum's `least_cost`, of cost.
    """
    if least_cost is not None:
        return rollout.cost.sum(axis=1), least_cost
    counted = scored(task, rollout)
    return capped_latency_s(task, rollout).sum(axis=1, where=counted), rollout.optimal_latency_s.sum(
        axis=1, where=counted
    )
