"""The wanted columns of a CSV or space-separated file, or of a table in memory."""

import csv
import io
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.traces.cells import as_numbers, decimal_mark, is_clock, is_number
from v2i_gym.traces.layouts import NGSIM_HEADER, NGSIM_WIDTHS, Layout, recognise, unrecognised
from v2i_gym.traces.settings import Role
from v2i_gym.traces.text import refuse_rows_past_limit

_SEPARATORS = ";\t,| "
_TITLE_LINES = 100
_SAMPLE_LINES = 300


@dataclass(frozen=True)
class Sheet:
    """Floats by role, NaN where a cell is empty. A text column holds indices into its `labels`."""

    layout: Layout
    header: list[str]
    values: dict[str, Array]
    labels: dict[str, list[str]]
    row: Array
    row_word: str
    clock: bool  # The times were dates or clock times, and are now seconds.


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator != " " else None
    except csv.Error:
        return [line]
    return [cell.strip('"') for cell in line.split()] if cells is None else [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> list[str]:
    """The cells up to the last that is not empty."""
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]


def _find_header(lines: list[str], chosen: Mapping[Role, str]) -> tuple[int, str, list[str], Layout]:
    """The number of lines above the data, the separator, the header and its layout."""
    top = {sep: [_filled(_split(line[:10_000], sep)) for line in lines[:_TITLE_LINES]] for sep in _SEPARATORS}
    for above in range(len(top[" "])):
        for separator, rows in top.items():
            if len(rows[above]) >= 3 and (layout := recognise(rows[above], chosen)):
                return above + 1, separator, rows[above], layout
    for separator, rows in top.items():
        data = [at for at, cells in enumerate(rows) if sum(map(is_number, cells)) > max(len(cells) / 2, 1)]
        width = statistics.median_high(len(rows[at]) for at in data) if data else 0
        # A full row above the numbers is the header of some other table.
        if width in NGSIM_WIDTHS and all(len(cells) != width for cells in rows[: data[0]]):
            header = [*NGSIM_HEADER, *(str(column + 1) for column in range(len(NGSIM_HEADER), width))]
            if layout := recognise(header, chosen):
                return data[0], separator, header, layout
    candidates = [cells for rows in top.values() for cells in rows]
    raise unrecognised(max(candidates, key=lambda cells: (not any(map(is_number, cells)), len(cells))), chosen)


def _decimal_mark(rows: list[list[str]], above: int, separator: str, layout: Layout) -> str:
    wanted = [column for role, column in layout.columns.items() if not layout.is_text(role)]
    numbers = [(at, cells[column]) for at, cells in enumerate(rows) for column in wanted if column < len(cells)]
    others = (cell for cells in rows for column, cell in enumerate(cells) if column != layout.columns["id"])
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
    cells = ["".join(_split(line, separator)[-1:]) for line in block.rsplit("\n", 21)[1:]]
    decimals = [len(match[1]) if (match := re.search(r"[.,](\d*)$", cell)) else 0 for cell in cells if cell]
    if len(decimals) > 5 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        raise InputError(f"line {last_line}: the file seems truncated inside {cells[-1]!r}; if not, end the line")


def _field_counts(data: bytes, separator: str) -> Array:
    """Roughly how many fields each line has. pandas pads short rows and trims long ones in silence."""
    chars = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(chars == ord("\n"))
    if separator == " ":
        marks = np.zeros(len(chars), bool)
        ink = chars > ord(" ")
        np.greater(ink[:-1], ink[1:], out=marks[:-1])
    else:
        marks = chars == ord(separator)

    def count(starts: Array) -> Array:
        # Summing in bytes is several times faster; a count that wraps round only sends its line to the exact check.
        return np.add.reduceat(marks.view(np.uint8), starts, dtype=np.uint8).astype(np.int64)

    counts = count(np.append(0, ends[:-1] + 1))
    if separator != " " and b'"' in data:
        quotes = np.flatnonzero(chars == ord('"'))
        np.subtract.at(counts, np.searchsorted(ends, quotes[::2]), count(quotes)[::2])
    return counts + (separator != " ")


def _parse(
    block: str, first_line: int, separator: str, mark: str, width: int, fields: int, layout: Layout
) -> pd.DataFrame:
    """One block's wanted columns, indexed by line. Rows have `fields` fields, which are empty past `width`."""
    line_end = "" if block.endswith("\n") else "\n"
    data = (separator.join(map(str, range(fields))) + "\n" + block + line_end).encode()
    counts = _field_counts(data, separator)[1:]
    last_line, spare = first_line + len(counts) - 1, range(width, fields)
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            usecols=[*layout.columns.values(), *spare],
            dtype={str(column): object for role, column in layout.columns.items() if layout.is_text(role)},
            decimal=mark or ".",
            index_col=False,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=" " in block,  # It halves the speed.
            low_memory=False,
        )
    except (ValueError, OverflowError):
        frame = pd.DataFrame()
    if len(frame) != len(counts):
        odd = next((at for at, line in enumerate(block.split("\n")) if line.count('"') % 2), None)
        if odd is None:
            raise InputError(f"lines {first_line} to {last_line} cannot be read as a table")
        raise InputError(f"line {first_line + odd}: a quote is not closed; the file is truncated or damaged")
    doubtful = counts != fields
    for column in spare:
        doubtful |= frame[str(column)].notna().to_numpy()
    lines = block.split("\n") if doubtful.any() else []
    for at in np.flatnonzero(doubtful):
        cells = _split(lines[at], separator)
        if any(cells) and (len(cells) != fields or any(cells[width:])):
            raise InputError(
                f"line {first_line + at} has {len(cells)} fields, not {width if len(cells) == fields else fields}; "
                "the file is truncated or damaged"
            )
    if line_end and any(at == fields - 1 and not layout.is_text(role) for role, at in layout.columns.items()):
        _refuse_cut_number(block, separator, last_line)
    frame.index += first_line
    return frame


def _collect(frames: Iterable[pd.DataFrame], header: list[str], layout: Layout, mark: str, row_word: str) -> Sheet:
    parts: dict[str, list[Array]] = {role: [] for role in (*layout.columns, "row")}
    labels: dict[str, dict[str, int]] = {role: {} for role in layout.columns if layout.is_text(role)}
    clock, rows = None, 0
    for frame in frames:
        rows += len(frame)
        refuse_rows_past_limit(rows)
        parts["row"].append(frame.index.to_numpy())
        for role, at in layout.columns.items():
            column = frame[str(at)].rename(header[at])
            if role in labels:
                codes, distinct = pd.factorize(column)
                known, names = labels[role], [str(name).strip() for name in distinct.tolist()]
                indices = [known.setdefault(name, len(known)) if name else np.nan for name in names]
                parts[role].append(np.array([*indices, np.nan])[codes])
                continue
            if role == "time" and clock is None and column.notna().any():
                clock = is_clock(column)
            parts[role].append(as_numbers(column, mark, row_word, clock=role == "time" and bool(clock)))
    values = {role: np.concatenate(parts.pop(role) or [np.empty(0)]) for role in list(parts)}
    row = values.pop("row")
    return Sheet(
        layout, header, values, {role: list(known) for role, known in labels.items()}, row, row_word, bool(clock)
    )


def read_delimited(head: str, rest: Iterator[str], chosen: Mapping[Role, str]) -> Sheet:
    """Read a text table from its first block and the blocks after it."""
    lines = head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    above, separator, header, layout = _find_header(lines, chosen)
    rows = [_split(line, separator) for line in lines[above:]]
    mark = _decimal_mark(rows, above, separator, layout)
    fields = max(statistics.median_low([len(cells) for cells in rows if any(cells)] or [0]), len(header))

    def frames() -> Iterator[pd.DataFrame]:
        line = above + 1
        for block in filter(None, chain(head.split("\n", above)[above:], rest)):
            frame = _parse(block, line, separator, mark, len(header), fields, layout)
            line += len(frame)
            yield frame

    return _collect(frames(), header, layout, mark, "line")


def read_frame(frame: pd.DataFrame, chosen: Mapping[Role, str]) -> Sheet:
    """Read a table in memory. Its rows count from 0."""
    header = list(frame.columns)
    layout = recognise(header, chosen)
    if layout is None:
        raise unrecognised(header, chosen)
    # A reader that left numbers as text, as pandas does with NGSIM's "1,156", leaves the mark to be found here.
    wanted = [column for role, column in layout.columns.items() if not layout.is_text(role)]
    mark = decimal_mark(map(str, frame.iloc[:_SAMPLE_LINES, wanted].to_numpy(object).ravel()))
    return _collect([frame.set_axis([str(at) for at in range(len(header))], axis=1)], header, layout, mark, "row")
