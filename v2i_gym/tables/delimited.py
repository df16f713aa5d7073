"""The wanted columns of a CSV or space-separated text."""

import io
import re
import statistics
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from v2i_gym.errors import InputError
from v2i_gym.tables.cells import decimal_mark, is_number
from v2i_gym.tables.header import find_header, split, unfolded
from v2i_gym.tables.sheet import SAMPLE_ROWS, Choose, Columns, Sheet, collect, numbered

# pandas pads short rows and trims long ones in silence. A last cell that we add to each line shows where it ends.
_END = "\x03"


def _decimal_mark(rows: list[list[str]], above: int, separator: str, columns: Columns) -> str:
    wanted, names = columns.numeric(), [at for role, at in columns.at.items() if role in columns.text]
    numbers = [(at, cells[column]) for at, cells in enumerate(rows) for column in wanted if column < len(cells)]
    others = (cell for cells in rows for column, cell in enumerate(cells) if column not in names)
    mark = decimal_mark(cell for _, cell in numbers) or ("." if separator == "," else decimal_mark(others))
    for at, cell in numbers if separator == ";" and not mark else ():
        if "." in cell and is_number(cell):
            raise InputError(
                f"line {above + at + 1}: {cell!r} is ambiguous, as no number shows whether the point marks decimals or "
                "thousands; save the file with commas between the fields"
            )
    return mark


def _refuse_cut_number(block: str, separator: str, last_line: int) -> None:
    """A file that stops inside its last number shows it only by the lack of a line end and of some decimals."""
    cells = ["".join(split(line, separator)[-1:]) for line in block.rsplit("\n", 21)[1:]]
    decimals = [len(match[1]) if (match := re.search(r"[.,](\d*)$", cell)) else 0 for cell in cells if cell]
    if len(decimals) > 5 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        raise InputError(f"line {last_line}: the file seems truncated inside {cells[-1]!r}; if not, end the line")


def _parse(block: str, first_line: int, separator: str, mark: str, fields: int, columns: Columns) -> pd.DataFrame:
    """One block's wanted columns, indexed by line. Rows have `fields` fields, which are empty past the header's."""
    width = len(columns.header)
    line_end = "" if block.endswith("\n") else "\n"
    text = (block + line_end).replace("\n", separator + _END + "\n")
    line_count = text.count("\n")
    last_line, spare = first_line + line_count - 1, range(width, fields)
    wanted = [*columns.at.values(), *spare]
    names = [column for role, column in columns.at.items() if role in columns.text]
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{separator.join(numbered(fields + 1))}\n{text}".encode()),
            sep=r"\s+" if separator == " " else separator,
            usecols=[*wanted, fields],
            dtype={str(column): object for column in (*names, fields)},
            decimal=mark or ".",
            index_col=False,
            keep_default_na=False,
            na_values={str(column): ["", _END] for column in wanted},
            skip_blank_lines=False,
            skipinitialspace=" " in block,  # It halves the speed.
            low_memory=False,
        )
    except (ValueError, OverflowError):
        frame = pd.DataFrame()
    if len(frame) != line_count:
        lines = block.split("\n")
        if (whole := unfolded(lines, separator)) != lines:
            return _parse("\n".join(whole), first_line, separator, mark, fields, columns)
        odd = next((at for at, line in enumerate(lines) if line.count('"') % 2), None)
        if odd is None:
            raise InputError(f"lines {first_line} to {last_line} cannot be read as a table")
        raise InputError(f"line {first_line + odd}: a quote is not closed in its row; close it or remove it")
    doubtful = frame[str(fields)].to_numpy() != _END
    for column in spare:
        doubtful |= frame[str(column)].notna().to_numpy()
    lines = block.split("\n") if doubtful.any() else []
    for at in np.flatnonzero(doubtful):
        cells = split(lines[at], separator)
        if any(cells) and (len(cells) != fields or any(cells[width:])):
            if len(cells) > width:
                cause = f"a table needs one row for each {columns.one_row_for}; quote any cell with {separator!r} in it"
            elif line_end and at == line_count - 1:
                cause = "the file seems truncated"
            else:
                cause = "give it a field for each column, or remove it"
            expected = fields if width <= len(cells) < fields and not any(cells[width:]) else width
            raise InputError(f"line {first_line + at} has {len(cells)} fields, not {expected}; {cause}")
    if line_end and fields - 1 in columns.numeric():
        _refuse_cut_number(block, separator, last_line)
    frame.index += first_line
    return frame


def read_delimited(head: str, rest: Iterator[str], choose: Choose, row_word: str) -> Sheet:
    """Read a text table from its first block and the blocks after it."""
    lines = head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    above, separator, columns = find_header(lines, choose)
    rows = [split(line, separator) for line in unfolded(lines, separator)[above:]]
    mark = _decimal_mark(rows, above, separator, columns)
    fields = max(statistics.median_low([len(cells) for cells in rows if any(cells)] or [0]), len(columns.header))

    def frames() -> Iterator[pd.DataFrame]:
        line = above + 1
        for block in filter(None, chain(head.split("\n", above)[above:], rest)):
            frame = _parse(block, line, separator, mark, fields, columns)
            line += len(frame)
            yield frame

    return collect(frames(), columns, mark, row_word)
