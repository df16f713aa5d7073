"""Runs a suite, and saves it after each task, so that no kind of interruption loses finished work."""

import warnings
from contextlib import suppress
from pathlib import Path

from v2i_train.evaluation.report import FILES, figures_of, stored_result
from v2i_train.evaluation.suite import report
from v2i_train.evaluation.suite.run import STOPPED, Suite
from v2i_train.evaluation.suite.sections import Result

UNFINISHED = "unfinished"  # The subfolder for an unfinished suite, where the folder holds a complete result.


def run(suite: Suite, out: Path | None) -> None:
    """Run the waiting tasks, and save the suite as each but the last ends."""

    def save_so_far() -> None:
        if out is None or not suite.waiting or not suite.finished:
            return
        try:
            save(suite, suite.result(), out, with_curves=False)  # Drawing them after every task would be slow.
        except OSError as error:  # The disk may have room again by the end.
            warnings.warn(f"the finished tasks could not be saved: {error}", stacklevel=2)

    suite.run(after_each_task=save_so_far)


def save(suite: Suite, result: Result, out: Path, with_curves: bool = True) -> Path:
    """Write the report, and return its folder. That of an unfinished suite never replaces a complete one."""
    folder = out
    if suite.waiting and _holds_complete_result(out):
        folder = out / UNFINISHED
    report.write(result, suite.finished, folder, with_curves)
    if not suite.waiting:
        _remove_unfinished(out / UNFINISHED)
    return folder


def _is_unfinished(folder: Path) -> bool:
    notes = stored_result(folder).get("notes")
    return isinstance(notes, list) and any(str(note).startswith(STOPPED) for note in notes)


def _holds_complete_result(folder: Path) -> bool:
    """A result that cannot be read counts as complete, so that it is kept."""
    return (folder / "results.json").exists() and not _is_unfinished(folder)


def _remove_unfinished(folder: Path) -> None:
    """Delete the report of an unfinished suite, and its folder unless the user has put other files there."""
    with suppress(OSError):
        if _is_unfinished(folder):
            for name in (*figures_of(folder), *reversed(FILES)):
                (folder / name).unlink(missing_ok=True)
        folder.rmdir()
