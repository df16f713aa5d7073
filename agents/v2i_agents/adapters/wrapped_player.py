"""Plays an agent through the user's own wrappers, an episode at a time.

The actions that reach the innermost environment are recorded, and the benchmark scores a replay of those.
"""

import copy
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from v2i_agents.adapters import wrappers
from v2i_agents.adapters.description import Description
from v2i_agents.adapters.wrapped_agents import agent_for, each_array
from v2i_agents.adapters.wrappers import replaced
from v2i_gym.arrays import Array, from_torch
from v2i_gym.errors import InputError

_ENDS_EARLY = (
    "ends the episode after {} of its {} steps, and every agent must play the same whole episodes; leave that wrapper "
    "out, or shorten the episodes with the setting episode_steps"
)


@dataclass(frozen=True, eq=False)
class Recording:
    """An episode, as the innermost environment had it."""

    actions: Array
    """(steps, ...), before the task clips them."""
    checksums: Array
    """(steps,): the `checksum` of the observation before each step."""
    agent_s: float


def checksum(observations: Array) -> Array:
    """A weighted sum of each observation. Unlike a hash, it hardly changes with a rounding error."""
    sums: Array = observations @ np.linspace(1.0, 2.0, observations.shape[-1])
    return sums


class WrappedPlayer:
    """Plays single episodes through the wrappers. `step` is how far the latest has come."""

    def __init__(self, description: Description) -> None:
        self._env = description.env
        self._task = description.request.task
        self._steps = self._task.params.episode_steps
        self._layers = list(wrappers.layers(self._env))
        self._is_sb3 = not isinstance(self._env, gym.Env)
        self._actions: list[Array] = []
        self._observations: list[Array] = []
        self._padded = wrappers.padded_for(self._layers[-1], self._task)
        self._check_time_limits()
        self._agent = agent_for(description, self._padded)
        self.acts_on = self._agent.acts_on

    @property
    def step(self) -> int:
        return len(self._actions)

    def _check_time_limits(self) -> None:
        """Refuse a time limit that is sure to cut the benchmark's episodes short."""
        for layer in reversed(self._layers):
            if wrappers.may_repeat_steps(layer):
                break  # A time limit further out counts other steps than the task's, so only playing can tell.
            if isinstance(layer, gym.wrappers.TimeLimit) and layer._max_episode_steps < self._steps:
                raise InputError(f"TimeLimit {_ENDS_EARLY.format(layer._max_episode_steps, self._steps)}")

    def play(self, seed: int) -> Recording:
        """Play the benchmark's episode with this seed."""
        state = None
        agent_s = 0.0
        with (
            self._benchmark_settings(),
            self._frozen_statistics(),
            self._early_resets(),
            self._agent.episode(),
            self._recording(seed),
        ):
            observation = self._reset(seed)
            starting = True
            while self.step < self._steps:
                began_s = time.perf_counter()
                action, state = self._agent.act(observation, state, starting)
                agent_s += time.perf_counter() - began_s
                observation, done = self._step(self._shaped(action))
                starting = False
                if done and self.step < self._steps:
                    raise self._ended_early()
        self._agent.check_episode(self._observations, self._actions)
        checksums = checksum(np.array(self._observations[: self._steps]))
        return Recording(np.array(self._actions), checksums, agent_s)

    def _benchmark_settings(self) -> AbstractContextManager[None]:
        """Let a randomised environment play the benchmark's settings in place of a draw."""
        return self._layers[-1].playing(self._padded) if self._padded else nullcontext()

    def _own_observation(self, observation: Array) -> Array:
        """A copy of the innermost environment's observation, without what a randomised one adds."""
        return (self._padded.own_observation(observation) if self._padded else observation).copy()

    def _own_action(self, action: Any) -> Array:
        """A copy of the innermost environment's action, without a randomised one's padding."""
        if self._padded:
            return self._padded.own_action(np.array(action).reshape(self._padded.wide.actions.shape))
        return np.array(action).reshape(self._task.actions.shape)

    def _reset(self, seed: int) -> Any:
        """The first observation, as a batch of one. Whatever the wrappers get, the task gets the whole seed."""
        try:
            return self._reset_wrappers(seed)
        except InputError:
            raise
        except (ValueError, OverflowError):  # Our seeds have 63 bits, and `np.random.RandomState` takes only 32.
            self._actions.clear()
            self._observations.clear()
            return self._reset_wrappers(seed % 2**32)

    def _reset_wrappers(self, seed: int) -> Any:
        if self._is_sb3:
            self._env.seed(seed)
            return self._env.reset()
        observation, _ = self._env.reset(seed=seed)
        return each_array(observation, lambda values: values[None])

    def _shaped(self, answer: Any) -> Array:
        """The agent's action, without the axis of a batch of one."""
        action = np.array(from_torch(answer))
        shape = self._env.action_space.shape
        if action.shape not in (shape, (1, *shape), (1, *(shape or (1,)))):
            raise InputError(f"the agent returned shape {action.shape}; the wrapped environment takes {shape}")
        return action.reshape(shape)

    def _step(self, action: Array) -> tuple[Any, bool]:
        """The next observation, as a batch of one, and whether the episode is over."""
        if self._is_sb3:
            observation, _, dones, _ = self._env.step(action[None])
            return observation, dones[0]
        observation, _, terminated, truncated, _ = self._env.step(action[()])
        return each_array(observation, lambda values: values[None]), terminated or truncated

    @contextmanager
    def _recording(self, seed: int) -> Iterator[None]:
        """Record the innermost environment's steps, and see that it plays the episode with this seed, once."""
        innermost = self._layers[-1]
        real_step, real_reset = innermost.step, innermost.reset
        self._actions = []
        self._observations = []

        def step(action: Any) -> Any:
            outcome = real_step(action)
            self._actions.append(self._own_action(from_torch(action)))
            self._observations.append(self._own_observation(outcome[0]))
            return outcome

        def reset(*, options: Any = None, **_: Any) -> Any:
            if options:
                raise InputError(f"one of {self._names()} resets with the options {options}, so with other episodes")
            if self._observations and self.step < self._steps:
                raise self._ended_early()
            observation, info = real_reset(seed=seed)
            self._observations.append(self._own_observation(observation))
            # The episode goes on drawing its traffic from the generator that it began with. Wrappers that draw from
            # `np_random`, as `StickyAction` does, get a copy, so that they cannot change that traffic.
            innermost._np_random = copy.deepcopy(innermost.np_random)
            return observation, info

        with replaced(innermost, "step", step), replaced(innermost, "reset", reset):
            yield

    @contextmanager
    def _early_resets(self) -> Iterator[None]:
        """Let SB3's `Monitor` take our reset, although `DummyVecEnv` has begun an episode of its own by then."""
        strict = [layer for layer in self._layers if vars(layer).get("allow_early_resets") is False]
        with ExitStack() as stack:
            for monitor in strict:
                stack.enter_context(replaced(monitor, "allow_early_resets", True))
                stack.callback(setattr, monitor, "needs_reset", True)  # So that it takes the user's next reset too.
            yield

    @contextmanager
    def _frozen_statistics(self) -> Iterator[None]:
        """Keep the running statistics as they are: Gymnasium's, SB3's, and those of a wrapper that is like them."""
        with ExitStack() as stack:
            for layer in self._layers:
                for name, value in list(vars(layer).items()):
                    if name in ("_update_running_mean", "update_running_mean", "training") and value is True:
                        stack.enter_context(replaced(layer, name, False))
                    elif name.endswith("_rms") and hasattr(value, "count"):
                        stack.enter_context(replaced(value, "update", lambda batch: None))
                    elif name in ("returns", "discounted_reward", "old_obs") and isinstance(value, np.ndarray):
                        stack.enter_context(replaced(layer, name, value.copy()))
            yield

    def _names(self) -> str:
        return ", ".join(type(layer).__name__ for layer in self._layers[:-1])

    def _ended_early(self) -> InputError:
        return InputError(f"one of {self._names()} {_ENDS_EARLY.format(self.step, self._steps)}")
