"""The keys of a sweep's TOML file, and the combinations that they stand for."""

import itertools
import math
import warnings
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Settings, checked, refuse_unknown
from v2i_gym.settings.presets import full_id
from v2i_gym.tasks.lookup import setting_names
from v2i_train.evaluation.run import Episodes
from v2i_train.evaluation.vary import MAX_SECTIONS, combinations
from v2i_train.training.config import VERSION, Seed, TrainConfig

MAX_RUNS = 5000
_AXES = {"env": "envs", "algo": "algos", "seed": "seeds", "settings": "settings", "version": "version"}


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


_ONE_OR_MORE = BeforeValidator(_listed)
_NOT_EMPTY = Field(min_length=1)


@dataclass(frozen=True, kw_only=True)
class BenchmarkConfig(Episodes):
    """The table `[benchmark]`."""

    agents: Annotated[list[str], _NOT_EMPTY, _ONE_OR_MORE] | None = None
    """The baselines beside the trained agents. By default, those of `v2i-gym benchmark`."""
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The keywords of each of those agents, by its name."""


@dataclass(frozen=True, kw_only=True)
class SweepConfig(Settings):
    """A sweep has one run for each task, entry of `settings`, combination of `vary`, algorithm and seed."""

    version: int = VERSION
    envs: Annotated[list[str], _NOT_EMPTY, _ONE_OR_MORE] = field(default_factory=lambda: [TrainConfig.env])
    algos: Annotated[list[str], _ONE_OR_MORE] = field(default_factory=lambda: [TrainConfig.algo])
    """With none, the sweep only evaluates the agents of `[benchmark]`."""
    seeds: Annotated[list[Seed], _NOT_EMPTY] = field(default_factory=lambda: [TrainConfig.seed])
    """Always a list, because a bare 5 could be read as five seeds."""
    settings: Annotated[list[dict[str, Any]], _NOT_EMPTY, _ONE_OR_MORE] = field(default_factory=lambda: [{}])
    """Keywords of `gym.make`: one table, or several to compare."""
    vary: dict[str, Any] = field(default_factory=dict)
    """Keywords of `gym.make`, each with a list of values."""
    training: dict[str, Any] = field(default_factory=dict)
    """Keys of a training configuration. A table under an algorithm's name overrides them for that algorithm."""
    benchmark: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, keys: dict[str, Any]) -> "SweepConfig":
        """Build it from a file's keys. The version is checked first, as a later format's keys would look wrong."""
        files.check_version("the sweep", keys.get("version", VERSION), VERSION)
        return cls(**keys)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "algos", [algo.lower() for algo in self.algos])
        object.__setattr__(self, "envs", [full_id(env) for env in self.envs])
        refuse_unknown(itertools.chain(self.vary, *self.settings), setting_names())
        refuse_unknown(self.benchmark, BenchmarkConfig.names())
        for name, values in self.vary.items():
            if not isinstance(values, list) or not values:
                raise InputError(f"vary.{name} must be a list of values; a fixed value goes under [settings]")
            if any(name in table for table in self.settings):
                raise InputError(f"{name} is under both [settings] and [vary]; keep one")
        axes: list[list[Any]] = [self.envs, self.settings, *self.vary.values()]
        sections = math.prod(map(len, axes))
        if not self.algos and sections > MAX_SECTIONS:
            raise InputError(f"the grid has {sections:,} benchmarks, and the limit is {MAX_SECTIONS:,}; split it")
        if not self.algos and (self.training or self.seeds != [TrainConfig.seed]):
            warnings.warn("algos = [] trains nothing, so seeds and [training] are not used", stacklevel=2)
        runs = sections * len(self.algos) * len(self.seeds)
        if runs > MAX_RUNS:
            raise InputError(f"the grid has {runs:,} runs, and the limit is {MAX_RUNS:,}; split it")
        for name in ("envs", "algos", "seeds"):
            values = getattr(self, name)
            if twice := [value for value in values if values.count(value) > 1]:
                raise InputError(f"{name} has {twice[0]!r} twice")
        for algo in self.algos:
            checked(TrainConfig, "algo", algo)
        if "recurrent-ppo" in self.algos:
            raise InputError(
                "a sweep cannot score 'recurrent-ppo', whose runs have no policy.json; use `v2i-gym train`, and "
                "benchmark the run's model.zip"
            )

    def combinations(self) -> list[dict[str, Any]]:
        """The settings of each section of a task."""
        return [table | values for table in self.settings for values in combinations(self.vary)]

    def training_keys(self, algo: str) -> dict[str, Any]:
        """Return the training configuration of an algorithm's runs, without the task and the seed."""
        tables = {name: value for name, value in self.training.items() if isinstance(value, dict)}
        algo_names = [name for name in tables if name not in ("ranges", "choices", "hyperparameters")]
        by_algo: dict[str, dict[str, Any]] = {}
        for name in algo_names:
            if name.lower() not in self.algos:
                raise InputError(f"[training.{name}] is for none of algos={self.algos}")
            if name.lower() in by_algo:
                raise InputError(f"[training.{name}] is a second table for {name.lower()!r}; keep one")
            by_algo[name.lower()] = tables[name]
        keys = {name: value for name, value in self.training.items() if name not in algo_names} | by_algo.get(algo, {})
        if "hyperparameters" in tables and isinstance(keys["hyperparameters"], dict):
            keys["hyperparameters"] = tables["hyperparameters"] | keys["hyperparameters"]
        for name in keys.keys() & _AXES:
            raise InputError(f"{name} cannot be under [training]; set {_AXES[name]} at the top of the file")
        refuse_unknown(keys, TrainConfig.names())
        return keys | {"algo": algo, "version": self.version}
