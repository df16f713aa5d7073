"""Support for SB3 models that were trained on normalised observations, above all under `VecNormalize`."""

import copy
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from v2i_agents import fit
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.task import Task

_NEEDS = "was trained on observations that VecNormalize had normalised, and its statistics"
_UNKNOWN = (
    "was trained under VecNormalize, and it cannot be told whether that normalised its observations, "
    "because SB3 discards the evidence in load(..., env=env) and in set_env"
)


def refuse_normalised(flags: Any) -> None:
    """Refuse slots whose `present` features, an array or a tensor, are no longer 0 and 1, give or take some noise."""
    if ((flags == 0) | (flags == 1)).all():
        return
    if flags.max() < 0.5 or abs(flags - flags.round().clip(0, 1)).max() > 0.25:
        raise InputError(
            "this policy needs the task's own observations, and these are normalised, so that they no longer show "
            "which vehicles are present; use VecNormalize(env, norm_obs=False), as they are scaled already"
        )


def of_model(model: Any, task: Task, path: Path | None = None) -> Callable[[Array], Array] | None:
    """The function that normalises an SB3 model's observations, if any. `path` is the zip that the model came from."""
    if not fit.is_sb3_model(model):
        return None
    statistics = model.get_vec_normalize_env()
    if statistics is None and _shows_nothing(model) and not (path and _fitting(model, path)):
        doubt(
            "this off-policy model is played on raw observations. SB3 keeps no evidence of whether it was trained "
            "under VecNormalize once it is loaded with env=env, and no statistics were found. If it was, "
            f"{fit.USE_WRAPPED}"
        )
    elif statistics is None and _needs_statistics(model, task):
        if path is None and model._last_obs is None:
            raise InputError(
                f"this model {_UNKNOWN}; if it was trained with norm_obs=False, load it with "
                "env=VecNormalize(env, norm_obs=False), and otherwise with env=VecNormalize.load(FILE, env)"
            )
        if path is None:
            raise InputError(
                f"this model {_NEEDS} are not with it; load it with env=VecNormalize.load(FILE, env), "
                f"or give the path of its zip, with vecnormalize.pkl beside it, or {fit.USE_WRAPPED}"
            )
        statistics = _saved_for(model, path)
    if statistics is None or not statistics.norm_obs:
        return None
    normalise: Callable[[Array], Array] = _frozen(statistics).normalize_obs
    return normalise


def _frozen(statistics: Any) -> Any:
    # VecNormalize's own `__getstate__` fails on one that was loaded and has no environment.
    frozen = object.__new__(type(statistics))
    vars(frozen).update(vars(statistics), obs_rms=copy.deepcopy(statistics.obs_rms))
    return frozen


def _shows_nothing(model: Any) -> bool:
    """Off-policy algorithms keep an original observation with or without VecNormalize, so only the last one tells."""
    return hasattr(model, "replay_buffer") and model._last_original_obs is not None and model._last_obs is None


def _needs_statistics(model: Any, task: Task) -> bool:
    """Whether the model was, or may have been, trained on normalised observations.

    On-policy algorithms keep an original observation only under VecNormalize. The last observation shows whether it was
    normalised: its flags are no longer 0 or 1. Where SB3 has discarded that one, only the statistics can tell.
    """
    if model._last_original_obs is None:
        return False
    if model._last_obs is None:
        return True
    # Where the original is not raw either, a wrapper of Gymnasium's has changed it, and `fit` says so.
    changed = not np.array_equal(model._last_obs, model._last_original_obs)
    return changed and not fit.has_raw_flags(model._last_obs, task)


def _saved_for(model: Any, path: Path) -> Any:
    """The statistics beside a zip. Those whose last observation matches the model's were saved at the same step."""
    fitting = _fitting(model, path)
    if not fitting:
        save = f"save({str(path.with_name(f'{path.stem}_vecnormalize.pkl'))!r})"
        if model._last_obs is None:
            raise InputError(
                f"{path} {_UNKNOWN}; if it was trained with norm_obs=False, record that with "
                f"VecNormalize(env, norm_obs=False).{save}, and otherwise save its statistics there with env.save"
            )
        raise InputError(f"{path} {_NEEDS} are not beside it; save them with env.{save}")
    for place, statistics in fitting:
        named_for_it = place.stem.replace("_vecnormalize", "") == path.stem
        if named_for_it or np.array_equal(statistics.normalize_obs(statistics.old_obs), model._last_obs):
            return statistics
    place, statistics = fitting[0]
    doubt(f"{path}: using the statistics in {place}, which were not saved at the same step")
    return statistics


def _fitting(model: Any, path: Path) -> list[tuple[Path, Any]]:
    """The files of statistics beside a zip that may be the model's, with their content."""
    found = [(place, _unpickled(place)) for place in _places(path) if place.is_file()]
    return [(place, one) for place, one in found if _fits(one, model)]


def _fits(statistics: Any, model: Any) -> bool:
    if not hasattr(type(statistics), "normalize_obs"):
        return False
    explains_the_model = statistics.norm_obs or model._last_obs is None
    return bool(explains_the_model and statistics.observation_space.shape == model.observation_space.shape)


def _places(path: Path) -> list[Path]:
    """Where SB3's checkpoints, its manual and the Zoo put the statistics, the most specific first."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    names = [checkpoint, f"{path.stem}_vecnormalize", f"{path.stem}/vecnormalize", "vecnormalize", "vec_normalize"]
    # The Zoo's folder ENV_1 holds the zips, and ENV/vecnormalize.pkl.
    zoo = path.resolve().parent.name.rpartition("_")[0]
    return [path.parent / f"{name}.pkl" for name in [*names, *([f"{zoo}/vecnormalize"] if zoo else [])]]


def _unpickled(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"{path} should hold VecNormalize's statistics, and does not load: {error}") from None
