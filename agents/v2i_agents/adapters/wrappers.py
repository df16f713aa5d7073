"""The wrappers around an environment, whether they are Gymnasium's or SB3's."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorRewardWrapper, VectorWrapper

from v2i_gym.envs.randomised import RandomisedEnv
from v2i_gym.tasks.mismatch import layers as layers
from v2i_gym.tasks.task import Task

USE_WRAPPED = "give the benchmark v2i_agents.wrapped(agent, env), with the environment wrapped as in training"
# By name, since some are of optional libraries. The tasks clip their actions anyway, and their observations are flat.
_CHANGE_NOTHING = {
    *("Autoreset", "ClipAction", "DictInfoToList", "FlattenObservation", "HumanRendering", "NormalizeReward"),
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit"),
    *("ActionMasker", "Monitor", "SB3VecEnvWrapper", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}


def task_shown(env: Any, task: Task) -> Task:
    """The task with the layout of the observations that the wrappers get. A randomised environment has its own."""
    for layer in layers(env):
        if isinstance(layer, RandomisedEnv):
            return layer.padded.shown
    return task


def normalises(layer: Any) -> bool:
    """Whether a layer is a `VecNormalize` that normalises the observations."""
    return vars(layer).get("norm_obs") is True


def has_statistics(layer: Any) -> bool:
    """Whether a layer normalises the observations by running statistics, as `NormalizeObservation` does too."""
    return "obs_rms" in vars(layer) and bool(vars(layer).get("norm_obs", True))


def stacks_frames(layer: Any) -> bool:
    """Whether a layer gives the last few observations, with the newest at the end."""
    return type(layer).__name__ in ("FrameStackObservation", "VecFrameStack")


def may_repeat_steps(layer: Any) -> bool:
    """Whether one step of a layer may be several of the environment that it wraps."""
    return _may_change(layer) and not isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper)


@contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an object another attribute or method for a while."""
    before = dict(vars(owner))
    vars(owner)[name] = value
    try:
        yield
    finally:
        del vars(owner)[name]
        if name in before:
            vars(owner)[name] = before[name]


def changing(env: Any) -> list[str]:
    """The names of the wrappers that change observations or actions, or that may."""
    names = [type(layer).__name__ for layer in layers(env) if _may_change(layer)]
    *_, innermost = layers(env)
    if hasattr(innermost, "remotes"):  # SB3's SubprocVecEnv, whose wrappers are in other processes.
        with suppress(OSError, EOFError):  # It is closed.
            kinds = gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation
            names += [kind.__name__ for kind in kinds if any(innermost.env_is_wrapped(kind))]
    return names


def _may_change(layer: Any) -> bool:
    kind = type(layer)
    if kind.__name__ in _CHANGE_NOTHING or isinstance(layer, gym.RewardWrapper | VectorRewardWrapper):
        return False
    for base in (gym.Wrapper, VectorWrapper):
        if isinstance(layer, base):
            return kind.step is not base.step or kind.reset is not base.reset
    own = getattr(layer, "__dict__", {})
    return bool(own.get("norm_obs", "venv" in own))
