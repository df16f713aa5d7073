"""What `v2i-gym train`, `benchmark` and `suite` do, as functions."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, overload

import numpy as np

from v2i_train.evaluation.agent_groups import Options
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.run import Agents
from v2i_train.evaluation.suite.run import Suite
from v2i_train.evaluation.vary import prepare
from v2i_train.training import assemble, start, warn_unless_begun

PathLike = str | os.PathLike[str]
LONGEST_RECORDED_LIST = 100


def train(
    config: PathLike | None = None, *, out: PathLike, resume: bool = False, device: str = "cpu", **keys: Any
) -> Path:
    """Train an agent, and save its weights, configuration and learning curve in a folder.

    Args:
        config: The path of a TOML file with the training configuration. None gives the defaults or, with `resume`,
            the configuration stored in `out`.
        out: The run's folder. `v2i_agents.make` and `benchmark` accept it as an agent.
        resume: Continue the run in `out` from its last checkpoint. If there is none, warn and start a new one.
        device: Where the networks train: `"cpu"`, or a GPU as `"cuda"` or `"cuda:1"`. The environments run on the CPU.
            The run's files open without that device, and it may resume on another.
        **keys: Keys of the configuration, which override the file's: `env`, `algo`, `policy`, `steps`, `seed`,
            `settings` (keywords of `gym.make`) and the others on the manual's page Training.

    Returns:
        The path of the run's folder.

    Raises:
        InputError: A key or value is invalid, the device is not available, or `out` already holds files that this
            run cannot continue.
        ImportError: The extra `rl` is not installed.

    Example:
        >>> import tempfile, v2i_train
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run = v2i_train.train(out=folder, env="V2I/Snapshot-v0", steps=256, checkpoints=1)
        ...     (run / "policy.safetensors").exists()
        True
    """
    folder = Path(out).expanduser()
    chosen = assemble(None if config is None else Path(config).expanduser(), folder if resume else None, keys)
    if resume:
        warn_unless_begun(chosen, folder)
    start(chosen, folder, resume, device=device)
    return folder


@overload
def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: None = None,
    out: PathLike | None = None,
    split: str = "test",
    options: Options | None = None,
    bound: bool = True,
) -> dict[str, Any]: ...


@overload
def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]],
    out: PathLike | None = None,
    split: str = "test",
    options: Options | None = None,
    bound: bool = True,
) -> list[dict[str, Any]]: ...


def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    split: str = "test",
    options: Options | None = None,
    bound: bool = True,
) -> dict[str, Any] | list[dict[str, Any]]:
    """Evaluate agents on the same episodes (common random numbers), and compare them with the optimum or a bound.

    With `out`, each benchmark is saved as it ends, and Ctrl-C is raised again. Without it, Ctrl-C returns the finished
    combinations of `vary`. If the files cannot be written in the end, the result is returned with a warning.

    Args:
        env_id: The task, as an id such as `"V2I/Highway-v0"`, or a short name such as `"Highway"`.
        agents: One agent, a list of agents, or a mapping from labels to agents. An agent is anything that
            `v2i_agents.make` takes, a folder of runs, or what `v2i_agents.wrapped` returns. In a
            mapping, a list of runs is pooled as training seeds of one agent.
            None gives the task's two baselines.
        episodes: The number of episodes for each agent. None gives the task's published number: 200, or 400 on
            Scheduling and 2,000 on Handover.
        seed: The seed from which the episodes, the agents' randomness and the bootstrap are derived.
        settings: Keywords of `gym.make`.
        vary: Keywords of `gym.make`, each with a list of values. Every combination gets a benchmark of its own.
        out: A folder for the tables, the plots and the HTML report. None writes nothing.
        split: `"test"`, or `"validation"` to choose a checkpoint or hyperparameters. The validation episodes are those
            of `train` with the same `seed`, and no seed makes one of them a test episode.
        options: Each agent's keywords of `v2i_agents.make`, by its label, as in `{"sus": {"layers": 8}}`.
        bound: False leaves out JointScheduling's bound, which takes some seconds for each overloaded road that is
            not a published one. The other tasks always give theirs.

    Returns:
        A dict like an entry of `results.json`, which the manual's page Benchmarking describes. Its `"agents"` has a row
        of metrics for each agent, the best first. With `vary`, a list of such dicts, one for each combination.

    Raises:
        InputError: An argument is invalid, another process is working in `out`, or an agent failed during an episode.
            In the last case the other agents are still evaluated, and their files are written first.

    Example:
        >>> import v2i_train
        >>> result = v2i_train.benchmark("V2I/Snapshot-v0", ["equal", "oracle"], episodes=2)
        >>> best = result["agents"][0]
        >>> best["agent"], round(best["ratio_to_optimal"], 3)
        ('oracle', 1.0)
    """
    command = _call_as_text(
        "benchmark",
        env_id,
        agents=agents,
        episodes=episodes,
        seed=seed,
        settings=settings,
        vary=vary,
        split=split,
        options=options,
        bound=None if bound else False,
    )
    evaluation = Evaluation(command=command)
    # One `Setup` for each combination of `vary`. `Setup.of` loads the agents, and `Setup.run` plays and scores them.
    evaluation.waiting += prepare(env_id, agents, episodes, seed, settings or {}, vary or {}, split, options, bound)
    evaluation.run(None if out is None else Path(out).expanduser())
    evaluation.warn_or_reraise()
    if not evaluation.stopped:
        evaluation.raise_failures()
    results = [one.result for one in evaluation.finished]
    return results[0] if vary is None else results


def suite(
    methods: Mapping[str, Any] | None = None,
    tasks: Iterable[str] | None = None,
    episodes: int | None = None,
    out: PathLike | None = None,
    *,
    split: str = "test",
) -> dict[str, Any]:
    """Compare methods with the published baselines on several tasks, with aggregates over the tasks.

    The methods `"standard heuristic"`, `"best heuristic"` and `"sb3-ppo"` are always added, and each method is also
    compared with the task's best shipped learner. A method that fails on a task gets a warning and no aggregate, and
    the rest goes on. Ctrl-C and a failed write are dealt with as in `benchmark`.

    Args:
        methods: A mapping from labels to methods. A method is an agent for every task; a folder of runs of `train`,
            each of which says its task; or a mapping from tasks to agents, in which a list is training seeds. An
            agent may have the attribute `learning_curve`, as `{"steps": [...], "score": [...]}`, for the report.
        tasks: The tasks' ids or short names, or `"all"`. None gives those that every method covers.
        episodes: The number of episodes of each task. None gives the published numbers.
        out: A folder for the tables, the figures and the HTML report. None writes nothing.
        split: `"test"`, or `"validation"` to choose among methods without using the published episodes.

    Returns:
        A dict with these keys:

        - `tasks`: the ids, in the order of every list below. `aggregated_tasks` have a normalised score.
        - `version`, which is 1; `split`; and `published_protocol`: whether it finished on the published test episodes.
        - `benchmarks`: for each task, what `benchmark` returns, with a row for the best learner too.
        - `best_learner`: for each task, its name in `agents`, `"model-informed"` or `"stock"` in `kinds`, and its
          seeds' normalised `scores`.
        - `failures` and `notes`: why a method has no score on a task, and what was left out.
        - `methods`: a row for each method, the best first.

        A method's row has:

        - `method`, which is its label, and its `warnings`.
        - `iqm` and `mean`: the aggregates, with `iqm_interval` and `mean_interval`.
        - `scores` and `curves`: for each task, its seeds' normalised scores and learning curves.
        - `differences`, `differences_from_best_heuristic` and `differences_from_best_learner`: for each task, the
          paired `difference` and its `interval`, in the task's own score. The first is from `sb3-ppo`. Negative is
          better.

    Raises:
        InputError: An argument is invalid, or a method can play none of the tasks.

    Example:
        >>> import v2i_train
        >>> result = v2i_train.suite({"mine": "fractional"}, tasks=["V2I/Snapshot-v0"], episodes=2)
        >>> [row["method"] for row in result["methods"]]
        ['best heuristic', 'sb3-ppo', 'mine', 'standard heuristic']
    """
    command = _call_as_text("suite", methods, tasks=tasks, episodes=episodes, split=split)
    prepared = Suite.of(methods, tasks, episodes, split, command)
    prepared.run(None if out is None else Path(out).expanduser())
    prepared.evaluation.warn_or_reraise()
    return prepared.result()


def _call_as_text(function: str, first: Any, **keywords: Any) -> str:
    """A call of `benchmark` or `suite`, for its result to record."""
    given = [f"{name}={_literal(value)!r}" for name, value in keywords.items() if value is not None]
    return f"v2i_train.{function}({', '.join([repr(_literal(first)), *given])})"


def _literal(value: Any) -> Any:
    """A value as plain data. An agent, a table or any other object becomes its name in angle brackets."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float | range):
        return value
    if isinstance(value, Mapping):
        return {str(key): _literal(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and len(value) <= LONGEST_RECORDED_LIST:
        return [_literal(entry) for entry in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
