"""What the columns of a table of vehicles mean."""

from dataclasses import replace

import numpy as np
import pandas as pd

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.tables.cells import SPREADSHEET_ERROR, as_numbers, past_midnight
from v2i_gym.tables.sheet import Sheet
from v2i_gym.traffic.readers.layouts import FOOT_M, SUMO_TABLE, Layout
from v2i_gym.traffic.readers.object_types import other_objects
from v2i_gym.traffic.readers.samples import Samples

_FRAME_MS = 100
_PERIODS_APART_MS = 1000
_LARGEST_EPOCH_S = 1e11
_SIZED_ROWS = 10_000


def _refuse(sheet: Sheet, role: str, bad: Array, cause: str) -> None:
    if bad.any():
        raise InputError(f"{sheet.row_word} {sheet.row[bad.argmax()]}, column {sheet.name(role)}: {cause}")


def _at_site(sheet: Sheet, rows: Array, site: str | None) -> Array:
    names = [name.casefold() for name in sheet.labels.get("site", [])]
    if not names:
        if site is not None:
            raise InputError(f"trace_site={site!r}, but the table names no sites")
        return rows
    codes = sheet.values["site"]
    if len(set(names)) > 1:
        _refuse(sheet, "site", rows & np.isnan(codes), "the cell is empty")
        if site is None:
            other = np.isin(codes, [code for code, name in enumerate(names) if name != names[0]])
            sites = ", ".join(sorted(set(names))[:10])
            _refuse(sheet, "site", other, f"the table has several sites ({sites}); choose one with trace_site")
    if site is not None and site.casefold() not in names:
        raise unknown("trace_site", site, set(names))
    wanted = names[0] if site is None else site.casefold()
    return rows & ~np.isin(codes, [code for code, name in enumerate(names) if name != wanted])


def _in_period(sheet: Sheet, rows: Array, period: int | None) -> Array:
    """NGSIM restarts frames and ids in each recording period, so a period shows in the clock time of its frame 0."""
    frame = sheet.values["time"][rows]
    epoch_ms = sheet.values["epoch"][rows] if "epoch" in sheet.values else np.zeros(len(frame))
    # A spreadsheet's 1.12E+12 no longer changes from frame to frame.
    exact = not np.isnan(epoch_ms).any() and len(pd.unique(epoch_ms)) > max(len(pd.unique(frame)) / 2, 1)
    origin_ms = epoch_ms - _FRAME_MS * frame if exact else np.zeros(len(frame))
    origins_ms = np.sort(pd.unique(origin_ms))
    starts_ms = origins_ms[np.diff(origins_ms, prepend=-np.inf) > _PERIODS_APART_MS]
    number = np.searchsorted(starts_ms, origin_ms, side="right")
    if not exact and "total" in sheet.values:
        pairs = pd.DataFrame({role: sheet.values[role][rows] for role in ("id", "total")}).drop_duplicates()
        if len(again := pairs.index[pairs.duplicated("id")]):
            raise InputError(
                f"{sheet.row_word} {sheet.row[rows][again[0]]}: ids repeat, as in several recording periods, and "
                "Global_Time is rounded or missing, so trace_period cannot part them; use the original file"
            )
    if (period is None and len(starts_ms) > 1) or (period or 1) > len(starts_ms):
        periods = "; ".join(
            f"{n}: {np.sum(number == n):,} rows from {sheet.row_word} {sheet.row[rows][np.argmax(number == n)]}"
            for n in range(1, min(len(starts_ms), 8) + 1)
        )
        raise InputError(
            f"Frame_ID and Global_Time show {len(starts_ms)} recording period(s), each with its own frames and ids "
            f"({periods}); choose one with trace_period"
        )
    chosen = rows.copy()
    chosen[rows] = number == (period or 1)
    return chosen


def _on_foot(sheet: Sheet) -> Array:
    """SUMO's own CSV puts persons and containers in the vehicles' columns, with an edge in place of a lane."""
    walking: Array = np.isnan(sheet.values["lane"]) & ~np.isnan(sheet.values["edge"])
    if sheet.labels["lane"]:
        return walking
    # The mesoscopic model has no lanes. The header tells of persons only if one came first.
    if sheet.name("id").casefold().startswith(("person", "container")):
        raise InputError(
            "it has persons and no lanes, as in a mesoscopic run, so persons look like vehicles; use SUMO's XML output"
        )
    return np.zeros_like(walking)


def _with_points_split(sheet: Sheet) -> Sheet:
    """Vissim writes x, y and z in one cell."""
    cells = pd.Series([*sheet.labels["point"], ""]).str.split(expand=True).reindex(columns=[0, 1])
    cells = cells.iloc[np.nan_to_num(sheet.values["point"], nan=-1).astype(int)].set_axis(sheet.row)
    x, y = (as_numbers(cells[axis].rename(sheet.name("point")), ".", sheet.row_word) for axis in (0, 1))
    at = sheet.columns.at | dict.fromkeys("xy", sheet.columns.at["point"])
    return replace(sheet, columns=replace(sheet.columns, at=at), values=sheet.values | {"x": x, "y": y})


def _unit_by_size(sheet: Sheet, rows: Array, assumed_m: float) -> tuple[float, list[str]]:
    """Metres or feet, whichever makes the vehicles the size of vehicles, and a note if that is not as assumed."""
    role = "length" if "length" in sheet.values else "size"
    some = np.flatnonzero(rows)[:: 1 + len(rows) // _SIZED_ROWS]
    sizes = [sheet.values[name][some] if name in sheet.values else np.empty(0) for name in (role, "breadth")]
    length, breadth = (float(np.median(size[size > 0])) if (size > 0).any() else np.nan for size in sizes)
    if assumed_m == FOOT_M and (3 <= length <= 6.5 or (length > 9 and 1.4 <= breadth <= 3)):
        unit_m, reading = 1.0, "so positions are read as metres, not feet"
    elif assumed_m == 1 and length > 10 and 4.5 <= breadth <= 9:
        unit_m, reading = FOOT_M, "so positions are read as feet, not metres"
    elif assumed_m == 1 and 12 <= length <= 20 and np.isnan(breadth):
        raise InputError(
            f"by column {sheet.name(role)} the vehicles are {length:.3g} long, which fits lorries in metres but also "
            f"cars in feet; set trace_length_unit_m to 1 for metres, or to {FOOT_M} for feet"
        )
    else:
        return assumed_m, []
    return unit_m, [
        f"by column {sheet.name(role)} the vehicles are {length:.3g} long, {reading}; trace_length_unit_m decides"
    ]


def _evidence(sheet: Sheet, rows: Array) -> dict[str, Array]:
    evidence = {role: values[rows] for role, values in sheet.values.items() if role in ("speed", "lane", "link")}
    if "speed" in evidence:
        sideways = sheet.values["speed_y"][rows] if "speed_y" in sheet.values else None
        evidence["speed"] = np.abs(evidence["speed"]) if sideways is None else np.hypot(evidence["speed"], sideways)
    if sheet.labels.get("lane") and not sheet.labels.get("link"):
        # SUMO's lane e1_0 is on edge e1, and Vissim's 4-1 on link 4.
        links = pd.Series([*sheet.labels["lane"], ""]).str.extract(r"^(.+)[_-]\d+$")[0]
        codes = pd.factorize(links)[0][np.nan_to_num(evidence["lane"], nan=-1).astype(int)]
        evidence["link"] = np.where(codes < 0, np.nan, codes)
    return evidence


def _units(sheet: Sheet, layout: Layout, settings: TraceSettings) -> tuple[float, float]:
    time_unit_s = 1.0 if sheet.clock else settings.trace_time_unit_s or layout.time_unit_s
    length_unit_m = settings.trace_length_unit_m or layout.length_unit_m
    header = {role: sheet.name(role) for role in sheet.columns.at}
    if sheet.clock and settings.trace_time_unit_s:
        raise InputError(f"column {header['time']} holds clock times, so trace_time_unit_s does not apply")
    if "lon" in header and settings.trace_length_unit_m:
        raise InputError(f"column {header['lon']} holds degrees, so trace_length_unit_m does not apply")
    if time_unit_s is None:
        raise InputError(f"column {header['time']} has no known unit; give its seconds per unit as trace_time_unit_s")
    if length_unit_m is None:
        raise InputError(f"column {header['x']} has no known unit; give its metres per unit as trace_length_unit_m")
    too_late = sheet.values["time"] > _LARGEST_EPOCH_S / time_unit_s
    _refuse(sheet, "time", too_late, "the time is stray, or is not in seconds; for ms set trace_time_unit_s=0.001")
    return time_unit_s, length_unit_m


def table_samples(sheet: Sheet, layout: Layout, settings: TraceSettings) -> Samples:
    """The samples of the chosen site and period, in seconds and metres."""
    sheet = _with_points_split(sheet) if "point" in sheet.values else sheet
    values, form = sheet.values, layout.format
    axes = [role for role in ("x", "y", "lon", "lat") if role in values]
    empty = {role: np.isnan(values[role]) for role in ("time", "id", *axes, "length") if role in values}
    nobody = np.logical_and.reduce([cells for role, cells in empty.items() if role != "time"])
    rows = ~(nobody & empty["time"])
    if nobody.all():
        raise InputError("the table has no rows of vehicles")
    rows = _at_site(sheet, rows, None if settings.trace_site is None else str(settings.trace_site))
    others, notes = other_objects(sheet, rows & ~nobody)
    nobody |= others
    for code, name in enumerate(sheet.labels.get("id", [])):
        if SPREADSHEET_ERROR.fullmatch(name):
            _refuse(sheet, "id", rows & (values["id"] == code), f"{name} is a spreadsheet's error, not an id")
    for role, cells in empty.items():
        _refuse(sheet, role, cells & rows & ~nobody, "the cell is empty")
    if values.keys() >= {"lane", "edge"}:
        nobody |= _on_foot(sheet)
    if form in ("NGSIM", "highD"):
        rows &= ~nobody
        for role in ("id", "time"):
            _refuse(sheet, role, rows & (np.floor(values[role]) != values[role]), f"{form} has a whole number here")
    time_unit_s, length_unit_m = _units(sheet, layout, settings)
    if form == "NGSIM" and rows.any():
        rows = _in_period(sheet, rows, settings.trace_period)
    given = {"time": settings.trace_time_unit_s or sheet.clock, "length": settings.trace_length_unit_m}
    assumed = tuple(unit for unit in layout.assumed if not given[unit])
    if "length" in assumed:
        length_unit_m, unit_notes = _unit_by_size(sheet, rows & ~others, length_unit_m)
        notes += unit_notes
    if form == "highD" and time_unit_s != layout.time_unit_s:
        notes.append("x is read as the box's left edge, as in highD; if it is the centre, name it in trace_columns")

    vehicle: Array = pd.factorize(values["id"][rows])[0]
    if "total" in values:
        # Two vehicles that share an NGSIM id differ in Total_Frames.
        total, totals = pd.factorize(values["total"][rows], use_na_sentinel=False)
        vehicle = vehicle * len(totals) + total
    vehicle[nobody[rows]] = -1
    place = np.array([values[role][rows] for role in axes])
    with np.errstate(over="ignore"):
        if "length" in values:
            place += values["length"][rows] / 2
        time_s, place = values["time"][rows] * time_unit_s, place * length_unit_m
    if sheet.clock and len(time_s):
        time_s = past_midnight(time_s)
    persons_marked = form == SUMO_TABLE and "edge" in values and bool(sheet.labels.get("lane"))
    return Samples(
        form,
        time_unit_s,
        length_unit_m,
        sheet.row_word,
        sheet.row[rows],
        time_s,
        vehicle,
        place,
        degrees="lon" in values,
        may_hold_persons=form not in ("NGSIM", "highD", "Vissim") and not persons_marked,
        assumed=assumed,
        evidence=_evidence(sheet, rows),
        headers={role: sheet.name(role) for role in sheet.columns.at},
        notes=tuple(notes),
    )
