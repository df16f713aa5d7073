"""The table in an Excel workbook. Each worksheet is turned into CSV, and then read like any other text."""

import csv
import datetime
import io
import re
from contextlib import closing
from pathlib import Path
from typing import Any

from v2i_gym.errors import InputError, require_extra
from v2i_gym.tables.cells import SPREADSHEET_ERROR
from v2i_gym.tables.delimited import read_delimited
from v2i_gym.tables.header import find_header
from v2i_gym.tables.sheet import SAMPLE_ROWS, Choose, Columns, Sheet

_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# The address and the stored result of each formula that does not give text.
_FORMULA = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v>([^<]*))?')
_NO_RESULT = "#FORMULA"
_DAY_0 = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}

_Rows = list[list[str]]


def _text(value: object) -> str:
    # Excel counts a time of day that runs past 24:00 as a date in January 1900, or 1904 in its other date system.
    if isinstance(value, datetime.datetime) and value.year in _DAY_0:
        value -= _DAY_0[value.year]
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).replace("\r", " ").replace("\n", " ")


def _rows(worksheet: Any) -> _Rows:
    """The cells as text. The value of a merged cell stands in each row that it spans, unless that row is empty."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries  # type: ignore[import-untyped]

    worksheet.reset_dimensions()  # Some programs state a wrong size.
    rows = [[_text(value) for value in row] for row in worksheet.values]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    # openpyxl shows merged cells only outside its read-only mode, which keeps an object for every cell.
    with worksheet._get_source() as source:
        xml = source.read()
    # Libraries do not calculate: openpyxl stores no result for a formula, and XlsxWriter stores 0 for every one.
    results = dict(_FORMULA.findall(xml))
    only_zeros = len(results) > 1 and set(results.values()) == {b"0"}
    for address, result in results.items():
        if only_zeros or not result:
            number, column = coordinate_to_tuple(address.decode())
            rows[number - 1][column - 1] = _NO_RESULT
    for merged in _MERGED_RANGE.findall(xml):
        column, top, _, bottom = range_boundaries(merged.decode())
        for row in filter(any, rows[top:bottom] if column <= width else []):
            row[column - 1] = rows[top - 1][column - 1]
    return rows


def _worksheets(path: Path) -> dict[str, _Rows]:
    require_extra("tables", "openpyxl")
    from openpyxl import load_workbook  # type: ignore[import-untyped]

    try:
        with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as book:
            return {worksheet.title: _rows(worksheet) for worksheet in book.worksheets}
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"the workbook cannot be read ({error})") from None


def _csv(rows: _Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _refuse_failed_formulas(rows: _Rows, above: int, columns: Columns) -> None:
    from openpyxl.utils import get_column_letter

    needed = sorted(at for role, at in columns.at.items() if role not in columns.optional and at < len(rows[0]))
    for number, row in enumerate(rows[above:], above + 1):
        for at in needed:
            if row[at] == _NO_RESULT:
                cause = "a formula that has not been calculated; recalculate and save the workbook, or paste values"
            elif SPREADSHEET_ERROR.fullmatch(row[at]):
                cause = f"the error {row[at]}; correct it, or remove the row"
            else:
                continue
            cell = f"{get_column_letter(at + 1)}{number}"
            raise InputError(f"row {number}, column {columns.header[at]}: cell {cell} holds {cause}")


def read_workbook(path: Path, choose: Choose) -> Sheet:
    """The one worksheet that holds such a table. It may have a title above its header."""
    tables, errors = {}, []
    for name, rows in sorted(_worksheets(path).items(), key=lambda item: -len(item[1])):
        try:
            above, _, columns = find_header(_csv(rows[:SAMPLE_ROWS]).split("\n"), choose)
            tables[name] = rows, above, columns
        except InputError as error:
            errors.append(InputError(f"sheet {name!r}: {error}"))
    if len(tables) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, tables))} each hold a table; "
            "save one alone, or pass pandas.read_excel(path, sheet_name=…) in place of the path"
        )
    if not tables:
        raise errors[0] if errors else InputError("the workbook has no worksheet")
    rows, above, columns = tables.popitem()[1]
    _refuse_failed_formulas(rows, above, columns)
    return read_delimited(_csv(rows), iter(()), choose, "row")
