"""Writes and prints the results of a benchmark or a sweep."""

from pathlib import Path

import click

from v2i_train.evaluation import report, tables
from v2i_train.evaluation.presentation import Presentation


def publish(benchmarks: list[Presentation], out: Path | None) -> None:
    """Write the files, and then print the tables, even if the files could not be written."""
    if not benchmarks:
        return
    try:
        if out:
            report.write(benchmarks, out)
    finally:
        for benchmark in benchmarks:
            tables.show(benchmark)
    if out:
        click.echo(f"Report: {out / 'report.html'}")
