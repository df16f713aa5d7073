"""Agents by name, path or import, behind SB3's `predict`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from v2i_agents import classical, external
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra, unknown
from v2i_gym.observation import Observer
from v2i_gym.task import Task, task_of

NAMES = (*classical.RULES, "random", "ppo")
Policy = Callable[[Array], Array]  # Observations (N, ·) → actions (N, ·)


class Agent:
    """A policy for one task, with SB3's signature. It keeps no state between steps."""

    def __init__(self, task: Task, policy: Policy) -> None:
        self._observer, self._policy = Observer(task), policy

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, None]:
        """The action for one observation, or the actions for a batch. Only `random` is ever stochastic."""
        flat = self._observer.checked(observation)
        actions = self._policy(flat.reshape(-1, flat.shape[-1]))
        return actions.reshape(*flat.shape[:-1], actions.shape[-1]), None


def make(name: Any, env: Any, *, seed: int | None = 0) -> Agent:
    """An agent for `env`, which may be wrapped or a vector environment.

    `name` is "oracle", "dinkelbach", "dead-reckoning", "equal", "inverse-gain", "random" (which `seed` seeds) or "ppo"
    (the shipped weights); or the folder of a training run; or an SB3 zip, whose loading executes code; or
    a function from one observation to its action, or an object with `predict`: itself, or as "module:name".
    """
    task = task_of(env)
    return Agent(task, policy_for(name, task, seed))


def policy_for(name: Any, task: Task, seed: Any) -> Policy:
    """The policy that `make` wraps."""
    if not isinstance(name, str | os.PathLike):
        return external.from_object(name, task)
    if isinstance(name, str) and name in classical.RULES:
        return classical.RulePolicy(task, classical.RULES[name])
    if name == "random":
        return classical.RandomPolicy(task, seed)
    text, path = os.fspath(name), Path(name).expanduser()
    if name == "ppo" or path.is_dir():
        require_extra("rl", "torch", "safetensors")
        from v2i_agents.weights import load, shipped_for

        return load(shipped_for(task) if name == "ppo" else path, task)
    if path.is_file():
        return external.from_zip(path, task)
    if external.is_import(text):
        return external.from_import(text, task)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"agent {text}: no such run folder or zip file")
    raise unknown("agent", text, NAMES)
