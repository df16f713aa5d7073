"""Samples joined into tracks: stretches of one vehicle's record that are safe to interpolate."""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.trace import MAX_COORDINATE_M
from v2i_gym.traffic.readers.evidence import Moves, check_motion
from v2i_gym.traffic.readers.samples import Samples

MAX_DURATION_S = 7 * 86_400
TIME_TOLERANCE_S = 1e-6
_STRAY_S = 3600
_MAX_INTERVAL_S = 30
_MAX_SPEED_MPS = 100
_MAX_ACCELERATION_MPS2 = 20
_NOISE_M = 10
# Road speeds in degrees or kilometres per second stay under these, and in metres per second do not.
_MAX_DEGREES_PER_S = 0.005
_MAX_KM_PER_S = 0.06
# Road speeds in metres per day pass this, and noise in the positions does not.
_MIN_M_PER_DAY = 50_000


def ends_of_runs(linked: Array) -> tuple[Array, Array]:
    """The first and the last index of each run of samples that are each `linked` to the next."""
    last = np.flatnonzero(~linked)
    return np.append(0, last[:-1] + 1), last


@dataclass(frozen=True, eq=False)
class Tracks:
    """Samples ordered by track, then time."""

    format: str
    time_unit_s: float
    length_unit_m: float
    assumed: tuple[str, ...]  # Of "time" and "length", the units that neither the user nor the file gave.
    notes: tuple[str, ...]
    degrees: bool
    duration_s: float
    interval_s: float  # The usual time between a vehicle's samples; 0 if none has two.
    vehicles: int
    gaps: int
    jumps: int
    time_s: Array  # (n,) from the trace's first time
    place: Array  # (1 or 2, n)
    linked: Array  # (n,) whether the next sample continues this one's track

    def bounds(self) -> tuple[Array, Array]:
        """The first and the last sample of each track."""
        return ends_of_runs(self.linked)

    def median_speed_mps(self) -> float:
        """The median over time and vehicles, or 0 if none has two samples."""
        linked = self.linked[:-1]
        elapsed_s = np.diff(self.time_s)[linked]
        speed_mps = _length(_moves_m(self.place, self.degrees))[linked] / elapsed_s
        order = np.argsort(speed_mps)
        total_s = elapsed_s[order].cumsum()
        return float(speed_mps[order[np.searchsorted(total_s, total_s[-1] / 2)]]) if linked.any() else 0.0


def metres_from(origin: Array, lon_lat: Array) -> Array:
    """(2, n) degrees → metres east and north of a nearby origin, by the WGS 84 radii of curvature there."""
    latitude = np.radians(origin[1])
    eccentricity2 = 0.00669437999014
    shrink = 1 - eccentricity2 * np.sin(latitude) ** 2
    radii_m = 6_378_137 / np.sqrt(shrink) * np.array([np.cos(latitude), (1 - eccentricity2) / shrink])
    metres: Array = np.radians(lon_lat - origin[:, None]) * radii_m[:, None]
    return metres


def _refuse_stray_values(samples: Samples) -> None:
    time_s = samples.time_s

    def error(at: np.integer, cause: str) -> InputError:
        return InputError(f"{samples.row_word} {samples.row[at]}: {cause}")

    limit = np.array([[360], [90]]) if samples.degrees else MAX_COORDINATE_M
    if (far := (np.abs(samples.place) > limit).any(axis=0) | ~np.isfinite(time_s)).any():
        raise error(far.argmax(), "the time or position is too large to be real")
    if time_s.max() > time_s.min() + MAX_DURATION_S:
        raise error(
            np.abs(time_s - np.median(time_s)).argmax(),
            f"this time makes the trace longer than the limit of {MAX_DURATION_S // 86_400} days. If it is stray, "
            "remove it; if times are not in seconds, set trace_time_unit_s; else split the file",
        )
    for at in (time_s.argmin(), time_s.argmax()) if np.ptp(time_s) > _STRAY_S else ():
        nearest_s = np.abs(time_s[time_s != time_s[at]] - time_s[at]).min()
        if nearest_s > _STRAY_S:
            raise error(at, f"a stray time, {nearest_s:,.0f} s from any other; correct or remove it")


def _in_order(samples: Samples) -> Array:
    """The rows with a vehicle, by vehicle and time, without repeats."""
    rows = np.flatnonzero(samples.vehicle >= 0)
    rows = rows[np.argsort(samples.vehicle[rows], kind="stable")]
    same = np.diff(samples.vehicle[rows]) == 0
    if (same & (np.diff(samples.time_s[rows]) < 0)).any():
        # Complex numbers sort by real part, then imaginary part, and faster than two keys do.
        rows = rows[np.argsort(samples.vehicle[rows] + 1j * samples.time_s[rows], kind="stable")]
    again = np.flatnonzero(same & (np.diff(samples.time_s[rows]) < TIME_TOLERANCE_S))
    differs = (samples.place[:, rows[again]] != samples.place[:, rows[again + 1]]).any(axis=0)
    if differs.any():
        first, second = samples.row[rows[again[differs.argmax()] :][:2]]
        raise InputError(
            f"{samples.row_word}s {first} and {second} put one vehicle id in two places at one time; "
            "give each vehicle its own id, and each recording its own file"
        )
    return np.delete(rows, again + 1)


def _length(vectors: Array) -> Array:
    length: Array = np.abs(vectors[0]) if len(vectors) == 1 else np.hypot(*vectors)
    return length


def _moves_m(place: Array, degrees: bool) -> Array:
    return np.diff(metres_from(np.median(place, axis=1), place) if degrees else place)


def _jumps(move_m: Array, elapsed_s: Array, linked: Array, unbroken: bool) -> Array:
    """Moves that no vehicle makes: too fast, or unlike both the move before and the move after."""
    jump = _length(move_m) > _NOISE_M + _MAX_SPEED_MPS * elapsed_s
    if unbroken:  # Its speeds change at once, by design.
        return np.asarray(jump & linked)
    velocity_mps = move_m / elapsed_s
    change_mps = _length(np.diff(velocity_mps)) * (linked[:-1] & linked[1:])
    inner_s = elapsed_s[1:-1]
    jump[1:-1] |= np.minimum(change_mps[:-1], change_mps[1:]) > _NOISE_M / inner_s + _MAX_ACCELERATION_MPS2 * inner_s
    jumps: Array = jump & linked
    return jumps


def join(samples: Samples, max_gap_s: float | None) -> Tracks:
    """Order the samples, and cut each vehicle's record at every gap and jump."""
    if not (samples.vehicle >= 0).any():
        raise InputError("there are no vehicles in it")
    _refuse_stray_values(samples)
    rows = _in_order(samples)
    time_s, place = samples.time_s[rows] - samples.time_s.min(), samples.place[:, rows]
    same = np.diff(samples.vehicle[rows]) == 0
    elapsed_s = np.where(same, np.diff(time_s), 1.0)
    interval_s = float(np.quantile(elapsed_s[same], 0.5, method="lower")) if same.any() else 0.0
    if max_gap_s is None and interval_s > _MAX_INTERVAL_S:
        raise InputError(
            f"a vehicle's samples are {interval_s:g} s apart. If times are not in seconds, set trace_time_unit_s; "
            "to interpolate that far, set trace_max_gap_s"
        )
    linked = same if samples.unbroken else same & (elapsed_s <= (max_gap_s or 1.5 * interval_s) + TIME_TOLERANCE_S)

    speed = (_length(np.diff(place)) / elapsed_s)[linked]
    fast = float(np.quantile(speed[speed > 0], 0.9)) if speed.any() else np.inf
    on_globe = len(place) == 2 and bool((np.abs(place).max(axis=1) <= (180, 90)).all())
    degrees = samples.degrees or (on_globe and fast < _MAX_DEGREES_PER_S)
    move_m = _moves_m(place, degrees)
    notes = check_motion(
        samples, Moves(rows[:-1][linked], rows[1:][linked], _length(move_m)[linked], elapsed_s[linked])
    )
    if speed.any() and fast > _MIN_M_PER_DAY and interval_s < 1e-3:
        raise InputError(
            f"a vehicle's samples are only {interval_s:.3g} s apart. If times are in days, as DataFrame.to_excel "
            "writes a timedelta, set trace_time_unit_s=86400"
        )
    jumps = _jumps(move_m, elapsed_s, linked, samples.unbroken)
    if (not degrees and fast < _MAX_KM_PER_S) or jumps.sum() > max(linked.sum() / 4, 2):
        raise InputError(
            f"its vehicles move at about {fast:.3g} {'degrees' if degrees else 'm'}/s, or by jumps, as no traffic "
            "does; check the columns, trace_time_unit_s and trace_length_unit_m"
        )
    return Tracks(
        format=samples.format,
        time_unit_s=samples.time_unit_s,
        length_unit_m=samples.length_unit_m,
        assumed=samples.assumed,
        notes=(*samples.notes, *notes),
        degrees=degrees,
        duration_s=float(np.ptp(samples.time_s)),
        interval_s=interval_s,
        vehicles=int((~same).sum()) + 1,
        gaps=int((same & ~linked).sum()),
        jumps=int(jumps.sum()),
        time_s=time_s,
        place=place,
        linked=np.append(linked & ~jumps, False),
    )
