"""Users' own agents: SB3 zips, and functions."""

import importlib
import json
import re
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from v2i_gym.action import Actions
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, require_extra
from v2i_gym.observation import Observer
from v2i_gym.task import Task

# In place of what only training needs: schedules may be pickled from a library that is not installed.
_NOT_FOR_ACTING = {"buffer_size": 1, "learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": 0.2}


def from_object(source: Any, task: Task) -> Callable[[Array], Array]:
    """A batched policy from an object with SB3's `predict`, or from a function of one observation."""
    size = Actions(task).size

    def act(observations: Array) -> Array:
        if hasattr(source, "predict"):
            return np.asarray(source.predict(observations, deterministic=True)[0])
        actions = [np.asarray(source(observation)) for observation in observations]
        for action in actions:
            if action.shape != (size,):
                raise InputError(f"the function returned shape {action.shape}; one action has shape {(size,)}")
        return np.array(actions)

    if isinstance(source, type):
        raise InputError(f"{source.__name__} is a class; give an instance of it")
    if not hasattr(source, "predict") and not callable(source):
        raise InputError(f"{source!r:.80} is no agent: give a function of one observation, or an object with predict")
    return act


def is_import(text: str) -> bool:
    """Whether the text has the form module:attribute."""
    return re.fullmatch(r"[\w.]+:[\w.]+", text) is not None


def from_import(text: str, task: Task) -> Callable[[Array], Array]:
    """The agent `module:attribute`. The module may lie in the working directory."""
    module, attribute = text.split(":")
    sys.path.insert(0, str(Path.cwd()))
    try:
        source: Any = importlib.import_module(module)
        for part in attribute.split("."):
            source = getattr(source, part)
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise InputError(f"agent {text}: {error}") from None
    finally:
        sys.path.remove(str(Path.cwd()))
    return from_object(source, task)


def from_zip(path: Path, task: Task) -> Callable[[Array], Array]:
    """A model saved by SB3's PPO, A2C, SAC, TD3 or DDPG."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise InputError(f"{path} is not a Stable-Baselines3 zip; for a run, give its folder") from None
    require_extra("rl", "stable_baselines3")
    import stable_baselines3 as sb3

    from v2i_agents.networks import one_thread

    marks: dict[str, Any] = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3}
    algorithm = next((kind for key, kind in marks.items() if key in saved), sb3.A2C)
    warnings.warn(f"{path}: loading an SB3 zip executes the code in it; use only files that you trust", stacklevel=2)
    try:
        model = algorithm.load(path, device="cpu", custom_objects=_NOT_FOR_ACTING)
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"{path}: Stable-Baselines3 cannot load it as {algorithm.__name__}: {error}") from None
    has, needs = (
        (model.observation_space.shape, model.action_space.shape),
        ((Observer(task).size,), (Actions(task).size,)),
    )
    if has != needs:
        raise InputError(f"{path} does not fit this task: its observation and action shapes are {has}, not {needs}")
    return one_thread()(from_object(model, task))
