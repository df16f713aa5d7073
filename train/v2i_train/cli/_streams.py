"""Keeps printing from raising an error when a pipe is closed, or when the encoding lacks a character."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

_LOOKALIKES = {"µ": "u", "×": "x", "–": "-", "−": "-", "…": "...", "─": "-", "━": "-"}


def _lookalikes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_LOOKALIKES.get(character, "?") for character in error.object[error.start : error.end]), error.end


codecs.register_error("v2i-lookalikes", _lookalikes)


class _Sink(io.FileIO):
    """A file or pipe that records a write error and discards the data, instead of raising."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            return len(data)


def _safe_stream(stream: Any, sinks: list[_Sink]) -> Any:
    try:
        stream.reconfigure(errors="v2i-lookalikes")
        if stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
            return stream
        sinks.append(_Sink(stream.fileno(), "w", closefd=False))
    except (AttributeError, OSError):  # No stream at all, or one that is no file.
        return stream
    return io.TextIOWrapper(io.BufferedWriter(sinks[-1]), stream.encoding, stream.errors, line_buffering=True)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Make printing safe within the block. Lost output is reported at the end, unless a closed pipe caused it."""
    sinks: list[_Sink] = []
    output, errors = _safe_stream(sys.stdout, sinks), _safe_stream(sys.stderr, sinks)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            print(end="", flush=True)
            for sink in sinks:
                if sink.failure and not isinstance(sink.failure, BrokenPipeError):
                    print(f"Note: some output was lost: {sink.failure}", file=errors)
