"""The scheduling heuristics for Queues.

Each takes the `waiting_bits` (N, vehicle slots, ages) and the `TimeSlotLinks` (N, vehicle slots) that follow from an
observation, and gives power weights (N, vehicle slots).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from v2i_agents.heuristics.generic import equal
from v2i_gym.arrays import Array
from v2i_gym.radio import LN2
from v2i_gym.radio.timeslot import TimeSlotLinks
from v2i_gym.tasks.queues.spaces import WEIGHT_BOUND
from v2i_gym.tasks.queues.task import QueuesTask

# A packet that is short of a fraction of a bit is lost, so aim above the rounding of float32 observations and actions.
SPARE_BITS = 0.05
BISECTIONS = 20


def equal_sinr(waiting_bits: Array, links: TimeSlotLinks) -> Array:
    """The same SINR for all vehicles with a backlog, as in the paper. A share is proportional to the inverse gain."""
    return np.where(waiting_bits.any(axis=-1), links.inverse_gain, 0.0)


def mlwdf(waiting_bits: Array, links: TimeSlotLinks) -> Array:
    """Modified largest weighted delay first (M-LWDF): maximise the weighted sum of bits sent, up to each backlog.

    A vehicle's weight is its head-of-line packet's age over the bits that it could send at full power. A vehicle whose
    head-of-line packet would miss its deadline even at full power waits until that packet is dropped.
    """
    slots_used = np.arange(1, waiting_bits.shape[-1] + 1)
    oldest_slots = np.max(slots_used * (waiting_bits > 0), axis=-1)
    oldest_bits = np.sum(waiting_bits * (slots_used == oldest_slots[..., None]), axis=-1)
    full_bits = links.bits(1.0)
    doomed = oldest_bits > full_bits * (len(slots_used) + 1 - oldest_slots)
    weight = np.where(doomed, 0.0, oldest_slots / np.maximum(full_bits, 1.0))
    useful_sinr = np.minimum(_emptying_sinr(waiting_bits, links), links.sinr(1.0))

    def shares_at(log_bits_per_share: Array) -> Array:
        """Each vehicle's share at this water level: the log of the share that one weighted bit is worth."""
        worth = weight * np.exp(log_bits_per_share)
        sinr = np.minimum(_water_filling_sinr(worth, links), useful_sinr)
        share = links.share_for_sinr(sinr)
        # The first bit has a fixed cost, so a little power can be worth less than none.
        return np.where(worth * links.bits_at_sinr(sinr) > share, share, 0.0)

    under, over = _bisect(shares_at, -12.0, 8.0, len(waiting_bits))
    # Where a vehicle switches on just at the price, the best allocation may be on either side of it.
    candidates = [_normalised(shares) for shares in (under, over)]
    backlog_bits = waiting_bits.sum(axis=-1)
    scores = [np.sum(weight * np.minimum(links.bits(shares), backlog_bits), -1, keepdims=True) for shares in candidates]
    return np.where(scores[0] >= scores[1], candidates[0], candidates[1])


def triage(waiting_bits: Array, links: TimeSlotLinks) -> Array:
    """Admit the cheapest packets while they fit, and spend the rest on speeding them up alike.

    A packet's price is the share that just keeps its deadline and those ahead of it, times its time slots left.
    """
    oldest_first_bits = waiting_bits[..., ::-1]
    slots_left = np.arange(1, waiting_bits.shape[-1] + 1)
    pace_bits = (np.cumsum(oldest_first_bits, axis=-1) / slots_left + SPARE_BITS) * (oldest_first_bits > 0)
    sinr = np.maximum.accumulate(links.sinr_for_bits(pace_bits), axis=-1)
    share = links[..., None].share_for_sinr(sinr)

    extra_share = np.diff(share, axis=-1, prepend=0)
    admitted = _cheapest_that_fit(extra_share, price=share * slots_left)
    admitted_sinr = np.max(sinr * admitted, axis=-1)
    return _speed_up(admitted_sinr, waiting_bits, links)


def _cheapest_that_fit(share: Array, price: Array) -> Array:
    """Which entries are taken, in order of rising price, before a road's shares add up to more than 1."""
    roads = len(share)
    order = np.argsort(price.reshape(roads, -1), axis=-1, kind="stable")
    total = np.cumsum(np.take_along_axis(share.reshape(roads, -1), order, axis=-1), axis=-1)
    taken = np.empty(order.shape, bool)
    np.put_along_axis(taken, order, total <= 1, axis=-1)
    return taken.reshape(share.shape)


def _speed_up(sinr: Array, waiting_bits: Array, links: TimeSlotLinks) -> Array:
    """Shares that give every admitted vehicle about the same number of bits more, up to its backlog."""
    emptying_sinr = _emptying_sinr(waiting_bits, links) * (sinr > 0)

    def shares_at(extra_nats: Array) -> Array:
        return links.share_for_sinr(np.minimum((1 + sinr) * np.exp(extra_nats) - 1, emptying_sinr))

    shares, _ = _bisect(shares_at, 0.0, 16.0, len(sinr))
    return shares


def _emptying_sinr(waiting_bits: Array, links: TimeSlotLinks) -> Array:
    """The Γ that sends a whole backlog in this time slot."""
    backlog_bits = waiting_bits.sum(axis=-1)
    return links.sinr_for_bits(backlog_bits + SPARE_BITS * (backlog_bits > 0))


def _water_filling_sinr(worth: Array, links: TimeSlotLinks) -> Array:
    """The Γ at which more share brings in just what it costs, where a bit is worth this much share.

    The dispersion is taken as constant. Infinite where more share always pays, as it can with MF.
    """
    level = worth * links.bandwidth_hz * links.slot_s / (LN2 * links.inverse_gain)
    # The lower root of 1 + Γ = level·(1 + self_interference·Γ)², in the form that also holds without it.
    self_interference = links.self_interference
    discriminant = 1 - 4 * level * self_interference * (1 - self_interference)
    has_root = discriminant > 0
    divisor = np.where(has_root, 1 - 2 * level * self_interference + np.sqrt(np.abs(discriminant)), 1.0)
    return np.where(has_root, np.maximum(2 * (level - 1) / divisor, 0), np.inf)


def _bisect(shares_at: Callable[[Array], Array], low: float, high: float, roads: int) -> tuple[Array, Array]:
    """The shares just under and just over a whole budget on each road, for shares that rise with their argument."""
    lows: Array = np.full((roads, 1), low)
    highs: Array = np.full((roads, 1), high)
    for _ in range(BISECTIONS):
        middles = (lows + highs) / 2
        fits = shares_at(middles).sum(axis=-1, keepdims=True) <= 1
        lows, highs = np.where(fits, middles, lows), np.where(fits, highs, middles)
    return shares_at(lows), shares_at(highs)


def _normalised(shares: Array) -> Array:
    total = shares.sum(axis=-1, keepdims=True)
    return np.asarray(shares / np.where(total > 0, total, 1.0))


def _act(heuristic: Callable[[Array, TimeSlotLinks], Array], task: QueuesTask, observation: Array) -> Array:
    decoded = task.observations.decode(observation)
    links = task.params.links(task.observations.gain_db(observation), decoded.present.sum(axis=1, keepdims=True))
    weights = heuristic(decoded.waiting_bits, links)
    # The largest goes to the upper bound, so that a vehicle at the lower one gets next to nothing.
    relative = weights / np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
    action: Array = WEIGHT_BOUND + np.log(np.maximum(relative, math.exp(-2 * WEIGHT_BOUND)))
    return action.astype(np.float32)


_SCHEDULERS = {"triage": triage, "mlwdf": mlwdf, "equal-sinr": equal_sinr}
HEURISTICS = {name: partial(_act, heuristic) for name, heuristic in _SCHEDULERS.items()} | {"equal": equal}
