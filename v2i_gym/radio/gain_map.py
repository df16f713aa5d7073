"""The user's map of the mean channel along the road, read as leniently as a trace's table."""

import re
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import LEAST_GAIN_DB
from v2i_gym.settings.table import Table
from v2i_gym.traffic.readers.sheet import Columns, Sheet
from v2i_gym.traffic.readers.sources import read_sheet

_ROUNDING_M = 1e-6


def read_gain_map(source: str | Table, cells: int, length_m: float) -> tuple[Array, Array]:
    """Rising positions (P,), and the gain from each base station at them (cells, P)."""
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
def _read(source: Path | Table, version: tuple[int, ...], cells: int, length_m: float) -> tuple[Array, Array]:
    sheet = read_sheet(source.frame if isinstance(source, Table) else source, partial(_columns, cells=cells))
    table = np.array(list(sheet.values.values()))
    filled = np.flatnonzero(~np.isnan(table).all(axis=0))
    _check_cells(sheet, filled)
    order = filled[np.argsort(table[0, filled], kind="stable")]
    position_m, gain_db = table[0, order], table[1:, order]
    for index in np.flatnonzero(np.diff(position_m) == 0):
        first, second = sheet.row[order[index : index + 2]]
        raise InputError(f"{sheet.row_word}s {first} and {second} repeat the position {position_m[index]:g}")
    if not len(order) or position_m[0] > _ROUNDING_M or position_m[-1] < length_m - _ROUNDING_M:
        covered = f"it covers {position_m[0]:g} to {position_m[-1]:g} m" if len(order) else "it has no rows"
        raise InputError(f"the map must span the road, 0 to {length_m:g} m, and {covered}")
    return position_m, gain_db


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
        raise InputError(f"it has the column gain_db_{cells}, and so is for more than this task's {cells} cell(s)")
    return Columns(header, {name: names.index(name) for name in wanted}, one_row_for="position")


def _check_cells(sheet: Sheet, rows: Array) -> None:
    for role, column in sheet.values.items():
        values = column[rows]
        faults = {"is empty or NaN": np.isnan(values)}
        if role != "position_m":
            faults["is positive; a gain is negative, so put a minus before a path loss"] = values > 0
            faults[f"is below the limit of {LEAST_GAIN_DB} dB"] = values < LEAST_GAIN_DB
        for fault, where in faults.items():
            if where.any():
                raise InputError(f"{sheet.row_word} {sheet.row[rows[where.argmax()]]}: {sheet.name(role)} {fault}")
