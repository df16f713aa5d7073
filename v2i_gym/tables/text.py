"""A file as text, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path

from v2i_gym.errors import InputError
from v2i_gym.files import marked_encoding

MAX_BYTES = 20 * 10**9
MAX_ROWS = 50_000_000
BLOCK_CHARS = 1 << 22
MAX_CELL_LINES = 100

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
    if marked := marked_encoding(head):
        return marked
    for parity, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[parity::2].count(0) > len(head) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, and Latin-1 keeps different ids different.
        return "latin-1"
    return "utf-8"


def refuse_rows_past_limit(rows: int) -> None:
    """Stop reading a trace that is too long to hold."""
    if rows > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows; split the file")


def _rest_of_quote(block: str, text: io.TextIOWrapper) -> str:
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
    # glibc hands a block's memory back to the system each time, which costs a third of the load, until it has seen a
    # larger buffer freed.
    bytes(30 << 20)
    chars = 0
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            binary = stack.enter_context(gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
            head = binary.read(1 << 16)
            binary.seek(0)
            if head[:4] in _NOT_TEXT:
                raise InputError(f"this is {_NOT_TEXT[head[:4]]}")
            text = stack.enter_context(io.TextIOWrapper(binary, _encoding(head), errors="backslashreplace"))
            while block := text.read(BLOCK_CHARS) + text.readline(BLOCK_CHARS):
                block += _rest_of_quote(block, text)
                if "\0" in block:
                    place = chars + block.index("\0") + 1
                    raise InputError(f"character {place:,} is a zero byte; the file is damaged, or is not text")
                chars += len(block)
                if chars > MAX_BYTES:
                    raise too_large
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from None
