"""The settings of a training run."""

import hashlib
import json
import math
import re
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from v2i_agents import recipes
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Integer, Number, Positive, Settings
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import PRESETS, settings_of
from v2i_gym.tasks.latency_config import LatencyConfig
from v2i_gym.tasks.lookup import build, configure
from v2i_gym.tasks.task import Task
from v2i_train import toml_file
from v2i_train.training import hyperparameters
from v2i_train.training.hyperparameters import ON_POLICY
from v2i_train.training.ranges import Ranges

# Version 2 has no stock policy or [hyperparameters]. In version 1, which has no ranges or choices either, PPO's default
# policy is "set".
VERSION = 3
MODEL_INFORMED_POLICIES = ("link", "local")
SHARED_TRAFFIC = 8  # A run stores this even where it has no effect.
_POLICIES = {
    "ppo": ("link", "local", "set", "mlp", "stock"),
    "sac": ("set", "stock"),
    "td3": ("set",),
    "dqn": ("stock", "mlp"),
    "recurrent-ppo": ("stock",),
}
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
    "rollout_steps": {"ppo", "stock ppo", "stock recurrent-ppo"},
    "epochs": {"ppo", "stock ppo", "stock recurrent-ppo"},
    "shared_traffic": {"ppo"},
    "width": {"set", *MODEL_INFORMED_POLICIES},
}


@dataclass(frozen=True, kw_only=True)
class TrainConfig(Settings):
    """The keys of a training configuration. Where the default is None, it follows from the algorithm and the task."""

    version: int = field(default=VERSION, compare=False)
    """The version of this format. It picks the defaults and the validation measure, and is ignored in comparisons."""
    env: str = "V2I/Highway-v0"
    settings: dict[str, Any] = field(default_factory=dict)
    """Keywords of `gym.make`. The reward is `log_latency`, or on the queues `dropped`, unless they say otherwise."""
    ranges: dict[str, Any] = field(default_factory=dict)
    """Domain randomisation: keywords of `gym.make`, each with the two ends of a range that training draws from."""
    choices: dict[str, Any] = field(default_factory=dict)
    """The same with a list of values, or under any other name a list of tables of keywords that belong together."""
    algo: Literal["ppo", "sac", "td3", "dqn", "recurrent-ppo"] = "ppo"
    policy: Literal["link", "local", "set", "mlp", "stock"] | None = None
    """`link` is model-informed: its inputs are physical quantities, such as each vehicle's SNR. `local` is its
    decentralised form, in which each base station sees only its own vehicles. `set` is a Deep Sets network on the raw
    observation, and `mlp` is SB3's own network. All four learn with shared traffic and scheduled noise. `stock` is
    SB3's algorithm and network, unmodified; where actions are discrete it is the only policy, and `mlp` stands for it.
    """
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    """For `stock`: keywords of the constructor of SB3's algorithm."""
    seed: Seed = 0
    steps: Count | None = None
    """The environment steps of the run, summed over the parallel environments and rounded up to whole rollouts."""
    copies: Count | None = None
    """The number of parallel environments."""
    width: Annotated[Integer, Field(ge=2, le=4096)] = 32
    """The size of the hidden layers, for every policy but `mlp` and `stock`."""
    gamma: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The discount. It is 0 where an action affects only its own step, and for `link`'s choice of a bandwidth."""
    learning_rate: Positive | None = None
    """The peak of the learning rate, which decays to nearly 0."""
    batch_size: Annotated[Integer, Field(ge=2)] | None = None
    """The steps in a minibatch. For PPO it is at most the whole rollout."""
    noise: Positive | None = None
    """PPO's and TD3's exploration at the start: a standard deviation, in the action's units. SAC learns its own."""
    final_noise: Positive | None = None
    """The noise falls geometrically towards this."""
    entropy: Positive = 3e-4
    """SAC's entropy coefficient."""
    rollout_steps: Count | None = None
    """Steps of each environment between PPO's updates."""
    epochs: Count | None = None
    """PPO's passes over a rollout."""
    shared_traffic: Count | None = None
    """For PPO, the size of a group of environments with common random numbers, that is, with the same traffic.

    A group's mean advantage is the baseline. 1 turns this off.
    """
    checkpoints: Count = 20
    """The number of rounds in the run. Each ends with a validation and a checkpoint."""
    validation_episodes: Count | None = None
    """The episodes that score each round."""

    def __new__(cls, /, *_: Any, **given: Any) -> Any:
        # Before the keys, as a later version may have keys that this one does not know.
        files.check_version("the configuration", given.get("version", VERSION), VERSION)
        return super().__new__(cls, **given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.policy not in (None, *_POLICIES[self.algo]):
            algos = " or ".join(repr(algo) for algo, policies in _POLICIES.items() if self.policy in policies)
            needed = _POLICIES[self.algo][0]
            raise InputError(f"policy={self.policy!r} is for algo={algos}; {self.algo!r} needs policy={needed!r}")
        if (self.ranges or self.choices) and (
            self.algo != "ppo" or self.policy not in (None, *MODEL_INFORMED_POLICIES)
        ):
            raise InputError(
                "[ranges] and [choices] need algo='ppo' and policy='link', whose inputs include the settings"
            )
        if self.policy in MODEL_INFORMED_POLICIES and (self.shared_traffic or 2) % 2:
            raise InputError(f"policy={self.policy!r} explores in antithetic pairs, so shared_traffic must be even")
        if self.algo == "ppo" and self.copies and self.copies % (self.shared_traffic or 1):
            raise InputError(f"copies={self.copies} must be a multiple of shared_traffic={self.shared_traffic}")
        if self.algo in ON_POLICY and self.copies == 1 and self.rollout_steps == 1:
            raise InputError("copies=1 needs rollout_steps of at least 2: PPO cannot learn from one step at a time")
        idle, learner = dict(vars(TrainConfig)), {f"stock {self.algo}"}
        if self.policy != "stock":
            idle["shared_traffic"], learner = self.shared_traffic and SHARED_TRAFFIC, {self.algo, self.policy or ""}
        for key, users in _ONLY_FOR.items():
            if self.policy and not users & learner and getattr(self, key) != idle[key]:
                warnings.warn(f"{key} has no effect with algo={self.algo!r} and policy={self.policy!r}", stacklevel=1)

    @property
    def name(self) -> str:
        """Such as `highway-ppo`."""
        task = re.sub(r".*[/:]|-v\d+$", "", self.env).lower()
        only_stock = self.policy == "stock" and self._default_policy(self.task_config()) == "stock"
        usual = only_stock or self.policy in ("link", "set")
        return f"{task}-{self.algo}" if usual else f"{task}-{self.algo}-{self.policy}"

    @property
    def steps_per_rollout(self) -> int:
        """The environment steps between updates, of a resolved configuration."""
        each = self.rollout_steps if self.algo in ON_POLICY else self.hyperparameters.get("train_freq", 1)
        assert self.copies is not None
        assert each is not None
        return self.copies * each

    @property
    def total_steps(self) -> int:
        """`steps`, rounded up to whole rollouts."""
        assert self.steps is not None
        return math.ceil(self.steps / self.steps_per_rollout) * self.steps_per_rollout

    def task_config(self, drawn: dict[str, Any] | None = None) -> TaskConfig:
        """The task's configuration, with any `drawn` settings. It may import a user's module."""
        keywords = settings_of(self.env, self.settings | (drawn or {}))
        config = configure({"per_vehicle_info": False} | keywords)
        if isinstance(config, LatencyConfig) and "optimum_in_info" not in keywords:
            config = replace(config, optimum_in_info=False)  # No learner reads it, and validation gets it anyway.
        return config if "reward" in keywords else replace(config, reward=config.REWARDS[-1])

    def task(self, drawn: dict[str, Any] | None = None) -> Task:
        return build(self.task_config(drawn))

    def varied(self) -> Ranges:
        """The settings that domain randomisation varies."""
        return Ranges(self.ranges, self.choices, type(self.task_config()))

    def digests(self) -> dict[str, str]:
        """The SHA-256 of every file that the run can read, and of the registration of a user's own task."""
        # A table in memory is stored whole, and its digest follows the version of pandas.
        config = self.task_config()
        digests = {name: digest for name, digest in config.digests().items() if isinstance(getattr(config, name), str)}
        for table in self.varied().chosen():
            for name in table.keys() & {"trace", "gain_map"}:
                if digest := self.task_config(table).digests().get(name):
                    digests[f"{name} {table[name]}"] = digest
        if self.env.rpartition(":")[2] not in PRESETS:
            registered = json.dumps(plain(settings_of(self.env, {})), sort_keys=True, default=repr)
            digests[f"registration of {self.env}"] = hashlib.sha256(registered.encode()).hexdigest()
        return digests

    def resolved(self) -> "TrainConfig":
        """The configuration with every default filled in, as a run stores it."""
        task = self.task_config()
        policy = self.policy or self._default_policy(task)
        discrete = recipes.has_discrete_actions(task)
        if policy == "mlp" and discrete:
            policy = "stock"
        if self.algo == "dqn" and not discrete:
            raise InputError(f"algo='dqn' needs a Discrete action, and that of {self.env} is continuous")
        if self.algo in ("sac", "td3") and discrete:
            raise InputError(f"algo={self.algo!r} needs a continuous action, and that of {self.env} is discrete")
        if self.hyperparameters and policy != "stock":
            raise InputError(f"[hyperparameters] is for policy='stock', and this run has policy={policy!r}")
        if policy not in recipes.policies(task):
            others = " or ".join(map(repr, recipes.policies(task)))
            asked = f"policy={policy!r}" if self.algo == "ppo" else f"algo={self.algo!r}"
            raise InputError(f"{asked} cannot learn a {task.KIND} task; use algo='ppo' with policy={others}")
        filled = hyperparameters.resolve(self, task) if policy == "stock" else self._defaults(task, policy)
        self.varied()
        tables = plain(
            {"settings": {"reward": task.reward} | self.settings, "ranges": self.ranges, "choices": self.choices}
        )
        try:
            json.dumps(tables)
        except TypeError:
            raise InputError(
                "a run stores its settings, so a trace or gain_map must be a file, not a table in memory"
            ) from None
        episodes = self.validation_episodes or recipes.validation_episodes(task)
        return replace(self, policy=policy, validation_episodes=episodes, **tables, **filled)

    def _defaults(self, task: TaskConfig, policy: str) -> dict[str, Any]:
        """The keys that are None, filled in for any policy but `stock`."""
        model_informed = policy in MODEL_INFORMED_POLICIES
        defaults = recipes.defaults(task) if model_informed else self._sb3_defaults(task, policy)
        defaults = {"shared_traffic": SHARED_TRAFFIC} | ({"epochs": 1} if self.algo == "ppo" else {}) | defaults
        if self.algo == "ppo":
            defaults["copies"] += -defaults["copies"] % (self.shared_traffic or 1)  # Up to whole groups.
            rollout = (self.copies or defaults["copies"]) * (self.rollout_steps or defaults["rollout_steps"])
            defaults.setdefault("batch_size", rollout)
            if model_informed:
                defaults["batch_size"] = min(defaults["batch_size"], rollout)
        return {key: defaults[key] for key in defaults if getattr(self, key) is None}

    def _default_policy(self, task: TaskConfig) -> Any:
        offered = recipes.policies(task)
        if offered == ("stock",) or "set" not in _POLICIES[self.algo]:
            return "stock"
        prefers_set = self.version == 1 or (self.shared_traffic or 2) % 2
        if self.algo != "ppo" or (prefers_set and "set" in offered and not (self.ranges or self.choices)):
            return "set"
        return offered[0]

    def _sb3_defaults(self, task: TaskConfig, policy: str) -> dict[str, Any]:
        """The defaults of the Deep Sets policies and the MLP."""
        # The discount and PPO's rollouts must span the steps on which an action has an effect.
        horizon = task.horizon_steps or 1
        defaults: dict[str, Any] = {"gamma": 1 - 1 / horizon, "learning_rate": 1e-2} | _BY_LEARNER[self.algo]
        if policy == "mlp":
            defaults |= _FOR_MLP
        if self.algo == "ppo" and task.horizon_steps is not None:
            defaults |= {"copies": 32, "rollout_steps": horizon, "final_noise": 0.02}
        return defaults


def read(path: Path) -> dict[str, Any]:
    """The keys of a TOML configuration. They are checked once any overrides are merged in."""
    return with_version(toml_file.read(path))


def with_version(keys: dict[str, Any]) -> dict[str, Any]:
    """A file that states no version has the first."""
    return {"version": 1} | keys


def differences(one: TrainConfig, other: TrainConfig) -> str:
    """The keys in which two configurations differ, with both values."""
    first, second = asdict(one), asdict(other)
    return ", ".join(
        f"{key}={first[key]!r} against {second[key]!r}"
        for key in first
        if key != "version" and first[key] != second[key]
    )
