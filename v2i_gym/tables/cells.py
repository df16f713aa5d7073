"""Numbers and times from cells, as people in different countries write them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError

MINUS = "\u2212"  # The typeset minus sign, as in a table copied from a paper.
SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|DIV/0!|(REF|VALUE|NUM|NULL|SPILL|CALC)!)")
_SPACES = " \u00a0\u202f'’"
# By decimal mark. Where a file does not show its mark (""), digits in groups would be a guess.
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES, "": _SPACES}
_NUMBER = {
    mark: re.compile(
        rf"[+\-{MINUS}]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+)(?:[{mark or '.'}]\d*)?|[{mark or '.'}]\d+)"
        rf"(?:[eE][+\-{MINUS}]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_DAY_S = 86_400
_LONGEST_PAUSE_S = 3 * 3600


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(_NUMBER[mark].fullmatch(cell) for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most cells demand, or "" if all are like `12` and `1,234`, which fit both."""
    votes = sum(bool(_NUMBER["."].fullmatch(cell)) - bool(_NUMBER[","].fullmatch(cell)) for cell in cells)
    return "." if votes > 0 else "," if votes < 0 else ""


def clock_s(cell: str) -> float:
    """Seconds in `[days:]hours:minutes:seconds`, and NaN for any other text."""
    if not (match := _CLOCK.fullmatch(cell)):
        return np.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def is_clock(column: "pd.Series") -> bool:
    """Whether a column holds dates or clock times, which carry their own unit."""
    if column.dtype.kind in "iuf":
        return False
    first = next((str(cell).strip() for cell in column.dropna().iloc[:1]), "")
    return column.dtype.kind in "mM" or bool(_CLOCK.fullmatch(first) or _DATE.match(first))


def past_midnight(time_s: Array) -> Array:
    """Times of day, with a day added to those that come after the recording has passed midnight."""
    distinct_s = np.unique(time_s)
    if distinct_s[-1] > _DAY_S or distinct_s[0] + _DAY_S - distinct_s[-1] > _LONGEST_PAUSE_S:
        return time_s
    pauses_s = np.diff(distinct_s)
    if pauses_s.max() > _DAY_S / 2:
        return np.where(time_s <= distinct_s[pauses_s.argmax()], time_s + _DAY_S, time_s)
    # In a recording of over half a day, only the order of the rows can show where it starts.
    in_row_order_s = np.unwrap(time_s, period=_DAY_S)
    return in_row_order_s if np.abs(np.diff(in_row_order_s)).max() < _LONGEST_PAUSE_S else time_s


def _seconds(cells: list[str]) -> Array:
    if not _DATE.match(cells[0]):
        return np.array([clock_s(cell) for cell in cells])
    dated = pd.Series([cell if _DATE.match(cell) else None for cell in cells])
    dates = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _numbers(cells: list[str], mark: str) -> Array:
    fits = _NUMBER[mark].fullmatch
    text = "\n".join(cell if fits(cell) else "nan" for cell in cells)
    for separator in _GROUPING[mark]:
        text = text.replace(separator, "")
    return np.array(text.replace(",", ".").replace(MINUS, "-").split(), float)


def as_numbers(column: "pd.Series", mark: str, row_word: str, *, clock: bool = False, optional: bool = False) -> Array:
    """The column as floats, NaN where a cell is empty. Its index and name are the place in any message."""
    if column.dtype.kind in "iuf":
        values = np.asarray(column.astype(float))
        bad = np.isinf(values)
    elif clock and column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds())
    else:
        codes, distinct = pd.factorize(column)
        cells = [str(cell).strip() for cell in distinct.tolist()]
        # The code of a missing cell is -1, which picks this last entry.
        cells.append("")
        parsed = _seconds(cells) if clock and cells[0] else _numbers(cells, mark)
        values = parsed[codes]
        bad = (~np.isfinite(parsed) & np.array([bool(cell) for cell in cells]))[codes]
    if bad.any() and optional:
        return np.where(bad, np.nan, values)
    if bad.any():
        row = int(bad.argmax())
        cell = str(column.iloc[row]).strip()
        cause = "is not a time" if clock else "is not a number"
        if not clock and is_number(cell) and not _NUMBER[mark].fullmatch(cell):
            cause = "is ambiguous: the file's other numbers do not show this decimal mark; write them all like 1234.5"
        elif re.search(r"\d{4}\b.*\d:\d\d", cell):
            cause += "; write a date in ISO 8601, like 2024-03-25 10:00:00"
        raise InputError(f"{row_word} {column.index[row]}, column {column.name}: {cell[:40]!r} {cause}")
    return values
