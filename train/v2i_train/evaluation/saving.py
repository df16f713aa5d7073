"""Where a list of benchmarks is saved while it plays and when it ends, so that no finished work is lost."""

import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from v2i_gym import files
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.report import FILES, Report
from v2i_train.evaluation.report import of as report_of
from v2i_train.training.folder import locked

# Rewriting the report takes longer the more it holds. Past so many benchmarks, it is rewritten once in so many.
REWRITE_INTERVAL = 20


@contextmanager
def opened(out: Path, make_report: Callable[[], Report]) -> Iterator["ReportFolder"]:
    """Check that a report can be written into a folder, and keep other processes out of it."""
    files.check_output(out, *FILES)
    with locked(out, "working"):
        yield ReportFolder(out, make_report)


class ReportFolder:
    """The folder of a report. Only a complete report replaces an earlier one; until then it has a subfolder."""

    def __init__(self, out: Path, make_report: Callable[[], Report]) -> None:
        self._out = out
        self._make_report = make_report
        self._provisional = _unused_subfolder(out, "unfinished") if (out / "results.json").exists() else out
        self._finished = 0
        self._saved_alone: list[Path] = []  # A subfolder for each benchmark that the saved report lacks.

    def save(self, benchmark: Presentation) -> None:
        """Save a benchmark that has just ended, without the plots, which take far longer than the rest.

        It goes into the report or, if that is not rewritten this time, into a subfolder of its own until it is.
        """
        self._finished += 1
        try:
            if self._finished <= REWRITE_INTERVAL or self._finished % REWRITE_INTERVAL == 0:
                self._make_report().write(self._provisional, with_plots=False)
                self._remove_saved_alone()
            else:
                folder = _unused_subfolder(self._provisional, f"unfinished-benchmark{self._finished}")
                self._saved_alone.append(folder)
                report_of([benchmark], benchmark.result["command"]).write(folder, with_plots=False)
        except OSError as error:  # The disk may have room again by the end.
            warnings.warn(f"the finished benchmarks could not be saved: {error}", stacklevel=2)

    def save_at_end(self, is_complete: bool) -> tuple[Path | None, str | None]:
        """Write the whole report. Returns the folder that has it, if any, and what went wrong, if anything."""
        report = self._make_report()
        folder = self._out if is_complete else self._provisional
        try:
            report.write(folder)
        except OSError as error:
            if self._provisional != self._out:
                with suppress(OSError):  # It stays unless it is empty.
                    self._provisional.rmdir()
            spare = _write_to_temporary_folder(report)
            instead = f". It is in {spare} instead" if spare else ""
            return spare, f"the report could not be written to {folder}: {error}{instead}"
        self._remove_saved_alone()
        if folder != self._provisional:
            _remove_report(self._provisional)
        return folder, None

    def _remove_saved_alone(self) -> None:
        while self._saved_alone:
            _remove_report(self._saved_alone.pop())


def _unused_subfolder(out: Path, stem: str) -> Path:
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(out / name for name in names if not (out / name).exists())


def _write_to_temporary_folder(report: Report) -> Path | None:
    """The last resort, since the system's temporary files are often on another disk."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="v2i-gym-report-"))
        report.write(folder, with_plots=False)
    except OSError:
        return None
    return folder


def _remove_report(folder: Path) -> None:
    """Delete a report without plots, and its folder unless the user has put other files there."""
    with suppress(OSError):
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
