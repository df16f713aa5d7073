"""The table of learners: the `algo` and `policy` that select each, its tasks, its keys and its defaults."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from v2i_gym.settings.config import TaskConfig

Defaults = dict[str, Any]
MODEL_INFORMED_POLICIES = ("link", "local")
OPTIONAL_KEYS = ("width", "noise", "final_noise", "entropy", "rollout_steps", "epochs", "shared_traffic")


@dataclass(frozen=True, kw_only=True)
class FamilyLearners:
    """What a family of tasks says of its learners. `v2i_train.families` has one for each."""

    policies: Callable[[Any], tuple[str, ...]] = lambda task: ()
    """For a configuration, those of "link", "local" and "set" that have a network for it."""
    model_informed: Callable[[Any], Defaults] = lambda task: {}
    """For a configuration, the defaults of the model-informed learner."""
    check_model_informed: Callable[[Any, set[str]], None] = lambda task, varied: None
    """For a configuration and the settings that domain randomisation varies: refuses what that learner cannot do."""
    stock_ppo: Defaults = field(default_factory=dict)
    """The hyperparameters in which stock PPO's defaults differ from those of the other families."""
    validation_episodes: int = 32


class LearnerSpec(NamedTuple):
    """A row of the table."""

    name: str
    """For people."""
    algo: str
    policy: Literal["link", "local", "set", "stock"]
    actions: tuple[str, ...] | None
    """Which actions it learns on any task, "continuous" or "discrete". None if it needs a network for the family."""
    keys: tuple[str, ...]
    """Those of `OPTIONAL_KEYS` that have an effect."""
    defaults: Callable[[TaskConfig, FamilyLearners], Defaults]
    """What the keys that are left out become on a task."""

    @property
    def is_sb3(self) -> bool:
        """Whether an unmodified algorithm of Stable-Baselines3 (SB3) trains it, and not our model-informed learner."""
        return self.policy not in MODEL_INFORMED_POLICIES

    def can_learn(self, task: TaskConfig, family: FamilyLearners) -> bool:
        if self.actions is None:
            return self.policy in family.policies(task)
        return ("discrete" if task.has_discrete_actions else "continuous") in self.actions


def _model_informed(task: TaskConfig, family: FamilyLearners) -> Defaults:
    return {"width": 32, "shared_traffic": 8} | family.model_informed(task)


def _deep_sets(
    steps: int, copies: int, table: Defaults, **keys: Any
) -> Callable[[TaskConfig, FamilyLearners], Defaults]:
    stock = _stock(steps, copies, table)
    return lambda task, family: stock(task, family) | {"width": 32} | keys


def _deep_sets_ppo(task: TaskConfig, family: FamilyLearners) -> Defaults:
    """A rollout spans the effect of an action, and serves one gradient step."""
    copies, n_steps = (256, 1) if task.horizon_steps is None else (32, task.horizon_steps)
    table = {"learning_rate": 1e-2, "n_steps": n_steps, "batch_size": copies * n_steps, "n_epochs": 1}
    return _deep_sets(768_000, copies, table | {"gae_lambda": 0.8})(task, family)


def _stock(
    steps: int, copies: int, table: Defaults, is_ppo: bool = False
) -> Callable[[TaskConfig, FamilyLearners], Defaults]:
    """`table` has the keywords that differ from SB3's defaults."""

    def defaults(task: TaskConfig, family: FamilyLearners) -> Defaults:
        hyperparameters = table | {"gamma": task.discount}
        if is_ppo:
            hyperparameters |= family.stock_ppo
        return {"steps": steps, "copies": copies, "hyperparameters": hyperparameters}

    return defaults


_SET_OFF_POLICY = {"learning_rate": 1e-2, "batch_size": 128, "buffer_size": 20_000, "learning_starts": 0}
_PPO = {"learning_rate": 1e-3, "n_steps": 32, "batch_size": 512, "n_epochs": 4}
_SAC = {"learning_rate": 1e-3, "batch_size": 256, "buffer_size": 20_000, "train_freq": 1}
_DQN = {
    "learning_rate": 2e-3,
    "batch_size": 512,
    "buffer_size": 200_000,
    "train_freq": 1,
    "target_update_interval": 3200,
    "exploration_fraction": 0.2,
    "exploration_final_eps": 0.02,
}
_ROLLOUTS = ("rollout_steps", "epochs")
_MODEL_INFORMED_KEYS = (*_ROLLOUTS, "noise", "final_noise", "shared_traffic", "width")

# Without a `policy`, a run gets the first row that has its `algo` and can learn its task.
LEARNERS = (
    LearnerSpec(
        name="our model-informed learner (a policy gradient with a group baseline, on physical inputs)",
        algo="ppo",
        policy="link",
        actions=None,
        keys=_MODEL_INFORMED_KEYS,
        defaults=_model_informed,
    ),
    LearnerSpec(
        name="the decentralised form of our model-informed learner",
        algo="ppo",
        policy="local",
        actions=None,
        keys=_MODEL_INFORMED_KEYS,
        defaults=_model_informed,
    ),
    LearnerSpec(
        name="PPO from Stable-Baselines3, with our Deep Sets network",
        algo="ppo",
        policy="set",
        actions=None,
        keys=(*_ROLLOUTS, "width"),
        defaults=_deep_sets_ppo,
    ),
    LearnerSpec(
        name="SAC from Stable-Baselines3, with our Deep Sets network",
        algo="sac",
        policy="set",
        actions=None,
        keys=("width", "entropy"),
        defaults=_deep_sets(48_000, 16, _SET_OFF_POLICY | {"ent_coef": 3e-4}),
    ),
    LearnerSpec(
        name="TD3 from Stable-Baselines3, with our Deep Sets network",
        algo="td3",
        policy="set",
        actions=None,
        keys=("width", "noise"),
        defaults=_deep_sets(48_000, 16, _SET_OFF_POLICY, noise=0.3),
    ),
    LearnerSpec(
        name="stock PPO from Stable-Baselines3",
        algo="ppo",
        policy="stock",
        actions=("continuous", "discrete"),
        keys=_ROLLOUTS,
        defaults=_stock(2_048_000, 64, _PPO, is_ppo=True),
    ),
    LearnerSpec(
        name="stock SAC from Stable-Baselines3",
        algo="sac",
        policy="stock",
        actions=("continuous",),
        keys=(),
        defaults=_stock(96_000, 16, _SAC),
    ),
    LearnerSpec(
        name="stock DQN from Stable-Baselines3",
        algo="dqn",
        policy="stock",
        actions=("discrete",),
        keys=(),
        defaults=_stock(1_024_000, 64, _DQN),
    ),
    LearnerSpec(
        name="stock RecurrentPPO from sb3-contrib",
        algo="recurrent-ppo",
        policy="stock",
        actions=("continuous", "discrete"),
        keys=_ROLLOUTS,
        defaults=_stock(512_000, 64, _PPO | {"policy_kwargs": {"lstm_hidden_size": 64}}, is_ppo=True),
    ),
)


def learner_of(algo: str, policy: str | None) -> LearnerSpec | None:
    """The row that this pair selects, if any. "mlp" is another name for "stock"."""
    policy = "stock" if policy == "mlp" else policy
    return next((row for row in LEARNERS if (row.algo, row.policy) == (algo, policy)), None)
