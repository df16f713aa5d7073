"""The end of the commands benchmark, suite and sweep."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from v2i_gym.errors import InputError
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.report import Report
from v2i_train.terminal import echo


def command_line() -> str:
    """The running command, as its results record it."""
    return str(click.get_current_context().meta.get("command_line", ""))


@contextmanager
def showing(evaluation: Evaluation, make_report: Callable[[], Report]) -> Iterator[None]:
    """Print what the block has finished, however it ends. Then exit if it was stopped, or could not be saved."""
    try:
        yield
    finally:
        if evaluation.finished:
            make_report().show()
        if evaluation.saved_in:
            echo(f"Report: {evaluation.saved_in / 'report.html'}")
    if evaluation.write_error:
        raise InputError(evaluation.write_error)
    if evaluation.stopped:
        echo(f"Stopped, with {len(evaluation.finished)} of the benchmarks finished.", err=True)
        raise SystemExit(130)
