"""`v2i-gym train`."""

from pathlib import Path
from typing import Any

import click

from v2i_train.cli._options import set_option
from v2i_train.cli._progress import lines
from v2i_train.training import assemble, start
from v2i_train.training.folder import Run


@click.command()
@click.argument(
    "path", metavar="[CONFIG]", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--env", metavar="ID", help="The task.  [default: V2I/Highway-v0]")
@click.option("--algo", metavar="ppo|sac|td3", help="The algorithm.  [default: ppo]")
@click.option("--policy", metavar="set|mlp", help="The network.  [default: set]")
@click.option("--steps", type=int, help="Steps over all copies.  [default: by algorithm]")
@click.option("--seed", type=int, help="One seed gives one result.  [default: 0]")
@set_option
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="The run's folder.  [default: in runs/]")
@click.option("--resume", is_flag=True, help="Go on with the run in --out, if there is one.")
def command(path: Path | None, settings: dict[str, Any], out: Path | None, resume: bool, **flags: Any) -> None:
    """Train an agent. Flags override the TOML file CONFIG; with --resume and no CONFIG, the run's own settings."""
    overrides = {name: value for name, value in flags.items() if value is not None} | {"settings": settings}
    chosen = assemble(path, out if resume else None, overrides)
    out = out or Path("runs", f"{chosen.name}-seed{chosen.seed}")
    try:
        with lines(chosen.steps or 0) as update:

            def show(steps: int, run: Run) -> None:
                score = f", {run.best['validation_score']:.3f} × optimal" if run.curve else ""
                update(chosen.name, completed=steps, description=chosen.name + score)

            run = start(chosen, out, resume, show)
    except KeyboardInterrupt:
        click.echo(f"Stopped. To go on from the last checkpoint: v2i-gym train --resume --out {out}", err=True)
        raise SystemExit(130) from None
    click.echo(
        f"Saved {out}: {run.best['validation_score']:.4f} times optimal on the validation episodes, "
        f"at step {run.best['steps']:,} of {run.curve[-1]['steps']:,}."
    )
