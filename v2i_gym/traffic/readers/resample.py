"""Tracks on a road, sampled at the environment's steps."""

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.errors import InputError
from v2i_gym.traffic.readers.road import Road, overlaps
from v2i_gym.traffic.readers.tracks import TIME_TOLERANCE_S, Tracks
from v2i_gym.traffic.recorded import Replay

MAX_ENTRIES = 200_000_000


def _in_steps(time_s: Real, step_s: float) -> Real:
    """Time over the step, and exactly whole where only rounding says otherwise."""
    steps = np.divide(time_s, step_s)
    whole = np.rint(steps)
    return np.where(np.abs(steps - whole) * step_s < TIME_TOLERANCE_S, whole, steps)


def _step_range(duration_s: float, range_s: tuple[float, float] | None, step_s: float) -> tuple[int, int]:
    begin, end = 0, int(_in_steps(duration_s, step_s)) + 1
    if range_s is not None:
        begin, limit = (int(np.ceil(_in_steps(min(time_s, duration_s + step_s), step_s))) for time_s in range_s)
        end = min(end, limit)
        if begin >= end:
            raise InputError(f"trace_range_s={range_s} holds no step of the trace, which lasts {duration_s:g} s")
    return begin, end


def _earlier_m(tracks: Tracks, along_m: Array, sample: Array, track: Array, since_s: Array) -> Array:
    """The position `since_s` after each sample, or before it, on that sample's own track."""
    elapsed_s = np.where(tracks.linked[:-1], np.diff(tracks.time_s), 1.0)
    # The tracks laid end to end on one clock need only one interpolation.
    clock_s = np.append(0, elapsed_s.cumsum())
    speed_mps = np.append(np.diff(along_m) / elapsed_s, 0) * tracks.linked
    first = tracks.bounds()[0][track]
    when_s = clock_s[sample] + since_s
    early_s = when_s - clock_s[first]
    earlier_m: Array = np.interp(when_s, clock_s, along_m)
    np.copyto(earlier_m, along_m[first] + speed_mps[first] * early_s, where=early_s < 0)
    return earlier_m


def resample(
    tracks: Tracks,
    road: Road,
    start_m: float,
    length_m: float,
    range_s: tuple[float, float] | None,
    step_s: float,
    delay_s: float,
) -> Replay:
    """Who is on the segment at each step, by linear interpolation within tracks."""
    begin, end = _step_range(tracks.duration_s, range_s, step_s)
    # Rounding to a nanometre keeps a vehicle that is exactly at an end on the segment.
    along_m = (road.along_m - start_m).round(9)
    sample = np.flatnonzero(road.wanted & overlaps(along_m, tracks.linked, 0, length_m))
    linked = tracks.linked[sample]
    at, until = _in_steps(tracks.time_s[sample], step_s), _in_steps(tracks.time_s[sample + linked], step_s)
    # A sample serves the steps from its own time to just before the next; a track's last, only its own time.
    first = np.ceil(at).clip(begin, end)
    count = (np.where(linked, np.ceil(until), np.floor(at) + 1).clip(begin, end) - first).astype(np.int64)
    if end - begin + count.sum() > MAX_ENTRIES:
        raise InputError(f"its steps and positions pass the limit of {MAX_ENTRIES:,}; choose a part with trace_range_s")
    served = RaggedBatch(count, 0)
    step = served.ranges(first.astype(np.int64))
    since = step - served.broadcast(at)
    share = since / served.broadcast(np.where(until > at, until - at, 1))
    sample, following = served.broadcast(sample), served.broadcast(sample + linked)

    def interpolated(value_m: Array) -> Array:
        between_m: Array = value_m[sample] + share * (value_m[following] - value_m[sample])
        return between_m.round(9)

    position_m = interpolated(along_m)
    inside = (position_m >= 0) & (position_m <= length_m)
    if road.across_m is not None:
        inside &= np.abs(interpolated(road.across_m)) <= road.half_width_m

    # Numbering tracks by where and when they begin and end makes the result independent of the order of the rows.
    head, tail = tracks.bounds()
    by_arrival = np.lexsort((along_m[tail], tracks.time_s[tail], along_m[head], tracks.time_s[head]))
    track = np.repeat(np.arange(len(head)), tail - head + 1)[sample]
    vehicle = np.argsort(by_arrival)[track]
    rows = np.flatnonzero(inside)
    rows = rows[np.argsort(vehicle[rows], kind="stable")]
    rows = rows[np.argsort(step[rows] + 1j * position_m[rows], kind="stable")]

    position_m = earlier_m = position_m[rows] + 0.0
    if delay_s > 0:
        earlier_m = _earlier_m(tracks, along_m, sample, track, since * step_s - delay_s)[rows]
    start = np.append(0, np.bincount(step[rows] - begin, minlength=end - begin).cumsum())
    arrays = start, position_m, earlier_m, vehicle[rows]
    for array in arrays:
        array.flags.writeable = False
    return Replay(*arrays, first_step=begin)
