"""Stage 2, solved exactly: at the optimum all latencies are equal (Theorem 5).

Vehicles of one service class then need one SINR, and their shares are proportional to their inverse effective gains.
So a road enters only through its `class_totals`: the sum of those gains in each of its C classes.
"""

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.radio import Demand


def class_totals(roads: RaggedBatch, inverse_gain: Array, service: Real, classes: int) -> Array:
    """(C, N): the inverse effective gains of packed vehicles, summed by service class and road."""
    if classes == 1:
        sums: Array = roads.reduce(np.add, inverse_gain)[None]
        return sums
    number = len(roads.count)
    cell = roads.row + np.multiply(service, number, dtype=np.intp)
    return np.bincount(cell, inverse_gain, classes * number).reshape(classes, number)


def equal_sinr(total: Array, self_interference: float) -> Array:
    """The Γ that all vehicles get from shares proportional to their inverse gains; any, if there are none."""
    sinr: Array = radio.sinr(1.0, np.where(total > 0, total, 1.0), self_interference)
    return sinr


def solve(totals: Array, bandwidth_hz: Real, demand: Demand, self_interference: float) -> tuple[Array, Array]:
    """The least possible largest latency (N,), and the SINR of each class (C, N) that achieves it.

    `totals` is (C, N) and `demand` (C,). The latency is 0 on an empty road. It is infinite where no allocation is
    feasible, and all classes then get the same SINR.
    """
    total = totals.sum(axis=0)
    sinr = equal_sinr(total, self_interference)[None]
    if len(totals) == 1:
        return np.where(total > 0, radio.latency_at_sinr_s(sinr[0], bandwidth_hz, demand.only()), 0.0), sinr
    demand = demand.take(np.s_[:, None])
    # No class can do better than with all the power to itself.
    alone_s = radio.latency_at_sinr_s(equal_sinr(totals, self_interference), bandwidth_hz, demand)
    least_s = np.where(totals > 0, alone_s, 0.0).max(axis=0)
    share_for_rates = radio.share_for(radio.outage_sinr(bandwidth_hz, demand), totals, self_interference).sum(axis=0)
    latency_s = np.where(total > 0, np.inf, 0.0)
    sinr = sinr.repeat(len(totals), axis=0)
    solvable = np.flatnonzero((total > 0) & (share_for_rates < 1) & (least_s < np.inf))
    bandwidth_hz = np.broadcast_to(bandwidth_hz, total.shape)[solvable]
    latency_s[solvable], sinr[:, solvable] = _equalise(
        totals[:, solvable], bandwidth_hz, demand, self_interference, least_s[solvable]
    )
    return latency_s, sinr


def _equalise(
    totals: Array, bandwidth_hz: Array, demand: Demand, self_interference: float, least_s: Array
) -> tuple[Array, Array]:
    """The latency at which the shares that the classes need sum to 1.

    Newton's method on the sum's logarithm, which is nearly linear in the pace 1/√L, kept inside a bracket.
    """
    low, high = np.zeros_like(least_s), least_s**-0.5
    pace, done = high, np.zeros(len(least_s), bool)
    for _ in range(200):
        sinr, slope = radio.sinr_for(1 / (pace * pace), bandwidth_hz, demand)
        used = radio.share_for(sinr, totals, self_interference).sum(axis=0)
        growth = -2 * (totals * slope / np.square(1 + self_interference * sinr)).sum(axis=0) / used
        step = np.log(used) / growth
        low, high = np.where(used < 1, pace, low), np.where(used < 1, high, pace)
        done |= (np.abs(step) < 1e-7) | (high - low < 1e-14 * high)
        if done.all():
            break
        guess = pace * (1 - step)
        pace = np.where(done, pace, np.where((low < guess) & (guess < high), guess, (low + high) / 2))
    # The last step is so small that its first-order effect is exact to rounding.
    step = np.clip(step, -1e-7, 1e-7)
    return (pace * (1 - step)) ** -2, sinr + 2 * step * slope


def shares(
    roads: RaggedBatch, inverse_gain: Array, service: Real, bandwidth_hz: Real, demand: Demand, self_interference: float
) -> Array:
    """The optimal power shares of packed vehicles; `service` indexes the classes in `demand`."""
    classes = len(demand.q_inverse)
    if classes > 1:
        _, sinr = solve(class_totals(roads, inverse_gain, service, classes), bandwidth_hz, demand, self_interference)
        inverse_gain = radio.share_for(sinr[service, roads.row], inverse_gain, self_interference)
    share: Array = inverse_gain / roads.broadcast(roads.reduce(np.add, inverse_gain))
    return share


def least_shortfall(totals: Array, needed_sinr: Array, self_interference: float) -> Array:
    """(N,): the least that any allocation can make the largest ratio of needed to achieved SINR. Inputs are (C, N)."""
    # The shortfall x solves Σ total·needed / (x + c·needed) = 1, where c is the self-interference term. The sum's
    # reciprocal is concave in x, and linear for ZF or one class, so Newton's method climbs to the root from 0.
    weight = totals * needed_sinr + np.finfo(float).tiny
    shortfall: Array = np.maximum(weight - self_interference * needed_sinr, 0).max(axis=0)
    for _ in range(8):
        scale = shortfall + self_interference * needed_sinr
        part = weight / scale
        used = part.sum(axis=0)
        shortfall = np.maximum(shortfall + used * (used - 1) / np.maximum((part / scale).sum(axis=0), 1e-300), 0)
    return shortfall
