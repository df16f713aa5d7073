"""What all our files have in common: atomic writes, byte-order marks, digests and format versions."""

import codecs
import hashlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from v2i_gym.errors import InputError

_PARTIAL = ".partial."  # Begins the name of a file or folder that is still being written.

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's byte-order mark declares, if it has one."""
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `path` in one step."""
    partial = path.with_name(f"{_PARTIAL}{path.name}")
    try:
        yield partial
        _flush(partial)
        _put(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A folder to write to. Once all its files are whole, they take the places of those in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=folder) as staging:
        yield Path(staging)
        # In reverse, so that after a kill no description stands without its weights, and no curve without its run.
        written = sorted(Path(staging).iterdir(), reverse=True)
        _refuse_folders(folder, [path.name for path in written])
        for path in written:
            _flush(path)
        for path in written:
            _put(path, folder / path.name)


def _put(written: Path, path: Path) -> None:
    """Move a whole file into its place or, while another program holds that open, beside it.

    Windows lets nobody replace a file that is open, as `curve.csv` in Excel. `newest` finds the one beside it, and the
    next write that succeeds removes that.
    """
    try:
        written.replace(path)
    except PermissionError:
        if not path.is_file():
            raise
        written.replace(_beside(path))
        warnings.warn(f"{path} is open in another program, so its new content is in {_beside(path).name}", stacklevel=1)
    else:
        with suppress(PermissionError):
            _beside(path).unlink(missing_ok=True)


def _beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.unreplaced{path.suffix}")


def newest(path: Path) -> Path:
    """Where the latest content of one of our files is."""
    beside = _beside(path)
    is_later = beside.is_file() and (not path.is_file() or beside.stat().st_mtime_ns >= path.stat().st_mtime_ns)
    return beside if is_later else path


def is_partial(path: Path, folder: Path) -> bool:
    """Whether a path inside `folder` belongs to an unfinished write. A killed process leaves these behind."""
    return any(name.startswith(_PARTIAL) for name in path.relative_to(folder).parts)


def clear_partial(folder: Path) -> None:
    """Delete the unfinished writes in a folder, but not in its subfolders. No other process may be writing there."""
    for path in list(folder.glob(f"{_PARTIAL}*")):
        with suppress(OSError):  # Nothing reads a leftover, so one that cannot be deleted need not stop the work.
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def check_output(folder: Path, *names: str) -> None:
    """Make the folder, and refuse it if files of these names cannot go there. Call this before the work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise OSError(error.errno, f"cannot write into {folder}: {error.strerror}") from None
    _refuse_folders(folder, names)


def _refuse_folders(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, and a file must go there; move it, or choose another --out")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write(path: Path, content: str | bytes) -> None:
    """Write a whole file atomically; text as UTF-8."""
    with replacing(path) as partial:
        partial.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def sha256(path: Path) -> str:
    """The digest of a file of any size."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def check_version(source: object, version: object, newest: int) -> None:
    """Refuse a file whose format this release does not know."""
    if type(version) is not int or version < 1:
        raise InputError(f"{source} has format version {version!r}; it should be a whole number, such as {newest}")
    if version > newest:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to {newest}; upgrade v2i-gym"
        )
