"""`v2i-gym suite`."""

from pathlib import Path

import click

from v2i_gym.errors import InputError
from v2i_train.cli._options import UserPath, comma_separated, split_option
from v2i_train.cli._results import command_line, showing
from v2i_train.evaluation.suite.methods import names_a_method
from v2i_train.evaluation.suite.run import Suite


def _label_and_method(pair: str) -> tuple[str, str]:
    """Split LABEL=METHOD at the first "=" that a method follows. Both may hold one, as in lr=0.1=runs/lr=0.1."""
    places = [index for index, character in enumerate(pair) if character == "="]
    splits = [(pair[:index].strip(), pair[index + 1 :].strip()) for index in places]
    if not splits:
        raise InputError(f"--method {pair}: write it as label=method")
    for label, method in splits:
        if names_a_method(method):
            return label, method
    return splits[0]  # The suite then says what is wrong with that method.


def _labelled(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    methods: dict[str, str] = {}
    for label, method in map(_label_and_method, pairs):
        if not label or not method or label in methods:
            raise InputError(f"--method {label}={method}: give each a label of its own, and a value")
        methods[label] = method
    return methods


@click.command("suite")
@click.option(
    "--method", "methods", multiple=True, metavar="LABEL=METHOD", callback=_labelled, help="A method; may be repeated."
)
@click.option(
    "--tasks",
    metavar="TASK,TASK|all",
    callback=comma_separated,
    help="Ids or short names.  [default: those that every method covers]",
)
@click.option("--episodes", type=int, help="How many episodes of each task.  [default: the published numbers]")
@split_option
@click.option("--out", type=UserPath(file_okay=False), help="Write the tables, the figures and the report here.")
def command(
    methods: dict[str, str], tasks: list[str] | None, episodes: int | None, split: str, out: Path | None
) -> None:
    """Compare methods with the published baselines on several tasks, in one report.

    A method is a folder of runs of `v2i-gym train`, each of which says its task; a built-in agent; or module:name,
    for an agent, a factory, or a mapping from tasks to agents. The standard heuristic, the best heuristic, stock PPO
    and the best shipped learner always play too. With --out, each task is saved as it ends.
    """
    suite = Suite.of(methods, tasks, episodes, split, command_line())
    with showing(suite.evaluation, suite.report):
        suite.run(out)
    if suite.failures:
        raise InputError("; ".join(suite.failures))
