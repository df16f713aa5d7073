"""The separator and the header of a text table, found from the data below them."""

import csv
import re
import statistics
from contextlib import suppress

from v2i_gym.errors import InputError
from v2i_gym.tables.cells import MINUS
from v2i_gym.tables.sheet import Choose, Columns, numbered
from v2i_gym.tables.text import MAX_CELL_LINES

_SEPARATORS = ";\t,| "
_COMMENT_MARKS = ("#", "%", "*", "//")
_LONGEST_LINE = 10_000
# Roughly a number, a date or a clock time.
_VALUE = re.compile(rf"[+\-{MINUS}]?[.,]?\d[\d.,:+\-{MINUS}eETZ/\s'’]*")


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator != " " else None
    except csv.Error:
        return [line]
    return [cell.strip('"') for cell in line.split()] if cells is None else [cell.strip() for cell in cells]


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


def _filled(cells: list[str]) -> list[str]:
    """The cells up to the last that is not empty."""
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]


def _values(cells: list[str]) -> int:
    return sum(1 for cell in cells if _VALUE.fullmatch(cell))


def _candidates(rows: list[list[str]], separator: str) -> list[tuple[int, list[str]]]:
    """(lines above the data, header) for each line that may be the header, the likeliest first."""
    values = [_values(cells) for cells in rows]
    data = [at for at, count in enumerate(values) if count >= min(max(values), 2)]
    fields = statistics.median_high(len(rows[at]) for at in data)
    width = statistics.median_high(len(_filled(rows[at])) for at in data)
    usual = statistics.median_high(values[at] for at in data)
    # A title may hold numbers too, so the data have surely begun only at three full rows together.
    full = [count >= max(usual - 1, 2) and len(cells) == fields for count, cells in zip(values, rows, strict=True)]
    begun = next((at for at in range(len(rows)) if full[at : at + 3] == [True] * 3), len(rows))
    fitting, others = [], []
    for at in [*reversed(range(begun)), *range(begun, len(rows))]:
        cells = _filled(rows[at])
        if separator == " " and len(cells) == fields + 1 and cells[0] in _COMMENT_MARKS:
            cells = cells[1:]
        # A header that comes again lower down must not hide the rows above it.
        if len(cells) > 1 and not full[at] and rows[at] not in rows[:at]:
            names = not _VALUE.fullmatch(cells[0]) and values[at] < max(usual - 1, 1)
            if names and at < begun and width <= len(cells) <= fields:
                fitting.append((at + 1, cells))
            elif values[at] < len(cells) / 2:
                others.append((at + 1, cells))
    if fitting or usual < 2:
        return fitting + others
    first = next(
        (at for at, cells in enumerate(rows) if values[at] > (0 if len(cells) == fields else max(len(cells) / 2, 1))),
        data[0],
    )
    # pandas writes the numbers of unnamed columns as a header.
    above = first + 1 if rows[first] == numbered(width) else first
    return [(above, numbered(width)), *others]


def _needs_no_names(choose: Choose, width: int) -> bool:
    """Whether columns are chosen by number, so that any line of this width would pass for a header."""
    try:
        return choose(numbered(width)).header == numbered(width)
    except InputError:
        return False


def find_header(lines: list[str], choose: Choose) -> tuple[int, str, Columns]:
    """The number of lines above the data, the separator, and the wanted columns."""
    last = [line[:_LONGEST_LINE] for line in lines if line.strip()][-20:]
    errors: list[InputError] = []
    doubtful = False
    for separator in sorted(_SEPARATORS, key=lambda mark: -sum(_values(split(line, mark)) for line in last)):
        rows = [split(line[:_LONGEST_LINE], separator) for line in unfolded(lines, separator)]
        for above, header in _candidates(rows, separator):
            # Once a likelier line has failed, one that is not split as the data are is only a title.
            fits = any(len(cells) == len(header) and _values(cells) for cells in rows[above:])
            if not fits and (doubtful or (errors and _needs_no_names(choose, len(header)))):
                continue
            try:
                columns = choose(header)
            except InputError as error:
                errors.append(error)
                doubtful |= header != numbered(len(header))
                continue
            while above < len(rows) and len(rows[above]) < len(header) and lines[above].startswith(_COMMENT_MARKS):
                above += 1
            return above, separator, columns
        doubtful |= bool(errors)
    raise errors[0] if errors else InputError("found no table: no line has fields between , ; | tabs or spaces")
