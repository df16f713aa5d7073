"""Refuses to convert observations or actions with an environment that is known to give them another meaning."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from gymnasium import wrappers

from v2i_gym.arrays import Array
from v2i_gym.doubts import scored_task
from v2i_gym.errors import InputError
from v2i_gym.tasks.spaces import Scale
from v2i_gym.tasks.task import Task

USE_THE_GIVEN_ENV = "Write it as act(obs, env), to be given the right one, or make it in a v2i_agents.factory"
SCALE_TOLERANCE = 1e-5  # Settings that are read from a draw's features have the precision of float32.


def layers(env: Any) -> Iterator[Any]:
    """The environment and all that it wraps, from the outside in. Of parallel environments, the first is followed."""
    while env is not None:
        yield env
        own = getattr(env, "__dict__", {})  # SB3's wrappers would pass `getattr` on to the next layer.
        env = own.get("venv") or own.get("env") or next(iter(own.get("envs", ())), None)


def refuse_other_scales(task: Task, of: Literal["observations", "actions"]) -> None:
    """For a user's agent that decodes or encodes with `task` while it is being scored, perhaps on another."""
    scored = scored_task()
    if scored is not None and (names := _other_scales(getattr(task, of), getattr(scored, of))):
        raise InputError(
            f"this agent converts {of} with an environment that has other scales ({names}) than the one that it is "
            f"scored on, so it would get wrong values. {USE_THE_GIVEN_ENV}"
        )


@lru_cache(maxsize=2)  # An agent asks at every step, for its observation and for its action.
def _other_scales(own: Any, played: Any) -> str:
    """The names of the scales in which two codecs differ."""
    return ", ".join(name for name, scale in own.scales.items() if not _agree(scale, played.scales.get(name)))


def _agree(one: Any, other: Any) -> bool:
    if not isinstance(one, Scale) or not isinstance(other, Scale):
        return bool(one == other)
    difference = math.hypot(one.centre - other.centre, one.radius - other.radius)
    return one.log_offset == other.log_offset and difference <= SCALE_TOLERANCE * abs(one.radius)


def refuse_rescaled_actions(env: Any) -> None:
    """Refuse an environment that would rescale one of the task's own actions."""
    if any(isinstance(layer, wrappers.RescaleAction | wrappers.vector.RescaleAction) for layer in layers(env)):
        raise InputError(
            "this environment is under RescaleAction, which would change the action's power allocation; leave that "
            "wrapper out, or pass env.unwrapped and step that"
        )


def refuse_rescaled_observations(env: Any, flags: Callable[[], Array]) -> None:
    """Refuse observations that a wrapper has put on other scales. `flags` gives their features that must be 0 or 1.

    Normalised ones show in the flags, so the original ones of such an environment are still taken.
    """
    for layer in layers(env):
        rescales = isinstance(layer, wrappers.RescaleObservation | wrappers.vector.RescaleObservation)
        normalises = "obs_rms" in getattr(layer, "__dict__", {})
        if rescales or (normalises and not np.isin(flags(), (0, 1)).all()):
            raise InputError(
                f"{type(layer).__name__} changes the scales of the observations, and is not undone here; pass "
                "env.unwrapped, with the observation that it gave"
            )
