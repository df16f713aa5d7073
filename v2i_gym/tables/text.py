"""A file as text, whatever its compression, encoding and line ends."""

import gzip
import math
import zlib
from collections.abc import Generator
from pathlib import Path
from typing import TextIO

import charset_normalizer

from v2i_gym.errors import InputError

MAX_BYTES = 20 * 10**9
MAX_ROWS = 50_000_000
BLOCK_CHARS = 1 << 22
MAX_CELL_LINES = 100
_HEAD_BYTES = 1 << 16
# Code pages agree on digits and separators, so Latin-1 stands for them all: it keeps different ids different.
_NARROW_ENCODINGS = ["utf_8", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_be", "utf_16_le", "utf_32"]

NUMPY_FILE = (
    "a NumPy file (.npy or .npz); load it with numpy.load, and in place of the path pass a mapping of arrays, one for "
    'each column: {"time": a[:, 0], "id": a[:, 1], "position": a[:, 2]} for a trace, or '
    '{"position_m": a[:, 0], "gain_db": a[:, 1]} for a gain map'
)
_NOT_TEXT = {
    b"\x93NUM": NUMPY_FILE,
    b"PK\x03\x04": "a zip archive; unpack it, or if it is a spreadsheet save it as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"PAR1": "a gzipped Parquet file; unpack it",
}


def _encoding(head: bytes) -> str:
    # The start of a longer file may stop inside a character. Four bytes are whole characters in UTF-16 and UTF-32.
    while len(head) > _HEAD_BYTES / 2 and head[-1] > 127:
        head = head[:-4]
    # The library judges by likeness to prose, and left to itself it takes pairs of digits for Chinese in UTF-16.
    encodings = _WIDE_ENCODINGS if head.count(0) > len(head) / 10 else _NARROW_ENCODINGS
    matches = charset_normalizer.from_bytes(head, cp_isolation=encodings, threshold=math.inf)
    names = [match.encoding for match in matches]
    if not names:
        raise InputError("the file is damaged, or is not text")
    return "utf_8" if "utf_8" in names else names[0]


def refuse_rows_past_limit(rows: int) -> None:
    """Stop reading a trace that is too long to hold."""
    if rows > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows; split the file")


def _rest_of_quote(block: str, text: TextIO) -> str:
    """The further lines of a quoted cell that is open at the end of the block."""
    quotes, rest = block.count('"') if '"' in block else 0, ""
    for _ in range(MAX_CELL_LINES):
        if (quotes + rest.count('"')) % 2:
            rest += text.readline(BLOCK_CHARS)
    return rest


def text_blocks(path: Path) -> Generator[str, None, None]:
    """The text in pieces of some MB. Each ends with a whole line, unless a line is itself that long."""
    too_large = InputError(f"larger than the limit of {MAX_BYTES / 1e9:g} GB; split the file")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
    chars = 0
    try:
        with opener(path, "rb") as binary:
            head = binary.read(_HEAD_BYTES)
        if head[:4] in _NOT_TEXT:
            raise InputError(f"this is {_NOT_TEXT[head[:4]]}")
        with opener(path, "rt", encoding=_encoding(head), errors="backslashreplace") as text:
            while block := text.read(BLOCK_CHARS) + text.readline(BLOCK_CHARS):
                block += _rest_of_quote(block, text)
                if "\0" in block:
                    place = chars + block.index("\0") + 1
                    raise InputError(f"character {place:,} is a zero byte; the file is damaged, or is not text")
                chars += len(block)
                if chars > MAX_BYTES:
                    raise too_large
                yield block.removeprefix("\ufeff")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from None
