"""`v2i-gym render`."""

from pathlib import Path
from typing import Any

import click

from v2i_train.cli._options import UserPath, agents_option, env_option, seed_option, set_option
from v2i_train.terminal import echo


@click.command("render")
@env_option
@agents_option
@click.option("--steps", type=click.IntRange(min=1), help="How many steps to draw.  [default: one episode]")
@set_option
@seed_option
@click.option("--out", required=True, type=UserPath(dir_okay=False), help="The GIF to write.")
def command(
    env_id: str, agents: list[str] | None, steps: int | None, settings: dict[str, Any], seed: int, out: Path
) -> None:
    """Write a GIF of agents side by side on the same traffic."""
    from v2i_train.animation import write_gif

    drawn = write_gif(out, env_id, settings, agents, seed, steps)
    echo(f"Wrote {out}: {drawn} steps, {out.stat().st_size / 1e6:.2f} MB")
