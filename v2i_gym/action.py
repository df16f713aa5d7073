"""The action: a natural-log power weight for each slot and, where the agent chooses it, the log of B / B*."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, Real, Road, Roads
from v2i_gym.errors import InputError
from v2i_gym.task import BANDWIDTH_BOUND, Task, task_of
from v2i_gym.vehicles import numbers


def weight_bound(task: Task) -> float:
    """The largest log ratio between two vehicles' optimal shares, rounded up to a quarter, and at least 1.

    Centred on their mid-range, the optimal weights need half of it; centred on their mean, at most all.
    """
    config = task.config
    gain_db = radio.path_gain_db(np.array([*task.reported_range_m(), config.road_length_m / 2]), config)
    load = radio.load(gain_db[:, None], task.csi_range.ravel(), 1, config)
    spread = math.log(load.max() / load.min())
    if len(task.classes) > 1:
        # The SINRs that the classes need at any bandwidth and any latency up to a thousand caps, as far as reachable.
        reach = math.exp(BANDWIDTH_BOUND * task.chooses_bandwidth)
        bandwidth_hz = np.geomspace(task.stage1_hz.min() / reach, task.stage1_hz.max() * reach, 9)[:, None]
        latency_s = config.latency_cap_s * np.geomspace(1e-5, 1e3, 81)
        sinr, _ = radio.sinr_for(latency_s, bandwidth_hz, task.demand.take(np.s_[:, None, None]))
        spread += np.ptp(np.log(np.minimum(sinr, radio.sinr(1.0, load.min(), task.leakage))), axis=0).max()
    return max(math.ceil(4 * spread) / 4, 1.0)


class Actions:
    """Checks, reads and writes the actions of a task."""

    def __init__(self, task: Task) -> None:
        self._slots = task.slots
        self._bound = weight_bound(task)
        self._high = np.array([self._bound] * task.slots + [BANDWIDTH_BOUND] * task.chooses_bandwidth)
        self.size = len(self._high)

    def space(self) -> Box:
        high = self._high.astype(np.float32)
        return Box(-high, high, dtype=np.float32)

    def checked(self, action: ArrayLike, shape: tuple[int, ...]) -> Array:
        """The action as float64, with its weights clipped. NaN, inf and another shape are refused."""
        values = numbers("action", action)
        if values.shape != shape:
            raise InputError(f"action has shape {values.shape}; it must be {shape}")
        size = np.abs(values)
        largest = size.item(size.argmax())  # NaN counts as the largest.
        if largest <= self._bound:
            return values
        if not math.isfinite(largest):
            place = ", ".join(map(str, np.argwhere(~np.isfinite(values))[0]))
            raise InputError(f"action[{place}] is {values.item(size.argmax())}: NaN and inf are refused")
        return np.clip(values, -self._high, self._high)

    def shares(self, roads: Road | Roads, action: Array) -> Array:
        """Packed: the softmax of the weights over the vehicles that are present."""
        weight: Array = np.exp(roads.pack(action))
        weight /= roads.each(roads.reduce(np.add, weight))
        return weight

    def bandwidth_scale(self, action: Array) -> Real:
        """B / B*, from the last element."""
        return np.exp(np.minimum(np.maximum(action[..., -1], -BANDWIDTH_BOUND), BANDWIDTH_BOUND))

    def of_weights(self, roads: Roads, weight: Array, log_scale: ArrayLike = 0.0) -> Array:
        """(N, size): the action that splits the power in proportion to packed, positive weights."""
        log_weight = np.log(weight)
        log_weight -= roads.each((roads.reduce(np.maximum, log_weight) + roads.reduce(np.minimum, log_weight)) / 2)
        action = roads.pad(log_weight.clip(-self._bound, self._bound)).astype(np.float32)
        if self.size == self._slots:
            return action
        element = np.broadcast_to(np.clip(log_scale, -BANDWIDTH_BOUND, BANDWIDTH_BOUND), len(action))
        return np.column_stack([action, element.astype(np.float32)])


def action_from_shares(env: Any, shares: ArrayLike, *, bandwidth_scale: ArrayLike = 1.0) -> Array:
    """The action of `env` that splits the power in proportion to `shares`, as far as its bounds allow.

    `shares` (or powers) are in slot order, with any batch axes; absent slots are 0 or left off. `bandwidth_scale` is
    B / B*, for tasks where the agent chooses the bandwidth.
    """
    task = task_of(env)
    share, scale = numbers("shares", shares), numbers("bandwidth_scale", bandwidth_scale)
    if not share.ndim or share.shape[-1] > task.slots:
        raise InputError(f"shares has shape {share.shape}; its last axis can hold at most the {task.slots} slots")
    if not np.all((share >= 0) & (share < np.inf)):
        raise InputError("shares must be finite and not negative")
    if scale.shape not in ((), share.shape[:-1]) or not np.all((scale > 0) & (scale < np.inf)):
        raise InputError("bandwidth_scale must be finite and positive: one value, or one for each row of shares")
    if not task.chooses_bandwidth and np.any(scale != 1):
        raise InputError("bandwidth_scale needs a task with a bandwidth_price_ms_per_mhz")
    batch = share.shape[:-1]
    rows = np.zeros((math.prod(batch), task.slots))
    rows[:, : share.shape[-1]] = share.reshape(len(rows), share.shape[-1])
    actions, given = Actions(task), rows > 0
    action = actions.of_weights(Roads(given.sum(axis=1), task.slots), rows[given], np.log(scale).ravel())
    # Whether a share of 0 is an absent slot or a starved vehicle, the lowest weight is right for it.
    weights = np.broadcast_to(actions.space().low[: task.slots], rows.shape).copy()
    weights[given] = action[:, : task.slots][np.arange(task.slots) < given.sum(axis=1, keepdims=True)]
    action[:, : task.slots] = weights
    return action.reshape(*batch, actions.size)
