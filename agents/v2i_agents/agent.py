"""Make an agent from a name, a path or an object. Every agent has the `predict` method of Stable-Baselines3 (SB3)."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from v2i_agents import external, heuristics, recipes, zips
from v2i_agents.heuristics.generic import RandomPolicy
from v2i_agents.policy import Policy, Stateless
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra, unknown
from v2i_gym.settings.functions import imported, is_import
from v2i_gym.settings.scenario import Scenario
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.task import Task


def names_for(task: Task) -> tuple[str, ...]:
    """The names of the built-in agents for a task."""
    trackers = ["learnt-tracker"] if isinstance(task, CellTask) and task.config.has_stale_reports else []
    return *heuristics.of(task).HEURISTICS, "random", *recipes.shipped(task.config), *trackers


class Agent:
    """A policy for one task, with SB3's signature."""

    def __init__(self, task: Task, policy: Policy) -> None:
        self._task, self._policy = task, policy

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Act on one observation or on a batch.

        Args:
            observation: The task's own observation, with any leading batch axes.
            state: What the previous call returned. Only an agent with memory has a state.
            episode_start: Whether each observation is the first of its episode, which clears the memory.
            deterministic: Ignored. Only the agent `random` is stochastic.

        Returns:
            The action, with the observation's batch axes, and the state to pass in at the next step.

        Raises:
            InputError: If the observation has another size than the task's, or holds NaN or inf.

        Example:
            >>> import gymnasium as gym, v2i_agents
            >>> envs = gym.make_vec("V2I/StaleReports-v0", num_envs=4)
            >>> agent = v2i_agents.make("tracker", envs)
            >>> actions, state = agent.predict(envs.reset(seed=0)[0])
            >>> actions, state = agent.predict(envs.step(actions)[0], state)
            >>> actions.shape
            (4, 30)
        """
        flat = self._task.observations.checked(observation)
        batch = flat.reshape(-1, flat.shape[-1])
        if episode_start is not None and not isinstance(self._policy, Stateless):
            episode_start = np.broadcast_to(np.ravel(episode_start), len(batch)).astype(bool)
        actions, state = self._policy(batch, state, episode_start)
        return actions.reshape(flat.shape[:-1] + self._task.actions.shape), state

    def _moved_to(self, task: Task) -> Policy | None:
        """A heuristic with options, made anew for another task. Any other agent keeps its own task's settings."""
        policy: Any = self._policy
        if hasattr(policy, "OPTIONS") and type(task) is type(self._task):
            return cast(Policy, type(policy)(task, policy.options))
        own, played = vars(self._task.config), vars(task.config)
        if others := [name for name in Scenario.names() if own[name] != played[name]]:
            warnings.warn(
                f"this agent was made for an environment with other values of {', '.join(others)}, and it reads the "
                "observations by those; give its name or its folder to have it made for these settings",
                stacklevel=2,
            )
        return None


class Player:
    """Plays an agent through one episode, or several that start together, and carries its memory between steps."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._state, self._starting = agent, None, True

    def __call__(self, observation: Array) -> Array:
        action, self._state = self._agent.predict(observation, self._state, self._starting, deterministic=True)
        self._starting = False
        return action


def make(name: Any, env: Any, *, seed: int | None = 0, **options: float) -> Agent:
    """Make an agent for an environment.

    Args:
        name: One of these:

            - A built-in agent. Every task has "random" and "ppo" (the shipped weights), and every one but Handover
              has "equal". One cell adds "oracle", "dinkelbach", "dead-reckoning", "tracker", "inverse-gain",
              "equal-sinr", "fractional", "fade-margin"
              and, with stale reports, "learnt-tracker". A corridor adds "oracle", "load-proportional",
              "uncoordinated" and "ppo-local". Queues adds "triage", "mlwdf" and "equal-sinr". Handover adds "oracle",
              "a3", "a3-tuned", "strongest", "midpoint" and "dqn". "ppo" is model-informed, but on Handover stock.
            - The folder of a training run.
            - The path of an SB3 zip. Loading it executes the code in it.
            - A function from one observation to its action, an object with `predict`, or "module:name" for either.
              One that is made for a single cell's or vehicle's part of the observation is applied to each.
        env: A v2i-gym environment, which may be wrapped or a vector environment.
        seed: The seed of the agent "random".
        **options: For "a3" and "a3-tuned": `hysteresis_db` and `time_to_trigger_s`.

    Returns:
        An object with SB3's `predict`.

    Raises:
        InputError: If there is no such agent, or it does not fit the task.

    Example:
        >>> import gymnasium as gym
        >>> import v2i_agents
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> action, _ = v2i_agents.make("oracle", env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """
    task = task_of(env)
    if not options:
        return Agent(task, policy_for(name, task, seed, normalised=getattr(env, "norm_obs", False) is True))
    heuristic: Any = heuristics.of(task).HEURISTICS.get(name) if isinstance(name, str) else None
    if not hasattr(heuristic, "OPTIONS"):
        raise InputError(f"agent {name!r:.80} has no options on this task, and was given {', '.join(options)}")
    return Agent(task, _built_in_or_trained(name, task, seed, replace(heuristic.OPTIONS, **options)))


def policy_for(name: Any, task: Task, seed: Any, normalised: bool = False) -> Policy:
    """The policy that `make` wraps. If the observations come `normalised` already, it applies no statistics."""
    if isinstance(name, Agent) and (moved := name._moved_to(task)):
        return moved
    if not isinstance(name, str | os.PathLike):
        return external.from_object(name, task, normalised)
    text, path = os.fspath(name), Path(name).expanduser()
    names = names_for(task)
    if name in names or path.is_dir():
        if normalised:
            warnings.warn(f"{text} needs raw observations, and this VecNormalize has norm_obs=True", stacklevel=3)
        return _built_in_or_trained(name if name in names else path, task, seed)
    if path.is_file():
        return zips.load(path, task, normalised)
    if is_import(text):
        return external.from_object(imported(text), task, normalised)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"agent {text}: no such run folder or zip file")
    if why := heuristics.of(task).REFUSED.get(text):
        raise InputError(f"this task has no agent {text!r}: {why}")
    raise unknown("agent", text, names)


def _gives_levels(name: Any) -> bool:
    """Whether an agent chooses power levels itself, and does not give log weights that must be rounded."""
    if isinstance(name, str):
        return name in ("oracle", "random")
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.weights import describe

    return describe(name).discrete_choices is not None


@dataclass(frozen=True)
class _Rounded:
    """Rounds a continuous policy's log weights to a task's power levels."""

    policy: Policy
    task: CellTask
    levels: PowerLevels

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        log_weights, state = self.policy(observations, state, episode_start)
        return self.levels.nearest(log_weights, self.task.observations.present(observations)), state


def _built_in_or_trained(name: Any, task: Task, seed: Any, *options: Any) -> Policy:
    if isinstance(task, CellTask) and isinstance(task.actions, PowerLevels) and not _gives_levels(name):
        return _Rounded(_built_in_or_trained(name, task.without_levels(), seed, *options), task, task.actions)
    if heuristic := heuristics.of(task).HEURISTICS.get(name):
        return heuristic(task, *options) if isinstance(heuristic, type) else Stateless(partial(heuristic, task))
    if name == "random":
        return Stateless(RandomPolicy(task, seed))
    require_extra("rl", "torch", "safetensors")
    from v2i_agents.learnt_tracker import LearntTracker
    from v2i_agents.weights import load

    if name == "learnt-tracker" and isinstance(task, CellTask):
        return LearntTracker(task)
    return Stateless(load(recipes.shipped(task.config).get(name, name), task))
