"""`v2i-gym benchmark`."""

from pathlib import Path
from typing import Any

import click

from v2i_train.cli._options import (
    UserPath,
    agents_option,
    env_option,
    options_option,
    seed_option,
    set_option,
    split_option,
    vary_option,
)
from v2i_train.cli._results import command_line, showing
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.vary import prepare
from v2i_train.progress import named_bars


@click.command("benchmark")
@env_option
@agents_option
@options_option
@click.option(
    "--episodes", type=int, help="How many; every agent gets the same ones.  [default: the task's published number]"
)
@seed_option
@split_option
@set_option
@vary_option
@click.option("--bound/--no-bound", default=True, help="Solve JointScheduling's bound, which can take minutes.")
@click.option("--out", type=UserPath(file_okay=False), help="Write the tables and report here.")
def command(out: Path | None, **arguments: Any) -> None:
    """Compare agents with the optimum or a bound, on the same episodes.

    \b
    An agent is one of:
      a built-in name, such as oracle, equal or sb3-ppo; an unknown one lists the task's
      the folder of a run, or a folder of runs, whose seeds are pooled
      a Stable-Baselines3 zip (loading one executes the code in it)
      module:name, for a function act(obs, env), an object with predict, or a v2i_agents.factory
    """
    setups = prepare(**arguments)
    # The increments are fractions, and their sum may fall short of the total by a rounding error.
    episodes = sum(setup.episodes for setup in setups) * (1 - 1e-9)
    evaluation = Evaluation(list(setups), command=command_line())
    del setups  # The evaluation frees each one as it ends.
    with showing(evaluation, evaluation.report), named_bars(episodes) as update:
        evaluation.run(out, lambda setup, name, finished: update(name, advance=finished))
    evaluation.raise_failures()
