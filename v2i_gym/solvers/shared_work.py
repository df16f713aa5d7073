"""Results that several agents share, and the time that each agent is charged for them.

A benchmark works out a road's error table or an optimal policy once, for its score and for all its agents. An agent
that played alone would have to do that work itself, so its decision time includes every result that it uses.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


@dataclass(eq=False)
class Savings:
    """The time that one agent did not spend, because results that it used had been worked out before it played."""

    seconds: float = 0.0


_savings: ContextVar[Savings | None] = ContextVar("savings", default=None)
_in_progress: ContextVar["SharedResult[Any] | None"] = ContextVar("in_progress", default=None)


@contextmanager
def counting_savings() -> Iterator[Savings]:
    """Count the savings of the agent that plays within this block. Each result counts once."""
    savings = Savings()
    token = _savings.set(savings)
    try:
        yield savings
    finally:
        _savings.reset(token)


class SharedResult(Generic[Value]):
    """The result of `work()`, with the time that it took and the other shared results that it was made from."""

    __slots__ = ("_inputs", "_latest_user", "_own_s", "_value")

    def __init__(self, work: Callable[[], Value]) -> None:
        self._inputs: list[SharedResult[Any]] = []
        self._own_s = 0.0
        self._latest_user = _savings.get()  # Its wall time has the work already.

        token = _in_progress.set(self)
        began_s = time.perf_counter()
        try:
            self._value = work()
        finally:
            _in_progress.reset(token)
        elapsed_s = time.perf_counter() - began_s

        self._own_s += elapsed_s
        if (outer := _in_progress.get()) is not None:
            outer._own_s -= elapsed_s  # This result is one of its inputs, and is charged for as such.

    def use(self) -> Value:
        """The result. The agent that is playing is charged for it."""
        if (outer := _in_progress.get()) is not None:
            outer._inputs.append(self)
        if (savings := _savings.get()) is not None:
            self._add_to(savings)
        return self._value

    def _add_to(self, savings: Savings) -> None:
        if self._latest_user is savings:
            return
        self._latest_user = savings
        savings.seconds += self._own_s
        for result in self._inputs:
            result._add_to(savings)
