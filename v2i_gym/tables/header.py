"""The header row of a text table, found by the columns that the caller knows, and the separator that splits it."""

import csv
import re
import statistics
from contextlib import suppress
from dataclasses import replace

from v2i_gym.errors import InputError
from v2i_gym.tables.cells import MINUS
from v2i_gym.tables.sheet import Choose, Columns, numbered
from v2i_gym.tables.text import MAX_CELL_LINES

_SEPARATORS = "\t;|, "  # A cell may hold any of those that come after its table's own.
_COMMENT_MARKS = ("#", "%", "*", "//")
_LONGEST_LINE = 10_000
# Roughly a number, a date or a clock time.
_VALUE = re.compile(rf"[+\-{MINUS}]?[.,]?\d[\d.,:+\-{MINUS}eETZ/\s'’]*")
# Enough to tell a row of units, where a dash stands for none. The caller knows their sizes.
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–—°]|\w+/\w+|[mµun]?s(ecs?)?|(milli)?seconds|min(utes)?|h(ours)?|frames"
    r"|[kcm]?m|met(er|re)s|ft|feet|yd|mi(les)?|deg(rees)?|dB\w?",
    re.IGNORECASE,
)

Rows = list[list[str]]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        line = line.replace("\t", " ").strip(" ")
    cells = next(csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def unfolded(lines: list[str], separator: str) -> list[str]:
    """Each row whose quoted cells hold line breaks on one line. Empty lines follow it, so that lines keep count."""
    lines = lines.copy()
    for at, line in enumerate(lines):
        if line.count('"') % 2:
            reader = csv.reader(
                lines[at : at + MAX_CELL_LINES], delimiter=separator, skipinitialspace=True, strict=True
            )
            with suppress(csv.Error):
                separators = len(next(reader)) - 1
                spanned = lines[at : at + reader.line_num]
                # Whole rows between two stray quotes are not one cell.
                if any(part.count(separator) != separators for part in spanned):
                    lines[at : at + len(spanned)] = [" ".join(spanned)] + [""] * (len(spanned) - 1)
    return lines


def _values(cells: list[str]) -> tuple[int, ...]:
    """The columns that hold a value."""
    return tuple(column for column, cell in enumerate(cells) if _VALUE.fullmatch(cell))


def _separators(lines: list[str]) -> list[str]:
    """Those that split the rows of data, the likeliest first. A table with no such rows may have any."""
    last = [line for line in lines if line.strip()][-20:]
    words = [word for line in last for word in split(line, " ") if "," in word and re.search(r"\d", word)]
    decimal_commas = words and all(re.fullmatch(r"[^,a-z]*\d,\d+(e.\d+)?", word, re.I) for word in words)
    counts = {}
    for separator in _SEPARATORS.replace(", ", " ,") if decimal_commas else _SEPARATORS:
        rows = [split(line, separator) for line in last]
        counts[separator] = sum(len(cells) > 1 and bool(_values(cells)) for cells in rows)
    return [separator for separator, count in counts.items() if count >= max(counts.values()) / 2]


def _next_row(rows: Rows, at: int, width: int) -> int:
    """The first row after `at` that is neither empty nor a comment."""
    for below, cells in enumerate(rows[at + 1 :], at + 1):
        if any(cells) and not (len(cells) < width and cells[0].startswith(_COMMENT_MARKS)):
            return below
    return len(rows)


def _names(cells: list[str], separator: str) -> list[str]:
    """A row as a header: without empty cells at its end, or a comment mark that stands alone at its start."""
    cells = cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]
    return cells[1:] if separator == " " and cells and cells[0] in _COMMENT_MARKS else cells


def _chosen_by_number(choose: Choose, width: int) -> bool:
    """Whether any row of this width would pass for the header."""
    with suppress(InputError):
        return choose(numbered(width)).header == numbered(width)
    return False


def _known_header(rows: Rows, separator: str, choose: Choose) -> tuple[int, Columns] | None:
    """The row that names the wanted columns. A comment may name them too, so it is the last one above the data."""
    found = None
    for at, cells in enumerate(rows):
        names = _names(cells, separator)
        if found and len(_values(cells)) > 1 and len(cells) >= len(found[1].header):
            break
        if len(names) > 1 and len(_values(names)) < len(names) - 1 and not _chosen_by_number(choose, len(names)):
            with suppress(InputError):
                found = at, choose(names)
    return found


def _mostly_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2


def _other_header(rows: Rows, separator: str) -> tuple[int, list[str]]:
    """The row of words that fits the data below it. Without one, the row above the data, and numbers for names."""
    data = [cells for cells in rows if _values(cells)] or [cells for cells in rows if any(cells)][-1:] or [[]]
    fields = statistics.median_high(map(len, data))
    width = statistics.median_high(len(_names(cells, separator)) for cells in data)
    usual = statistics.mode(_values(cells) for cells in reversed(data))
    begun = next(at for at, cells in enumerate(rows) if _values(cells) == usual) if usual else len(rows)
    fitting = [
        at for at in range(begun) if not _values(rows[at]) and width <= len(_names(rows[at], separator)) <= fields
    ]
    if fitting and _mostly_units(rows[fitting[-1]]):
        units_at = fitting.pop()
        if not fitting:
            return units_at - 1, numbered(width)
    if fitting:
        return fitting[-1], _names(rows[fitting[-1]], separator)
    # A damaged first row must count as data, so that it is refused and not skipped.
    for at, cells in enumerate(rows[:begun]):
        if len(_values(cells)) > (0 if len(cells) == fields else max(len(cells) / 2, 1)):
            begun = min(begun, at)
    # pandas writes the numbers of unnamed columns as a header.
    return begun if rows[begun : begun + 1] == [numbered(width)] else begun - 1, numbered(width)


def _with_units(rows: Rows, at: int, columns: Columns) -> tuple[int, Columns]:
    """The number of lines above the data, and the columns with the units that a row under the header gives."""
    width = len(columns.header)
    below = _next_row(rows, at, width)
    cells = rows[below] if below < len(rows) else []
    stated = {role: cells[column] for role, column in columns.at.items() if column < len(cells) and cells[column]}
    names_a_vehicle = "id" in stated and not _UNIT.fullmatch(stated["id"])
    if len(cells) < width or _values(cells) or names_a_vehicle or not any(map(_UNIT.fullmatch, stated.values())):
        return below, columns
    units = {role: unit for role, cell in stated.items() if (unit := cell.strip("()[]-–— "))}
    return _next_row(rows, below, width), replace(columns, units=units)


def find_header(lines: list[str], choose: Choose) -> tuple[int, str, Columns]:
    """The number of lines above the data, the separator, and the wanted columns."""
    tables = {mark: [split(line, mark) for line in unfolded(lines, mark)] for mark in _separators(lines)}
    for separator, rows in tables.items():
        if found := _known_header(rows, separator, choose):
            above, columns = _with_units(rows, *found)
            return above, separator, columns
    errors = []
    for separator, rows in tables.items():
        at, header = _other_header(rows, separator)
        if len(header) > 1:
            try:
                above, columns = _with_units(rows, at, choose(header))
                return above, separator, columns
            except InputError as error:
                errors.append(error)
                if header != numbered(len(header)):
                    break
    raise errors[0] if errors else InputError("found no table: no line has fields between , ; | tabs or spaces")
