"""Play a policy through given episodes, many at once, and keep what the scores need of each step."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from v2i_agents.adapters.wrapped_player import Recording, WrappedPlayer, checksum
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array
from v2i_gym.doubts import scored_task
from v2i_gym.errors import InputError, reason
from v2i_gym.memory import check_memory
from v2i_gym.solvers.shared_work import counting_savings
from v2i_gym.tasks.metrics import Metrics, Progress, Record
from v2i_gym.tasks.task import Task
from v2i_train.clipping import Clipping

STREAMS = ("training", "validation", "benchmark", "agent", "bootstrap")
CHECKSUM_TOLERANCE = 1e-3  # Far above the rounding errors in an observation, whose features are about 1.


def seeds(seed: int, stream: str, count: int, *path: int) -> list[int]:
    """Derive seeds for one purpose from the user's seed. Streams share no seed, and a longer list extends a shorter."""
    sequence = np.random.SeedSequence(seed, spawn_key=(STREAMS.index(stream), *path))
    return [int(word) for word in sequence.generate_state(count, np.uint64) >> np.uint64(1)]


class PolicyError(InputError):
    """A policy raised, or gave an action that is refused. The message has the episode and the step."""


@dataclass(frozen=True)
class Rollout:
    """Played episodes: the `record` that the metrics need, with the `reward`, and the policy's time per decision.

    That time includes the work that the policy needs and found done, such as a road's error table.
    """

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
        policy_s = sum(part.decision_s * part.record["reward"].size for part in parts)
        return cls(record, policy_s / record["reward"].size)


def check_size(task: Task, episodes: int) -> None:
    """Refuse more episodes than the memory can hold the steps of."""
    steps = task.params.episode_steps
    check_memory(f"{episodes} episodes of {steps} steps", episodes * (steps * task.record_bytes + 2000))


def play(
    task: Task, metrics: Metrics, policy: Policy | WrappedPlayer, progress: Progress = lambda episodes: None
) -> Rollout:
    """Play a policy through the episodes that `metrics` scores. An agent from `wrapped` comes as a `WrappedPlayer`."""
    in_benchmark = bool(scored_task())
    # Only a benchmark warns of clipped actions. Training's validation would repeat the warning in every round.
    clipping = Clipping.of(task) if in_benchmark else None
    parts = []
    first = 0
    with counting_savings() as savings:
        for episode_seeds in metrics.batches:
            episodes = range(first, first + len(episode_seeds))
            if isinstance(policy, WrappedPlayer):
                parts.append(_play_wrapped(task, metrics, policy, progress, episode_seeds, episodes, clipping))
            else:
                parts.append(_play_batch(task, metrics, policy, progress, episode_seeds, episodes, clipping))
            first += len(episode_seeds)
    if clipping:
        clipping.warn()
    played = Rollout.joined(parts)
    record = played.record | metrics.known_in_advance()
    if in_benchmark:
        try:
            metrics.check(record)
        except InputError as error:  # As an agent's failure, it leaves the results of other settings and tasks.
            raise PolicyError(f"these episodes: {error}") from error
    return Rollout(record, played.decision_s + savings.seconds / record["reward"].size)


def _play_wrapped(
    task: Task,
    metrics: Metrics,
    player: WrappedPlayer,
    progress: Progress,
    episode_seeds: Sequence[int],
    episodes: range,
    clipping: Clipping | None,
) -> Rollout:
    """Play each episode through the user's wrappers, and then replay what reached the innermost environment."""
    recordings = []
    for episode, seed in zip(episodes, episode_seeds, strict=True):
        try:
            recordings.append(player.play(seed))
        except (Exception, SystemExit) as error:  # The user's own code.
            raise PolicyError(f"episode {episode}, step {player.step}: {reason(error)}") from error
        progress(1)
    replay = _Replay(recordings)
    replayed = _play_batch(task, metrics, replay, lambda _: None, episode_seeds, episodes, clipping)
    agent_s = sum(recording.agent_s for recording in recordings)
    return replace(replayed, decision_s=agent_s / replayed.record["reward"].size)


class _Replay:
    """A policy that gives recorded actions, if it meets the observations that were recorded. Its state is the step."""

    def __init__(self, recordings: list[Recording]) -> None:
        self._actions = np.stack([recording.actions for recording in recordings], axis=1)
        self._checksums = np.stack([recording.checksums for recording in recordings], axis=1)
        self.row: int | None = None  # The episode that differed.

    def __call__(self, observations: Array, state: int | None, episode_start: Array | None) -> tuple[Array, int]:
        step = state or 0
        differs = np.abs(checksum(observations) - self._checksums[step]) > CHECKSUM_TOLERANCE
        if differs.any():
            self.row = int(differs.argmax())
            raise InputError(
                "the wrapped environment did not play the benchmark's episode, so its actions cannot be scored; "
                "leave out any wrapper that changes the state or the settings of the innermost environment"
            )
        return self._actions[step], step + 1


def _play_batch(
    task: Task,
    metrics: Metrics,
    policy: Policy,
    progress: Progress,
    episode_seeds: Sequence[int],
    episodes: range,
    clipping: Clipping | None,
) -> Rollout:
    """Play one batch of episodes side by side. `episodes` are their numbers, for the message if the policy fails."""
    simulator = task.for_scoring().start(episode_seeds)
    steps = task.params.episode_steps
    state = None
    policy_s = 0.0
    record: Record = {}
    for step in range(steps):
        began_s = time.perf_counter()
        actions = None
        try:
            actions, state = policy(simulator.observation, state, np.full(len(episodes), step == 0))
            policy_s += time.perf_counter() - began_s
            checked = simulator.checked(actions)
        except (Exception, SystemExit) as error:  # The user's own code.
            raise PolicyError(_failure(policy, actions, error, episodes, step)) from error
        if clipping:
            clipping.count(simulator.observation, actions)
        try:
            transition = simulator.step(checked)
        except InputError as error:  # The user's reward may fail on one agent's steps alone.
            raise PolicyError(_failure(policy, checked, error, episodes, step)) from error
        for name, values in (metrics.keep(transition) | {"reward": transition.reward}).items():
            if name not in record:
                record[name] = np.empty((len(episodes), steps, *values.shape[1:]), values.dtype)
            record[name][:, step] = values
        progress(len(episodes) / steps)
    return Rollout(record, policy_s / (len(episodes) * steps))


def _failure(policy: Policy, actions: Array | None, error: BaseException, episodes: range, step: int) -> str:
    """Where and why a policy failed. An object that raises on a whole batch leaves the episode open."""
    if actions is not None and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        row, element = np.argwhere(~np.isfinite(actions))[0]
        value = actions[row, element]
        return f"episode {episodes[row]}, step {step}: action[{element}] is {value}: NaN and inf are refused"
    if actions is None and (row := getattr(policy, "row", None)) is not None:
        episodes = episodes[row : row + 1]
    which = f"episode {episodes[0]}" if len(episodes) == 1 else f"episodes {episodes[0]} to {episodes[-1]}"
    advice = getattr(policy, "advice", "") if step == 0 and actions is None else ""
    return f"{which}, step {step}: {reason(error).removesuffix(advice)}{advice}"
