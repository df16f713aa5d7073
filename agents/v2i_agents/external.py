"""Users' own agents: functions, and objects with `predict`.

They get a copy of the observations, and their actions are copied, since they may write into either later.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from v2i_agents import normalisation
from v2i_agents.policy import Policy, Stateless
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.tasks.task import Task


class PerObservation:
    """Applies a function of one observation to a batch. `row` is the one that it was given last."""

    def __init__(self, function: Callable[[Array], Any], size: int) -> None:
        self._function, self._size, self.row = function, size, 0

    def __call__(self, observations: Array) -> Array:
        actions = []
        for self.row, observation in enumerate(observations):
            actions.append(np.asarray(self._function(observation.copy())).copy())
            if actions[-1].shape != (self._size,):
                raise InputError(
                    f"the function returned shape {actions[-1].shape}; one action has shape {(self._size,)}"
                )
        return np.array(actions)


def from_object(source: Any, task: Task, normalised: bool = False) -> Policy:
    """The policy of an object with SB3's `predict`, or of a function of one observation."""
    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class; give an instance of it")
    if hasattr(source, "predict"):
        return predicting(source, task, None if normalised else normalisation.of_model(source, task))
    if not callable(source):
        raise InputError(f"{source!r:.80} is no agent: give a function of one observation, or an object with predict")
    return Stateless(PerObservation(source, task.actions.size))


def predicting(model: Any, task: Task, normalise: Callable[[Array], Array] | None) -> Policy:
    """The policy that calls `model.predict`, with those of SB3's keywords that it takes."""
    size, taken = task.actions.size, _keywords(model.predict, ("state", "episode_start", "deterministic"))

    def act(observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        offered = {"state": state, "episode_start": episode_start, "deterministic": True}
        seen = observations.copy() if normalise is None else normalise(observations)
        answer = model.predict(seen, **{name: offered[name] for name in taken})
        actions, *rest = answer if isinstance(answer, tuple | list) else [answer]
        actions, count = np.asarray(actions).copy(), len(observations)
        if actions.shape != (count, size) and (count, actions.shape) != (1, (size,)):
            raise InputError(f"predict returned shape {actions.shape}; for this batch it must be {(count, size)}")
        return actions.reshape(count, size), rest[0] if rest else None

    return act


def _keywords(function: Callable[..., Any], names: tuple[str, ...]) -> tuple[str, ...]:
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # Compiled code may have no signature.
        return names
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(name for name in names if takes_any or name in parameters)
