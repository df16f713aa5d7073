"""`v2i-gym benchmark`."""

from pathlib import Path
from typing import Any

import click

from v2i_train.cli._options import (
    UserPath,
    agents_option,
    env_option,
    seed_option,
    set_option,
    split_option,
    vary_option,
)
from v2i_train.cli._results import publish
from v2i_train.evaluation import report
from v2i_train.evaluation.run import raise_failures
from v2i_train.evaluation.vary import prepare, run_all
from v2i_train.progress import named_bars


@click.command("benchmark")
@env_option
@agents_option
@click.option(
    "--episodes", type=int, help="How many; every agent gets the same ones.  [default: the task's published number]"
)
@seed_option
@split_option
@set_option
@vary_option
@click.option("--out", type=UserPath(file_okay=False), help="Write the tables and report here.")
def command(episodes: int | None, vary: dict[str, Any], out: Path | None, **options: Any) -> None:
    """Compare agents with the optimum or a bound, on the same episodes.

    \b
    An agent is one of:
      a built-in name, such as oracle, equal or sb3-ppo; an unknown one lists the task's
      the folder of a run, or a folder of runs, whose seeds are pooled
      a Stable-Baselines3 zip (loading one executes the code in it)
      module:name, for a function act(obs, env), an object with predict, or a v2i_agents.factory
    """
    if out:
        report.check(out)
    setups = prepare(episodes=episodes, vary=vary, **options)
    # The increments are fractions, and their sum may fall short of the total by a rounding error.
    with named_bars(sum(setup.episodes for setup in setups) * (1 - 1e-9)) as update:
        benchmarks, failures = run_all(setups, vary, lambda name, finished: update(name, advance=finished))
    publish(benchmarks, out)
    raise_failures(failures)
