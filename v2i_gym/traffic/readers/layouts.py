"""Which format a header belongs to, and which of its columns hold what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.trace import Role
from v2i_gym.tables.sheet import Columns, numbered
from v2i_gym.traffic.readers.sumo_xml import NO_COORDINATES

FOOT_M = 0.3048
SUMO_TABLE = "SUMO floating-car data (CSV or Parquet)"
Chosen = Mapping[Role, str | int]

_NGSIM_WIDTHS = (18, 24)
_NGSIM_HEADER = ["Vehicle_ID", "Frame_ID", "Total_Frames", "Global_Time", "Local_X", "Local_Y", "Global_X", "Global_Y"]
_NGSIM_HEADER += ["v_Length", "v_Width", "v_Class", "v_Vel"]
_ONE_ROW_FOR = "vehicle and time, with an id"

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
    "x": [("x", "posx", "xpos", "positionx", "xposition"), ("xcenter", "xcentre")],
    "y": [("y", "posy", "ypos", "positiony", "yposition"), ("ycenter", "ycentre")],
    "lon": [("lon", "lng", "long", "longitude")],
    "lat": [("lat", "latitude")],
    "site": [("location", "site", "locationid", "siteid", "recordingid")],
}
_COORDINATES = [{"position"}, {"x", "y"}, {"lon", "lat"}, {"x"}, {"y"}]
# Columns that a table need not have, so that neither a second such column nor a bad cell is an error.
_EVIDENCE = {
    "speed": ("speed", "vvel", "velocity", "vehiclespeed", "v"),
    "size": ("vlength", "vehiclelength", "vehlength", "length"),
    "breadth": ("vwidth", "vehiclewidth", "vehwidth", "width"),
    "lane": ("lane", "laneid", "vehiclelane"),
    "link": ("link", "edge", "lanelink", "vehicleedge", "road", "section", "segment"),
    "type": (
        *(thing + word for word in ("type", "class") for thing in ("object", "obj", "agent", "actor", "roaduser")),
        *("class", "classname", "classification", "type", "category", "categoryname", "objectcategory", "label"),
        *("vehicletype", "vehicleclass", "vtype", "vclass"),
    ),
}
_OPTIONAL = ("speed", "speed_y", "size", "breadth", "lane", "link", "type")
_POSITIONS = ("x", "y", "point", "length")  # The roles that a position is worked out from.
_BRACKET = re.compile(r"[(\[](.+)[)\]]\s*$")


@dataclass(frozen=True)
class Layout:
    """A table's format, the column of each role, and the units (None where the user must give them)."""

    format: str
    columns: Columns
    time_unit_s: float | None = 1.0
    length_unit_m: float | None = 1.0
    assumed: tuple[str, ...] = ()  # Of "time" and "length", the units that the file does not state.


def _columns(header: list[str], at: dict[str, int], *, whole_ids: bool = False) -> Columns:
    # SUMO's ids `0.1` and `0.10` are two vehicles.
    text = ["site", "lane", "edge", "link", "point", "type"] + ([] if whole_ids else ["id"])
    return Columns(header, at, _ONE_ROW_FOR, text, _OPTIONAL)


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold().removeprefix("$vehicle:"))


def _find(header: Sequence[str], names: Sequence[str], units: Sequence[str] = ("",)) -> int | None:
    wanted = {name + unit for name in names for unit in units}
    found = [column for column, cell in enumerate(header) if _key(cell) in wanted]
    if len(found) > 1:
        first, second = (f"{header[column]!r} (number {column})" for column in found[:2])
        raise InputError(f"the header is ambiguous: {first} or {second}? Choose with trace_columns, or rename one")
    return found[0] if found else None


def _named(header: Sequence[str], **names: str) -> dict[str, int]:
    return {role: column for role, name in names.items() if (column := _find(header, [name])) is not None}


def _evidence(header: Sequence[str], roles: Sequence[str], endings: Sequence[str] = ("",)) -> dict[str, int]:
    keys = [_key(cell) for cell in header]
    found: dict[str, int] = {}
    for role in roles:
        for name in (name + ending for name in _EVIDENCE[role] for ending in endings):
            if name in keys:
                found.setdefault(role, keys.index(name))
    return found


def _stated_unit(cell: str, names: Sequence[str], units: Mapping[str, float]) -> str:
    """The unit that a header carries after one of these names, or "" for none."""
    if bracket := _BRACKET.search(cell):
        return _key(bracket[1])
    key = _key(cell)
    for name in names:
        if key.startswith(name) and key[len(name) :] in units:
            return key[len(name) :]
    *stem, last_word = re.split(r"[\W_]+", cell.casefold())
    return last_word if stem and last_word in units else ""


def _ngsim(header: list[str]) -> Layout | None:
    bare = [_BRACKET.sub("", cell) for cell in header]
    if not {_key(cell) for cell in bare} >= {"vehicleid", "frameid"}:
        return None
    searches = (header, [""]), (bare, [""]), (header, list(_LENGTH_UNITS_M))
    matches = (_find(cells, ["localy"], units) for cells, units in searches)
    along = next((column for column in matches if column is not None), None)
    if along is None:
        return None
    at = _named(bare, time="frameid", id="vehicleid", total="totalframes", epoch="globaltime", site="location")
    at |= {"x": along} | _evidence(bare, ["speed", "size", "breadth"])
    unit = _stated_unit(header[along], ["localy"], _LENGTH_UNITS_M)
    columns = _columns(header, at, whole_ids=True)
    if unit:
        return Layout("NGSIM", columns, 0.1, _LENGTH_UNITS_M.get(unit), ("time",))
    return Layout("NGSIM", columns, 0.1, FOOT_M, ("time", "length"))


def _sumo(header: list[str], keys: set[str]) -> Layout | None:
    # SUMO names its columns after the first thing that it writes, which may be a person.
    for tag in ("vehicle", "person", "container", ""):
        signature = {"timesteptime"} if tag else {"time", "angle", "pos", "lane"}
        if keys >= signature | {f"{tag}id", f"{tag}x", f"{tag}y"}:
            names = {role: tag + role for role in ("id", "x", "y", "lane", "edge")}
            at = _named(header, time="timesteptime" if tag else "time", **names)
            if tag in ("person", "container") and not at.keys() >= {"lane", "edge"}:
                raise InputError("without the lane and edge columns, persons look like vehicles; use SUMO's XML output")
            return Layout(SUMO_TABLE, _columns(header, at))
    if "timesteptime" in keys and not keys & {"x", "y", "position", "pos", "time"}:
        raise InputError(f"found SUMO's time, but not each vehicle's id, x and y. {NO_COORDINATES}")
    return None


def _vissim(header: list[str]) -> Layout:
    at = _named(header, time="simsec", id="no", site="simrun", x="coordfrontx", y="coordfronty")
    if not at.keys() >= {"x", "y"}:
        at = _named(header, time="simsec", id="no", site="simrun", point="coordfront")
        if "point" not in at:
            raise InputError(
                "found Vissim's time and id, but no coordinates, and its Pos restarts on each link; "
                "add the attribute CoordFront to the vehicle record"
            )
    return Layout("Vissim", _columns(header, at))


def _known_format(header: list[str]) -> Layout | None:
    keys = {_key(cell) for cell in header}
    if ngsim := _ngsim(header):
        return ngsim
    if keys >= {"frame", "id", "x", "width", "xvelocity"}:
        at = _named(header, time="frame", id="id", x="x", length="width", breadth="height", speed="xvelocity")
        at |= _evidence(header, ["type"])
        return Layout("highD", _columns(header, at, whole_ids=True), 0.04, 1.0, ("time", "length"))
    if keys >= {"frame", "trackid", "xcenter", "ycenter", "xvelocity", "yvelocity"} and not keys & {"x", "time"}:
        at = _named(header, time="frame", id="trackid", x="xcenter", y="ycenter", site="recordingid")
        at |= _named(header, speed="xvelocity", speed_y="yvelocity") | _evidence(header, ["size", "breadth", "type"])
        return Layout("inD", _columns(header, at), 0.04, 1.0, ("time", "length"))
    return _vissim(header) if keys >= {"simsec", "no"} else _sumo(header, keys)


def _unit(cell: str, role: str, units: Mapping[str, float]) -> tuple[float | None, bool]:
    """The size of the column's unit, if it is known, and whether the header states it."""
    if _key(cell) in (*_COUNTERS, "localy", "globaltime"):
        return None, False
    unit = _stated_unit(cell, [name for names in _NAMES[role] for name in names], units)
    return units.get(unit), bool(unit)


def _chosen(header: list[str], name: str | int) -> int:
    if isinstance(name, int):
        if name >= len(header):
            raise InputError(f"trace_columns: there is no column {name}; they count from 0 to {len(header) - 1}")
        return name
    exact = [column for column, cell in enumerate(header) if cell.strip() == name.strip()]
    column = exact[0] if len(exact) == 1 else _find(header, [_key(name)])
    if column is None and header == numbered(len(header)):
        raise InputError(f"trace_columns: no header names a column {name!r}; give its number, from 0")
    if column is None:
        raise InputError(f"trace_columns: {unknown('column', name, header)}")
    return column


def _incomplete(header: list[str], at: Mapping[str, int], place: Sequence[str]) -> InputError:
    """The error for a header that lacks time, id or position."""
    parts = {"time": at.get("time"), "id": at.get("id"), "position": at[place[0]] if place else None}
    found = " and ".join(f"{role} ({header[column]!r})" for role, column in parts.items() if column is not None)
    missing = [role for role, column in parts.items() if column is None]
    where = "a table with no header" if header == numbered(len(header)) else repr(", ".join(header)[:200])
    wanted = ", ".join(f'"{role}": …' for role in missing)
    return InputError(
        f"found {found + ', but ' if found else ''}no {' and no '.join(missing)} in {where}. A table needs one row "
        f"for each {_ONE_ROW_FOR}. If it has that, add headers or column numbers from 0 to trace_columns={{{wanted}}}"
        + ('; "x" and "y" may stand for "position"' if not place else "")
    )


def _plain_table(header: list[str], chosen: Chosen) -> Layout:
    found: dict[str, int | None] = {role: _chosen(header, name) for role, name in chosen.items()}
    if len(set(found.values())) < len(found):
        raise InputError(f"trace_columns={chosen} gives one column two roles")
    free = ["" if column in found.values() else cell for column, cell in enumerate(header)]
    for role in ("time", "id", "site") if found.keys() - {"time", "id"} else _NAMES:
        units = list({"time": _TIME_UNITS_S, "id": [""], "site": [""]}.get(role, _LENGTH_UNITS_M))
        for names in _NAMES[role]:
            if found.get(role) is None:
                found[role] = _find(free, names, [""] if names is _COUNTERS else units)
    at = {role: column for role, column in found.items() if column is not None}
    if at.keys() >= {"x", "y", "lon", "lat"}:
        del at["lon"], at["lat"]
    place = sorted(at.keys() - {"time", "id", "site"})
    if not place or not at.keys() >= {"time", "id"}:
        raise _incomplete(header, at, place)
    if set(place) not in _COORDINATES:
        raise InputError(
            f"the header is ambiguous: it has {', '.join(repr(header[at[role]]) for role in place)}. "
            "Name in trace_columns either position, or x and y, or lon and lat"
        )
    length_units_m, stated = zip(*(_unit(header[at[role]], role, _LENGTH_UNITS_M) for role in place), strict=True)
    if len(set(length_units_m)) > 1:
        raise InputError(f"the columns {' and '.join(header[at[role]] for role in place)} differ in unit")
    time_unit_s, time_stated = _unit(header[at["time"]], "time", _TIME_UNITS_S)
    assumed = [unit for unit, known in (("time", time_stated), ("length", any(stated) or "lon" in at)) if not known]
    at |= _evidence(free, ["speed", "size", "breadth", "type"])
    if len(place) == 1:
        at |= _evidence(free, ["lane", "link"], ["", "id", "no"])
        at["x"] = at.pop(place[0])
    length_unit_m = 1.0 if "lon" in at else length_units_m[0]
    return Layout("plain table", _columns(header, at), time_unit_s, length_unit_m, tuple(assumed))


def recognise(header: list[str], chosen: Chosen) -> Layout:
    """The layout that these header cells announce. Columns chosen by the user make it a plain table."""
    by_number = any(str(name).isdecimal() for name in chosen.values())
    if len(header) in _NGSIM_WIDTHS and header == numbered(len(header)) and not by_number:
        header = _NGSIM_HEADER + header[len(_NGSIM_HEADER) :]
    return (None if chosen else _known_format(header)) or _plain_table(header, chosen)


def with_row_of_units(layout: Layout, units: Mapping[str, str]) -> Layout:
    """The layout in the units, by role, that a row under the header gives. One that we do not know becomes None."""
    header, at = layout.columns.header, layout.columns.at

    def size(quantity: str, roles: Sequence[str], sizes: Mapping[str, float], usual: float | None) -> float | None:
        found = {sizes.get(_key(units[role]) or "?") if role in units else usual for role in roles if role in at}
        stated = " and ".join(f"{header[at[role]]} in {units[role]!r}" for role in roles if role in units)
        if len(found) > 1:
            raise InputError(f"the row of units gives {stated}, so the positions differ in unit")
        if quantity not in layout.assumed and found - {usual, None}:
            raise InputError(f"the row of units gives {stated}, against the header or the format; correct one")
        return found.pop()

    for role in units.keys() & {"lon", "lat"}:
        if not units[role].casefold().startswith(("deg", "°")):
            raise InputError(f"the row of units gives {header[at[role]]} in {units[role]!r}; convert it to degrees")
    # A format that counts frames has its own rate.
    known_frames = layout.format != "plain table" and _key(units.get("time", "")) in ("frame", "frames")
    if "time" in units and not known_frames:
        layout = replace(layout, time_unit_s=size("time", ["time"], _TIME_UNITS_S, layout.time_unit_s))
        layout = replace(layout, assumed=tuple(unit for unit in layout.assumed if unit != "time"))
    if units.keys() & set(_POSITIONS):
        layout = replace(layout, length_unit_m=size("length", _POSITIONS, _LENGTH_UNITS_M, layout.length_unit_m))
        layout = replace(layout, assumed=tuple(unit for unit in layout.assumed if unit != "length"))
    return layout
