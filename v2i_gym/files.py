"""What all our files have in common: atomic writes, digests and format versions."""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from v2i_gym.errors import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder to write to. Once all its files are whole, they take the places of those in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial.", dir=folder) as staging:
        yield Path(staging)
        # In reverse, so that after a kill no description stands without its weights, and no curve without its run.
        written = sorted(Path(staging).iterdir(), reverse=True)
        _refuse_folders(folder, [path.name for path in written])
        for path in written:
            _flush(path)
        for path in written:
            _replace(path, folder / path.name)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `path` in one step."""
    with staged(path.parent) as staging:
        yield staging / path.name


def _replace(written: Path, path: Path) -> None:
    try:
        os.replace(written, path)
    except PermissionError as error:
        raise OSError(error.errno, f"cannot replace {path}; if another program has it open, close it there") from None


def is_hidden(path: Path, folder: Path) -> bool:
    """Whether a path inside `folder` is hidden, as the unfinished writes of a killed process are."""
    return any(name.startswith(".") for name in path.relative_to(folder).parts)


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
