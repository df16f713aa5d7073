"""A table from wherever it is kept: text, an Excel workbook, Parquet or memory."""

import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd

from v2i_gym.errors import InputError, require_extra
from v2i_gym.settings.table import flat_columns
from v2i_gym.traffic.readers.delimited import read_delimited
from v2i_gym.traffic.readers.header import find_header
from v2i_gym.traffic.readers.sheet import SAMPLE_ROWS, Choose, Sheet, read_frame
from v2i_gym.traffic.readers.text import text_blocks


def binary_format(path: Path) -> str | None:
    """Whether the content is "Parquet" or "xlsx"."""
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"PK\x03\x04":
        try:
            with zipfile.ZipFile(path) as archive:
                return "xlsx" if "xl/workbook.xml" in archive.namelist() else None
        except zipfile.BadZipFile:
            raise InputError("this zip archive or Excel workbook is truncated or damaged") from None
    return "Parquet" if mark == b"PAR1" else None


def _read_parquet(path: Path, choose: Choose) -> Sheet:
    require_extra("tables", "pyarrow")
    try:
        frame = pd.read_parquet(path)
    except (ValueError, OSError, NotImplementedError) as error:
        if "Multiple matches" in str(error):
            raise InputError("its columns share a name; in SUMO, leave out --output.column-header none") from None
        raise InputError(f"the Parquet file cannot be read ({error})") from None
    return read_frame(flat_columns(frame), choose)


def _read_workbook(path: Path, choose: Choose) -> Sheet:
    """The one worksheet that holds such a table. As text, it may have a title like any other."""
    require_extra("tables", "openpyxl")
    try:
        with path.open("rb") as file:
            book = pd.read_excel(file, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl")
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"the workbook cannot be read ({error})") from None
    sheets, errors = {}, []
    for name, cells in sorted(book.items(), key=lambda item: -item[1].size):
        text = cells.replace(r"[\r\n]+", " ", regex=True).to_csv(header=False, index=False, lineterminator="\n")
        try:
            find_header(text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS], choose)
            sheets[name] = text
        except InputError as error:
            errors.append(InputError(f"sheet {name!r}: {error}"))
    if len(sheets) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, sheets))} each hold a table; "
            "save one alone, or pass pandas.read_excel(path, sheet_name=…) in place of the path"
        )
    if not sheets:
        raise errors[0] if errors else InputError("the workbook has no worksheet")
    return read_delimited(sheets.popitem()[1], iter(()), choose, "row")


def read_sheet(source: Path | pd.DataFrame, choose: Choose) -> Sheet:
    """The columns that `choose` picks from the table's header. A file's kind is told from its content."""
    if isinstance(source, pd.DataFrame):
        return read_frame(source, choose)
    if form := binary_format(source):
        return _read_parquet(source, choose) if form == "Parquet" else _read_workbook(source, choose)
    with closing(text_blocks(source)) as blocks:
        head = next(blocks, "")
        if not head.strip():
            raise InputError("the file is empty")
        return read_delimited(head, blocks, choose, "line")
