"""Models of Stable-Baselines3 (SB3): their zips, and the normalisation of their observations."""

import importlib
import importlib.util
import json
import pickle
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import NormalizeObservation

from v2i_agents.adapters import wrappers
from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_gym.errors import InputError, MissingExtraError, require_extra
from v2i_gym.tasks.randomisation.padding import ObservationsWithDraw
from v2i_gym.tasks.task import Task

Normalise = Callable[[Any], Any]

_NAME_THE_STATISTICS = (
    "For a zip, name the file that VecNormalize saved in the option statistics, as in make(ZIP, env, statistics=FILE), "
    "benchmark(..., options={LABEL: {'statistics': FILE}}) or --option LABEL.statistics=FILE. Load a model with "
    "env=VecNormalize.load(FILE, env), or give such an environment to v2i_agents.wrapped"
)
_WRAPPER_IS_MISSING = (
    "this model was trained under a wrapper that normalises the observations, such as NormalizeObservation, and is "
    f"given the task's own; {USE_WRAPPED}"
)
# In place of what only training needs: schedules may be pickled from a library that is not installed.
_NOT_FOR_ACTING = {"buffer_size": 1, "learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": 0.2}
# A zip does not name its algorithm. The first whose attributes, or whose policy's module, it has is the one.
_ALGORITHMS: tuple[tuple[str, str, set[str]], ...] = (
    ("sb3_contrib", "RecurrentPPO", {"sb3_contrib.common.recurrent.policies"}),
    ("sb3_contrib", "MaskablePPO", {"sb3_contrib.common.maskable.policies"}),
    ("sb3_contrib", "TRPO", {"cg_max_steps"}),
    ("sb3_contrib", "TQC", {"top_quantiles_to_drop_per_net"}),
    ("sb3_contrib", "ARS", {"n_delta"}),
    ("sb3_contrib", "CrossQ", {"target_entropy", "policy_delay"}),
    ("sb3_contrib", "QRDQN", {"exploration_fraction", "n_quantiles"}),
    ("stable_baselines3", "DQN", {"exploration_fraction"}),
    ("stable_baselines3", "PPO", {"clip_range"}),
    ("stable_baselines3", "SAC", {"target_entropy"}),
    ("stable_baselines3", "TD3", {"policy_delay"}),
    ("stable_baselines3", "A2C", set()),
)


def load_zip(path: Path) -> Any:
    """The model in a zip."""
    algorithm = _algorithm(path)
    import torch

    from v2i_agents.learnt.networks import preserve_global_rngs

    warnings.warn(f"{path}: loading an SB3 zip executes the code in it; use only files that you trust", stacklevel=2)
    try:
        # Without its seed, SB3 seeds no generator, so those of a GPU are left alone too.
        with preserve_global_rngs(), torch.device("cpu"):
            return algorithm.load(path, device="cpu", custom_objects=_NOT_FOR_ACTING | {"seed": None})
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path}: Stable-Baselines3 cannot load it as {algorithm.__name__}: {error}. If another library or class "
            "saved it, load it with that, and pass the loaded model"
        ) from None


def _algorithm(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy_module = str(data["policy_class"].get("__module__"))
    except (zipfile.BadZipFile, AttributeError, KeyError, TypeError, ValueError):
        advice = f"write {path.stem}:NAME for an agent in it" if path.suffix == ".py" else "for a run, give its folder"
        raise InputError(f"{path} is not a Stable-Baselines3 zip; {advice}") from None
    if policy_module.partition(".")[0] == "sbx":  # Its zips have the attributes of SB3's, and weights for JAX.
        raise InputError(
            f"{path} is a model of sbx (Stable Baselines Jax), whose zips are not read here; load it with sbx, as in "
            f"sbx.SAC.load({str(path)!r}), and pass the loaded model"
        )
    require_extra("rl", "stable_baselines3")
    saved = {*data, policy_module}
    package, name = next((package, name) for package, name, marks in _ALGORITHMS if marks <= saved)
    if importlib.util.find_spec(package) is None:
        raise MissingExtraError(f"{path} is a model of sb3-contrib's {name}; run: pip install sb3-contrib")
    return getattr(importlib.import_module(package), name)


def load_statistics(path: Path) -> Any:
    """The `VecNormalize` in a file that the user has named. Like a zip, it is a pickle, and may run any code."""
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"statistics: {path} does not load: {error}") from None
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"statistics: {path} holds no VecNormalize; give the file that its method save wrote")
    return statistics


class TrainedNormalisation(NamedTuple):
    """What normalised a model's observations in training. Each is None where the model does not show it."""

    by_wrapper: bool | None
    """A wrapper around the single environment, such as Gymnasium's `NormalizeObservation`."""
    by_vec_normalize: bool | None
    had_vec_normalize: bool
    """Whether there is known to have been a `VecNormalize`, if only for the rewards."""


def training_of(model: Any, task: Task) -> TrainedNormalisation:
    """Read a model's last observation of training, which a zip keeps too. No other code reads SB3's private fields.

    SB3 also keeps an original observation, from beneath any `VecNormalize`. On-policy algorithms keep that only under
    a `VecNormalize`, and off-policy ones always. `load(..., env=env)` and `set_env` discard the last one.
    """
    last = _is_normalised(model._last_obs, task)
    if model._last_original_obs is None:
        return TrainedNormalisation(last, None if last is None else False, had_vec_normalize=False)
    original = _is_normalised(model._last_original_obs, task)
    is_on_policy = not hasattr(model, "replay_buffer")
    return TrainedNormalisation(original, last if original is False else None, had_vec_normalize=is_on_policy)


def _is_normalised(batch: Any, task: Task) -> bool | None:
    """Whether the features that a task gives as 0 or 1 have other values. None if the batch has no place for them.

    It may hold stacked frames, observations with features appended, or one cell's or vehicle's parts.
    """
    if not isinstance(batch, np.ndarray):
        return None
    rows = batch.reshape(len(batch), -1)
    width = rows.shape[1]
    size = task.observations.size
    if width >= size:
        rows = rows[:, : width - width % size].reshape(-1, size)
    elif width not in _sizes_of_parts(task):
        return None
    return not np.isin(task.observations.flags(rows), (0, 1)).all()


def _sizes_of_parts(task: Task) -> list[int]:
    if isinstance(task.observations, ObservationsWithDraw):  # No agent acts on a part of one.
        return []
    whole = task.observations.space()
    return [split.observation_spaces(whole)[0].shape[0] for split in task.agent_splits().values()]


def statistics_to_apply(model: Any, named: Any, normalisers: tuple[Any, ...], task: Task) -> Normalise | None:
    """The function that normalises a model's observations after any wrappers, or None if it needs none.

    Args:
        model: The SB3 model.
        named: The `VecNormalize` of the option `statistics`, or None.
        normalisers: Those of the environment that the observations come from.
        task: The task, with the layout of the observations that the innermost environment gives.

    Raises:
        InputError: If normalisation that the model was trained under is missing, has no statistics yet, or would be
            applied more often than in training.
    """
    in_env = [layer for layer in normalisers if wrappers.is_vec_normalize(layer)]
    last = named
    if last is None and not any(map(wrappers.normalises, in_env)):
        last = model.get_vec_normalize_env()
    given = in_env if last is None else [*in_env, last]
    for layer in [*normalisers, *given]:
        wrappers.refuse_without_statistics(layer)

    training = training_of(model, task)
    count = sum(map(wrappers.normalises, given))
    has_wrapper = any(isinstance(layer, NormalizeObservation) for layer in normalisers)
    _refuse_too_little(training, count, has_vec_normalize=bool(given))
    _refuse_too_much(training, count, has_wrapper)
    if last is None or not wrappers.normalises(last):
        return None
    if last.observation_space.shape != model.observation_space.shape:
        raise InputError(
            f"this model's VecNormalize is for observations of the shape {last.observation_space.shape}, and the model "
            f"takes {model.observation_space.shape}, so it cannot be applied last. Put VecNormalize.load(FILE, env) "
            "where it was in training, in the environment given to v2i_agents.wrapped"
        )
    normalise: Normalise = last.normalize_obs  # It leaves the statistics as they are.
    return normalise


def _refuse_too_little(training: TrainedNormalisation, count: int, has_vec_normalize: bool) -> None:
    """`count` is the number of times that a `VecNormalize` would normalise the observations."""
    if training.by_vec_normalize and count == 0:
        raise InputError(
            "this model was trained on observations that VecNormalize had normalised, and is given without its "
            f"statistics. {_NAME_THE_STATISTICS}"
        )
    if training.by_vec_normalize is None and training.had_vec_normalize and not has_vec_normalize:
        raise InputError(
            f"this model was trained under VecNormalize, and is given without it. {_NAME_THE_STATISTICS}. If it "
            "normalised only the rewards, a new VecNormalize(env, norm_obs=False) will do"
        )


def _refuse_too_much(training: TrainedNormalisation, count: int, has_wrapper: bool) -> None:
    if count > 1:
        raise InputError(
            "VecNormalize would normalise the observations twice; give it once, either in the environment or as the "
            "option statistics"
        )
    if count == 1 and training.by_vec_normalize is False:
        extra = "VecNormalize"
    elif has_wrapper and training.by_wrapper is False:
        extra = "NormalizeObservation"
    else:
        return
    how = "twice" if count == 1 and has_wrapper else "once"
    raise InputError(f"the observations would be normalised {how}, and in training {extra} did not do so; leave it out")


def check_bare(model: Any, normalisers: tuple[Any, ...], task: Task) -> None:
    """Refuse a model that is given without `wrapped`, and needs a wrapper that normalises its observations."""
    has_wrapper = not all(map(wrappers.is_vec_normalize, normalisers))
    if not has_wrapper and _needs_a_wrapper(model, task.observations.space(), task):
        raise InputError(_WRAPPER_IS_MISSING)


def check_wrapped(model: Any, env: Any, batch: Any, is_normalised_last: bool, task: Task) -> None:
    """Refuse a model for a `batch` that the wrappers gave, which shows what a user's own wrapper does too."""
    is_normalised = _is_normalised(batch, task)
    if is_normalised is False and _needs_a_wrapper(model, env.observation_space, task):
        raise InputError(_WRAPPER_IS_MISSING)
    if is_normalised and is_normalised_last and training_of(model, task).by_wrapper is False:
        raise InputError(
            "the wrappers change the scale of the observations, and the model's VecNormalize would normalise them "
            "twice. Leave that wrapper out or, if both are wanted, put VecNormalize.load(FILE, env) around it"
        )


def _needs_a_wrapper(model: Any, given: Any, task: Task) -> bool:
    """Where the last observation is gone, the space shows it: `NormalizeObservation` takes away the bounds."""
    if (shown := training_of(model, task).by_wrapper) is not None:
        return shown
    own = model.observation_space
    return isinstance(own, spaces.Box) and not own.is_bounded() and given.is_bounded()


def refuse_rescaled_actions(model: Any, given: Any) -> None:
    """Refuse a model whose action space is one of `RescaleAction`, if the `given` space is another.

    A task's own bounds are symmetric, and vary with its settings, so other bounds alone are no misfit.
    """
    own = model.action_space
    if not isinstance(own, spaces.Box):
        return
    if np.array_equal(own.low, given.low) and np.array_equal(own.high, given.high):
        return
    if not np.array_equal(own.low, -own.high) or own.high.max() <= 1:
        raise InputError(
            f"this model's actions run from {own.low.min():g} to {own.high.max():g}, as under a wrapper that rescales "
            f"the actions, and the environment's from {given.low.min():g} to {given.high.max():g}; {USE_WRAPPED}"
        )
