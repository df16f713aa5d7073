"""From what a user gives as a method to its agent on each task."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from v2i_agents.adapters import wrappers
from v2i_agents.adapters.description import find_runs
from v2i_agents.built_in import names_for
from v2i_agents.learnt import fit
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.functions import imported, is_import
from v2i_gym.settings.presets import PRESETS, full_id
from v2i_gym.tasks.lookup import configure, task_named
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK, TASKS
from v2i_train.training.folder import CHECKPOINT, Run

ByTask = dict[str, Any]  # For each task that a method covers, what the benchmark takes as one labelled agent.


def expanded(methods: Any) -> tuple[dict[str, ByTask], list[str]]:
    """Each of the user's methods by its label, and a note on each thing in their folders that is left out."""
    if not isinstance(methods, Mapping):
        raise InputError(f'methods={methods!r:.80}: give a mapping from labels to methods, as {{"mine": "runs/mine"}}')
    found = {}
    notes = []
    for label, method in methods.items():
        if label in (STANDARD, BEST, STOCK):
            raise InputError(f"the suite adds the method {label!r} itself; give yours another label")
        left_out: list[str] = []
        try:
            found[str(label)] = _method_of(method, left_out)
        except InputError as error:
            raise InputError(f"method {label}: {error}") from None
        notes += [f"For {label}, {text}" for text in left_out]
    return found, notes


def names_a_method(text: str) -> bool:
    """Whether a text is a path that exists, "module:name", or a built-in agent's name."""
    return os.path.exists(os.path.expanduser(text)) or is_import(text) or text in _built_in_names()


def _built_in_names() -> dict[str, list[str]]:
    """The tasks that each built-in agent can play."""
    tasks: dict[str, list[str]] = {}
    for env_id in TASKS:
        for name in names_for(task_named(env_id, {})):
            tasks.setdefault(name, []).append(env_id)
    return tasks


def chosen_tasks(tasks: Iterable[str] | None, methods: dict[str, ByTask]) -> list[str]:
    """The tasks that were asked for, or else those that every method covers."""
    if tasks is None:
        return _common_tasks(methods)
    given = [tasks] if isinstance(tasks, str) else list(tasks)
    chosen = list(TASKS) if given == ["all"] else _checked_ids(given)
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"tasks={chosen}: give at least one task, and each only once")
    return chosen


def _common_tasks(methods: dict[str, ByTask]) -> list[str]:
    if common := [env_id for env_id in TASKS if all(env_id in method for method in methods.values())]:
        return common
    covered = "; ".join(f"{label} has {', '.join(method)}" for label, method in methods.items())
    raise InputError(f"the methods have no task in common: {covered}")


def _checked_ids(given: Iterable[Any]) -> list[str]:
    ids = [full_id(env_id) for env_id in given]
    for env_id in ids:
        if not isinstance(env_id, str) or env_id not in TASKS:
            raise unknown("task of the suite", env_id, TASKS)
    return ids


def _method_of(method: Any, left_out: list[str]) -> ByTask:
    on_every_task = dict.fromkeys(TASKS, method)
    if isinstance(method, Mapping):
        by_task = dict(zip(_checked_ids(method), method.values(), strict=True))
        if len(by_task) < len(method):
            raise InputError(f"its tasks {', '.join(method)} name one task twice; keep one")
        return by_task
    if isinstance(method, wrappers.Wrapped):  # It can play only the task that it has wrapped.
        *_, innermost = wrappers.layers(method.env)
        own = [name for name in TASKS if not fit.differing_settings(innermost.config, configure(PRESETS[name]))]
        return dict.fromkeys(own, method) if own else on_every_task
    if not isinstance(method, str | os.PathLike):
        return on_every_task
    built_in = _built_in_names()
    if method in built_in:
        return dict.fromkeys(built_in[str(method)], method)
    path = Path(method).expanduser()
    if path.is_dir():
        return _runs_by_task(path, left_out)
    if path.is_file():
        return on_every_task
    if is_import(str(method)):
        return _method_of(imported(str(method)), left_out)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"{method}: no such folder of runs or zip file")
    raise unknown("agent", method, built_in)


def _runs_by_task(folder: Path, left_out: list[str]) -> ByTask:
    """The runs at any depth in a folder. Those of one task are its training seeds."""
    paths, passed_over = find_runs(folder, nested=True)
    runs = {path: run for path in paths if (run := _our_run(path, passed_over))}
    if not runs:
        raise InputError("; ".join([f"{folder} holds no training run", *passed_over]))
    left_out += passed_over
    found: dict[str, list[Path]] = {}
    for path, run in runs.items():
        if run.config.env not in TASKS:
            raise InputError(f"{path} is a run on {run.config.env}, which is no task of the suite")
        is_lstm = run.config.algo == "recurrent-ppo"  # It is stored only in SB3's own format.
        found.setdefault(run.config.env, []).append(path / "model.zip" if is_lstm else path)
    return found


def _our_run(folder: Path, left_out: list[str]) -> Run | None:
    """The run in a folder, unless its run.json is another program's."""
    try:
        return Run.read(folder)
    except InputError as error:
        if (folder / "policy.json").exists() or (folder / CHECKPOINT).exists():
            raise
        left_out.append(f"{folder} is left out, as it seems to be another program's run: {error}")
        return None
