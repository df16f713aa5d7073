"""A lower bound on the packets that any scheduler loses, from a linear programme that knows all the arrivals.

Every real schedule is a solution of the programme, if its bits to packets that end up lost are left out. The bound
sees the future, so no agent need be able to reach it.

Each step keeps it a true bound. A packet may be delivered in part, which only widens the choice. A vehicle's bits
against its share are replaced by lines above that curve; chords would not do, as it is not concave near 0, nor
everywhere for MF. A long episode is solved in windows, without the packets that straddle them. The value comes from
the dual prices, and any prices give a bound, so the solver's tolerances cannot spoil it. The solver has no time limit,
so every run gives the same bound.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from v2i_gym.arrays import Array
from v2i_gym.radio.timeslot import TimeSlotLinks

WINDOW_SLOTS = 200
WINDOW_DEADLINES = 5
LINES = 10
SLOPE_RATIO = 1.5
GRID_SHARES = np.geomspace(1e-9, 1, 2**15)
# Blocking costs a row for each piece, and tightens the bound only for the weak vehicles, whose packets get dropped.
WEAK_FRACTION = 0.25
ROUNDING = 1e-6


class Pieces(NamedTuple):
    """A concave, piecewise linear curve through 0 above each vehicle's bits against its share: (vehicles, LINES)."""

    bits: Array
    share: Array


class Programme(NamedTuple):
    """Maximise the sum of the first `packets` entries of x, where matrix·x ≤ limits and 0 ≤ x ≤ 1."""

    matrix: Any  # A SciPy CSR array. Its type differs between the versions of the stubs.
    limits: Array
    packets: int


def least_losses(arrived: Array, links: TimeSlotLinks, packet_bits: float, deadline_slots: int) -> int:
    """No schedule loses fewer of the packets whose last time slot falls within the episode.

    `arrived` is boolean, (time slots, vehicles), and `links` has one link for each vehicle.
    """
    # The programme would credit parts of packets that all the power, for all their life, cannot complete.
    hopeless = deadline_slots * links.bits(1.0) < packet_bits * (1 - ROUNDING)
    losses = int(arrived[: max(len(arrived) - deadline_slots + 1, 0), hopeless].sum())
    arrived = arrived & ~hopeless
    if not arrived.any():
        return losses
    pieces = pieces_above(links)
    weak = links.inverse_gain >= WEAK_FRACTION * links.inverse_gain[arrived.any(axis=0)].max()
    window_slots = max(WINDOW_SLOTS, WINDOW_DEADLINES * deadline_slots)
    for start in range(0, len(arrived), window_slots):
        window = arrived[start : start + window_slots].copy()
        # Packets that outlive the window are left out. That only makes it easier to deliver the others.
        window[max(len(window) - deadline_slots + 1, 0) :] = False
        if not _steady_pace_fits(window, links, packet_bits, deadline_slots):
            losses += _solve(_programme(window, pieces, weak, packet_bits, deadline_slots))
    return losses


def pieces_above(links: TimeSlotLinks) -> Pieces:
    """The least of some lines that each lie above the curve everywhere, cut off at the bits of all the power."""
    # Bits never fall as the share rises, so between two grid points they are at most those of the right one. A line
    # above the corners (left share, right bits) is therefore above the whole curve, concave or not.
    right_bits = links[:, None].bits(GRID_SHARES)
    left_shares = np.concatenate([[0.0], GRID_SHARES[:-1]])
    steepest = np.max(right_bits[:, 1:] / left_shares[1:], axis=1)
    slopes = np.maximum(steepest, ROUNDING)[:, None] / SLOPE_RATIO ** np.arange(LINES)
    intercepts = np.stack([np.max(right_bits - slope[:, None] * left_shares, axis=1) for slope in slopes.T], axis=1)

    crossing_shares = np.diff(intercepts, axis=1) / -np.diff(slopes, axis=1)
    crossing_bits = intercepts[:, :-1] + slopes[:, :-1] * crossing_shares
    full_bits = right_bits[:, -1:]
    end_bits = np.minimum(np.hstack([crossing_bits, full_bits]), full_bits)
    bits = np.maximum(np.diff(end_bits, axis=1, prepend=0), 0)
    share = bits / slopes
    # A link so strong that the first grid point carries bits gets those for nothing.
    share[:, 0] = np.maximum(bits[:, 0] - intercepts[:, 0], 0) / slopes[:, 0]
    return Pieces(bits, share)


def _within_deadline(arrived: Array, deadline_slots: int) -> tuple[Array, Array]:
    """How many of a vehicle's packets have come by each time slot, and how many of those are past their last one."""
    come = np.cumsum(arrived, axis=0)
    past = np.pad(come, ((deadline_slots, 0), (0, 0)))[: len(come)]
    return come, past


def _steady_pace_fits(arrived: Array, links: TimeSlotLinks, packet_bits: float, deadline_slots: int) -> bool:
    """Whether there is power to spread every packet evenly over its time slots, in which case none need be lost."""
    come, past = _within_deadline(arrived, deadline_slots)
    shares = links.share_for_bits((come - past) * (packet_bits / deadline_slots))
    return bool(np.all(shares.sum(axis=1) <= 1))


def _programme(arrived: Array, pieces: Pieces, weak: Array, packet_bits: float, deadline_slots: int) -> Programme:
    """The unknowns are fractions: of each packet that is delivered, of each packet that is sent in each stretch of its
    life, and of each piece of a vehicle's curve that is used in each time slot.

    A stretch is a run of time slots in which the same packets of one vehicle are within their deadline.
    """
    come, past = _within_deadline(arrived, deadline_slots)
    first_packet = np.cumsum(come[-1]) - come[-1]
    packets = int(come[-1].sum())

    # A turn is a time slot in which a vehicle may have something to receive.
    vehicle, slot = np.nonzero((come > past).T)
    oldest = first_packet[vehicle] + past[slot, vehicle]
    newest = first_packet[vehicle] + come[slot, vehicle] - 1
    opens_stretch = (np.diff(oldest, prepend=-1) != 0) | (np.diff(newest, prepend=-1) != 0)
    stretch = np.cumsum(opens_stretch) - 1
    stretches = int(stretch[-1]) + 1

    alive = (newest - oldest + 1)[opens_stretch]
    part_stretch, place = np.nonzero(np.arange(alive.max()) < alive[:, None])
    part_packet = oldest[opens_stretch][part_stretch] + place

    turn, line = np.nonzero(pieces.bits[vehicle] > ROUNDING * ROUNDING)
    piece_packets = pieces.bits[vehicle[turn], line] / packet_bits
    piece_share = pieces.share[vehicle[turn], line]

    delivered = np.arange(packets)
    sent = packets + np.arange(len(part_packet))
    used = packets + len(sent) + np.arange(len(turn))

    def terms(count: int, rows: Array, columns: Array, values: Array | float = 1.0) -> sparse.csr_array:
        shape = count, packets + len(sent) + len(used)
        return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)

    power = terms(len(arrived), slot[turn], used, piece_share)
    completion = terms(packets, delivered, delivered) - terms(packets, part_packet, sent)
    supply = terms(stretches, part_stretch, sent) - terms(stretches, stretch[turn], used, piece_packets)
    # A packet that will be lost blocks its queue to its deadline, so no useful bit is sent until then.
    # Without this the programme would deliver half a packet for much less than half of its power.
    blocked = np.flatnonzero(weak[vehicle[turn]])
    rows = np.arange(len(blocked))
    blocking = terms(len(rows), rows, used[blocked]) - terms(len(rows), rows, oldest[turn[blocked]])

    matrix = sparse.vstack([power, completion, supply, blocking], format="csr")
    limits = np.zeros(matrix.shape[0])
    limits[: len(arrived)] = 1
    return Programme(matrix, limits, packets)


def _solve(programme: Programme) -> int:
    """The least number lost, rounded up in each independent part.

    It is worked out from the rows' prices. Any prices give a true bound, so the solver's tolerances cannot spoil it.
    """
    matrix, limits, packets = programme
    is_packet = (np.arange(matrix.shape[1]) < packets).astype(float)
    result = linprog(-is_packet, A_ub=matrix, b_ub=limits, bounds=(0, 1), method="highs-ds")  # type: ignore[call-overload, unused-ignore]
    if not result.success:
        raise RuntimeError(f"HiGHS could not solve the bound's linear programme: {result.message}")

    # Rows without a price can go. What is left falls into parts, each of which loses a whole number of packets.
    prices = -result.ineqlin.marginals
    priced = prices > ROUNDING * ROUNDING
    matrix, limits, prices = matrix[priced], limits[priced], prices[priced]
    rows_and_columns: Any = [[None, matrix], [matrix.T, None]]
    parts, part = connected_components(sparse.bmat(rows_and_columns), directed=False)
    row_part, column_part = np.split(part, [len(prices)])

    profit = np.maximum(is_packet - matrix.T @ prices, 0)
    most_delivered = np.bincount(row_part, prices * limits, parts) + np.bincount(column_part, profit, parts)
    least_lost = np.bincount(column_part, is_packet, parts) - most_delivered
    return int(np.sum(np.maximum(np.ceil(least_lost - ROUNDING), 0)))
