"""Agents by name, path or import, behind SB3's `predict`."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_agents import external, heuristics, recipes, zips
from v2i_agents.heuristics.generic import RandomPolicy
from v2i_agents.policy import Policy, Stateless
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra, unknown
from v2i_gym.settings.functions import imported, is_import
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.task import Task


def names_for(task: Task) -> tuple[str, ...]:
    """The agents that come with a task."""
    return *heuristics.of(task).HEURISTICS, "random", *recipes.shipped(task.config)


class Agent:
    """A policy for one task, with SB3's signature."""

    def __init__(self, task: Task, policy: Policy) -> None:
        self._observations, self._policy = task.observations, policy

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """The action for one observation, or the actions for a batch, and the state to pass in at the next step.

        Only an agent with memory has a state, and only `random` is ever stochastic.
        """
        flat = self._observations.checked(observation)
        batch = flat.reshape(-1, flat.shape[-1])
        if episode_start is not None and not isinstance(self._policy, Stateless):
            episode_start = np.broadcast_to(np.ravel(episode_start), len(batch)).astype(bool)
        actions, state = self._policy(batch, state, episode_start)
        return actions.reshape(*flat.shape[:-1], actions.shape[-1]), state


class Player:
    """An agent through one episode, or through several that start together. It carries the agent's memory."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._state, self._starting = agent, None, True

    def __call__(self, observation: Array) -> Array:
        action, self._state = self._agent.predict(observation, self._state, self._starting, deterministic=True)
        self._starting = False
        return action


def make(name: Any, env: Any, *, seed: int | None = 0) -> Agent:
    """An agent for `env`, which may be wrapped or a vector environment.

    `name` is "oracle", "dinkelbach", "dead-reckoning", "equal", "inverse-gain", "random" (which `seed` seeds) or "ppo"
    (the shipped weights); on a corridor also "load-proportional", "uncoordinated" or "ppo-local"; on the queues
    "triage", "mlwdf" or "equal-sinr". Or it is the folder of a training run; an SB3 zip, whose loading executes code;
    or a function from one observation to its action, or an object with `predict`: itself, or as "module:name".
    """
    task = task_of(env)
    return Agent(task, policy_for(name, task, seed, normalised=getattr(env, "norm_obs", False) is True))


def policy_for(name: Any, task: Task, seed: Any, normalised: bool = False) -> Policy:
    """The policy that `make` wraps. If the observations come `normalised` already, it applies no statistics."""
    if not isinstance(name, str | os.PathLike):
        return external.from_object(name, task, normalised)
    text, path = os.fspath(name), Path(name).expanduser()
    names = names_for(task)
    if name in names or path.is_dir():
        if normalised:
            warnings.warn(f"{text} needs raw observations, and this VecNormalize has norm_obs=True", stacklevel=3)
        return _own(name if name in names else path, task, seed)
    if path.is_file():
        return zips.load(path, task, normalised)
    if is_import(text):
        return external.from_object(imported(text), task, normalised)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"agent {text}: no such run folder or zip file")
    if why := heuristics.of(task).REFUSED.get(text):
        raise InputError(f"this task has no agent {text!r}: {why}")
    raise unknown("agent", text, names)


def _own(name: Any, task: Task, seed: Any) -> Policy:
    if rule := heuristics.of(task).HEURISTICS.get(name):
        return Stateless(partial(rule, task))
    if name == "random":
        return Stateless(RandomPolicy(task, seed))
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.weights import load

    return Stateless(load(recipes.shipped(task.config).get(name, name), task))
