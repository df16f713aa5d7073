"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

from v2i_train.terminal import discard

Item = TypeVar("Item")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Go on working without a display, where rich would exit."""
        discard(self.file)


def progress_bar() -> Progress:
    """Make a progress display. Its descriptions are not parsed as markup, since they contain users' names."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    console = _Console(stderr=True)
    return Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), console=console, redirect_stdout=False)


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Iterate over the items while showing a progress bar. Give `total` if they have no length."""
    with progress_bar() as bar:
        yield from bar.track(items, total, description=description)


@contextmanager
def named_bars(total: float) -> Iterator[Callable[..., None]]:
    """Yield a function `update(name, **changes)` that keeps one progress bar for each name.

    Nothing is shown until its first call, so an early error message is not preceded by an empty bar.
    """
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
