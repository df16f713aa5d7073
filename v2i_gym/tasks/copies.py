"""The state of running episodes: of many that are stepped together, and of one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.source import Episode

if TYPE_CHECKING:
    from v2i_gym.tasks.task import Task


class Copies(ABC):
    """N episodes. A kind of task writes `begin`, `look` and `score`, and `advance` if it has more state than `step`.

    Each `info` has arrays over the copies. It has `cost`, and the vehicles' arrays only if `task.payer.detailed`.
    """

    observation: Array  # (N, size), a new array after each `look`.

    def __init__(self, task: "Task", count: int, bytes_each: int) -> None:
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"num_envs={count!r}: input should be a whole number, at least 1")
        self.task, self.count = task, int(count)
        cells, points = task.channel.field_shape
        check_memory(
            f"num_envs={count} with {task.slots} vehicle slots", self.count * (bytes_each + 8 * cells * points + 10_000)
        )
        self.action_shape = (self.count, task.actions.size)
        self.step = np.zeros(count, np.intp)
        self.steps = np.zeros(count, np.intp)
        self._streams: dict[int, tuple[np.random.Generator, int]] = {}
        self._begun = False

    @abstractmethod
    def begin(self, copy: int, episode: Episode) -> int:
        """Start an episode in one copy, and return its number of steps."""

    @abstractmethod
    def look(self) -> None:
        """Set `observation`, and work out what else the coming action cannot change."""

    @abstractmethod
    def score(self, actions: Array) -> tuple[Array, Info]:
        """The rewards and `info` of the current step. It may be scored again, so leave the next one to `advance`."""

    def advance(self, mask: Array | bool) -> None:
        """Move the masked copies past the step that was scored last."""
        self.step += mask

    def opening(self) -> Info:
        """The `info` of a reset: here that of the coming step under equal power."""
        return self.score(np.zeros(self.action_shape))[1]

    @property
    def ended(self) -> Array:
        """Which copies have no episode running."""
        ended: Array = self.step >= self.steps
        return ended

    def stream(self, copy: int) -> tuple[np.random.Generator, int]:
        """A copy's generator and its seed, which is a random one until the user gives one."""
        if copy not in self._streams:
            self._streams[copy] = np_random()
        return self._streams[copy]

    def restart(
        self, mask: Array, seeds: Sequence[int | None] | None = None, firsts: Sequence[int | None] | None = None
    ) -> None:
        """Begin a new episode in the masked copies. `seeds` and the traces' first steps are given for every copy."""
        if not self._begun and not mask.all():
            raise ResetNeeded("reset every copy once before resetting some by mask")
        chosen = mask.nonzero()[0].tolist()
        if seeds is not None:
            self._streams |= {copy: np_random(seeds[copy]) for copy in chosen if seeds[copy] is not None}
        self.step[mask], self._begun = 0, True
        for copy in chosen:
            episode = self.task.traffic.episode(self.stream(copy)[0], firsts[copy] if firsts else None)
            self.steps[copy] = self.begin(copy, episode)
        self.look()

    def checked(self, actions: Any) -> Array:
        """The actions, ready for `serve`."""
        if not self._begun:
            raise ResetNeeded("call reset() before step()")
        return self.task.actions.checked(actions, self.action_shape)

    def serve(self, actions: Array, mask: Array | bool = True) -> tuple[Array, Info]:
        """One step of the masked copies. The others' rewards and `info` mean nothing, and they must be restarted."""
        rewards, info = self.score(actions)
        rewards = self.task.payer.reward(rewards, info, mask)
        self.advance(mask)
        self.look()
        return rewards, info


def started(task: "Task", seeds: Sequence[int], firsts: Sequence[int] | None = None) -> Copies:
    """Copy i is at the start of the episode of `reset(seed=seeds[i])`, or with `firsts` at that step of the trace."""
    copies = task.copies(len(seeds))
    copies.restart(np.ones(len(seeds), bool), seeds, firsts)
    return copies


class OneCopy(ABC):
    """One episode at a time. Its arrays are the caller's to keep, and hold no larger one alive."""

    @abstractmethod
    def begin(self, episode: Episode) -> tuple[int, Info]:
        """Start an episode. Returns its number of steps, and the `info` of the reset."""

    @abstractmethod
    def observe(self) -> Array: ...

    @abstractmethod
    def serve(self, action: Array) -> tuple[float, Info]:
        """One step, with a checked action."""


class OneOfCopies(OneCopy):
    """`Copies` with a count of one."""

    def __init__(self, task: "Task") -> None:
        self._copies = task.copies(1)

    def begin(self, episode: Episode) -> tuple[int, Info]:
        copies = self._copies
        copies.step[0] = 0
        copies.steps[0] = steps = copies.begin(0, episode)
        copies.look()
        return steps, _first(copies.opening())

    def observe(self) -> Array:
        observation: Array = self._copies.observation[0]
        return observation

    def serve(self, action: Array) -> tuple[float, Info]:
        copies = self._copies
        rewards, infos = copies.score(action[None])
        info = _first(infos)
        reward = copies.task.payer.reward(rewards.item(), info)
        copies.advance(True)
        copies.look()
        return reward, info


def _first(info: Info) -> Info:
    return {name: values[0] for name, values in info.items()}
