"""Whether an SB3 model was trained on observations that `VecNormalize` had normalised, and by which statistics."""

import copy
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from v2i_agents.adapters.forms import forms_of
from v2i_agents.adapters.wrappers import USE_WRAPPED
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.padding import ObservationsWithDraw
from v2i_gym.tasks.task import Task

Normalise = Callable[[Any], Any]
Training = Literal["raw", "normalised", "perhaps normalised", "no evidence"]

FEWEST_SAMPLES = 10  # Statistics of fewer observations come from a reset or two, and not from training.
_NEEDS = "was trained on observations that VecNormalize had normalised, and its statistics"
_UNKNOWN = (
    "was trained under VecNormalize, and it cannot be told whether that normalised its observations, "
    "because SB3 discards the evidence in load(..., env=env) and in set_env"
)


@dataclass(frozen=True, eq=False)
class Normalisation:
    """What is known of `VecNormalize` in an agent's training."""

    training: Training = "raw"
    """It is "perhaps normalised" if there was a `VecNormalize`, which may have normalised the rewards alone."""
    statistics: Any = None
    """A frozen copy of that `VecNormalize`, if it normalised the observations and was found."""
    caveat: str | None = None
    """The doubt that goes with using those statistics."""
    refusal: str | None = None
    """Why the model cannot act on a task's own observations."""

    def trusted_statistics(self) -> Any:
        """The statistics, for a caller that is about to apply them. Any doubt about them is raised now."""
        if self.caveat:
            doubt(self.caveat)
        if self.statistics is not None and samples_in(self.statistics) < FEWEST_SAMPLES:
            doubt("this model's VecNormalize has no statistics yet; load those of training with VecNormalize.load")
        return self.statistics

    def for_raw_observations(self) -> Normalise | None:
        """The function that turns a task's own observations into the model's, if they differ."""
        if self.refusal:
            raise InputError(self.refusal)
        if self.training == "no evidence":
            doubt(
                "this off-policy model is played on raw observations. It does not show whether it was trained under "
                "VecNormalize, as after load(..., env=env), and no statistics were found. If it was, "
                f"{USE_WRAPPED}"
            )
        statistics = self.trusted_statistics()
        return None if statistics is None else statistics.normalize_obs


def of_model(model: Any, task: Task, path: Path | None) -> Normalisation:
    """Find a model's statistics: in its environment, or beside the zip `path` that it came from."""
    if (own := model.get_vec_normalize_env()) is not None:
        return _known(own)
    training = _evidence(model, task)
    if training == "raw":
        return Normalisation()
    try:
        saved = _saved_for(model, path) if path else None
    except InputError as error:  # It does no harm where the user's wrappers bring the statistics.
        return Normalisation(training, refusal=str(error))
    if saved:
        return saved
    if training == "no evidence":
        return Normalisation(training)
    return Normalisation(training, refusal=_how_to_supply(model, path))


def frozen(statistics: Any) -> Any:
    """A copy of a `VecNormalize` that has no environment, and whose statistics stay as they are."""
    # VecNormalize's own `__getstate__` fails on one that was loaded and has no environment.
    twin = object.__new__(type(statistics))
    vars(twin).update(vars(statistics), obs_rms=copy.deepcopy(statistics.obs_rms), training=False, venv=None)
    return twin


def samples_in(layer: Any) -> float:
    """The number of observations that a normalising wrapper's statistics come from."""
    running = layer.obs_rms
    parts = running.values() if isinstance(running, dict) else [running]
    return float(min((getattr(part, "count", np.inf) for part in parts), default=np.inf))


def flags_in(observations: Any, task: Task) -> Array | None:
    """In a batch of observations, the features that a task gives as 0 or 1. None if their place is unknown.

    A wrapper may have stacked several observations, or appended features to one.
    """
    if not isinstance(observations, np.ndarray):
        return None
    rows = observations.reshape(len(observations), -1)
    width = rows.shape[1]
    size = task.observations.size
    if width >= size:
        frames = rows[:, : width - width % size].reshape(-1, size)
        return task.observations.flags(frames)
    if isinstance(task.observations, ObservationsWithDraw):  # No agent acts on a part of one.
        return None
    if any(form.observation_space.shape == (width,) for form in forms_of(task)):
        return task.observations.flags(rows)
    return None


def has_raw_flags(observations: Any, task: Task) -> bool:
    """Whether the features that a task gives as 0 or 1 are found, and still are 0 or 1."""
    flags = flags_in(observations, task)
    return flags is not None and bool(((flags == 0) | (flags == 1)).all())


def _known(statistics: Any, caveat: str | None = None) -> Normalisation:
    if not statistics.norm_obs:
        return Normalisation(caveat=caveat)
    return Normalisation("normalised", frozen(statistics), caveat)


def _evidence(model: Any, task: Task) -> Training:
    """What a model's last observation of training shows. A zip keeps it too.

    SB3 also keeps an original observation, from before any VecNormalize, which may be of an earlier step. On-policy
    algorithms keep that only under VecNormalize, and off-policy ones always.
    """
    last, original = model._last_obs, model._last_original_obs
    is_off_policy = hasattr(model, "replay_buffer")
    if original is None:
        return "raw"
    if last is None:
        return "no evidence" if is_off_policy else "perhaps normalised"
    if _are_equal(last, original):
        return "raw"
    if has_raw_flags(original, task):
        return "raw" if has_raw_flags(last, task) else "normalised"
    # Another wrapper has changed the flags, or moved them.
    if not is_off_policy:
        return "perhaps normalised"
    return "no evidence" if model.get_env() is None else "raw"


def _are_equal(one: Any, other: Any) -> bool:
    """For two observations, which a wrapper may have made dictionaries of arrays."""
    if isinstance(one, dict):
        return all(np.array_equal(one[name], other[name]) for name in one)
    return np.array_equal(one, other)


def _how_to_supply(model: Any, path: Path | None) -> str:
    """The refusal of a model whose statistics were not found."""
    is_discarded = model._last_obs is None
    if path is None and is_discarded:
        return (
            f"this model {_UNKNOWN}; if it was trained with norm_obs=False, load it with "
            "env=VecNormalize(env, norm_obs=False), and otherwise with env=VecNormalize.load(FILE, env)"
        )
    if path is None:
        return (
            f"this model {_NEEDS} are not with it; load it with env=VecNormalize.load(FILE, env), "
            f"or give the path of its zip, with vecnormalize.pkl beside it, or {USE_WRAPPED}"
        )
    save = f"save({str(path.with_name(f'{path.stem}_vecnormalize.pkl'))!r})"
    if is_discarded:
        return (
            f"{path} {_UNKNOWN}; if it was trained with norm_obs=False, record that with "
            f"VecNormalize(env, norm_obs=False).{save}, and otherwise save its statistics there with env.save"
        )
    return f"{path} {_NEEDS} are not beside it; save them with env.{save}"


def _saved_for(model: Any, path: Path) -> Normalisation | None:
    """The statistics beside a zip, if any may be the model's."""
    found = {place: _unpickled(place) for place in _places(path) if place.is_file()}
    fitting = {place: statistics for place, statistics in found.items() if _fits(statistics, model)}
    for place, statistics in fitting.items():
        is_named_for_it = place.stem.replace("_vecnormalize", "") == path.stem
        if is_named_for_it or _is_of_the_same_step(statistics, model):
            return _known(statistics)
    if not fitting:
        return None
    place = next(iter(fitting))
    return _known(fitting[place], f"{path}: using the statistics in {place}, which were not saved at the same step")


def _is_of_the_same_step(statistics: Any, model: Any) -> bool:
    """Whether the last observation of a `VecNormalize` is the model's last one, or the newest frame of that."""
    if model._last_obs is None or statistics.old_obs is None or not len(statistics.old_obs):
        return False
    theirs = statistics.normalize_obs(statistics.old_obs)
    if isinstance(theirs, dict):
        return _are_equal(theirs, model._last_obs)
    return np.array_equal(theirs, model._last_obs[..., -theirs.shape[-1] :])


def _fits(statistics: Any, model: Any) -> bool:
    if not hasattr(type(statistics), "normalize_obs"):
        return False
    explains_the_model = statistics.norm_obs or model._last_obs is None
    # Beneath VecFrameStack, the statistics have the shape of the original observation, and not the model's.
    original = model._last_original_obs
    shape = original.shape[1:] if isinstance(original, np.ndarray) else None
    return bool(explains_the_model and statistics.observation_space.shape == shape)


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
