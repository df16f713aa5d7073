"""The end of a benchmark or a sweep."""

from pathlib import Path
from typing import Any

import click

from v2i_train.benchmarking import report, tables


def publish(results: list[dict[str, Any]], out: Path | None) -> None:
    """Write the files, and then print the tables: also if the files could not be written."""
    try:
        if out:
            report.write(results, out)
    finally:
        for result in results:
            tables.show(result)
    if out:
        click.echo(f"Report: {out / 'report.html'}")
