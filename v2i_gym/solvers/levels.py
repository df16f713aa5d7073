"""The exact best choice of discrete power levels.

Each vehicle gets one of n weights, and its share of the power is its weight over the sum of all. Suppose that vehicle k
needs the share q_k for some latency. For a scale t, give each vehicle the lowest level whose weight is at least t·q_k.
The latency is reachable if these weights sum to at most t, and only the K·n scales t = weight / q_k need trying.
"""

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.radio import Demand

ENDLESS_S = 1e9  # Stands in for the latency of an outage, as a target to improve on.


def levels_for(roads: RaggedBatch, needed_share: Array, weights: Array) -> Array:
    """Packed: the levels that make the least ratio of a vehicle's share to its `needed_share` as large as it can be."""
    # (roads, slots, levels): the scale past which a vehicle outgrows each level. An absent slot never does.
    with np.errstate(divide="ignore"):
        scales = weights / roads.pad(needed_share)[..., None]
    flat = scales.reshape(len(scales), -1)
    order = flat.argsort(axis=1)
    rising = np.take_along_axis(flat, order, axis=1)

    # As the scale rises past each of these, one vehicle moves up a level, and the sum of the weights grows.
    growth = np.diff(weights, append=weights[-1])[order % len(weights)]
    total = np.maximum(roads.count, 1)[:, None] * weights[0] + growth.cumsum(axis=1) - growth
    within_levels = rising <= scales[..., -1].min(axis=1, keepdims=True)
    best = np.where(within_levels, rising / total, 0.0).argmax(axis=1)
    best_scale = rising[np.arange(len(rising)), best]
    return roads.pack(np.count_nonzero(scales < best_scale[:, None, None], axis=-1))


def best_levels(
    roads: RaggedBatch,
    inverse_gain: Array,
    bandwidth_hz: Array,
    demand: Demand | None,
    self_interference: float,
    weights: Array,
    first_target_s: float,
) -> Array:
    """Packed: the levels with the least largest latency. `demand` is packed, or None where all have the same.

    With one demand, the needed shares are in proportion to the inverse effective gains at any latency, so one search
    is enough. With mixed demands, the latency of each choice is the target of the next search, which finds a better
    choice if there is one. Where every choice leaves an outage, the levels are those for the first target.
    """
    if demand is None:
        return levels_for(roads, inverse_gain, weights)
    each_hz = roads.broadcast(bandwidth_hz)

    def search(target_s: Array) -> tuple[Array, Array]:
        needed_sinr, _ = radio.sinr_for(roads.broadcast(target_s), each_hz, demand)
        levels = levels_for(roads, radio.share_for(needed_sinr, inverse_gain, self_interference), weights)
        share = weights[levels] / roads.broadcast(roads.reduce(np.add, weights[levels]))
        latency_s = radio.latency_at_sinr_s(radio.sinr(share, inverse_gain, self_interference), each_hz, demand)
        return levels, roads.reduce(np.maximum, latency_s)

    best, best_s = search(np.full(len(roads.count), first_target_s))
    while True:
        levels, latency_s = search(np.minimum(best_s, ENDLESS_S))
        better = latency_s < best_s
        if not better.any():
            return best
        best, best_s = np.where(roads.broadcast(better), levels, best), np.where(better, latency_s, best_s)
