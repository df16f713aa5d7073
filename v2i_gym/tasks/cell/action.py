"""The action: a natural-log power weight for each slot and, where the agent chooses it, the log of B / B*."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.spaces import Actions

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell

BANDWIDTH_BOUND = 2.0  # The agent can scale B* by e^±2.


def bandwidth_range_hz(task: "Cell") -> tuple[float, float]:
    """The least and the greatest bandwidth that can be in force."""
    reach = math.exp(BANDWIDTH_BOUND) if task.chooses_bandwidth else 1.0
    return task.stage1_hz.min() / reach, task.stage1_hz.max() * reach


def weight_bound(task: "Cell") -> float:
    """The largest log ratio between two vehicles' optimal shares, rounded up to a quarter, and at least 1.

    Centred on their mid-range, the optimal weights need half of it; centred on their mean, at most all.
    """
    config = task.config
    inverse_gain = radio.inverse_effective_gain(task.channel.range_db[:, None], task.csi_range.ravel(), 1, config)
    spread = math.log(inverse_gain.max() / inverse_gain.min())
    if len(task.classes) > 1:
        # The SINRs that the classes need at any bandwidth and any latency up to a thousand caps, as far as reachable.
        bandwidth_hz = np.geomspace(*bandwidth_range_hz(task), 9)[:, None]
        latency_s = config.latency_cap_s * np.geomspace(1e-5, 1e3, 81)
        sinr, _ = radio.sinr_for(latency_s, bandwidth_hz, task.demand.take(np.s_[:, None, None]))
        spread += np.ptp(
            np.log(np.minimum(sinr, radio.sinr(1.0, inverse_gain.min(), task.self_interference))), axis=0
        ).max()
    return max(math.ceil(4 * spread) / 4, 1.0)


class CellActions(Actions):
    def __init__(self, task: "Cell") -> None:
        bound, self._chooses_bandwidth = weight_bound(task), task.chooses_bandwidth
        super().__init__(
            task.slots, bound, [*[bound] * task.slots, BANDWIDTH_BOUND] if task.chooses_bandwidth else None
        )

    def with_bandwidth(self, weights: Array, log_scale: ArrayLike) -> Array:
        """The action of these log weights, with ln(B / B*) if the task has that element."""
        if not self._chooses_bandwidth:
            return weights
        element = np.broadcast_to(np.clip(log_scale, -BANDWIDTH_BOUND, BANDWIDTH_BOUND), weights.shape[:-1])
        return np.concatenate([weights, element[..., None].astype(np.float32)], axis=-1)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        scale = numbers("bandwidth_scale", bandwidth_scale)
        weights = super().from_shares(shares, 1.0 if self._chooses_bandwidth else scale)
        if scale.shape not in ((), weights.shape[:-1]) or not np.all((scale > 0) & (scale < np.inf)):
            raise InputError("bandwidth_scale must be finite and positive: one value, or one for each row of shares")
        return self.with_bandwidth(weights, np.log(scale))
