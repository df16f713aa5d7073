"""The keys of a training run. `v2i_train.learners` says what they select, and `resolve.py` fills them in."""

from dataclasses import asdict, dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Integer, Number, Positive, Settings
from v2i_gym.settings.presets import full_id
from v2i_train.learners import LEARNERS, MODEL_INFORMED_POLICIES, learner_of
from v2i_train.training.hyperparameters import ON_POLICY

VERSION = 4  # `migrate.py` says how the earlier ones differ.
Seed = Annotated[Integer, Field(ge=0)]


@dataclass(frozen=True, kw_only=True)
class TrainConfig(Settings):
    """The keys of a training configuration. Where the default is None, it follows from the algorithm and the task."""

    version: int = field(default=VERSION, compare=False)
    """The version of this format. It picks the defaults."""
    env: str = "V2I/Highway-v0"
    """The task."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Keywords of `gym.make`. A file's path counts from the working directory.

    The default reward is `log_latency`, or on Queues and the scheduling tasks `dropped`.
    """
    ranges: dict[str, Any] = field(default_factory=dict)
    """Keywords of `gym.make`, each with the two ends of a range that domain randomisation draws from."""
    choices: dict[str, Any] = field(default_factory=dict)
    """The same with a list of values, or under any other name a list of tables of keywords that belong together."""
    algo: Literal["ppo", "sac", "td3", "dqn", "recurrent-ppo"] = "ppo"
    """`ppo`, `sac`, `td3`, `dqn` or `recurrent-ppo`, in upper or lower case."""
    policy: Literal["link", "local", "set", "mlp", "stock"] | None = None
    """`link` or `local` for the model-informed learner, `set` for Deep Sets, or `stock` (also `mlp`) for SB3's MLP."""
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    """Keywords of the constructor of SB3's algorithm, for the policies `set` and `stock`."""
    seed: Seed = 0
    """On one machine and set of packages, one seed gives the same weights."""
    steps: Count | None = None
    """The environment steps of the run, summed over the parallel environments and rounded up to whole rollouts."""
    copies: Count | None = None
    """The number of parallel environments."""
    width: Annotated[Integer, Field(ge=2, le=4096)] | None = None
    """The size of the hidden layers, for every policy but `stock`."""
    gamma: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The discount. It is 0 where an action affects only its own step, and for `link`'s choice of a bandwidth."""
    learning_rate: Positive | None = None
    """The peak of the learning rate, which decays to nearly 0."""
    batch_size: Annotated[Integer, Field(ge=2)] | None = None
    """The steps in a minibatch. For PPO it is at most the whole rollout."""
    noise: Positive | None = None
    """The standard deviation of the model-informed learner's and TD3's exploration noise, in the action's units.

    On the scheduling tasks it is the temperature of the softmax over the choices, in packets.
    """
    final_noise: Positive | None = None
    """The model-informed learner's noise falls geometrically towards this. TD3's stays as it is."""
    entropy: Positive | None = None
    """The entropy coefficient of SAC with `set`. A run stores it as `ent_coef` in `hyperparameters`."""
    rollout_steps: Count | None = None
    """Steps of each environment between PPO's updates."""
    epochs: Count | None = None
    """PPO's passes over a rollout."""
    shared_traffic: Count | None = None
    """For the model-informed learner, the size of a group of environments with the same traffic.

    It must be even. A group's mean advantage is the baseline.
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
        object.__setattr__(self, "env", full_id(self.env))
        for name in ("algo", "policy"):
            value = getattr(self, name)
            if isinstance(value, str):  # Papers and SB3 write "PPO" and "MLP".
                object.__setattr__(self, name, value.lower())
        super().__post_init__()
        if self.policy and not learner_of(self.algo, self.policy):
            policy = "stock" if self.policy == "mlp" else self.policy
            algos = " or ".join(repr(row.algo) for row in LEARNERS if row.policy == policy)
            needed = next(row.policy for row in LEARNERS if row.algo == self.algo)
            raise InputError(f"policy={self.policy!r} is for algo={algos}; {self.algo!r} needs policy={needed!r}")
        if (self.ranges or self.choices) and (
            self.algo != "ppo" or self.policy not in (None, *MODEL_INFORMED_POLICIES)
        ):
            raise InputError(
                "[ranges] and [choices] need algo='ppo' and policy='link', whose inputs include the settings"
            )
        if self.policy in MODEL_INFORMED_POLICIES and self.shared_traffic:
            if self.shared_traffic % 2:
                raise InputError(
                    f"policy={self.policy!r} explores in antithetic pairs, so shared_traffic must be even; "
                    "for a learner that shares no traffic, use policy='set' or policy='stock'"
                )
            if self.copies and self.copies % self.shared_traffic:
                raise InputError(f"copies={self.copies} must be a multiple of shared_traffic={self.shared_traffic}")
        if self.algo in ON_POLICY and self.copies == 1 and self.rollout_steps == 1:
            raise InputError("copies=1 needs rollout_steps of at least 2: PPO cannot learn from one step at a time")


def differences(one: TrainConfig, other: TrainConfig) -> str:
    """The keys in which two configurations differ, with both values."""
    first, second = asdict(one), asdict(other)
    return ", ".join(
        f"{key}={first[key]!r} against {second[key]!r}"
        for key in first
        if key != "version" and first[key] != second[key]
    )
