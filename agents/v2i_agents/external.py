"""Users' own agents: functions, and objects with `predict`.

They get a copy of the observations, and their actions are copied, since they may write into either later.
"""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from v2i_agents import normalisation
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, reason
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task

Normalise = Callable[[Array], Array] | None


class UserPolicy:
    """A user's agent as a `Policy`. With a `split`, it acts on each cell's or vehicle's part separately."""

    def __init__(self, source: Any, task: Task, split: AgentSplit | None, normalise: Normalise) -> None:
        self._source, self._split, self._normalise, self._shape = source, split, normalise, task.actions.shape
        self._parts, self._part_shape = (split.count, split.action_shape) if split else (1, self._shape)
        self._keywords = _keywords(source.predict) if hasattr(source, "predict") else None
        self.row: int | None = None  # The observation that a function was given last.

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        split, rows = self._split, len(observations)
        batch = split.observations(observations).reshape(rows * split.count, -1) if split else observations
        if self._keywords is None:
            actions = self._one_by_one(batch)
        else:
            starts = None if episode_start is None else episode_start.repeat(self._parts)
            offered = {"state": state, "episode_start": starts, "deterministic": True}
            actions, state = self._predict(batch, {name: offered[name] for name in self._keywords})
        actions = actions.reshape(rows, *self._shape)
        if split and split.presence_feature is not None:
            actions[~split.present(observations)] = 0  # What it makes of an absent slot, even NaN, is ignored.
        return actions, state

    def _fits(self, shape: tuple[int, ...], batch: tuple[int, ...]) -> bool:
        """A single discrete choice may also come as an array of one element."""
        return shape in (batch + self._part_shape, batch + (self._part_shape or (1,)))

    def _one_by_one(self, batch: Array) -> Array:
        actions = []
        for index, observation in enumerate(batch):
            self.row = index // self._parts
            actions.append(np.asarray(self._source(observation.copy())).copy())
            if not self._fits(shape := actions[-1].shape, ()):
                raise InputError(f"the function returned shape {shape}; one action has shape {self._part_shape}")
        return np.array(actions)

    def _predict(self, batch: Array, keywords: dict[str, Any]) -> tuple[Array, Any]:
        answer = self._source.predict(batch.copy() if self._normalise is None else self._normalise(batch), **keywords)
        actions, *rest = answer if isinstance(answer, tuple | list) else [answer]
        actions, shape = np.asarray(actions).copy(), (len(batch), *self._part_shape)
        if not self._fits(actions.shape, shape[:1]) and (1, *actions.shape) != shape:
            raise InputError(f"predict returned shape {actions.shape}; for this batch it must be {shape}")
        return actions, rest[0] if rest else None


class WholeOrPerVehicle:
    """An agent for one cell that does not say what it takes. Only if it fails on the whole is it tried per vehicle."""

    def __init__(self, whole: UserPolicy, per_vehicle: UserPolicy) -> None:
        self._policy = whole
        self._fallback: UserPolicy | None = per_vehicle

    @property
    def row(self) -> int | None:
        return self._policy.row

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        per_vehicle, self._fallback = self._fallback, None  # The first call decides.
        try:
            return self._policy(observations, state, episode_start)
        except Exception as error:
            result = None
            if per_vehicle is not None:
                with suppress(Exception):  # The failure on the whole observation is the one to report.
                    result = per_vehicle(observations, state, episode_start)
                    self._policy = per_vehicle
            if result is None:
                raise
            if isinstance(error, InputError):  # It took the whole observation too, so it may just have a bug.
                warnings.warn(
                    f"this agent is applied to each vehicle, because on the whole observation {error}. If that is "
                    "meant, set its attribute per_vehicle = True",
                    stacklevel=2,
                )
            return result


def from_object(source: Any, task: Task, normalised: bool = False) -> Policy:
    """The policy of an object with SB3's `predict`, or of a function of one observation."""
    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class; give an instance of it")
    if not hasattr(source, "predict") and not callable(source):
        raise InputError(f"{source!r:.80} is no agent: give a function of one observation, or an object with predict")
    return policy_of(source, task, None if normalised else normalisation.of_model(source, task))


def policy_of(source: Any, task: Task, normalise: Normalise) -> Policy:
    """The policy of a user's agent. One that is made for a single cell or vehicle is applied to each."""
    if warn_unless_for := getattr(getattr(source, "policy", None), "warn_unless_for", None):  # `LinkPolicy` has it.
        warn_unless_for(task)
    whole, splits = UserPolicy(source, task, None, normalise), task.agent_splits()
    per_vehicle = getattr(source, "per_vehicle", None)
    if "vehicle" in splits and per_vehicle is not False:
        each = UserPolicy(source, task, splits["vehicle"], normalise)
        return each if per_vehicle is True else WholeOrPerVehicle(whole, each)
    if per_vehicle is True:
        raise InputError("this agent has per_vehicle=True, which needs one cell, no queues and no bandwidth price")
    if task.parts == 1:
        return whole
    each = UserPolicy(source, task, splits["cell"], normalise)
    if hasattr(source, "per_cell"):
        return each if source.per_cell else whole
    observations = task.start(range(4)).observation
    by_whole, by_each = _try_acting(whole, observations), _try_acting(each, observations)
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


def _try_acting(policy: Policy, observations: Array) -> Array | str:
    """The actions, or why there are none."""
    try:
        return policy(observations, None, np.ones(len(observations), bool))[0]
    except Exception as error:
        return reason(error)


def _keywords(predict: Callable[..., Any]) -> tuple[str, ...]:
    """The keywords of SB3's `predict` that this one takes."""
    names = ("state", "episode_start", "deterministic")
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:  # Compiled code may have no signature.
        return names
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(name for name in names if takes_any or name in parameters)
