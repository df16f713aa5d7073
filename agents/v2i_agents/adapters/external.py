"""Makes the `Policy` of any agent that acts on the task's own observations and actions, built-in ones included.

Users' functions and objects get a copy of the observations, and their actions are copied, since they may write
into either later.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2i_agents import built_in
from v2i_agents.adapters import models
from v2i_agents.adapters.description import Description, parameters_of
from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_agents.learnt import fit
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array, from_torch
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task


def policy_of(description: Description) -> Policy:
    """The policy of any agent that is played without `wrapped`."""
    request, agent = description.request, description.agent
    task = request.task
    if description.loaded:
        for text in description.loaded.doubts:
            doubt(text)
        return description.loaded.policy
    if description.is_ours:
        return built_in.policy(agent, task, request.seed, request.options)

    form = declared_form(description)
    normalise = None
    if description.kind == "model":
        normalise = models.statistics_to_apply(agent, description.statistics, request.normalisers, task)
        models.check_bare(agent, request.normalisers, task)
        models.refuse_rescaled_actions(agent, form.action_space)
    check_training(description, has_masks=False)
    if description.kind == "function":
        agent = with_env(partial(agent, **request.options), request.new_env)
    policy = UserPolicy(agent, task, form.split, normalise)
    if form.split is None:
        policy.advice = _how_to_declare(description.agent, task)
    if description.zip_path is None:
        return policy
    from v2i_agents.learnt.networks import one_thread

    return one_thread()(policy)


def check_training(description: Description, has_masks: bool) -> None:
    """Warn of, or refuse, a user's agent that records other settings than the task's. Warn of missing action masks."""
    agent, task = description.agent, description.request.task
    if refuse_unless_for := getattr(getattr(agent, "policy", None), "refuse_unless_for", None):  # `LinkPolicy` has it.
        refuse_unless_for(task)
    if description.zip_path and description.zip_path.name == "model.zip":  # It may be that of one of our runs.
        fit.check_training(description.zip_path.resolve().parent, task)
    if not has_masks and hasattr(agent, "predict") and "action_masks" in parameters_of(agent.predict):
        doubt(f"this agent takes action masks, and is scored without any; to score it with them, {USE_WRAPPED}")


class UserPolicy:
    """A user's agent as a `Policy`. With a `split`, it acts on each cell's or vehicle's part separately."""

    def __init__(self, source: Any, task: Task, split: AgentSplit | None, normalise: models.Normalise | None) -> None:
        self._source = source
        self._split = split
        self._normalise = normalise
        self._shape = task.actions.shape
        self._parts = split.count if split else 1
        self._part_shape = split.action_shape if split else self._shape
        self._keywords = keywords_of(source.predict) if hasattr(source, "predict") else None
        self.acts_on = split.per if split else "whole"
        self.advice = ""  # `rollout` adds it to the message if the agent fails at the first step.
        self.row: int | None = None  # The batch row that a function was given last, so `rollout` can name its episode.

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        split, rows = self._split, len(observations)
        batch = split.observations(observations).reshape(rows * split.count, -1) if split else observations
        if self._keywords is None:  # A function, which has no `predict`.
            actions = self._call_on_each(batch)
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

    def _call_on_each(self, batch: Array) -> Array:
        actions = []
        for index, observation in enumerate(batch):
            self.row = index // self._parts
            actions.append(np.asarray(from_torch(self._source(observation.copy()))).copy())
            if not self._fits(shape := actions[-1].shape, ()):
                raise InputError(
                    f"the function returned shape {shape}; one action has shape {self._part_shape}{self.advice}"
                )
        return np.array(actions)

    def _predict(self, batch: Array, keywords: dict[str, Any]) -> tuple[Array, Any]:
        observations = batch.copy() if self._normalise is None else self._normalise(batch)
        actions, state = action_and_state(self._source.predict(observations, **keywords))
        actions = np.asarray(from_torch(actions)).copy()
        shape = (len(batch), *self._part_shape)
        if not self._fits(actions.shape, shape[:1]) and (1, *actions.shape) != shape:
            raise InputError(f"predict returned shape {actions.shape}; for this batch it must be {shape}{self.advice}")
        return actions, state if "state" in keywords else None  # What it cannot be given back is no state.


class Form(NamedTuple):
    """One way to act on a task: on the whole observation, or on each cell's or vehicle's part."""

    split: AgentSplit | None
    observation_space: Any
    action_space: Any


def _forms_of(task: Task) -> list[Form]:
    """The whole task, and then each way to divide it into parts."""
    observations, actions = task.observations.space(), task.actions.space()
    return [Form(None, observations, actions)] + [
        Form(split, split.observation_spaces(observations)[0], split.action_spaces(actions)[0])
        for split in task.agent_splits().values()
        if split.per == "vehicle" or split.count > 1
    ]


def actions_in_words(space: Any) -> str:
    """The kind of an action space, its size and its number of choices. Two spaces fit if these words are the same."""
    counts = np.unique(getattr(space, "nvec", getattr(space, "n", [])))
    if isinstance(space, spaces.MultiBinary):  # Its `n` is its shape.
        counts = np.array([2])
    kind = f"discrete with {' or '.join(map(str, counts))} choices" if counts.size else "continuous"
    return f"{kind}, of size {size}" if (size := int(np.prod(space.shape or ()))) > 1 else kind


def declared_form(description: Description) -> Form:
    """The form that a user's agent declares by its attributes or spaces. One that declares none takes the whole."""
    agent = description.agent
    name = description.zip_path or "this agent"
    forms = _forms_by_attribute(agent, description.request.task)

    if isinstance(observations := getattr(agent, "observation_space", None), spaces.Space):
        fitting = [form for form in forms if form.observation_space.shape == observations.shape]
        if not fitting and description.kind == "model":
            raise InputError(
                f"{name} does not fit this task: its observations have the shape {observations.shape}, and the task's "
                f"{forms[0].observation_space.shape}. If a wrapper changed them, as frame stacking does, {USE_WRAPPED}"
            )
        forms = fitting or forms[:1]
    else:
        forms = forms[:1]

    if not isinstance(actions := getattr(agent, "action_space", None), spaces.Space):
        return forms[0]
    for form in forms:  # On Scheduling, each vehicle sees the whole road, so only the actions tell two forms apart.
        if actions_in_words(form.action_space) == actions_in_words(actions):
            return form
    advice = "" if forms[0].split else _how_to_declare(agent, description.request.task)
    raise InputError(
        f"{name} does not fit this task: its actions are {actions_in_words(actions)}, and the task's are "
        f"{actions_in_words(forms[0].action_space)}. If a wrapper changed them, {USE_WRAPPED}{advice}"
    )


def _forms_by_attribute(agent: Any, task: Task) -> list[Form]:
    """The one form that an agent's `per_vehicle` or `per_cell` says, or all the forms if it has neither."""
    if getattr(agent, "per_vehicle", None) is True and "vehicle" not in task.agent_splits():
        raise InputError("this agent has per_vehicle=True, which needs one cell, no queues and no bandwidth price")
    forms = _forms_of(task)
    for form in forms:
        if form.split and (is_declared := getattr(agent, f"per_{form.split.per}", None)) is not None:
            return [form if is_declared else forms[0]]
    return forms


def _how_to_declare(agent: Any, task: Task) -> str:
    """A sentence to add to the failure of an agent that was given the whole observation without having asked for it."""
    if hasattr(agent, "observation_space"):
        return ""
    parts = [form.split.per for form in _forms_by_attribute(agent, task) if form.split]
    return "".join(f". If it is made for one {part}, set its attribute per_{part} = True" for part in parts)


def keywords_of(predict: Callable[..., Any], names: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The keywords of SB3's `predict`, and the further `names`, that this one takes."""
    parameters = parameters_of(predict)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(
        name for name in ("state", "episode_start", "deterministic", *names) if takes_any or name in parameters
    )


def action_and_state(answer: Any) -> tuple[Any, Any]:
    """What `predict` returned: the action alone, or the action followed by a state."""
    if not isinstance(answer, tuple | list):
        return answer, None
    if len(answer) == 1:
        return answer[0], None
    return answer[0], answer[1]


def with_env(function: Callable[..., Any], new_env: Callable[[], Any]) -> Callable[..., Any]:
    """A function with its required parameter `env` filled in, if it has one."""
    parameters = parameters_of(function)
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
        return partial(function, env)
    if parameter.kind is parameter.POSITIONAL_ONLY:
        return lambda observation: function(observation, env)
    return partial(function, env=env)
