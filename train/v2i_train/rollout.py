"""Play a policy through given episodes, many at once, and keep what the scores need of each step."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from v2i_agents.policy import Policy
from v2i_agents.through_wrappers import WrappedPlayer
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, reason
from v2i_gym.memory import check_memory
from v2i_gym.tasks.metrics import Metrics, Progress, Record
from v2i_gym.tasks.task import Task

STREAMS = ("training", "validation", "benchmark", "agent", "bootstrap")


def seeds(seed: int, stream: str, count: int, *path: int) -> list[int]:
    """Derive seeds for one purpose from the user's seed. Streams share no seed, and a longer list extends a shorter."""
    sequence = np.random.SeedSequence(seed, spawn_key=(STREAMS.index(stream), *path))
    return [int(word) for word in sequence.generate_state(count, np.uint64) >> np.uint64(1)]


class PolicyError(InputError):
    """A policy raised, or gave an action that is refused. The message has the episode and the step."""


@dataclass(frozen=True)
class Rollout:
    """Played episodes: the `record` that the metrics need, with the `reward`, and the policy's time per decision."""

    record: Record
    decision_s: float

    @property
    def mean_return(self) -> float:
        return float(self.record["reward"].sum(axis=1).mean())

    def episode(self, index: int) -> "Rollout":
        return Rollout({name: values[index : index + 1] for name, values in self.record.items()}, self.decision_s)

    @classmethod
    def joined(cls, parts: Sequence["Rollout"]) -> "Rollout":
        """The episodes of all the parts."""
        record = {name: np.concatenate([part.record[name] for part in parts]) for name in parts[0].record}
        return cls(record, sum(part.decision_s * part.record["reward"].size for part in parts) / record["reward"].size)


def check_size(task: Task, episodes: int) -> None:
    """Refuse more episodes than the memory can hold the steps of."""
    steps = task.params.episode_steps
    check_memory(f"{episodes} episodes of {steps} steps", episodes * (steps * task.record_bytes + 2000))


def play(
    task: Task, metrics: Metrics, policy: Policy | WrappedPlayer, progress: Progress = lambda episodes: None
) -> Rollout:
    """Play a policy through the episodes that `metrics` scores."""
    parts, first = [], 0
    for part in metrics.batches:
        episodes = range(first, first + len(part))
        if isinstance(policy, WrappedPlayer):
            parts.append(_play_wrapped(task, metrics, policy, progress, part, episodes))
        else:
            parts.append(_play(task, metrics, policy, progress, part, episodes))
        first += len(part)
    return Rollout.joined(parts)


def _play_wrapped(
    task: Task, metrics: Metrics, player: WrappedPlayer, progress: Progress, part: Sequence[int], episodes: range
) -> Rollout:
    """Play each episode through the user's wrappers, and then replay what reached the innermost environment."""
    recorded, agent_s = [], 0.0
    for episode, seed in zip(episodes, part, strict=True):
        try:
            actions, episode_s = player.play(seed)
        except (Exception, SystemExit) as error:  # The user's own code.
            raise PolicyError(f"episode {episode}, step {player.step}: {reason(error)}") from error
        recorded.append(actions)
        agent_s += episode_s
        progress(1)
    by_step = iter(np.stack(recorded, axis=1))
    replayed = _play(task, metrics, lambda *_: (next(by_step), None), lambda _: None, part, episodes)
    return replace(replayed, decision_s=agent_s / replayed.record["reward"].size)


def _play(
    task: Task, metrics: Metrics, policy: Policy, progress: Progress, part: Sequence[int], episodes: range
) -> Rollout:
    simulator, steps, state, policy_s = task.for_scoring().start(part), task.params.episode_steps, None, 0.0
    record: Record = {}
    for step in range(steps):
        began_s, actions = time.perf_counter(), None
        try:
            actions, state = policy(simulator.observation, state, np.full(len(part), step == 0))
            policy_s += time.perf_counter() - began_s
            checked = simulator.checked(actions)
        except (Exception, SystemExit) as error:  # The user's own code.
            raise PolicyError(_failure(policy, actions, error, episodes, step)) from error
        try:
            transition = simulator.step(checked)
        except InputError as error:  # The user's reward may fail on one agent's steps alone.
            raise PolicyError(_failure(policy, checked, error, episodes, step)) from error
        for name, values in (metrics.keep(transition) | {"reward": transition.reward}).items():
            if name not in record:
                record[name] = np.empty((len(part), steps, *values.shape[1:]), values.dtype)
            record[name][:, step] = values
        progress(len(part) / steps)
    return Rollout(record, policy_s / (len(part) * steps))


def _failure(policy: Policy, actions: Array | None, error: BaseException, episodes: range, step: int) -> str:
    """Where and why a policy failed. An object that raises on a whole batch leaves the episode open."""
    if actions is not None and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        row, element = np.argwhere(~np.isfinite(actions))[0]
        value = actions[row, element]
        return f"episode {episodes[row]}, step {step}: action[{element}] is {value}: NaN and inf are refused"
    if actions is None and (row := getattr(policy, "row", None)) is not None:
        episodes = episodes[row : row + 1]
    which = f"episode {episodes[0]}" if len(episodes) == 1 else f"episodes {episodes[0]} to {episodes[-1]}"
    return f"{which}, step {step}: {reason(error)}"
