"""`v2i-gym sweep`."""

from pathlib import Path

import click
from rich.progress import TaskID

from v2i_gym import files
from v2i_train.cli._options import UserPath
from v2i_train.cli._results import command_line, showing
from v2i_train.evaluation import report
from v2i_train.evaluation.loop import Evaluation
from v2i_train.progress import named_bars, progress_bar
from v2i_train.sweep import cluster, gather, grid, processes
from v2i_train.sweep.grid import Job, Section
from v2i_train.sweep.worker import Status
from v2i_train.terminal import echo
from v2i_train.training.folder import locked


@click.command("sweep")
@click.argument("path", metavar="CONFIG", type=UserPath(exists=True, dir_okay=False))
@click.option("--out", type=UserPath(file_okay=False), help="Runs and report.  [default: in runs/]")
@click.option("--jobs", "max_parallel", type=click.IntRange(min=1), help="Parallel runs.  [default: the CPUs]")
@click.option("--ray", "address", metavar="ADDRESS", help="Train on a Ray cluster: HOST:PORT, auto or local.")
def command(path: Path, out: Path | None, max_parallel: int | None, address: str | None) -> None:
    """Train the grid of runs in the TOML file CONFIG, and gather one benchmark report.

    Run it again to continue: finished runs are skipped, and the others resume. If a run fails, the report is made from
    the rest, and the exit code is 1. A sweep with algos = [] trains nothing, and only evaluates its agents.
    """
    if address is not None:
        cluster.check(address)
    out = out or Path("runs", path.stem)
    try:
        sections = grid.read(path, out)
        files.check_output(out, *report.FILES)
        jobs = [job for section in sections for row in section.trained.values() for job in row]
        failures = _train_unfinished(jobs, out, max_parallel, address) if jobs else {}
    except KeyboardInterrupt:
        echo("Stopped. The same command goes on from the last checkpoints.", err=True)
        raise SystemExit(130) from None
    _evaluate(sections, failures, out)
    for name, failure in sorted(failures.items()):
        echo(f"Failed, and left out of the report: {name}: {failure}", err=True)
    if failures:
        raise SystemExit(1)


def _train_unfinished(jobs: list[Job], out: Path, max_parallel: int | None, address: str | None) -> dict[str, str]:
    with locked(out, "working"):
        unfinished = [job for job in jobs if not job.finished()]
        echo(f"Runs: {len(jobs)}, of which {len(jobs) - len(unfinished)} finished earlier.", err=True)
        return _train(unfinished, max_parallel, address) if unfinished else {}


def _train(jobs: list[Job], max_parallel: int | None, address: str | None) -> dict[str, str]:
    """Train the runs, and return the failures by folder."""
    failures: dict[str, str] = {}
    bars: dict[Job, TaskID] = {}
    with progress_bar() as bar:
        overall = bar.add_task("Training", total=len(jobs))

        def on_status(job: Job, status: Status) -> None:
            if job not in bars:
                bars[job] = bar.add_task("/".join(job.folder.parts[-3:]), total=job.config.steps)
            bar.update(bars[job], completed=status.steps)
            if status.ended:
                bar.remove_task(bars.pop(job))
                bar.advance(overall)
                bar.console.out(f"{job.folder}: {status.failure or 'finished'}", highlight=False)
            if status.failure:
                failures[str(job.folder)] = status.failure

        if address is None:
            processes.train(jobs, max_parallel, on_status)
        else:
            cluster.train(jobs, max_parallel, on_status, address)
    return failures


def _evaluate(sections: list[Section], failures: dict[str, str], out: Path) -> None:
    """Benchmark the sections. What fails joins `failures`."""
    evaluation = Evaluation(
        [gather.SectionBenchmark(section, failures) for section in sections], command=command_line()
    )
    with showing(evaluation, evaluation.report), named_bars(len(sections)) as update:

        def show_progress(*_: object) -> None:
            update("Benchmarks", completed=len(sections) - len(evaluation.waiting))

        evaluation.run(out, show_progress)
        show_progress()
    for name, agent, error in evaluation.failures:
        failures[f"agent {agent} on {name}"] = str(error)
