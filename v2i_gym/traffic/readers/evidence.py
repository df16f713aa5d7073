"""What the vehicles' own motion says about how their file was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.traffic.readers.samples import Samples

MESOSCOPIC = (
    "its vehicles stand and then hop to the next stretch of road, as in SUMO's mesoscopic model; "
    "run SUMO again with --meso-interpolate-pos, or without --mesosim"
)
_FOOT_M = 0.3048
_SPEED_UNITS_MPS = (1, 1 / 3.6, _FOOT_M, 0.44704)
_SPEED_TOLERANCE = 0.03
_FEET_TOLERANCE = 0.1
_NEAREST_UNIT = 3  # No usual unit of time or length is within this factor of the second or the metre.
_HOP_M, _HOP_MPS = 30, 15
_RESTART_M = 10
_WALKING_MPS = (0.5, 3)


@dataclass(frozen=True)
class Moves:
    """Each move from one sample of a vehicle to its next."""

    start: Array  # (n,) indices into the samples
    end: Array
    length_m: Array
    elapsed_s: Array


def _refuse_hops(moves: Moves) -> None:
    stands = moves.length_m == 0
    beside_a_stand = np.roll(stands, 1) | np.roll(stands, -1)
    hops = beside_a_stand & (moves.length_m > _HOP_M) & (moves.length_m > _HOP_MPS * moves.elapsed_s)
    if hops.sum() > max(np.sum(~stands) / 4, 2):
        raise InputError(MESOSCOPIC)


def _overlaid_links(position_m: Array, link: Array) -> bool:
    """Whether two links cover the same positions."""
    spans_m = pd.Series(position_m).groupby(link).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((spans_m[1:, 0] < np.maximum.accumulate(spans_m[:-1, 1]) - _RESTART_M).any())


def _refuse_restarts(samples: Samples, moves: Moves) -> None:
    position_m = samples.place[0]
    from_m, to_m = position_m[moves.start], position_m[moves.end]
    backward = np.bincount(samples.vehicle[moves.start], np.sign(to_m - from_m)) < 0
    restarts = (to_m < from_m - _RESTART_M) & ~backward[samples.vehicle[moves.start]]
    # A ring road, or an id that is used again, restarts only from the road's end.
    stride_m = 2 * np.quantile(moves.length_m, 0.75) + _RESTART_M
    midway = restarts & (np.abs(to_m) < stride_m) & (from_m < position_m.max() - stride_m)
    vehicles = len(np.unique(samples.vehicle[moves.start[midway]]))
    found = vehicles > max(len(backward) / 3, 2) and np.std(from_m[midway]) < stride_m
    for role in samples.evidence.keys() & {"lane", "link"}:
        label = samples.evidence[role]
        changes = np.abs(label[moves.start] - label[moves.end]) > 0
        # Lanes also change in passing, and may differ by chance between two vehicles with one id.
        chances = restarts if role == "link" else restarts | changes
        found |= np.sum(restarts & changes) > chances.sum() / 2
        # A position along a link only rises, and an x or a y is the same on every link.
        own_axis = not backward.any() and not samples.headers["x"].casefold().startswith(("x", "y"))
        if role == "link" and own_axis and not (changes & ~restarts).any():
            found |= _overlaid_links(position_m, label)
    if found:
        place = f"{samples.row_word} {samples.row[moves.end[restarts.argmax()]]}: " if restarts.any() else ""
        raise InputError(
            f"{place}the position restarts on each link, edge or lane, so it is not along one road. Give x and y "
            "(in SUMO, among --fcd-output.attributes), or keep only the rows of one link or edge"
        )


def _contradiction(samples: Samples, moves: Moves) -> float | None:
    """The stated speed over the speed that the positions show, unless they agree in some common unit."""
    stated = samples.evidence["speed"]
    stated = (stated[moves.start] + stated[moves.end]) / 2
    known = stated > 0
    vehicle, elapsed_s = samples.vehicle[moves.start], moves.elapsed_s * known
    duration_s, driven_m = np.bincount(vehicle, elapsed_s), np.bincount(vehicle, moves.length_m * known)
    claimed = np.bincount(vehicle, np.where(known, stated, 0) * elapsed_s)
    moving = driven_m > np.maximum(duration_s, 5)  # Over 1 m/s, and far enough to be above the noise.
    if not moving.any():
        return None
    ratio = claimed[moving] / driven_m[moving]
    if np.ptp(stated[known]) == 0 and ratio.max() > 1.1 * ratio.min():  # The column holds only a placeholder.
        return None
    # Vehicles on cross streets do not move along the axis, so it is enough that some agree.
    for unit_mps in (*_SPEED_UNITS_MPS, samples.length_unit_m):
        if np.mean(np.abs(ratio * unit_mps - 1) < _SPEED_TOLERANCE) >= 0.25:
            return None
    # A column that does not rise and fall with the motion says nothing about its rate.
    fast = known & (moves.length_m > moves.elapsed_s)
    each = samples.evidence["speed"][moves.end[fast]] * moves.elapsed_s[fast] / moves.length_m[fast]
    if np.quantile(each, 0.75) > 2 * np.quantile(each, 0.25):
        return None
    return float(np.median(ratio)) * samples.length_unit_m


def _units_that_fit(samples: Samples, ratio: float) -> str:
    """The settings under which a speed column in m/s would agree with the positions."""
    per_mps = ratio / samples.length_unit_m
    fitting = {
        "time": f"trace_time_unit_s={samples.time_unit_s / per_mps:.3g}",
        "length": f"trace_length_unit_m={ratio:.4g}",
    }
    either = " or ".join(fitting[unit] for unit in samples.assumed)
    return f"If the speeds are in m/s, {either} would fit. If the speed column is what is wrong, remove it"


def _another_unit_explains(samples: Samples, ratio: float) -> bool:
    """Whether an assumed unit can be why the speed column differs. If none can, the column itself is off."""
    times = samples.time_s / samples.time_unit_s
    in_frames = "time" in samples.assumed and np.allclose(times, times.round(), rtol=0)
    errors = np.abs(ratio * np.array(_SPEED_UNITS_MPS) / _FOOT_M - 1)
    in_feet = "length" in samples.assumed and errors.min() < _FEET_TOLERANCE
    in_far_unit = not 1 / _NEAREST_UNIT < ratio < _NEAREST_UNIT
    return bool(in_frames or in_feet or in_far_unit)


def _speed_notes(samples: Samples, moves: Moves) -> list[str]:
    """Refuse a unit that had to be assumed, if the file's own speed column shows that it is another."""
    if "speed" not in samples.evidence or not samples.assumed:
        return []
    if (ratio := _contradiction(samples, moves)) is None:
        return []
    cause = f"column {samples.headers['speed']} gives {ratio:.3g} times the speed that the positions show"
    if samples.format == "plain table" or "time" not in samples.assumed:
        if _another_unit_explains(samples, ratio):
            raise InputError(f"{cause}, so a unit is not as assumed. {_units_that_fit(samples, ratio)}")
        return [f"{cause}. No usual unit explains that, so the times and positions are taken as they are"]
    rate_hz = ratio / samples.time_unit_s
    rate_hz = round(rate_hz) if abs(rate_hz - round(rate_hz)) < _SPEED_TOLERANCE * rate_hz else round(rate_hz, 3)
    advice = "If the positions are in another unit, set trace_length_unit_m instead"
    if samples.format == "highD":
        time, name, x = (samples.headers[role] for role in ("time", "id", "x"))
        advice = f'If {x} is the centre, also set trace_columns={{"time": "{time}", "id": "{name}", "position": "{x}"}}'
    raise InputError(
        f"{cause} at {samples.format}'s {1 / samples.time_unit_s:g} Hz, so it only looks like {samples.format}, and "
        f"its other conventions may differ too. For {rate_hz:g} Hz, set trace_time_unit_s={1 / max(rate_hz, 1e-3)}. "
        + advice
    )


def _walker_notes(samples: Samples, moves: Moves) -> list[str]:
    vehicle = samples.vehicle[moves.start]
    duration_s, driven_m = np.bincount(vehicle, moves.elapsed_s), np.bincount(vehicle, moves.length_m)
    ever_fast = np.bincount(vehicle, moves.length_m > _WALKING_MPS[1] * moves.elapsed_s) > 0
    walkers = ~ever_fast & (duration_s >= 3) & (driven_m > _WALKING_MPS[0] * duration_s)
    if not walkers.any():
        return []
    row = samples.row[moves.start[walkers[vehicle].argmax()]]
    return [
        f"{walkers.sum()} track(s) never pass walking pace, as from {samples.row_word} {row}, and count as vehicles; "
        "if they are pedestrians, remove their rows, or use SUMO's XML output"
    ]


def check_motion(samples: Samples, moves: Moves) -> list[str]:
    """Refuse motion that shows a misreading, and return a note for each doubt."""
    if not len(moves.start):
        return []
    if not samples.unbroken:
        _refuse_hops(moves)
    if samples.format == "plain table" and len(samples.place) == 1:
        _refuse_restarts(samples, moves)
    return _speed_notes(samples, moves) + (_walker_notes(samples, moves) if samples.may_hold_persons else [])
