"""A run's folder: `run.json` says what was trained, on which packages, and how the training went."""

import contextlib
import csv
import io
import json
import platform
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.effects import refuse_without_effect
from v2i_gym.tasks.randomisation.draws import Draws
from v2i_train.training.config import TrainConfig, differences
from v2i_train.training.migrate import has_modified_sb3, stored_config
from v2i_train.training.resolve import digests_of, keys_in_effect, ranges_of, resolved, task_for

VERSION = 4  # `migrate.py` says how the earlier ones differ.
CHECKPOINT = "checkpoint.safetensors"
TENSORBOARD = "tensorboard"
CURVE_COLUMNS = ("steps", "cpu_s", "training_reward", "validation_score")


def package_versions() -> dict[str, str]:
    """The versions that a result depends on, of what is installed."""
    versions = {"python": platform.python_version()}
    for name in ("v2i-gym", "gymnasium", "numpy", "scipy", "stable-baselines3", "torch"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@dataclass
class Run:
    """The record of a run. `curve` has a point for each checkpoint so far, with the keys `CURVE_COLUMNS`.

    With the user's own reward a point has `validation_return` too, and that picks the best.
    """

    config: TrainConfig
    packages: dict[str, str] = field(default_factory=package_versions)
    curve: list[dict[str, Any]] = field(default_factory=list)
    finished: bool = False
    digests: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the settings name."""
    resumed_with: list[dict[str, Any]] = field(default_factory=list)
    """Where other `packages` took over: the `steps` done until then, their versions, and any `note`."""

    @property
    def best(self) -> dict[str, Any]:
        """The point whose weights the run offers: the best on the validation episodes."""
        if "validation_return" in self.curve[0]:
            return max(self.curve, key=lambda point: point["validation_return"])
        return min(self.curve, key=lambda point: point["validation_score"])

    @property
    def experiment(self) -> TrainConfig:
        """The configuration under which this run would go on, with seed 0. Runs that share it can share a row."""
        config = resolved(keys_in_effect(self.config)) if has_modified_sb3(self.config) else self.config
        return replace(config, seed=0)

    @property
    def has_modified_sb3(self) -> bool:
        """Whether any of its steps were trained as "set" and "mlp" were up to version 3."""
        return has_modified_sb3(self.config) or any("note" in resumption for resumption in self.resumed_with)

    def verdict(self, wording: str) -> str:
        """The best point in words, given the task's format for a score."""
        score = wording.format(self.best["validation_score"])
        return (
            f"mean return {self.best['validation_return']:.5g}, {score}" if "validation_return" in self.best else score
        )

    def check_same(self, config: TrainConfig, folder: Path) -> None:
        """Refuse to take this run, which is in `folder`, for one of other settings or of other files."""
        stored = config if self.config == config else resolved(keys_in_effect(self.config))
        if stored != config:
            raise InputError(
                f"{folder} holds a run with other settings: {differences(stored, config)}; "
                "delete it, or choose another --out"
            )
        now = digests_of(config)
        for name in (name for name, digest in self.digests.items() if now.get(name) != digest):
            named = f"{name} {config.settings.get(name, '')}".strip()
            raise InputError(
                f"the {named} has changed since the run in {folder} began (its SHA-256 digest was "
                f"{self.digests[name]:.12}...), so scores would not compare; put it back, or choose another --out"
            )

    def write(self, folder: Path) -> None:
        table = io.StringIO()
        writer = csv.DictWriter(
            table, ("version", *(self.curve[0] if self.curve else CURVE_COLUMNS)), lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows({"version": VERSION, **point} for point in self.curve)
        record = {"version": VERSION, **asdict(self)}
        record["config"] = {key: value for key, value in record["config"].items() if value is not None}
        with files.staged(folder) as staging:
            files.write(staging / "run.json", json.dumps(record, indent=2) + "\n")
            files.write(staging / "curve.csv", table.getvalue())

    @classmethod
    def read(cls, folder: Path) -> "Run | None":
        """The folder's run, if it has one."""
        path = folder / "run.json"
        if not path.is_file():
            return None
        try:
            record = dict(json.loads(path.read_bytes()))
            files.check_version(path, record.pop("version", None), VERSION)
            return cls(stored_config(record.pop("config")), **record)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error!r}") from None


def holds_progress(folder: Path) -> bool:
    """Whether a run has saved anything but its settings."""
    return any((folder / name).exists() for name in (CHECKPOINT, "policy.safetensors", "model.zip"))


def check_unless_begun(configs: Sequence[TrainConfig], folder: Path) -> None:
    """Refuse a new run, or a new sweep's grid, with a setting that has no effect. One that is in `folder` goes on."""
    if any(holds_progress(run.parent) for run in folder.rglob("run.json")):
        return
    tasks = [task for config in configs for task in Draws(ranges_of(config), partial(task_for, config)).examples()]
    refuse_without_effect([task.config for task in tasks])


def holds_other_files(folder: Path) -> bool:
    """Whether a folder with no run has anything in it that a run could overwrite or be mixed with."""
    return not (folder / "run.json").exists() and any(folder.glob("[!.]*"))


@contextlib.contextmanager
def locked(folder: Path, doing: str) -> Iterator[None]:
    """Make the folder, and keep it from other processes, which are told what this one is `doing` there."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another process is {doing} in {folder}") from None
    with lock:
        yield
