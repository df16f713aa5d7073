"""Expands a sweep's file into its runs and their folders, and checks all that can be checked before training."""

import hashlib
import itertools
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from v2i_agents.agent import Request
from v2i_agents.built_in import names_for
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.effects import refuse_without_effect, tolerating_without_effect
from v2i_gym.settings.presets import spec_of
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.task import Task
from v2i_train import rollout, toml_file
from v2i_train.evaluation import agent_groups
from v2i_train.sweep.config import BenchmarkConfig, SweepConfig
from v2i_train.training import require_libraries
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run, check_unless_begun, holds_other_files, holds_progress
from v2i_train.training.resolve import learner_for, resolved, run_name, task_config, task_for
from v2i_train.training.sizes import check_sizes


@dataclass(frozen=True, eq=False)
class Job:
    """One training run: its resolved configuration, and its folder."""

    config: TrainConfig
    folder: Path

    def finished(self) -> bool:
        """Whether the folder holds this run, complete. A folder that holds anything else is refused."""
        run = Run.read(self.folder)
        if holds_other_files(self.folder):
            raise InputError(f"{self.folder} is not empty, and holds no run; delete it, or choose another --out")
        if run is not None and (run.finished or holds_progress(self.folder)):
            run.check_same(self.config, self.folder)
        return run is not None and run.finished


@dataclass(frozen=True)
class Section:
    """One task with one choice of settings: a benchmark of its own in the report."""

    env: str
    settings: dict[str, Any]
    varied: list[str]
    benchmark: BenchmarkConfig
    baselines: dict[str, list[str]]
    trained: dict[str, list[Job]]
    """Each row's runs, which differ only in their seed."""

    @property
    def name(self) -> str:
        return _section_name(self.env, self.settings)


def read(path: Path, out: Path) -> list[Section]:
    """The sections of the sweep in a TOML file, with their folders inside `out`."""
    keys = toml_file.read(path)
    if stored := _first_run(out):  # Another version could have other defaults, and so describe other runs.
        keys.setdefault("version", stored.config.version)
    try:
        sweep = SweepConfig.of(keys)
        benchmark = BenchmarkConfig(**sweep.benchmark)
        training = [sweep.training_keys(algo) for algo in sweep.algos]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    if training:
        require_libraries()

    sections: dict[tuple[str, TaskConfig], Section] = {}
    folders: set[Path] = set()
    digest = cache(files.sha256)
    for env, settings in itertools.product(sweep.envs, sweep.combinations()):
        try:
            configs = [resolved(dict(env=env, settings=settings, **own)) for own in training]
            task = _checked_task(env, settings, configs, benchmark)
            if (env, task.config) in sections:
                raise InputError("the grid has these settings twice")
            trained = {}
            if configs:
                folder = out / _folder_name(configs[0], settings, digest)
                if folder in folders:  # Ids can begin alike.
                    folder = folder.with_name(f"{folder.name}-{hashlib.sha256(env.encode()).hexdigest():.10}")
                folders.add(folder)
                trained = {run_name(config): _jobs(config, sweep.seeds, folder) for config in configs}
            baselines = _baselines(benchmark, Request(task, benchmark.seed, spec_of(env, settings)))
            for label in baselines.keys() & trained:
                raise InputError(f"agent {label} has the name of a trained row; write it as ./{label}")
        except InputError as error:
            raise InputError(f"{path}: for {_section_name(env, settings)}: {error}") from None
        sections[env, task.config] = Section(env, settings, list(sweep.vary), benchmark, baselines, trained)
    try:
        if training:
            check_unless_begun([runs[0].config for one in sections.values() for runs in one.trained.values()], out)
        else:
            refuse_without_effect([config for _, config in sections])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return list(sections.values())


def _section_name(env: str, settings: dict[str, Any]) -> str:
    return env + "".join(f", {key}={value!r:.60}" for key, value in settings.items())


def _jobs(config: TrainConfig, seeds: list[int], folder: Path) -> list[Job]:
    return [Job(replace(config, seed=seed), folder / config.algo / f"seed{seed}") for seed in seeds]


def _baselines(benchmark: BenchmarkConfig, request: Request) -> dict[str, list[str]]:
    """Load the agents of `[benchmark]` to check them. Returns the names or paths of each row's agents."""
    rows = agent_groups.load(benchmark.agents, request, benchmark.options)
    return {
        label: [label] if label in names_for(request.task) else [member.source for member in members]
        for label, members in rows.items()
    }


def _first_run(out: Path) -> Run | None:
    """One of the runs that a sweep has already begun in `out`, if there is any."""
    for record in sorted(out.glob("*/*/seed*/run.json")):
        return Run.read(record.parent)
    return None


def _checked_task(env: str, settings: dict[str, Any], configs: list[TrainConfig], benchmark: BenchmarkConfig) -> Task:
    with tolerating_without_effect():  # That is checked on the grid as a whole.
        task = task_for(configs[0]) if configs else task_named(env, settings)
    rollout.check_size(task, benchmark.count_for(task))
    for config in configs:
        check_sizes(config, task)
        if learner_for(config).is_sb3:
            from v2i_train.training.stock_learner import check_model

            check_model(config, task)
    return task


def _folder_name(config: TrainConfig, settings: dict[str, Any], digest: Callable[[Path], str]) -> str:
    """Name a section's folder after its task, its settings, and the content of its input files.

    The name does not depend on the rest of the grid, so a grid can be extended without moving finished runs.
    """
    task = run_name(config).partition("-")[0]
    if not settings:
        return task
    digests = {name: digest(path) for name, path in task_config(config).own_files().items()}
    identity = [config.settings, digests.pop("trace", None), *digests.values()]
    hashed = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    words = re.findall(r"[a-z0-9_.]+", json.dumps(settings, sort_keys=True, ensure_ascii=False).lower())
    return f"{'-'.join([task, *words]):.60}-{hashed[:10]}"
