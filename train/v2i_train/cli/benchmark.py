"""`v2i-gym benchmark`."""

from pathlib import Path
from typing import Any

import click

from v2i_train.benchmarking import report
from v2i_train.benchmarking.vary import Sections
from v2i_train.cli._options import UserPath, env_option, names, seed_option, set_option, vary_option
from v2i_train.cli._progress import lines
from v2i_train.cli._results import publish


@click.command()
@env_option
@click.option("--agents", metavar="A,B", callback=names, help="See below.  [default: oracle or triage, and equal]")
@click.option("--episodes", type=int, default=100, help="The same ones for every agent.")
@seed_option
@set_option
@vary_option
@click.option("--out", type=UserPath(file_okay=False), help="Write the tables and report here.")
def command(
    env_id: str,
    agents: list[str] | None,
    episodes: int,
    seed: int,
    settings: dict[str, Any],
    vary: dict[str, Any],
    out: Path | None,
) -> None:
    """Compare agents with the optimum or a bound, on the same episodes.

    \b
    An agent is one of:
      equal, random, ppo
      on one cell: oracle, dinkelbach, dead-reckoning, inverse-gain
      on a corridor: oracle, load-proportional, uncoordinated, ppo-local
      on the queues: triage, mlwdf, equal-sinr
      the folder of a run, or a folder of runs, whose seeds are pooled
      a Stable-Baselines3 zip (loading one executes the code in it)
      module:callable, a function from one observation to its action
    """
    if out:
        report.check(out)
    sections = Sections(env_id, agents, episodes, seed, settings, vary)
    with lines(episodes * sections.count * (1 - 1e-9)) as update:  # The parts add up to a rounding error short.
        done = sections.play(lambda name, more: update(name, advance=more))
    publish(done, out)
    sections.raise_failures()
