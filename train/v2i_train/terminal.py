"""Printing that ends no work, even if the reader of a pipe has left or the terminal lacks a character."""

import os
import sys
from typing import IO

import click

_IN_ASCII = str.maketrans({"µ": "u", "†": "*"})


def echo(text: str, err: bool = False) -> None:
    """Print a line, on standard error if `err`."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(_IN_ASCII)
    try:
        click.echo(text.encode(encoding, "replace").decode(encoding), err=err)
    except BrokenPipeError:
        discard(stream)


def discard(stream: IO[str]) -> None:
    """Send all further output of a stream to the null device, as Python's manual advises for a closed pipe."""
    with open(os.devnull, "w") as null:
        os.dup2(null.fileno(), stream.fileno())
