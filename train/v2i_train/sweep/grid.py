"""Expands a sweep's file into its runs and their folders, and checks all that can be checked before training."""

import hashlib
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
from v2i_gym.settings.presets import spec_of
from v2i_gym.tasks.task import Task
from v2i_train import rollout, toml_file
from v2i_train.evaluation import agent_groups
from v2i_train.sweep.config import BenchmarkConfig, SweepConfig
from v2i_train.training import require_libraries
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run, check_unless_begun, holds_other_files, holds_progress
from v2i_train.training.resolve import resolved, run_name, task_config, task_for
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
    folder: Path
    benchmark: BenchmarkConfig
    baselines: dict[str, list[str]]
    trained: dict[str, list[Job]]
    """Each row's runs, which differ only in their seed."""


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

    sections: dict[tuple[str, TaskConfig], Section] = {}
    digest = cache(files.sha256)
    for env in sweep.envs:
        for settings in sweep.combinations():
            try:
                configs = [resolved(dict(env=env, settings=settings, **own)) for own in training]
                task = _checked_task(configs, benchmark)
                if (env, task.config) in sections:
                    raise InputError("the grid has these settings twice")
                folder = out / _folder_name(configs[0], settings, digest)
                if any(section.folder == folder for section in sections.values()):  # Ids can begin alike.
                    folder = folder.with_name(f"{folder.name}-{hashlib.sha256(env.encode()).hexdigest():.10}")
                trained = {
                    run_name(one): [
                        Job(replace(one, seed=seed), folder / one.algo / f"seed{seed}") for seed in sweep.seeds
                    ]
                    for one in configs
                }
                rows = agent_groups.load(benchmark.agents, Request(task, benchmark.seed, spec_of(env, settings)))
                for label in rows.keys() & trained:
                    raise InputError(f"agent {label} has the name of a trained row; write it as ./{label}")
            except InputError as error:
                place = "".join(f", {key}={value!r:.60}" for key, value in settings.items())
                raise InputError(f"{path}: for {env}{place}: {error}") from None
            baselines = {
                label: [label] if label in names_for(task) else [member.source for member in members]
                for label, members in rows.items()
            }
            sections[env, task.config] = Section(env, settings, list(sweep.vary), folder, benchmark, baselines, trained)
    try:
        check_unless_begun([runs[0].config for one in sections.values() for runs in one.trained.values()], out)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return list(sections.values())


def _first_run(out: Path) -> Run | None:
    """One of the runs that a sweep has already begun in `out`, if there is any."""
    for record in sorted(out.glob("*/*/seed*/run.json")):
        return Run.read(record.parent)
    return None


def _checked_task(configs: list[TrainConfig], benchmark: BenchmarkConfig) -> Task:
    task = task_for(configs[0])
    rollout.check_size(task, benchmark.count_for(task))
    for config in configs:
        check_sizes(config, task)
        if config.policy == "stock":
            require_libraries()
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
