"""`v2i-gym figures`."""

from pathlib import Path

import click

from v2i_train.cli._options import UserPath, seed_option
from v2i_train.terminal import echo


@click.command("figures")
@click.option("--out", required=True, type=UserPath(file_okay=False), help="The folder to write to.")
@click.option("--quick", is_flag=True, help="Fewer draws and drops: a preview, with more sampling noise.")
@click.option(
    "--agent", "agents", multiple=True, metavar="NAME|RUN", help="Add an agent's curves to figure 7; may be repeated."
)
@seed_option
def command(out: Path, quick: bool, agents: tuple[str, ...], seed: int) -> None:
    """Draw the paper's result figures, each as PNG and PDF with its data as CSV."""
    from v2i_train.figures.paper import write_all

    write_all(out, quick=quick, seed=seed, agents=agents)
    echo(f"Figures are in {out}")
