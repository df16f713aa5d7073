"""The policy of a described agent, on the task's own observations and actions.

Users' functions and objects get a copy of the observations, and their actions are copied, since they may write
into either later.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from v2i_agents import built_in
from v2i_agents.adapters import model_checks, signatures
from v2i_agents.adapters.description import Description
from v2i_agents.adapters.forms import forms_of
from v2i_agents.adapters.normalisation import Normalise
from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_agents.learnt import fit
from v2i_agents.policy import Policy
from v2i_gym.arrays import Array, from_torch
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError, reason
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task


class UserPolicy:
    """A user's agent as a `Policy`. With a `split`, it acts on each cell's or vehicle's part separately."""

    def __init__(self, source: Any, task: Task, split: AgentSplit | None, normalise: Normalise | None) -> None:
        self._source = source
        self._split = split
        self._normalise = normalise
        self._shape = task.actions.shape
        self._parts = split.count if split else 1
        self._part_shape = split.action_shape if split else self._shape
        self._keywords = signatures.keywords_of(source.predict) if hasattr(source, "predict") else None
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
            actions.append(np.asarray(from_torch(self._source(observation.copy()))).copy())
            if not self._fits(shape := actions[-1].shape, ()):
                raise InputError(f"the function returned shape {shape}; one action has shape {self._part_shape}")
        return np.array(actions)

    def _predict(self, batch: Array, keywords: dict[str, Any]) -> tuple[Array, Any]:
        observations = batch.copy() if self._normalise is None else self._normalise(batch)
        actions, state = signatures.action_and_state(self._source.predict(observations, **keywords))
        actions = np.asarray(from_torch(actions)).copy()
        shape = (len(batch), *self._part_shape)
        if not self._fits(actions.shape, shape[:1]) and (1, *actions.shape) != shape:
            raise InputError(f"predict returned shape {actions.shape}; for this batch it must be {shape}")
        return actions, state if "state" in keywords else None  # What it cannot be given back is no state.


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


def policy_of(description: Description) -> Policy:
    """The policy of any agent. Unless the request's observations come normalised, a model's statistics are applied."""
    request = description.request
    if description.loaded:
        for text in description.loaded.doubts:
            doubt(text)
        return description.loaded.policy
    if description.is_ours:
        if request.normalised:
            doubt(f"{description.agent} needs raw observations, and this VecNormalize has norm_obs=True")
        return built_in.policy(description.agent, request.task, request.seed, request.options)

    normalise = None if request.normalised else description.normalisation.for_raw_observations()
    if signatures.takes_masks(description.agent):
        doubt(f"this agent takes action masks, and is played without any here; {USE_WRAPPED}")
    if description.kind == "model" and description.form is not None:
        model_checks.check_bare(description.agent, request.task, description.form)
    check_training(description)
    policy = _in_its_form(description, normalise)
    if description.zip_path is None:
        return policy
    from v2i_agents.learnt.networks import one_thread

    return one_thread()(policy)


def check_training(description: Description) -> None:
    """Doubt a user's agent that was never trained, or that records other settings than the task's."""
    agent, task = description.agent, description.request.task
    if refuse_unless_for := getattr(getattr(agent, "policy", None), "refuse_unless_for", None):  # `LinkPolicy` has it.
        refuse_unless_for(task)
    elif description.kind == "model":
        model_checks.check_trained(agent)
    if description.zip_path and description.zip_path.name == "model.zip":  # It may be that of one of our runs.
        fit.check_training(description.zip_path.resolve().parent, task)


def _in_its_form(description: Description, normalise: Normalise | None) -> Policy:
    """An agent that is made for one cell or vehicle is applied to each."""
    agent, task = description.agent, description.request.task
    if description.kind == "function":
        agent = signatures.with_env(agent, description.request.new_env)
    if description.form is not None:
        return UserPolicy(agent, task, description.form.split, normalise)
    whole, each = (UserPolicy(agent, task, form.split, normalise) for form in forms_of(task))
    if each.acts_on == "vehicle":
        return WholeOrPerVehicle(whole, each)
    return _whole_or_per_cell(whole, each, task)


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
