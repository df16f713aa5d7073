"""Plays a list of benchmarks, and saves each as it ends."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from v2i_gym.errors import InputError
from v2i_train.evaluation import report, saving
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.report import Report
from v2i_train.evaluation.run import Outcome, Progress
from v2i_train.rollout import PolicyError


class Planned(Protocol):
    """A benchmark that is yet to be played: a `Setup`, or a section of a sweep."""

    @property
    def name(self) -> str: ...

    def run(self, progress: Progress) -> Outcome: ...


@dataclass
class Evaluation:
    """A list of benchmarks, and what has come of it so far."""

    waiting: list[Planned] = field(default_factory=list)
    finished: list[Presentation] = field(default_factory=list)
    command: str = ""
    """The command or the call that asked for it. Every result records it."""
    failures: list[tuple[str, str, PolicyError]] = field(default_factory=list)
    """For each agent that failed: the benchmark's name, the agent's, and the error."""
    stopped: bool = False
    """Whether Ctrl-C ended it."""
    saved_in: Path | None = None
    write_error: str | None = None
    """Why the report is not where it was asked for, and where it is instead."""

    def report(self) -> Report:
        """The report on the finished benchmarks."""
        return report.of(self.finished, self.command, [planned.name for planned in self.waiting])

    def run(
        self,
        out: Path | None,
        progress: Callable[[Any, str, float], None] = lambda planned, name, episodes: None,
        make_report: Callable[[], Report] | None = None,
    ) -> None:
        """Play the waiting benchmarks. Ctrl-C and a failed write raise nothing, but set `stopped` and `write_error`.

        Args:
            out: The folder of the report, which is locked meanwhile. None writes nothing.
            progress: Called with the benchmark, the name of a progress bar, and the episodes just done.
            make_report: Replaces the method `report`, as the suite does.
        """
        if out is None:
            self._play(progress, save=lambda benchmark: None)
            return
        with saving.opened(out, make_report or self.report) as folder:
            try:
                self._play(progress, save=folder.save)
            finally:
                if self.finished:
                    self.saved_in, self.write_error = folder.save_at_end(is_complete=not self.waiting)

    def _play(self, progress: Callable[[Any, str, float], None], save: Callable[[Presentation], None]) -> None:
        try:
            while self.waiting:
                planned = self.waiting[0]
                benchmark, errors = planned.run(partial(progress, planned))
                self.waiting.pop(0)  # This frees what its agents have worked out.
                self.failures += [(planned.name, agent, error) for agent, error in errors.items()]
                if benchmark is not None:
                    benchmark.result["command"] = self.command
                    self.finished.append(benchmark)
                    save(benchmark)
        except KeyboardInterrupt:
            self.stopped = True

    def warn_or_reraise(self) -> None:
        """Warn a Python caller of Ctrl-C or a failed write. Ctrl-C is raised again unless that would lose results."""
        if self.write_error:
            warnings.warn(self.write_error, stacklevel=3)
        if self.stopped and self.finished:
            where = f" in {self.saved_in}" if self.saved_in else ""
            warnings.warn(f"it was stopped, and keeps {len(self.finished)} finished benchmarks{where}", stacklevel=3)
        if self.stopped and (self.saved_in or not self.finished):
            raise KeyboardInterrupt

    def raise_failures(self) -> None:
        """If any agent failed, raise one error that names them all, chained to the first agent's exception."""
        if self.failures:
            message = "; ".join(f"agent {agent} failed in {error}" for _, agent, error in self.failures)
            raise InputError(message) from self.failures[0][2].__cause__
