"""Stage 2 as the paper solves it: Dinkelbach's method (Algorithm 1) around pairwise power transfers (Algorithm 2).

It shares the radio model with the exact solver and nothing else. The reproduction page of the docs lists where it
departs from the printed algorithms, and why.
"""

from dataclasses import dataclass, field

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.radio import Demand

TOLERANCE = 1e-2  # ζ_P and ζ_S
FIRST_ETA = -3e-2
MOST_PASSES = 60
MOST_TRANSFERS_PER_VEHICLE = 200


@dataclass
class Pass:
    """One pass of Algorithm 1: η, F(η), and the least and greatest h after each iteration of Algorithm 2."""

    eta: float
    value: float = np.nan
    least: list[float] = field(default_factory=list)
    greatest: list[float] = field(default_factory=list)


def shares(
    roads: RaggedBatch,
    inverse_gain: Array,
    bandwidth_hz: Array,
    demand: Demand,
    self_interference: float,
    history: list[Pass] | None = None,
) -> Array:
    """The power shares of packed vehicles, each with its own gain and demand, on N roads solved in lockstep.

    A road with no feasible allocation keeps equal power. `history` receives the passes of the first road.
    """
    each_hz = roads.broadcast(bandwidth_hz)
    share = 1 / roads.broadcast(roads.count)
    share_for_rates = roads.reduce(
        np.add, radio.share_for(radio.outage_sinr(each_hz, demand), inverse_gain, self_interference)
    )
    unsolved = (roads.count > 1) & (share_for_rates < 1)
    root_s: Array = np.full(len(roads.count), -FIRST_ETA)
    for _ in range(MOST_PASSES):
        if not unsolved.any():
            break
        record = None if history is None else Pass(-root_s.item(0))
        links = np.array(np.broadcast_arrays(inverse_gain, each_hz, roads.broadcast(root_s), *demand))
        value = _transfer(roads, np.flatnonzero(unsolved), share, links, self_interference, record)
        if history is not None and record is not None:
            record.value = value.item(0)
            history.append(record)
        latency_s = radio.latency_at_sinr_s(radio.sinr(share, inverse_gain, self_interference), each_hz, demand)
        worst_s = roads.reduce(np.maximum, latency_s)
        unsolved &= (np.abs(value) > TOLERANCE) | np.isinf(worst_s)
        root_s = np.where(np.isinf(worst_s), 2 * root_s, np.sqrt(worst_s))
    return share


def _objective(share: Array, links: Array, self_interference: float) -> Real:
    """h = f − η·g. With t = −η that is t times the rate to spare at latency t², less the packet's part."""
    inverse_gain, bandwidth_hz, root_s, rate_bps, q_inverse, packet_bits = links
    link = radio.capacity_and_dispersion(radio.sinr(share, inverse_gain, self_interference))
    return (radio.rate_bps(*link, bandwidth_hz, root_s * root_s, q_inverse) - rate_bps) * root_s - packet_bits / root_s


def _transfer(
    roads: RaggedBatch, rows: Array, share: Array, links: Array, self_interference: float, record: Pass | None
) -> Array:
    """Algorithm 2 on the roads `rows`, in place: move power from the greatest h to the least. Returns the least h."""
    h = _objective(share, links, self_interference)
    count = roads.count[rows, None]
    # A short row repeats its last vehicle, which changes neither its least nor its greatest.
    members = roads.start[rows, None] + np.minimum(np.arange(count.max()), count - 1)
    step = np.array([[0.5], [-0.5]]) / count.T
    row: Array = np.arange(len(rows))
    for _ in range(MOST_TRANSFERS_PER_VEHICLE * count.max()):
        table = h[members]
        pair = members[row, (table.argmin(axis=1), table.argmax(axis=1))]
        least, greatest = h[pair]
        if record is not None:
            record.least.append(least.item(0))
            record.greatest.append(greatest.item(0))
        going = (greatest - least > TOLERANCE) & (step[0] > 1e-16)
        if not going.all():
            if not going.any():
                break
            members, step, row = members[going], step[:, going], row[: going.sum()]
            pair, least, greatest = pair[:, going], least[going], greatest[going]
        trial = share[pair] + step
        new = _objective(np.maximum(trial, 0.0), links[:, pair], self_interference)
        inside = (least < new) & (new < greatest)
        accepted = inside[0] & inside[1] & (trial[1] > 0)
        moved = pair[:, accepted]
        share[moved], h[moved] = trial[:, accepted], new[:, accepted]
        step = np.where(accepted, step, step / 2)
    value: Array = roads.reduce(np.minimum, h)
    return value
