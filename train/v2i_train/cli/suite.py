"""`v2i-gym suite`."""

from pathlib import Path

import click

from v2i_gym.errors import InputError
from v2i_train.cli._options import UserPath, comma_separated, labelled
from v2i_train.suites import report
from v2i_train.suites.run import Suite


@click.command("suite")
@click.option(
    "--method", "methods", multiple=True, metavar="LABEL=METHOD", callback=labelled, help="A method; may be repeated."
)
@click.option(
    "--tasks", metavar="ID,ID", callback=comma_separated, help="The tasks.  [default: all that every method covers]"
)
@click.option("--episodes", type=int, help="How many episodes of each task.  [default: the published numbers]")
@click.option("--out", type=UserPath(file_okay=False), help="Write the tables, the figure and the report here.")
def command(methods: dict[str, str], tasks: list[str] | None, episodes: int | None, out: Path | None) -> None:
    """Compare methods with the published baselines on several tasks, in one report.

    A method is a folder of runs, each of which says its task; a built-in agent; or module:name, for an agent, a
    factory, or a mapping from tasks to agents. The standard heuristic, the best heuristic and stock PPO are always
    added. After Ctrl-C, the finished tasks are kept.
    """
    if out:
        report.check(out)
    suite = Suite.of(methods, tasks, episodes)
    try:
        suite.run()
    except KeyboardInterrupt:
        click.echo(f"Stopped, with {len(suite.finished)} of the tasks finished.", err=True)
    if suite.finished:
        result = suite.result()
        try:
            if out:
                report.write(result, suite.finished, out)
        finally:
            report.show(result, suite.finished)
        if out:
            click.echo(f"Report: {out / 'report.html'}")
    if suite.waiting:
        raise SystemExit(130)
    if suite.failures:
        raise InputError("; ".join(suite.failures))
