"""What a trained or a user's agent is, and whether it fits a task. Every loader of agents asks here.

An agent that cannot act on a task is refused. One that can, but perhaps not as it was trained, gets a doubt.
"""

import inspect
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2i_agents import wrappers
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import settings_of
from v2i_gym.settings.scenario import Scenario
from v2i_gym.tasks.lookup import configure
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task

USE_WRAPPED = "give the benchmark v2i_agents.wrapped(agent, env), with the environment wrapped as in training"
NOT_PLAYED = ("reward", "per_vehicle_info", "optimum_in_info", "render_mode")  # They change no observation or cost.
# Weights are not tied to these: the traffic, the sizes, and the reward and rendering.
_UNLEARNT = {*TaskConfig.names(), "cells", *NOT_PLAYED} - {*Scenario.names()}


# Settings


def trained_on(config: TaskConfig) -> dict[str, Any]:
    """The settings of a task that weights are fitted to, as JSON gives them back."""
    # On Handover the density is no traffic to observe: it sets the speed, the load and the bandwidth.
    unlearnt = _UNLEARNT - {"density_per_m"} if config.KIND == "handover" else _UNLEARNT
    settings = {name: value for name, value in plain(config).items() if name not in unlearnt}
    return dict(json.loads(json.dumps(settings, default=repr)))


def differing_settings(one: TaskConfig, other: TaskConfig) -> list[str]:
    """The settings in which two tasks give other episodes or costs. Files count by their content."""
    if one.KIND != other.KIND:
        return ["kind"]
    names = [name for name in one.names() if name not in NOT_PLAYED and getattr(one, name) != getattr(other, name)]
    if {"trace", "gain_map"}.isdisjoint(names):
        return names
    first, second = one.digests(), other.digests()
    return [name for name in names if name not in first or first[name] != second.get(name)]


def check_training(folder: Path, task: Task) -> None:
    """Doubt the weights or the zip of a run's folder if the task has settings that the run never met."""
    policy, run = (_json_in(folder / name) for name in ("policy.json", "run.json"))
    config, fixed = run.get("config", {}), policy.get("trained_on", {})
    with suppress(InputError, KeyError):  # An LSTM has no policy.json, and an older one lacks some settings.
        if not fixed or ":" not in config["env"]:
            fixed = trained_on(configure(settings_of(config["env"], config["settings"]))) | fixed
    if not fixed:
        return
    ranges, choices = policy.get("ranges", {}), policy.get("choices", {})
    maps = {digest for name, digest in run.get("digests", {}).items() if name.partition(" ")[0] == "gain_map"}

    def met(name: str, value: Any) -> bool:
        if name == "gain_map" and maps and value is not None:
            return task.config.digests()[name] in maps
        if value in choices.get(name, ()):
            return True
        if name in ranges:
            return isinstance(value, int | float) and ranges[name][0] <= value <= ranges[name][1]
        # A setting that is newer than the weights was at its default.
        return bool(value == fixed.get(name, getattr(type(task.config), name)))

    if outside := [name for name, value in trained_on(task.config).items() if not met(name, value)]:
        rewritten = " (the file has other content now)" if outside[-1] == "gain_map" and maps else ""
        name = folder.parent.name if re.fullmatch(r"seed\d+", folder.name) else folder.name
        doubt(
            f"the weights in {name!r} were trained on {policy.get('env') or config['env']} with other values of "
            f"{', '.join(outside)}{rewritten}; they may act poorly here"
        )


def _json_in(path: Path) -> dict[str, Any]:
    """A file's content. Whoever needs the file to be whole reports any damage."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


# Spaces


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
    kind = f"discrete with {' or '.join(map(str, counts))} choices" if counts.size else "continuous"
    return f"{kind}, of size {size}" if (size := int(np.prod(space.shape or ()))) > 1 else kind


def declared_form(agent: Any, task: Task, name: str) -> Form | None:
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
        if not fitting and is_sb3_model(agent):
            raise InputError(
                f"{name} does not fit this task: its observations have the shape {observations.shape}, and the task's "
                f"{forms[0].observation_space.shape}. If a wrapper changed them, as frame stacking does, {USE_WRAPPED}"
            )
        forms = fitting or forms
    if len(forms) > 1:
        return None
    if isinstance(actions, spaces.Space) and theirs != (ours := actions_in_words(forms[0].action_space)):
        raise InputError(f"{name} does not fit this task: for its observations, the actions are {ours}, not {theirs}")
    return forms[0]


# Wrappers


def is_sb3_model(agent: Any) -> bool:
    return hasattr(agent, "get_vec_normalize_env")


def takes_masks(agent: Any) -> bool:
    """Whether an agent's `predict` names action masks, as MaskablePPO's does."""
    return hasattr(agent, "predict") and "action_masks" in parameters_of(agent.predict)


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's parameters. Compiled code may not tell, and is then taken to accept any keyword."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {"keywords": inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD)}


def check_bare(agent: Any, task: Task, form: Form | None) -> None:
    """Doubt an agent that is played on the task's own observations and actions, if it shows signs of wrappers."""
    if takes_masks(agent):
        doubt(f"this agent takes action masks, and is played without any here; {USE_WRAPPED}")
    if not is_sb3_model(agent) or form is None:
        return
    own_wrappers = wrappers.changing(agent.get_env()) if agent.get_env() is not None else []
    evidence = []
    if names := [name for name in own_wrappers if name != "VecNormalize"]:  # Its statistics are applied.
        evidence.append(f"its own environment has {', '.join(names)}")
    if signs := _signs_of_wrappers(agent, task, form):
        evidence.append(f"it seems to have been trained under a wrapper that {' and '.join(signs)}")
    if evidence:
        doubt(f"this model is played without wrappers, but {', and '.join(evidence)}; {USE_WRAPPED}")


def _signs_of_wrappers(model: Any, task: Task, form: Form) -> list[str]:
    """What a wrapper seems to have done, from the spaces and the last observation, which a zip keeps too."""
    observations, actions = model.observation_space, model.action_space
    # Whatever its settings, a task has features that are only ever 0 or 1.
    theirs, ours = (task.observations.flags(space.high) for space in (observations, form.observation_space))
    last = model._last_obs if model._last_original_obs is None else model._last_original_obs
    signs = {
        "normalises the observations": not np.array_equal(theirs, ours)
        or not observations.is_bounded()
        or (last is not None and last.shape[-1:] == observations.shape and not has_raw_flags(last, task)),
        "rescales the actions": isinstance(actions, spaces.Box) and _rescaled(actions, form.action_space),
    }
    return [sign for sign, shown in signs.items() if shown]


def _rescaled(theirs: Any, ours: Any) -> bool:
    """A task's bounds are symmetric, and vary with its settings, but are ±1 only on a nearly flat channel."""
    lopsided = not np.array_equal(theirs.low, -theirs.high)
    return bool(lopsided or (theirs.high.max() <= 1 and not np.array_equal(theirs.high, ours.high)))


def has_raw_flags(observations: Any, task: Task) -> bool:
    """Whether the features that a task gives as 0 or 1 still are."""
    flags = task.observations.flags(observations)
    return bool(((flags == 0) | (flags == 1)).all())
