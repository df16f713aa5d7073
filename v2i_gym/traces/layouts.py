"""Which format a header belongs to, and which of its columns hold what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from v2i_gym.errors import InputError, unknown
from v2i_gym.traces.settings import Role

FOOT_M = 0.3048
NGSIM_WIDTHS = (18, 24)
NGSIM_HEADER = ("Vehicle_ID", "Frame_ID", "Total_Frames", "Global_Time", "Local_X", "Local_Y")

_TIME_UNITS_S = {"": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME_UNITS_S |= {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_TIME_UNITS_S |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
_LENGTH_UNITS_M = {"": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": FOOT_M, "feet": FOOT_M, "mi": 1609.344}
_LENGTH_UNITS_M |= dict.fromkeys(("m", "meters", "metres"), 1.0) | {"miles": 1609.344}
_COUNTERS = ("frame", "frameid", "step", "timestep")
# For each role, the first group of names that the header has decides.
_NAMES: dict[str, list[tuple[str, ...]]] = {
    "time": [("time", "t", "timestamp", "datetime", "simtime"), _COUNTERS],
    "id": [("vehicleid", "vehid", "carid", "trackid", "objectid", "vid"), ("id", "vehicle", "veh", "car", "track")],
    "position": [("position", "pos")],
    "x": [("x", "posx", "xpos", "positionx", "xposition")],
    "y": [("y", "posy", "ypos", "positiony", "yposition")],
    "lon": [("lon", "lng", "long", "longitude")],
    "lat": [("lat", "latitude")],
    "site": [("location", "site", "locationid", "siteid", "recordingid")],
}
_COORDINATES = [{"position"}, {"x", "y"}, {"lon", "lat"}, {"x"}, {"y"}]


@dataclass(frozen=True)
class Layout:
    """A table's format, the column of each role, and the units (None where the user must give them)."""

    format: str
    columns: dict[str, int]
    time_unit_s: float | None = 1.0
    length_unit_m: float | None = 1.0

    def is_text(self, role: str) -> bool:
        """Whether the column holds names. SUMO's ids `0.1` and `0.10` are two vehicles."""
        return role in ("site", "lane", "edge") or (role == "id" and self.format not in ("NGSIM", "highD"))


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def _find(header: Sequence[str], names: Sequence[str], units: Sequence[str] = ("",)) -> int | None:
    wanted = {name + unit for name in names for unit in units}
    found = [column for column, cell in enumerate(header) if _key(cell) in wanted]
    if len(found) > 1:
        first, second = (f"{header[column]!r} (column {column + 1})" for column in found[:2])
        raise InputError(f"the header is ambiguous: {first} or {second}? Choose with trace_columns, or rename one")
    return found[0] if found else None


def _named(header: Sequence[str], **names: str) -> dict[str, int]:
    return {role: column for role, name in names.items() if (column := _find(header, [name])) is not None}


def _known_format(header: Sequence[str]) -> Layout | None:
    keys = {_key(cell) for cell in header}
    if keys >= {"vehicleid", "frameid", "localy"}:
        columns = _named(
            header, time="frameid", id="vehicleid", x="localy", total="totalframes", epoch="globaltime", site="location"
        )
        return Layout("NGSIM", columns, 0.1, FOOT_M)
    if keys >= {"frame", "id", "x", "width", "xvelocity"}:
        return Layout("highD", _named(header, time="frame", id="id", x="x", length="width"), 0.04)
    # SUMO names its columns after the first thing that it writes, which may be a person.
    for tag in ("vehicle", "person", "container", ""):
        signature = {"timesteptime"} if tag else {"time", "angle", "pos", "lane"}
        if keys >= signature | {f"{tag}id", f"{tag}x", f"{tag}y"}:
            names = {role: tag + role for role in ("id", "x", "y", "lane", "edge")}
            columns = _named(header, time="timesteptime" if tag else "time", **names)
            if tag in ("person", "container") and not columns.keys() >= {"lane", "edge"}:
                raise InputError("without the lane and edge columns, persons look like vehicles; use SUMO's XML output")
            return Layout("SUMO floating-car data (CSV)", columns)
    return None


def _unit(cell: str, role: str, units: Mapping[str, float]) -> float | None:
    key = _key(cell)
    if key in (*_COUNTERS, "localy", "globaltime"):
        return None
    if bracket := re.search(r"[(\[](.+)[)\]]\s*$", cell):
        return units.get(_key(bracket[1]))
    for name in _NAMES[role][0]:
        if key.startswith(name) and key[len(name) :] in units:
            return units[key[len(name) :]]
    return units.get(re.split(r"[\W_]+", cell.casefold())[-1], 1.0) if re.search(r"[\W_]", cell) else 1.0


def _chosen(header: Sequence[str], name: str) -> int | None:
    exact = [column for column, cell in enumerate(header) if cell.strip() == name.strip()]
    return exact[0] if len(exact) == 1 else _find(header, [_key(name)])


def _plain_table(header: Sequence[str], chosen: Mapping[Role, str]) -> Layout | None:
    found: dict[str, int | None] = {role: _chosen(header, name) for role, name in chosen.items()}
    if None in found.values():
        return None
    if len(set(found.values())) < len(found):
        raise InputError(f"trace_columns={chosen} gives one column two roles")
    free = ["" if column in found.values() else cell for column, cell in enumerate(header)]
    for role in ("time", "id", "site") if found.keys() - {"time", "id"} else _NAMES:
        units = list({"time": _TIME_UNITS_S, "id": [""], "site": [""]}.get(role, _LENGTH_UNITS_M))
        for names in _NAMES[role]:
            if found.get(role) is None:
                found[role] = _find(free, names, [""] if names is _COUNTERS else units)
    columns = {role: column for role, column in found.items() if column is not None}
    if columns.keys() >= {"x", "y", "lon", "lat"}:
        del columns["lon"], columns["lat"]
    place = sorted(columns.keys() - {"time", "id", "site"})
    if not place or not columns.keys() >= {"time", "id"}:
        return None
    if set(place) not in _COORDINATES:
        raise InputError(
            f"the header is ambiguous: it has {', '.join(repr(header[columns[role]]) for role in place)}. "
            "Name in trace_columns either position, or x and y, or lon and lat"
        )
    length_units_m = {_unit(header[columns[role]], role, _LENGTH_UNITS_M) for role in place}
    if len(length_units_m) > 1:
        raise InputError(f"the columns {' and '.join(header[columns[role]] for role in place)} differ in unit")
    if len(place) == 1:
        columns["x"] = columns.pop(place[0])
    time_unit_s = _unit(header[columns["time"]], "time", _TIME_UNITS_S)
    return Layout("plain table", columns, time_unit_s, 1.0 if "lon" in columns else length_units_m.pop())


def recognise(header: Sequence[str], chosen: Mapping[Role, str]) -> Layout | None:
    """The layout that these header cells announce, if any. Columns chosen by the user make it a plain table."""
    return (None if chosen else _known_format(header)) or _plain_table(header, chosen)


def unrecognised(header: Sequence[str], chosen: Mapping[Role, str]) -> InputError:
    """The error for a table whose likeliest header is of no known layout."""
    for name in chosen.values():
        if header and _chosen(header, name) is None:
            return InputError(f"trace_columns: {unknown('column', name, header)}")
    return InputError(
        f"found no columns of time, vehicle id and position in {', '.join(header)[:200]!r}. The formats are NGSIM, "
        "highD tracks, SUMO floating-car data, and tables with a header; name other headers with "
        'trace_columns={"time": …, "id": …, "position": …}'
    )
