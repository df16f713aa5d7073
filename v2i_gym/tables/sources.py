"""A table from wherever it is kept: text, an Excel workbook, Parquet or memory."""

import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd

from v2i_gym.errors import InputError, require_extra
from v2i_gym.settings.table import flat_columns
from v2i_gym.tables.delimited import read_delimited
from v2i_gym.tables.sheet import Choose, Sheet, read_frame
from v2i_gym.tables.text import NUMPY_FILE, text_blocks
from v2i_gym.tables.workbook import read_workbook


def binary_format(path: Path) -> str | None:
    """Whether the content is "Parquet" or "xlsx"."""
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"PK\x03\x04":
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except zipfile.BadZipFile:
            raise InputError("this zip archive or Excel workbook is truncated or damaged") from None
        if names and all(name.endswith(".npy") for name in names):
            raise InputError(f"this is {NUMPY_FILE}")
        return "xlsx" if "xl/workbook.xml" in names else None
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


def read_sheet(source: Path | pd.DataFrame, choose: Choose) -> Sheet:
    """The columns that `choose` picks from the table's header. A file's kind is told from its content."""
    if isinstance(source, pd.DataFrame):
        return read_frame(source, choose)
    if form := binary_format(source):
        return _read_parquet(source, choose) if form == "Parquet" else read_workbook(source, choose)
    with closing(text_blocks(source)) as blocks:
        head = next(blocks, "")
        if not head.strip():
            raise InputError("the file is empty")
        return read_delimited(head, blocks, choose, "line")
