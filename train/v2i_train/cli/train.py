"""`v2i-gym train`."""

import shlex
from pathlib import Path
from typing import Any

import click

from v2i_train import rollout
from v2i_train.cli._options import UserPath, set_option
from v2i_train.evaluation.presentations import presentation_of
from v2i_train.progress import named_bars
from v2i_train.terminal import echo
from v2i_train.training import assemble, check_device, start, warn_unless_begun
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run
from v2i_train.training.resolve import learner_for, run_name, task_for, total_steps


def _announcement(config: TrainConfig) -> str:
    """Which learner runs, in words."""
    learner = learner_for(config)
    text = f"Training {learner.name} on {config.env}, for {total_steps(config):,} steps."
    if (learner.algo, learner.policy) == ("ppo", "stock"):
        return text
    return f"{text} This is not stock PPO; for that, pass --algo ppo --policy stock."


@click.command("train")
@click.argument("path", metavar="[CONFIG]", required=False, type=UserPath(exists=True, dir_okay=False))
@click.option("--env", metavar="TASK", help="The task: its id, or its short name.  [default: Highway]")
@click.option("--algo", metavar="ppo|dqn|sac|td3|recurrent-ppo", help="The algorithm.  [default: ppo]")
@click.option("--policy", metavar="link|local|set|stock", help="The policy.  [default: by task and algorithm]")
@click.option("--steps", type=int, help="Total steps of all parallel environments.  [default: by algorithm]")
@click.option("--seed", type=int, help="The random seed; the same one repeats the result.  [default: 0]")
@set_option
@click.option("--out", type=UserPath(file_okay=False), help="The run's folder.  [default: in runs/]")
@click.option("--resume", is_flag=True, help="Continue the run in --out, if there is one.")
@click.option("--device", metavar="cpu|cuda|cuda:N", default="cpu", help="Where the networks train.  [default: cpu]")
def command(
    path: Path | None, settings: dict[str, Any], out: Path | None, resume: bool, device: str, **flags: Any
) -> None:
    """Train an agent.

    Flags override the TOML file CONFIG. With --resume and no CONFIG, the run's stored configuration is used.

    The policies are link (model-informed), local (its decentralised form), set (Stable-Baselines3's algorithm with our
    Deep Sets network), and stock or mlp (its algorithm and its own network). Handover and PowerLevels always get stock.
    """
    overrides = {key: value for key, value in flags.items() if value is not None} | {"settings": settings}
    chosen = assemble(path, out if resume else None, overrides)
    name = run_name(chosen)
    out = out or Path("runs", f"{name}-seed{chosen.seed}")
    if resume:
        warn_unless_begun(chosen, out)
    task = task_for(chosen)
    rollout.check_size(task, chosen.validation_episodes or 0)
    check_device(device)
    echo(_announcement(chosen), err=True)
    # Which score a task has can depend on its episodes. What is solved for them here, the run uses again.
    validation = task.metrics(rollout.seeds(chosen.seed, "validation", chosen.validation_episodes or 0))
    wording = presentation_of(validation).SCORE_TEXT
    try:
        with named_bars(chosen.steps or 0) as update:

            def show(steps: int, run: Run) -> None:
                score = f", {run.verdict(wording)}" if run.curve else ""
                update(name, completed=steps, description=name + score)

            run = start(chosen, out, resume, show, device)
    except KeyboardInterrupt:
        stored = Run.read(out)
        if stored is not None and stored.config == chosen:
            advice = f"To go on from the last checkpoint: v2i-gym train --resume --out {shlex.quote(str(out))}"
        else:
            advice = "Nothing was saved yet; run the same command to start again."
        echo(f"Stopped. {advice}", err=True)
        raise SystemExit(130) from None
    echo(
        f"Saved {out}: {run.verdict(wording)} on the validation episodes, "
        f"at step {run.best['steps']:,} of {run.curve[-1]['steps']:,}."
    )
