"""Doubts about an agent's score. Each is a warning, and a benchmark also keeps it with that agent's figures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_scoring: ContextVar[tuple[Any, list[str]] | None] = ContextVar("scoring", default=None)


@contextmanager
def scoring(task: Any, kept: list[str]) -> Iterator[None]:
    """Say that an agent is being loaded for a task, or played on it. The doubts meanwhile are added to `kept`."""
    token = _scoring.set((task, kept))
    try:
        yield
    finally:
        _scoring.reset(token)
        if (outer := _scoring.get()) is not None:  # An agent that another one makes is a part of that.
            outer[1].extend(text for text in kept if text not in outer[1])


def scored_task() -> Any:
    """The task that an agent is being scored on, or None."""
    current = _scoring.get()
    return current and current[0]


def doubt(text: str) -> None:
    """Warn that an agent's figures may not mean what they seem to. While it is scored, each text is given once."""
    if (current := _scoring.get()) is not None:
        if text in current[1]:
            return
        current[1].append(text)
    warnings.warn(text, stacklevel=3)
