"""The reward override: a user's own function of `info`, in place of a task's reward."""

from typing import Any

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError, reason
from v2i_gym.settings.config import TaskConfig

Info = dict[str, Any]


def override_reward(config: TaskConfig, task_reward: Real, info: Info, stepped: Array | bool = True) -> Real:
    """The reward of the user's function, or else the task's. It must be finite in the environments that `stepped`."""
    function = config.reward
    if not callable(function):
        return task_reward
    try:
        given = function({name: _read_only(value) for name, value in info.items()})
        reward = np.array(given, float)
    except Exception as error:  # The user's own code.
        raise InputError(f"reward {function} failed: {reason(error)}") from error
    if given is None:
        raise InputError(f"reward {function} returned nothing")
    if reward.shape != np.shape(task_reward):
        raise InputError(
            f"reward {function} gave shape {reward.shape}, and it must be {np.shape(task_reward)}: one value for each "
            "environment. Reduce the vehicles' arrays with axis=-1, or axis=(-2, -1) where there are several cells"
        )
    if not np.isfinite(reward).all(where=stepped):
        raise InputError(
            f"reward {function} gave {reward[~np.isfinite(reward)][0]}, and it must be finite; "
            "mind that a latency is inf in outage, and 0 on an empty road"
        )
    return reward if reward.ndim else reward.item()


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
