"""`v2i-gym dataset`."""

from pathlib import Path
from typing import Any

import click

from v2i_gym.errors import require_extra
from v2i_train.cli._options import UserPath, env_option, seed_option, set_option
from v2i_train.terminal import echo


@click.command("dataset")
@click.option("--id", "dataset_id", required=True, metavar="ID", help="Minari's name for it: v2i/highway/oracle-v0.")
@env_option
@click.option("--agent", metavar="AGENT", help="A name, run folder or module:callable.  [default: the best baseline]")
@click.option("--episodes", type=click.IntRange(min=1), default=100, help="How many to record.")
@click.option(
    "--noise",
    type=float,
    default=0.0,
    help="The standard deviation of Gaussian noise on each action; for discrete actions, the chance of a random one.",
)
@set_option
@seed_option
@click.option(
    "--out",
    type=UserPath(file_okay=False),
    help="The folder of datasets. By default Minari's: $MINARI_DATASETS_PATH, or else ~/.minari/datasets.",
)
def command(dataset_id: str, agent: str | None, episodes: int, out: Path | None, **options: Any) -> None:
    """Record an agent as a Minari dataset, for offline RL."""
    require_extra("minari", "minari", "h5py")
    from v2i_train.offline import record

    folder, steps = record(dataset_id, agent_name=agent, episodes=episodes, root=out, **options)
    echo(f"Wrote {folder}: {episodes} episodes, {steps} steps")
    where = f", with MINARI_DATASETS_PATH={out.resolve()}" if out else ""
    echo(f"Load it by minari.load_dataset({dataset_id!r}){where}")
