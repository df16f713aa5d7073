"""What an agent is given when it plays through the user's wrappers: their observations, or the task's own."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from v2i_agents.adapters import external, models, wrappers
from v2i_agents.adapters.description import Description
from v2i_agents.adapters.wrappers import replaced
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.padding import PaddedTask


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
            self._function = external.with_env(partial(agent, **description.request.options), lambda: env)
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
            return self._function(each_array(batch, lambda values: values[0].copy())), None
        if self._awaits_check and isinstance(batch, np.ndarray) and batch.any():  # A delay begins with zeros.
            models.check_wrapped(self._agent, self._env, batch, self._normalise is not None, self._task)
            self._awaits_check = False
        observation = each_array(batch, np.copy) if self._normalise is None else self._normalise(batch)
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


def agent_for(description: Description, padded: PaddedTask | None) -> AgentForWrappers | AgentForTask:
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


def each_array(observation: Any, change: Any) -> Any:
    """An observation with each of its arrays changed. A wrapper may have made it a dictionary or a tuple of them."""
    if isinstance(observation, dict):
        return {name: each_array(values, change) for name, values in observation.items()}
    if isinstance(observation, tuple):
        return tuple(each_array(values, change) for values in observation)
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
