"""The user's own reward, and what of `info` is handed out."""

from typing import Any

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError, reason
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.functions import Function

Info = dict[str, Any]


class Payer:
    """Stands between a step's own reward and `info`, and those that the agent gets."""

    def __init__(self, config: TaskConfig) -> None:
        self.function = config.reward if isinstance(config.reward, Function) else None
        if self.function is not None:
            self.function.load()
        self._renders = config.render_mode is not None
        # Whether a step must work out the vehicles' arrays: a picture and the user's reward may need them too.
        self.detailed = config.per_vehicle_info or self._renders or self.function is not None
        self._strips = self.detailed and not config.per_vehicle_info

    def reward(self, own: Real, info: Info, served: Array | bool = True) -> Real:
        """The task's `own` reward, or the function's. That must be finite for the copies that are `served`."""
        if self.function is None:
            return own
        try:
            given = self.function({name: _read_only(value) for name, value in info.items()})
            reward = np.array(given, float)
        except Exception as error:  # The user's own code.
            raise InputError(f"reward {self.function} failed: {reason(error)}") from error
        if given is None:
            raise InputError(f"reward {self.function} returned nothing")
        if reward.shape != np.shape(own):
            raise InputError(
                f"reward {self.function} gave shape {reward.shape}, and it must be {np.shape(own)}: one value for "
                "each copy. Reduce the vehicles' arrays with axis=-1, or axis=(-2, -1) where there are several cells"
            )
        if not np.isfinite(reward).all(where=served):
            raise InputError(
                f"reward {self.function} gave {reward[~np.isfinite(reward)][0]}, and it must be finite; "
                "mind that a latency is inf in outage, and 0 on an empty road"
            )
        return reward if reward.ndim else reward.item()

    def handed_out(self, info: Info) -> Info:
        """Without the vehicles' arrays, if the user has asked for that, and without a picture's own, named `_…`."""
        if self._strips:
            return {name: value for name, value in info.items() if value.ndim == info["cost"].ndim}
        return {name: value for name, value in info.items() if name[0] != "_"} if self._renders else info


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
