"""Users' own agents: functions, and objects with `predict`.

They get a copy of the observations, and their actions are copied, since they may write into either later.
"""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from v2i_agents import normalisation
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, reason
from v2i_gym.tasks.task import Task

Normalise = Callable[[Array], Array] | None


class Users:
    """The policy of a user's agent. It acts on each of an observation's equal `parts` by itself."""

    def __init__(self, source: Any, task: Task, parts: int, normalise: Normalise) -> None:
        self._source, self._parts, self._normalise, self._size = source, parts, normalise, task.actions.size // parts
        self._keywords = _keywords(source.predict) if hasattr(source, "predict") else None
        self.row: int | None = None  # The observation that a function was given last.

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        seen = observations.reshape(len(observations) * self._parts, -1)
        if self._keywords is None:
            actions = self._one_by_one(seen)
        else:
            starts = None if episode_start is None else episode_start.repeat(self._parts)
            offered = {"state": state, "episode_start": starts, "deterministic": True}
            actions, state = self._predict(seen, {name: offered[name] for name in self._keywords})
        return actions.reshape(len(observations), -1), state

    def _one_by_one(self, seen: Array) -> Array:
        actions = []
        for index, observation in enumerate(seen):
            self.row = index // self._parts
            actions.append(np.asarray(self._source(observation.copy())).copy())
            if (shape := actions[-1].shape) != (self._size,):
                raise InputError(f"the function returned shape {shape}; one action has shape {(self._size,)}")
        return np.array(actions)

    def _predict(self, seen: Array, keywords: dict[str, Any]) -> tuple[Array, Any]:
        answer = self._source.predict(seen.copy() if self._normalise is None else self._normalise(seen), **keywords)
        actions, *rest = answer if isinstance(answer, tuple | list) else [answer]
        actions, shape = np.asarray(actions).copy(), (len(seen), self._size)
        if actions.shape != shape and (1, *actions.shape) != shape:
            raise InputError(f"predict returned shape {actions.shape}; for this batch it must be {shape}")
        return actions, rest[0] if rest else None


def from_object(source: Any, task: Task, normalised: bool = False) -> Policy:
    """The policy of an object with SB3's `predict`, or of a function of one observation."""
    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class; give an instance of it")
    if not hasattr(source, "predict") and not callable(source):
        raise InputError(f"{source!r:.80} is no agent: give a function of one observation, or an object with predict")
    return policy_of(source, task, None if normalised else normalisation.of_model(source, task))


def policy_of(source: Any, task: Task, normalise: Normalise) -> Policy:
    """On several cells, an agent that is made for one cell's part is applied to each."""
    if warn_unless_for := getattr(getattr(source, "policy", None), "warn_unless_for", None):  # A link policy's.
        warn_unless_for(task)
    whole, each = Users(source, task, 1, normalise), Users(source, task, task.parts, normalise)
    if task.parts == 1:
        return whole
    if hasattr(source, "per_cell"):
        return each if source.per_cell else whole
    observations = task.start(range(4)).observation
    by_whole, by_each = _tried(whole, observations), _tried(each, observations)
    if isinstance(by_each, str):
        if isinstance(by_whole, str):  # Playing reports that failure.
            warnings.warn(
                f"this agent fails on the whole observation, and on one cell's part with {by_each}", stacklevel=2
            )
        return whole
    if isinstance(by_whole, str):
        return each
    if not np.array_equal(by_whole, by_each):
        raise InputError(
            "this agent takes the whole observation and one cell's part too, and acts differently on them; "
            "set its attribute per_cell to True or False"
        )
    return whole


def _tried(policy: Policy, observations: Array) -> Array | str:
    """The actions, or why there are none."""
    try:
        return policy(observations, None, np.ones(len(observations), bool))[0]
    except Exception as error:
        return reason(error)


def _keywords(predict: Callable[..., Any]) -> tuple[str, ...]:
    """Those of SB3's that it takes."""
    names = ("state", "episode_start", "deterministic")
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:  # Compiled code may have no signature.
        return names
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(name for name in names if takes_any or name in parameters)
