"""Reading users' TOML files, however their editor saved them."""

import sys
from pathlib import Path
from typing import Any

from v2i_gym.errors import InputError
from v2i_gym.files import marked_encoding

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
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
        if "\0" in text:
            raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")
        keys = loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not keys:
        raise InputError(f"{path}: the file has no keys; was it saved?")
    return keys
