"""The user's map of the mean channel along the road, read as leniently as a trace's table."""

import itertools
import re
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import LINEAR_ADVICE, looks_linear
from v2i_gym.settings.table import Table
from v2i_gym.tables.sheet import Columns, Sheet
from v2i_gym.tables.sources import read_sheet

_ROUNDING_M = 1e-6
NO_VALUE_DB = -999  # Instruments write 0, or this or less, where they have no value.
LONG_GAP_RATIO, LEAST_SAMPLES_FOR_GAPS = 10, 20  # A shorter map is a sketch, whose spacing is uneven on purpose.


class GainMap(NamedTuple):
    """Rising positions (P,), and the gain from each base station at them (cells, P)."""

    position_m: Array
    gain_db: Array

    def covers(self, start_m: float, end_m: float) -> bool:
        return bool(self.position_m[0] <= start_m + _ROUNDING_M and self.position_m[-1] >= end_m - _ROUNDING_M)

    def on_road(self, length_m: float) -> slice:
        """The samples that the gains from 0 to `length_m` are interpolated between."""
        first = self.position_m.searchsorted(_ROUNDING_M, "right") - 1
        return slice(first, self.position_m.searchsorted(length_m - _ROUNDING_M) + 1)

    def long_gap_m(self, length_m: float) -> tuple[float, float] | None:
        """The ends of the longest gap on the road, if it is over ten times the median spacing."""
        on_road_m = self.position_m[self.on_road(length_m)]
        gaps_m, usual_m = np.diff(on_road_m), np.median(np.diff(self.position_m))
        if len(self.position_m) < LEAST_SAMPLES_FOR_GAPS or gaps_m.max() <= LONG_GAP_RATIO * usual_m:
            return None
        return on_road_m[gaps_m.argmax()], on_road_m[gaps_m.argmax() + 1]


def read_gain_map(source: str | Table, cells: int, length_m: float) -> GainMap:
    """The map in a file or a table, checked against a road of this length."""
    try:
        if isinstance(source, Table):
            return _read(source, (), cells, length_m)
        path = Path(source).expanduser().resolve()
        if not path.is_file():
            raise InputError("no such file")
        status = path.stat()
        return _read(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns), cells, length_m)
    except (InputError, OSError) as error:
        raise InputError(f"gain_map {source}: {error}") from None


@lru_cache(maxsize=4)
def _read(source: Path | Table, version: tuple[int, ...], cells: int, length_m: float) -> GainMap:
    sheet = read_sheet(source.frame if isinstance(source, Table) else source, partial(_columns, cells=cells))
    _refuse_stated_units(sheet)
    table = np.array(list(sheet.values.values()))
    filled = np.flatnonzero(~np.isnan(table).all(axis=0))
    _refuse_empty_cells(sheet, filled)
    order = filled[np.argsort(table[0, filled], kind="stable")]
    position_m, gain_db = table[0, order], table[1:, order]
    for index in np.flatnonzero(np.diff(position_m) == 0):
        first, second = sheet.row[order[index : index + 2]]
        raise InputError(f"{sheet.row_word}s {first} and {second} repeat the position {position_m[index]:g}")
    gain_map = GainMap(position_m, gain_db)
    if not len(order) or not gain_map.covers(0, length_m):
        covered = f"it covers {position_m[0]:g} to {position_m[-1]:g} m" if len(order) else "it has no rows"
        raise InputError(
            f"the map must span the road, 0 to {length_m:g} m, and {covered}. The road is road_length_m long"
            f"{f' for each of the {cells} cells' if cells > 1 else ''}, so change that setting to fit the map. Its "
            "positions count from the start of the simulated road, which on a trace is trace_start_m"
        )
    _refuse_other_units(sheet, order, gain_map.on_road(length_m))
    return gain_map


def _columns(header: list[str], cells: int) -> Columns:
    """Case, spaces and brackets do not matter: `Gain (dB)` is `gain_db`."""
    names = ["_".join(re.findall(r"[a-z]+|\d+", name.lower())) for name in header]
    gains = ["gain_db"] if cells == 1 and "gain_db_0" not in names else [f"gain_db_{cell}" for cell in range(cells)]
    wanted = ["position_m", *gains]
    for name in wanted:
        if names.count(name) != 1:
            found = "no" if name not in names else "more than one"
            raise InputError(f"it needs the columns {', '.join(wanted)}, and has {found} {name} among {header!r:.200}")
    if cells == 1 and {"gain_db", "gain_db_0"} <= set(names):
        raise InputError("it has both gain_db and gain_db_0; keep one")
    if f"gain_db_{cells}" in names:
        columns = next(count for count in itertools.count(cells) if f"gain_db_{count}" not in names)
        raise InputError(
            f"it has the column gain_db_{cells}, and so is for more than this task's {cells} cell(s). On Corridor or "
            f"Handover, set cells={columns}, and road_length_m to the length of the map over {columns}"
        )
    return Columns(header, {name: names.index(name) for name in wanted}, one_row_for="position")


def _refuse_stated_units(sheet: Sheet) -> None:
    """The columns' names say metres and dB, so a row of units must say the same."""
    for role, unit in sheet.columns.units.items():
        if not re.fullmatch("m|met(er|re)s?" if role == "position_m" else "db", unit.lower()):
            raise InputError(f"the row of units gives {sheet.name(role)} in {unit!r}; convert it to the header's unit")


def _refuse_empty_cells(sheet: Sheet, rows: Array) -> None:
    for role, column in sheet.values.items():
        for row in rows[np.isnan(column[rows])]:
            raise _fault(sheet, row, role, "is empty or NaN")


def _refuse_other_units(sheet: Sheet, rows: Array, on_road: slice) -> None:
    """Refuse what is no gain in dB: a linear gain, a path loss, or an instrument's mark for a missing value."""
    for role in list(sheet.values)[1:]:
        values, used = sheet.values[role], rows[on_road]
        marked = (values == 0) | (values <= NO_VALUE_DB)
        if looks_linear(values[rows[~marked[rows]]]):
            raise InputError(f"{sheet.name(role)} {LINEAR_ADVICE}")
        for row in rows[values[rows] > 0]:
            raise _fault(sheet, row, role, "is positive; a gain in dB is negative, so put a minus before a path loss")
        for row in used[marked[used]]:
            advice = "leave the sample out to interpolate over it, or give the gain in dB"
            raise _fault(sheet, row, role, f"is {values[row]:g}, which instruments write for no value; {advice}")


def _fault(sheet: Sheet, row: int, role: str, fault: str) -> InputError:
    position_m = sheet.values["position_m"][row]
    place = "" if np.isnan(position_m) else f"at {position_m:g} m, "
    return InputError(f"{place}{sheet.row_word} {sheet.row[row]}: {sheet.name(role)} {fault}")
