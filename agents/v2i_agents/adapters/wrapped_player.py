"""Plays an agent through the user's own wrappers, an episode at a time.

The actions that reach the innermost environment are recorded, and the benchmark scores a replay of those.
"""

import copy
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np

from v2i_agents.adapters import external, models, wrappers
from v2i_agents.adapters.description import Description
from v2i_agents.adapters.wrappers import replaced
from v2i_gym.arrays import Array, from_torch
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.padding import PaddedTask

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
        self._agent = _agent_for(description, self._padded)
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
        return _each_array(observation, lambda values: values[None])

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
        return _each_array(observation, lambda values: values[None]), terminated or truncated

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


class AgentForWrappers:
    """A user's agent that takes what the wrappers give.

    Here and in `AgentForTask`, `act` takes the outermost wrapper's observation as a batch of one, and gives one action.
    """

    def __init__(self, description: Description) -> None:
        agent, env = description.agent, description.env
        self.acts_on = "whole"
        self._agent = agent
        self._env = env
        self._task = wrappers.task_shown(env, description.request.task)
        self._masks = _masks_of(env)
        self._function = None
        self._keywords: tuple[str, ...] = ()
        self._normalise = None
        self._awaits_check = description.kind == "model"
        if description.kind == "function":
            self._function = external.with_env(agent, lambda: env)
        else:
            self._keywords = external.keywords_of(agent.predict, ("action_masks",) if self._masks else ())
        if description.kind == "model":
            self._check_spaces()
            normalisers = wrappers.normalisers(env)
            self._normalise = models.statistics_to_apply(agent, description.statistics, normalisers, self._task)
        external.check_training(description, has_masks=self._masks is not None)

    def _check_spaces(self) -> None:
        own = _spaces_in_words(self._agent)
        given = _spaces_in_words(self._env)
        if own != given:
            raise InputError(f"the model has {own}; the environment given to wrapped has {given}")
        models.refuse_rescaled_actions(self._agent, self._env.action_space)

    def episode(self) -> AbstractContextManager[None]:
        """This agent skips no wrapper."""
        return nullcontext()

    def act(self, batch: Any, state: Any, starting: bool) -> tuple[Any, Any]:
        if self._function is not None:
            return self._function(_each_array(batch, lambda values: values[0].copy())), None
        if self._awaits_check and isinstance(batch, np.ndarray) and batch.any():  # A delay begins with zeros.
            models.check_wrapped(self._agent, self._env, batch, self._normalise is not None, self._task)
            self._awaits_check = False
        observation = _each_array(batch, np.copy) if self._normalise is None else self._normalise(batch)
        offered = {"state": state, "episode_start": np.array([starting]), "deterministic": True}
        if "action_masks" in self._keywords:
            offered["action_masks"] = np.asarray(self._masks())[None]
        answer = self._agent.predict(observation, **{name: offered[name] for name in self._keywords})
        return external.action_and_state(answer)

    def check_episode(self, observations: list[Array], actions: list[Array]) -> None:
        """The wrappers may do anything to this agent's observations and actions."""


class AgentForTask:
    """An agent with the task's own spaces: a built-in one, a run, or a user's that `make` has adapted.

    Ours know only the task's units, so wrappers that change nothing but the units are passed over for them. What a
    randomised environment adds to the task's own spaces is taken off.
    """

    def __init__(self, description: Description, padded: PaddedTask | None) -> None:
        self._task = description.request.task
        self._padded = padded
        self._is_ours = description.is_ours
        self._layers = list(wrappers.layers(description.env))
        self._is_stacked = any(map(wrappers.stacks_frames, self._layers))
        self._seen: list[Array] = []
        self._chosen: list[Array] = []
        if not self._is_ours:
            request = replace(description.request, normalisers=wrappers.normalisers(description.env))
            description = replace(description, request=request, loaded=None)
        self._policy = external.policy_of(description)
        self.acts_on: str = getattr(self._policy, "acts_on", "whole")

    @contextmanager
    def episode(self) -> Iterator[None]:
        self._seen = []
        self._chosen = []
        with ExitStack() as stack:
            if self._is_ours:
                for layer in self._layers:
                    if switch := _switch_for_units(layer):
                        stack.enter_context(replaced(layer, *switch))
            yield

    def act(self, batch: Any, state: Any, starting: bool) -> tuple[Any, Any]:
        padded = self._padded
        observations = (padded.shown if padded else self._task).observations
        if self._is_ours and self._is_stacked and isinstance(batch, np.ndarray):
            batch = batch.reshape(1, -1)[:, -observations.size :]
        batch = observations.checked(batch)
        if padded:
            batch = padded.own_observation(batch)
        actions, state = self._policy(batch, state, np.array([starting]))
        self._seen.append(batch.copy())
        self._chosen.append(actions.copy())
        return padded.action(actions) if padded else actions, state

    def check_episode(self, observations: list[Array], actions: list[Array]) -> None:
        """Doubt one of our agents if it did not get the innermost `observations`, or did not choose its `actions`.

        A wrapper may delay or repeat either, since that keeps their meaning.
        """
        if not self._is_ours:
            return
        changed = []
        before_the_first = np.zeros_like(observations[0])  # What `DelayObservation` gives until it has one.
        if not _contents(self._seen) <= _contents([before_the_first, *observations]):
            changed.append("observations")
        if not _contents(actions) <= _contents(self._chosen):
            changed.append("actions")
        if changed:
            doubt(
                f"this agent is made for the task's own observations and actions, and the wrappers change the "
                f"{' and the '.join(changed)}; for the agent's own score, give it without wrapped"
            )


def _agent_for(description: Description, padded: PaddedTask | None) -> AgentForWrappers | AgentForTask:
    """Choose whether an agent gets what the wrappers give, or the task's own spaces.

    A result of `make` keeps the task's own spaces, unless it is a model that takes the whole observation.
    """
    if description.is_ours:
        return AgentForTask(description, padded)
    for layer in wrappers.layers(description.env):
        wrappers.refuse_without_statistics(layer)
    if description.is_from_make and (description.kind != "model" or external.declared_form(description).split):
        return AgentForTask(description, padded)
    return AgentForWrappers(description)


def _spaces_in_words(owner: Any) -> str:
    actions = external.actions_in_words(owner.action_space)
    return f"observations of shape {owner.observation_space.shape}, and actions that are {actions}"


def _each_array(observation: Any, change: Any) -> Any:
    """An observation with each of its arrays changed. A wrapper may have made it a dictionary or a tuple of them."""
    if isinstance(observation, dict):
        return {name: _each_array(values, change) for name, values in observation.items()}
    if isinstance(observation, tuple):
        return tuple(_each_array(values, change) for values in observation)
    return change(np.asarray(observation))


def _masks_of(env: Any) -> Any:
    """The wrappers' method `action_masks`, if they have one."""
    single = next(layer for layer in wrappers.layers(env) if isinstance(layer, gym.Env))
    return single.get_wrapper_attr("action_masks") if single.has_wrapper_attr("action_masks") else None


def _switch_for_units(layer: Any) -> tuple[str, Any] | None:
    """For a wrapper that only changes the units: the attribute and the value that make it change nothing."""
    if wrappers.is_vec_normalize(layer):
        return "norm_obs", False
    if isinstance(layer, gym.wrappers.NormalizeObservation | gym.wrappers.RescaleObservation):
        return "observation", lambda observation: observation
    if isinstance(layer, gym.wrappers.RescaleAction):
        return "action", lambda action: action
    return None


def _contents(arrays: list[Array]) -> set[bytes]:
    """The arrays' values, at the precision of the task's spaces."""
    return {values.astype(np.float32).tobytes() for values in arrays}
