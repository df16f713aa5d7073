"""Signs that an SB3 model is not played as it was trained. Each is a doubt, unless the model cannot act at all."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2i_agents.adapters import wrappers
from v2i_agents.adapters.forms import Form, actions_in_words
from v2i_agents.adapters.normalisation import has_raw_flags
from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.task import Task


def check_trained(model: Any) -> None:
    """Doubt a model that has made no gradient step, and shows no sign of weights from elsewhere."""
    if getattr(model, "_n_updates", 1) or _has_other_weights(model.policy):
        return
    doubt(
        "this model was never trained: SB3 has made no update of its weights, so they are random unless you set them. "
        "Call learn, or keep the model that load returns"
    )


def _has_other_weights(policy: Any) -> bool:
    """`set_parameters` brings the optimiser's state too, and SB3's orthogonal initialisation leaves each bias 0."""
    owners = [policy, getattr(policy, "actor", None)]
    if any(getattr(getattr(owner, "optimizer", None), "state", None) for owner in owners):
        return True
    bias = getattr(getattr(policy, "action_net", None), "bias", None)
    return bool(getattr(policy, "ortho_init", False) and bias is not None and bias.any())


def check_wrapped(model: Any, env: Any) -> None:
    """Compare a model's spaces with those of the environment that is given to `wrapped`."""
    theirs, ours = _spaces_in_words(model), _spaces_in_words(env)
    if theirs != ours:
        raise InputError(f"the model has {theirs}; the environment given to wrapped has {ours}")
    if model.observation_space == env.observation_space and model.action_space == env.action_space:
        return
    doubt("the model's spaces have other bounds: it was trained with other settings, or a wrapper is missing")
    given = wrappers.changing(env)
    if missing := [name for name in _own_wrappers(model) if name not in given]:
        doubt(f"the model's own environment has {', '.join(missing)}, and the one given to wrapped does not")


def _spaces_in_words(owner: Any) -> str:
    actions = actions_in_words(owner.action_space)
    return f"observations of shape {owner.observation_space.shape}, and actions that are {actions}"


def _own_wrappers(model: Any) -> list[str]:
    env = model.get_env()
    return [] if env is None else wrappers.changing(env)


def check_bare(model: Any, task: Task, form: Form) -> None:
    """Doubt a model that is played on the task's own observations and actions, if it shows signs of wrappers."""
    evidence = []
    if names := [name for name in _own_wrappers(model) if name != "VecNormalize"]:  # Its statistics are applied.
        evidence.append(f"its own environment has {', '.join(names)}")
    if signs := _signs_of_wrappers(model, task, form):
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
