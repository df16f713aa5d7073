"""Simulators hold the state of running episodes: a batched one for parallel environments, and a single one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.tasks.params import Params
from v2i_gym.tasks.reward import Info, override_reward
from v2i_gym.tasks.spaces import ActionCodec


class Start(NamedTuple):
    """An episode to start: in which environment, from which random generator, and with which reset options."""

    env: int
    rng: np.random.Generator
    options: Any
    """What the task's `parse_options` gave, or None. It may hold arrays, so test it with `is None`."""


@dataclass
class Transition:
    """What an action brings about, as arrays over the environments. A family may add fields for its own use."""

    reward: Array
    info: Info


class BatchedSimulator(ABC):
    """Steps `num_envs` episodes together. A family writes `start_episodes`, `observe` and `apply_action`."""

    observation: Array
    """(num_envs, size). Each call of `observe` makes a new array, so the caller may keep it."""

    def __init__(self, params: Params, actions: ActionCodec, num_envs: int, bytes_per_env: int) -> None:
        if isinstance(num_envs, bool) or not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs={num_envs!r}: input should be a whole number, at least 1")
        self.params = params
        self.actions = actions
        self.num_envs = int(num_envs)
        check_memory(f"num_envs={num_envs} of this task", self.num_envs * (bytes_per_env + 10_000))
        self.action_shape = (self.num_envs, *actions.shape)
        self.elapsed_steps = np.zeros(num_envs, np.intp)
        self.episode_steps = np.zeros(num_envs, np.intp)
        self._generators: dict[int, tuple[np.random.Generator, int]] = {}
        self._was_reset = False

    @abstractmethod
    def start_episodes(self, starts: list[Start]) -> list[int]:
        """Draw these episodes, and return the number of steps of each."""

    @abstractmethod
    def observe(self) -> None:
        """Set `observation`, and work out whatever else the coming action cannot change."""

    @abstractmethod
    def apply_action(self, actions: Array) -> Transition:
        """The outcome of the current step. It does not move the state on: a user's reward may still fail."""

    def advance(self, transition: Any, mask: Array | bool) -> None:
        """Move the masked environments on to their next step."""
        self.elapsed_steps += mask

    def served(self) -> Array:
        """(num_envs, slots): the vehicle slots whose log weights count at the current step. By default, all."""
        return np.ones((self.num_envs, self.params.slots), bool)

    def reset_info(self) -> Info:
        """The `info` of a reset. By default it is that of the coming step under equal power, the action of zeros."""
        return self.apply_action(np.zeros(self.action_shape, np.int64)).info

    def reset(
        self, mask: Array, seeds: Sequence[int | None] | None = None, options: Sequence[Any] | None = None
    ) -> None:
        """Start a new episode in the masked environments.

        `seeds` and `options` have an entry for every environment, masked or not. The options are parsed ones.
        """
        if not self._was_reset and not mask.all():
            raise ResetNeeded("reset every environment once before resetting some by mask")
        envs = mask.nonzero()[0].tolist()
        if seeds is not None:
            self._generators |= {env: np_random(seeds[env]) for env in envs if seeds[env] is not None}
        if options is None:
            options = [None] * self.num_envs
        self._was_reset = True
        self.elapsed_steps[mask] = 0
        starts = [Start(env, self.generator(env)[0], options[env]) for env in envs]
        self.episode_steps[mask] = self.start_episodes(starts)
        self.observe()

    def step(self, actions: Array, mask: Array | bool = True) -> Transition:
        """Step the masked environments with checked actions. The others' results mean nothing: reset them."""
        transition = self.apply_action(actions)
        transition.reward = override_reward(self.params.config, transition.reward, transition.info, mask)
        self.advance(transition, mask)
        self.observe()
        return transition

    def checked(self, actions: Any) -> Array:
        """The actions, ready for `step`."""
        if not self._was_reset:
            raise ResetNeeded("call reset() before step()")
        return self.actions.checked(actions, self.action_shape, self.served)

    @property
    def ended(self) -> Array:
        """Which environments have no episode running."""
        ended: Array = self.elapsed_steps >= self.episode_steps
        return ended

    def generator(self, env: int) -> tuple[np.random.Generator, int]:
        """An environment's random generator and its seed, which is a random one until the user gives one."""
        if env not in self._generators:
            self._generators[env] = np_random()
        return self._generators[env]


class SingleSimulator(ABC):
    """Steps one episode at a time. The arrays that it returns are the caller's to keep."""

    @abstractmethod
    def reset(self, rng: np.random.Generator, options: Any) -> tuple[int, Info]:
        """Start an episode with parsed options. Returns its number of steps, and the `info` of the reset."""

    @abstractmethod
    def observe(self) -> Array:
        """The observation before the next step."""

    def served(self) -> Array:
        """The vehicle slots whose log weights count at the next step. Only a family with log weights is asked."""
        raise NotImplementedError

    @abstractmethod
    def step(self, action: Array) -> tuple[float, Info]:
        """The reward and `info` of a checked action."""


class BatchOfOne(SingleSimulator):
    """A single simulator made of a batched one with one environment."""

    def __init__(self, batch: BatchedSimulator) -> None:
        self._batch = batch

    def reset(self, rng: np.random.Generator, options: Any) -> tuple[int, Info]:
        batch = self._batch
        batch.elapsed_steps[0] = 0
        (steps,) = batch.start_episodes([Start(0, rng, options)])
        batch.observe()
        return steps, _first_row(batch.reset_info())

    def observe(self) -> Array:
        observation: Array = self._batch.observation[0]
        return observation

    def served(self) -> Array:
        return self._batch.served()

    def step(self, action: Array) -> tuple[float, Info]:
        batch = self._batch
        transition = batch.apply_action(action[None])
        info = _first_row(transition.info)
        reward = override_reward(batch.params.config, transition.reward.item(), info)
        batch.advance(transition, True)
        batch.observe()
        return reward, info


def _first_row(info: Info) -> Info:
    return {name: values[0] for name, values in info.items()}
