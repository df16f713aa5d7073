"""The settings of a training run."""

import json
import re
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Integer, Number, Positive, Settings
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.lookup import build, configure
from v2i_gym.tasks.task import Task
from v2i_train import toml_file

VERSION = 1
Seed = Annotated[Integer, Field(ge=0)]

# What a setting left at None becomes.
_BY_LEARNER: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 768_000, "copies": 256, "rollout_steps": 1, "noise": 0.15, "final_noise": 0.01},
    "sac": {"steps": 48_000, "copies": 16, "batch_size": 128},
    "td3": {"steps": 48_000, "copies": 16, "batch_size": 128, "noise": 0.3, "final_noise": 0.1},
}
_FOR_MLP = {
    "rollout_steps": 8,
    "batch_size": 512,
    "epochs": 4,
    "learning_rate": 1e-3,
    "noise": 0.3,
    "final_noise": 0.05,
}
_ONLY_FOR = {
    "entropy": {"sac"},
    "noise": {"ppo", "td3"},
    "final_noise": {"ppo", "td3"},
    "rollout_steps": {"ppo"},
    "epochs": {"ppo"},
    "shared_traffic": {"ppo"},
    "width": {"set"},
}


@dataclass(frozen=True, kw_only=True)
class TrainConfig(Settings):
    """The keys of a training configuration. Where the default is None, it follows from the algorithm and the task."""

    version: int = VERSION
    """Of this format."""
    env: str = "V2I/Highway-v0"
    settings: dict[str, Any] = field(default_factory=dict)
    """Keywords of `gym.make`. The reward is `log_latency` unless they say otherwise."""
    algo: Literal["ppo", "sac", "td3"] = "ppo"
    policy: Literal["set", "mlp"] = "set"
    """The permutation-equivariant network or, for PPO, SB3's stock MLP."""
    seed: Seed = 0
    steps: Count | None = None
    """Over all copies; rounded up to whole rollouts."""
    copies: Count | None = None
    width: Annotated[Integer, Field(ge=2, le=4096)] = 32
    """Of the set network's layers."""
    gamma: Annotated[Number, Field(ge=0, le=1)] | None = None
    """0, as an action affects only its own step; but 1 − 1/n where it sets the bandwidth for n steps."""
    learning_rate: Positive | None = None
    """At the start. It falls by an equal step after each round."""
    batch_size: Annotated[Integer, Field(ge=2)] | None = None
    """For PPO, by default the whole rollout."""
    noise: Positive | None = None
    """PPO's and TD3's exploration at the start: a standard deviation, in the action's units. SAC learns its own."""
    final_noise: Positive | None = None
    """The noise falls towards this, by an equal factor after each round."""
    entropy: Positive = 3e-4
    """SAC's entropy coefficient."""
    rollout_steps: Count | None = None
    """Steps of each copy between PPO's updates."""
    epochs: Count | None = None
    """PPO's passes over a rollout."""
    shared_traffic: Count = 8
    """For PPO, so many copies meet the same traffic, and their mean advantage is the baseline. 1 turns it off."""
    checkpoints: Count = 20
    """The run has so many rounds. Each ends with a validation and a checkpoint."""
    validation_episodes: Count = 32

    def __new__(cls, /, *_: Any, **given: Any) -> Any:
        # Before the keys, as a later version may have keys that this one does not know.
        files.check_version("the configuration", given.get("version", VERSION), VERSION)
        return super().__new__(cls, **given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.policy == "mlp" and self.algo != "ppo":
            raise InputError(f"policy='mlp' is for algo='ppo'; {self.algo!r} needs policy='set'")
        if self.algo == "ppo" and self.copies and self.copies % self.shared_traffic:
            raise InputError(f"copies={self.copies} must be a multiple of shared_traffic={self.shared_traffic}")
        if self.algo == "ppo" and self.copies == 1 and (self.rollout_steps or 1) == 1:
            raise InputError("copies=1 needs rollout_steps of at least 2: PPO cannot learn from one step at a time")
        for key, users in _ONLY_FOR.items():
            if not users & {self.algo, self.policy} and getattr(self, key) != getattr(TrainConfig, key):
                warnings.warn(f"{key} has no effect with algo={self.algo!r} and policy={self.policy!r}", stacklevel=1)

    @property
    def name(self) -> str:
        """Such as `highway-ppo`."""
        task = re.sub(r".*[/:]|-v\d+$", "", self.env).lower()
        return f"{task}-{self.algo}-mlp" if self.policy == "mlp" else f"{task}-{self.algo}"

    def task_config(self) -> TaskConfig:
        """Reading a run never calls this, as it may import what the settings name."""
        keywords = settings_of(self.env, self.settings)
        config = configure({"per_vehicle_info": False} | keywords)
        return config if "reward" in keywords else replace(config, reward=config.REWARDS[-1])

    def task(self) -> Task:
        return build(self.task_config())

    def resolved(self) -> "TrainConfig":
        """With every default filled in, as a run stores it."""
        task = self.task_config()
        # The discount and PPO's rollouts must span the steps on which an action has an effect.
        lasting, reach = task.horizon_steps is not None, task.horizon_steps or 1
        defaults: dict[str, Any] = {"gamma": 1 - 1 / reach, "learning_rate": 1e-2} | _BY_LEARNER[self.algo]
        if self.algo == "ppo":
            defaults |= {"epochs": 1} | (_FOR_MLP if self.policy == "mlp" else {})
            defaults |= {"copies": 32, "rollout_steps": reach, "final_noise": 0.02} if lasting else {}
            defaults.setdefault(
                "batch_size", (self.copies or defaults["copies"]) * (self.rollout_steps or defaults["rollout_steps"])
            )
        settings = plain({"reward": task.reward} | self.settings)
        try:
            json.dumps(settings)
        except TypeError:
            raise InputError(
                "a run stores its settings, so its trace and its gain_map must be files, not tables in memory"
            ) from None
        return replace(
            self, settings=settings, **{key: defaults[key] for key in defaults if getattr(self, key) is None}
        )


def read(path: Path) -> dict[str, Any]:
    """The keys of a TOML configuration, checked."""
    keys = toml_file.read(path)
    try:
        TrainConfig(**keys).resolved()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return keys


def differences(one: TrainConfig, other: TrainConfig) -> str:
    """The keys in which two configurations differ, with both values."""
    first, second = asdict(one), asdict(other)
    return ", ".join(f"{key}={first[key]!r} against {second[key]!r}" for key in first if first[key] != second[key])
