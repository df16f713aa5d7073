"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn


def progress_bar() -> Progress:
    """A display whose descriptions are shown as they are, since they hold users' names."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    console = Console(stderr=True)
    return Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), console=console, redirect_stdout=False)


@contextmanager
def lines(total: float) -> Iterator[Callable[..., None]]:
    """Yields `update(name, **changes)`, with a bar for each name. Before the first, an error stands alone."""
    bar = progress_bar()
    tasks: dict[str, TaskID] = {}

    def update(name: str, **changes: Any) -> None:
        if name not in tasks:
            tasks[name] = bar.add_task(name, total=total)
            bar.start()
        bar.update(tasks[name], **changes)

    try:
        yield update
    finally:
        if tasks:
            bar.stop()
