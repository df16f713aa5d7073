"""What a user's agent takes: the whole observation, or one cell's or one vehicle's part of it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_gym.errors import InputError
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task


class Form(NamedTuple):
    """One way to act on a task: on the whole observation, or on each cell's or vehicle's part."""

    split: AgentSplit | None
    observation_space: Any
    action_space: Any


def forms_of(task: Task) -> list[Form]:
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


def declared_form(agent: Any, task: Task, name: str, is_model: bool) -> Form | None:
    """The form that an agent's attributes or spaces declare, if they do. One that declares a misfit is refused."""
    forms = forms_of(task)
    if getattr(agent, "per_vehicle", None) is True and "vehicle" not in task.agent_splits():
        raise InputError("this agent has per_vehicle=True, which needs one cell, no queues and no bandwidth price")
    for form in forms[1:]:
        assert form.split is not None
        if (wanted := getattr(agent, f"per_{form.split.per}", None)) is not None:
            forms = [form if wanted else forms[0]]

    if isinstance(actions := getattr(agent, "action_space", None), spaces.Space):
        theirs, ours = actions_in_words(actions), actions_in_words(forms[0].action_space)
        if all(theirs != actions_in_words(form.action_space) for form in forms):
            raise InputError(
                f"{name} does not fit this task: its actions are {theirs}, and the task's are {ours}. If a wrapper "
                f"changed them, {USE_WRAPPED}"
            )
    if isinstance(observations := getattr(agent, "observation_space", None), spaces.Space):
        fitting = [form for form in forms if form.observation_space.shape == observations.shape]
        if not fitting and is_model:
            raise InputError(
                f"{name} does not fit this task: its observations have the shape {observations.shape}, and the task's "
                f"{forms[0].observation_space.shape}. If a wrapper changed them, as frame stacking does, {USE_WRAPPED}"
            )
        forms = fitting or forms
        if isinstance(actions, spaces.Space) and len(fitting) > 1:  # On Scheduling, each vehicle sees the whole road.
            forms = [form for form in fitting if actions_in_words(form.action_space) == theirs][:1]
    if len(forms) > 1:
        return None
    if isinstance(actions, spaces.Space) and theirs != (ours := actions_in_words(forms[0].action_space)):
        raise InputError(f"{name} does not fit this task: for its observations, the actions are {ours}, not {theirs}")
    return forms[0]
