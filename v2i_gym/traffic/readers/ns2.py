"""ns-2 mobility files, as ns-3 reads them and SUMO's traceExporter and BonnMotion write them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.tables.text import refuse_rows_past_limit
from v2i_gym.traffic.readers.samples import Samples
from v2i_gym.traffic.readers.tracks import MAX_DURATION_S

_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)"
_COMMAND = re.compile(
    rf'(?:\$ns_?\s+at\s+{_NUMBER}\s+["{{]\s*)?\\?\$node_?\((\w+)\)\s+'
    rf"(?:set\s+([XYZ])_\s+{_NUMBER}|setdest\s+{_NUMBER}\s+{_NUMBER}\s+{_NUMBER})"
    r'(?(1)\s*["}])\s*;?\s*(?:#.*)?'
)
_INSTANT_S = 1e-5
# Not all intervals need be equal: SUMO writes no commands for a vehicle while it teleports.
_REGULAR_SHARE = 0.9

# Time, line, the x and y to go to (None to keep it), and the speed (None to be put there at once).
_Order = tuple[float, int, float | None, float | None, float | None]


def is_ns2(head: str) -> bool:
    """Whether a text starts like an ns-2 mobility file."""
    return bool(re.search(r"^[ \t]*(\$ns_?\s+at\s.*)?\$node_?\(\w+\)\s+set", head[: 1 << 16], re.MULTILINE))


def _commands(blocks: Iterable[str]) -> tuple[dict[str, dict[str, float]], dict[str, list[_Order]]]:
    """Each node's first place by axis, and its timed commands."""
    places: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, list[_Order]] = defaultdict(list)
    lines = (line.strip() for block in blocks for line in block.removesuffix("\n").split("\n"))
    for number, line in enumerate(lines, 1):
        refuse_rows_past_limit(number)
        if not line or line.startswith("#") or "$god_" in line or line.startswith("set god_"):
            continue
        match = _COMMAND.fullmatch(line)
        if not match or (match[7] and (not match[1] or float(match[7]) < 0)):
            raise InputError(
                f"line {number}: {line[:80]!r} is neither '$node_(i) set X_ x' nor "
                "'$ns_ at t \"$node_(i) setdest x y speed\"' with numbers like 12.5; correct it, or start it with #"
            )
        time, node, axis, value, x, y, speed = match.groups()
        if not time:
            places[node][axis] = float(value)
        elif speed:
            orders[node].append((float(time), number, float(x), float(y), float(speed)))
        elif axis != "Z":
            x_m, y_m = (float(value), None) if axis == "X" else (None, float(value))
            orders[node].append((float(time), number, x_m, y_m, None))
    return places, orders


def _regular_intervals_s(orders: dict[str, list[_Order]]) -> dict[str, float]:
    """The time between commands, for each node that gets them at regular intervals."""
    gaps_s = {node: np.diff(np.unique([order[0] for order in own])).round(4) for node, own in orders.items()}
    regular_s = {}
    for node, own_s in gaps_s.items():
        if len(own_s) > 1 and np.isclose(own_s, np.median(own_s), rtol=0.01).mean() >= _REGULAR_SHARE:
            regular_s[node] = float(np.median(own_s))
    # Two commands show no regularity by themselves, but their interval may be that of other nodes.
    known_s = set(regular_s.values())
    return regular_s | {node: own_s[0] for node, own_s in gaps_s.items() if len(own_s) == 1 and own_s[0] in known_s}


def _corners(x_m: float, y_m: float, orders: list[_Order]) -> Iterator[tuple[float, int, float, float]]:
    """(time, line, x, y) wherever a node's motion changes, from its first command to the end of its last move."""
    next_times_s = [order[0] for order in orders[1:]] + [math.inf]
    for (time_s, line, to_x_m, to_y_m, speed_mps), next_s in zip(orders, next_times_s, strict=True):
        to_x_m, to_y_m = x_m if to_x_m is None else to_x_m, y_m if to_y_m is None else to_y_m
        if speed_mps is None:
            if time_s > orders[0][0]:
                yield time_s - _INSTANT_S, line, x_m, y_m
            x_m, y_m = to_x_m, to_y_m
        if next_s == time_s:
            continue
        yield time_s, line, x_m, y_m
        if speed_mps and (needed_s := math.hypot(to_x_m - x_m, to_y_m - y_m) / speed_mps):
            share = min((next_s - time_s) / needed_s, 1)
            x_m, y_m = x_m + share * (to_x_m - x_m), y_m + share * (to_y_m - y_m)
            if _INSTANT_S < needed_s < next_s - time_s - 2 * _INSTANT_S:
                yield time_s + needed_s, line, x_m, y_m


def _track(node: str, place: dict[str, float], orders: list[_Order]) -> Array:
    """(4, n) time, line, x and y: the corners, and each second between them so that slow stretches count as busy."""
    corners = np.array(list(_corners(place.get("X", math.nan), place.get("Y", math.nan), sorted(orders)))).T
    corners = corners[:, np.unique(corners[0], return_index=True)[1]]
    time_s, line = corners[:2]
    if np.isnan(corners).any():
        raise InputError(f"line {line[0]:.0f}: node {node} starts nowhere; add '$node_({node}) set X_ x' and Y_")
    if np.ptp(time_s) > MAX_DURATION_S:
        raise InputError(f"line {line[-1]:.0f}: node {node} moves past the limit of {MAX_DURATION_S // 86_400} days")
    seconds_s = np.arange(np.ceil(time_s[0]), time_s[-1])
    times_s = np.union1d(time_s, seconds_s[~np.isin(seconds_s, time_s.round(3))])
    return np.array([times_s, *(np.interp(times_s, time_s, values) for values in corners[1:])])


def ns2_samples(blocks: Iterable[str]) -> Samples:
    """The nodes that have timed commands. One that is only placed, such as a base station, is left out."""
    places, orders = _commands(blocks)
    if not orders:
        raise InputError("no node moves: it has no '$ns_ at t \"$node_(i) setdest x y speed\"'")
    tracks, counts, rows = [], [], 0
    for node, interval_s in _regular_intervals_s(orders).items():
        last_s, line = max(orders[node])[:2]
        orders[node].append((last_s + interval_s, line, None, None, 0.0))  # A stop where it then is ends its track.
    for node in orders:
        tracks.append(_track(node, places[node], orders[node]))
        counts.append(tracks[-1].shape[1])
        refuse_rows_past_limit(rows := rows + counts[-1])
    table, vehicle = np.hstack(tracks), np.repeat(np.arange(len(tracks)), counts)
    still = len(places.keys() - orders.keys())
    notes = (f"left out {still} node(s) with no timed command",) if still else ()
    line = table[1].astype(np.int64)
    return Samples("ns-2 mobility", 1.0, 1.0, "line", line, table[0], vehicle, table[2:], unbroken=True, notes=notes)
