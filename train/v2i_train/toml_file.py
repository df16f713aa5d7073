"""Reading users' TOML files, however their editor saved them."""

import math
import sys
from pathlib import Path
from typing import Any

import charset_normalizer

from v2i_gym.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 2**20
loads = tomllib.loads


def read(path: Path) -> dict[str, Any]:
    """The file's table. It may be UTF-8, or any Unicode encoding with a byte-order mark."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 2**20} MiB for a configuration")
    # A guess at a code page could change a path or a label, so only Unicode is read, however unlike prose it is.
    text = charset_normalizer.from_bytes(raw, cp_isolation=["utf_8", "utf_16", "utf_32"], threshold=math.inf).best()
    if text is None or "\0" in str(text):
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")
    try:
        keys = loads(str(text).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not keys:
        raise InputError(f"{path}: the file has no keys; was it saved?")
    return keys
