"""From places in a plane to positions along a straight road, and the segment's place on it."""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.traffic.readers.tracks import Tracks, ends_of_runs, metres_from

_MAX_ROAD_WIDTH_M = 60
_MAX_SIDEWAYS_SHARE = 0.25
_AXIS_TOLERANCE_RAD = np.radians(1)
_ENDS_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Road:
    """Each sample's position on a road, and whether the way from it to the next sample is wanted."""

    name: str
    along_m: Array
    across_m: Array | None  # None where the road takes in every sample
    half_width_m: float
    extent_m: tuple[float, float]
    wanted: Array


def _rotated(place_m: Array, angle_rad: float) -> tuple[Array, Array]:
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return place_m[0] * cos + place_m[1] * sin, place_m[1] * cos - place_m[0] * sin


def _heading_rad(travel_m: Array) -> float:
    """The line that tracks follow, pointing towards rising x or y, whichever it is closer to."""
    travel = travel_m[0] + 1j * travel_m[1]
    # Squaring doubles the angle, so that opposite directions add up; the median then discounts lane changes.
    mean_rad = np.angle(np.sum(travel**2)) / 2
    long = travel[np.abs(travel) >= np.abs(travel).max() / 4]
    heading_rad = mean_rad + np.median(np.angle(long**2 * np.exp(-2j * mean_rad))) / 2 if travel.any() else 0.0
    return float((heading_rad + np.pi / 4) % np.pi - np.pi / 4)


def _straight(tracks: Tracks) -> tuple[str, Array]:
    if len(tracks.place) == 1:
        return "the file's own axis", tracks.place[0]
    place_m = metres_from(tracks.place.min(axis=1), tracks.place) if tracks.degrees else tracks.place
    first, last = tracks.bounds()
    travel_m = place_m[:, last] - place_m[:, first]
    heading_rad = _heading_rad(travel_m if travel_m.any() else place_m - place_m[:, :1])
    along_m, across_m = _rotated(place_m, heading_rad)
    forward_m, sideways_m = np.abs(_rotated(travel_m, heading_rad)).sum(axis=1)
    if np.ptp(across_m) > _MAX_ROAD_WIDTH_M or sideways_m > _MAX_SIDEWAYS_SHARE * forward_m:
        (x0, y0), (x1, y1) = tracks.place.min(axis=1), tracks.place.max(axis=1)
        raise InputError(
            "its vehicles are not on one straight road; choose a segment with trace_ends=[[x,y],[x,y]] and "
            f"trace_width_m. In {'degrees of longitude and latitude' if tracks.degrees else 'metres'}, "
            f"x spans {x0:.9g} to {x1:.9g} and y {y0:.9g} to {y1:.9g}"
        )
    for axis, name in enumerate(("east", "north") if tracks.degrees else "xy"):
        if abs(heading_rad - axis * np.pi / 2) < _AXIS_TOLERANCE_RAD:
            return name, place_m[axis]
    return f"a line at {np.degrees(heading_rad):.1f}° to x", along_m


def _in_direction(along_m: Array, linked: Array, direction: str) -> Array:
    """Whether each sample's unbroken run goes the chosen way. A run that ends where it began counts as forward."""
    if direction == "both":
        return np.ones(len(along_m), bool)
    first, last = ends_of_runs(linked)
    chosen: Array = np.repeat((along_m[last] >= along_m[first]) == (direction == "forward"), last - first + 1)
    return chosen


def overlaps(value: Array, linked: Array, low: float, high: float) -> Array:
    """Whether the way from each sample to the next of its track passes through [low, high]."""
    following = np.where(linked, np.roll(value, -1), value)
    inside: Array = (np.maximum(value, following) >= low) & (np.minimum(value, following) <= high)
    return inside


def find_road(tracks: Tracks, settings: TraceSettings) -> Road:
    """The strip that the user chose, or else the one straight road that all the vehicles are on."""
    if settings.trace_ends is None or settings.trace_width_m is None:
        name, along_m = _straight(tracks)
        wanted = _in_direction(along_m, tracks.linked, settings.trace_direction)
        return Road(name, along_m, None, np.inf, (float(along_m.min()), float(along_m.max())), wanted)
    if len(tracks.place) == 1:
        raise InputError("its positions are already along a road, so trace_ends does not apply; use trace_start_m")
    ends = np.array(settings.trace_ends).T
    if tracks.degrees and (np.abs(ends).max(axis=1) > (360, 90)).any():
        raise InputError("its x and y are degrees, so give trace_ends as [[longitude,latitude],[longitude,latitude]]")
    points = np.hstack([ends[:, 1:], tracks.place])
    points_m = metres_from(ends[:, 0], points) if tracks.degrees else points - ends[:, :1]
    along_m, across_m = _rotated(points_m[:, 1:], np.arctan2(points_m[1, 0], points_m[0, 0]))
    across_m, half_width_m = across_m.round(9), settings.trace_width_m / 2
    length_m = float(np.hypot(*points_m[:, 0]))
    near = overlaps(across_m, tracks.linked, -half_width_m, half_width_m)
    near &= overlaps(along_m, tracks.linked, -_ENDS_TOLERANCE * length_m, (1 + _ENDS_TOLERANCE) * length_m)
    wanted = near & _in_direction(along_m, tracks.linked & near, settings.trace_direction)
    name = f"the line from {settings.trace_ends[0]} to {settings.trace_ends[1]}, {settings.trace_width_m:g} m wide"
    return Road(name, along_m, across_m, half_width_m, (0.0, length_m), wanted)


def _busiest_m(road: Road, length_m: float) -> float:
    """The start, on a whole metre, of the stretch with the most samples."""
    low_m, high_m = road.extent_m
    metre, count = np.unique(np.floor(road.along_m[road.wanted]), return_counts=True)
    total = np.append(0, count.cumsum())
    starts_m = metre.clip(np.floor(low_m), max(np.floor(high_m - length_m), np.floor(low_m)))
    samples = total[np.searchsorted(metre, starts_m + length_m)] - total[np.searchsorted(metre, starts_m)]
    return float(starts_m[samples.argmax()]) + 0.0  # The sum turns -0 into 0.


def segment_start_m(road: Road, settings: TraceSettings, length_m: float) -> tuple[float, bool]:
    """Where the segment starts on the road, and whether that was left to us to choose."""
    if not road.wanted.any():
        raise InputError(f"no vehicle drives along {road.name} with trace_direction={settings.trace_direction!r}")
    start_m = settings.trace_start_m
    if settings.trace_ends is not None:
        apart_m, slack_m = road.extent_m[1], _ENDS_TOLERANCE * road.extent_m[1]
        if not 0 <= (start_m or 0) <= apart_m + slack_m - length_m:
            raise InputError(
                f"trace_ends are {apart_m:.1f} m apart, and a segment of {length_m:g} m from {start_m or 0:g} m does "
                f"not fit between them; move them, or set road_length_m={apart_m:.1f} and no trace_start_m"
            )
        if start_m is None and apart_m - slack_m <= length_m:
            start_m = 0.0
    return (_busiest_m(road, length_m), True) if start_m is None else (start_m, False)
