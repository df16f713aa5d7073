"""Users' own agents: functions, and objects with `predict`.

They get a copy of the observations, and their actions are copied, since they may write into either later.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from v2i_agents import fit, normalisation
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError, reason
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task

Normalise = Callable[[Array], Array] | None


class UserPolicy:
    """A user's agent as a `Policy`. With a `split`, it acts on each cell's or vehicle's part separately."""

    def __init__(self, source: Any, task: Task, split: AgentSplit | None, normalise: Normalise) -> None:
        self._source, self._split, self._normalise, self._shape = source, split, normalise, task.actions.shape
        self._parts, self._part_shape = (split.count, split.action_shape) if split else (1, self._shape)
        self._keywords = keywords_of(source.predict) if hasattr(source, "predict") else None
        self.acts_on = split.per if split else "whole"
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

    @property
    def acts_on(self) -> str:
        return self._policy.acts_on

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
            _doubt_part("vehicle", reason(error))
            return result


def _doubt_part(part: str, error: str) -> None:
    doubt(
        f"this agent is applied to each {part}, which is a guess, because on the whole observation it failed with: "
        f"{error}. If it is made for one {part}, set its attribute per_{part} = True; if not, that error is its fault"
    )


def check_is_agent(source: Any) -> None:
    """Refuse what is neither a function nor an object with `predict`."""
    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class; give an instance of it")
    if not hasattr(source, "predict") and not callable(source):
        raise InputError(f"{source!r:.80} is no agent: give a function of one observation, or an object with predict")


def with_env(function: Any, new_env: Callable[[], Any]) -> Any:
    """A function with its required parameter `env` filled in, if it has one. It keeps its attributes."""
    parameters = {} if hasattr(function, "predict") else fit.parameters_of(function)
    parameter = parameters.get("env")
    if parameter is None or parameter.default is not parameter.empty:
        kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
        required = [name for name, one in parameters.items() if one.default is one.empty and one.kind in kinds]
        if len(required) > 1:
            raise InputError(f"this function needs {required[1]}; to be given the environment, name that parameter env")
        return function
    if len(parameters) == 1:
        raise InputError("this function takes only env; if it makes an agent, mark it with v2i_agents.factory")
    env = new_env()
    if next(iter(parameters)) == "env":
        bound: Any = partial(function, env)
    elif parameter.kind is parameter.POSITIONAL_ONLY:
        bound = lambda observation: function(observation, env)  # noqa: E731
    else:
        bound = partial(function, env=env)
    for name in ("per_cell", "per_vehicle", "observation_space", "action_space"):
        setattr(bound, name, getattr(function, name, None))
    return bound


def policy_of(source: Any, task: Task, normalised: bool = False, zip_path: Any = None) -> Policy:
    """The policy of a user's agent, perhaps from a zip. One that is made for one cell or vehicle is applied to each.

    Unless the observations come `normalised`, any statistics of `VecNormalize` that a model needs are applied.
    """
    form = fit.declared_form(source, task, str(zip_path or "this agent"))
    normalise = None if normalised else normalisation.of_model(source, task, zip_path)
    fit.check_bare(source, task, form)
    if warn_unless_for := getattr(getattr(source, "policy", None), "warn_unless_for", None):  # `LinkPolicy` has it.
        warn_unless_for(task)
    if form is not None:
        return UserPolicy(source, task, form.split, normalise)
    whole, each = (UserPolicy(source, task, form.split, normalise) for form in fit.forms_of(task))
    return WholeOrPerVehicle(whole, each) if each.acts_on == "vehicle" else _whole_or_per_cell(whole, each, task)


def _whole_or_per_cell(whole: UserPolicy, each: UserPolicy, task: Task) -> UserPolicy:
    """The last resort on a corridor: try an agent in both forms, on the first step of a few episodes."""
    observations = task.start(range(4)).observation
    by_whole, by_each = _try_acting(whole, observations), _try_acting(each, observations)
    if isinstance(by_each, str):
        if isinstance(by_whole, str):  # Playing reports that failure.
            doubt(f"this agent fails on the whole observation, and on one cell's part with {by_each}")
        return whole
    if isinstance(by_whole, str):
        _doubt_part("cell", by_whole)
        return each
    both, settle = "this agent takes the whole observation and one cell's part too", "per_cell to True or False"
    if not np.array_equal(by_whole, by_each):
        raise InputError(f"{both}, and acts differently on them; set its attribute {settle}")
    doubt(
        f"{both}. It is given the whole, which is a guess: the two agree at the first step, but may not later; set its "
        f"attribute {settle}"
    )
    return whole


def _try_acting(policy: Policy, observations: Array) -> Array | str:
    """The actions, or why there are none."""
    try:
        return policy(observations, None, np.ones(len(observations), bool))[0]
    except Exception as error:
        return reason(error)


def keywords_of(predict: Callable[..., Any], names: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The keywords of SB3's `predict`, and the further `names`, that this one takes."""
    parameters = fit.parameters_of(predict)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(
        name for name in ("state", "episode_start", "deterministic", *names) if takes_any or name in parameters
    )
