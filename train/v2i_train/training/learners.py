"""The table of learners: the `algo` and `policy` that select each, its tasks, its keys and its defaults."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.cell.config import CellConfig

Defaults = dict[str, Any]
SHARED_TRAFFIC = 8  # Every run of our own learners stores this, even where it has no effect.
OPTIONAL_KEYS = ("width", "noise", "final_noise", "entropy", "rollout_steps", "epochs", "shared_traffic")


class LearnerSpec(NamedTuple):
    """A row of the table."""

    name: str
    """For people."""
    algo: str
    policy: Literal["link", "local", "set", "mlp", "stock"]
    tasks: tuple[str, ...]
    """The families that it can learn if their actions are continuous, "continuous" for all such, and "discrete"."""
    keys: tuple[str, ...]
    """Those of `OPTIONAL_KEYS` that have an effect."""
    defaults: Callable[[TaskConfig], Defaults]
    """What the keys that are left out become on a task."""
    module: Literal["policy_gradient", "sb3_learner", "stock_learner"]
    """Where its training loop is."""

    def can_learn(self, task: TaskConfig) -> bool:
        wanted = {"discrete"} if has_discrete_actions(task) else {task.KIND, "continuous"}
        return not wanted.isdisjoint(self.tasks)


def has_discrete_actions(task: TaskConfig) -> bool:
    """Whether the task's actions are `DiscreteActions`. It is not built to find out, as that may read a long trace."""
    return task.KIND == "handover" or (isinstance(task, CellConfig) and task.power_levels is not None)


def _discount(task: TaskConfig) -> float:
    """It spans the steps on which an action has an effect."""
    return 0.98 if task.KIND == "handover" else 1 - 1 / (task.horizon_steps or 1)


def _model_informed(task: TaskConfig) -> Defaults:
    if task.KIND == "queues":
        sizes = {"steps": 2_048_000, "copies": 256, "shared_traffic": 2, "rollout_steps": 16, "batch_size": 1024}
        return sizes | {"epochs": 1, "gamma": 0.98, "learning_rate": 3e-3, "noise": 1.2, "final_noise": 0.08}
    bandit = {"gamma": 0.0, "rollout_steps": 1, "epochs": 1}
    if isinstance(task, CellConfig) and not (task.couples_vehicles or task.block_fading):
        return bandit | {"steps": 102_400, "copies": 128, "learning_rate": 5e-3, "noise": 0.15, "final_noise": 0.001}
    return bandit | {"steps": 768_000, "copies": 256, "learning_rate": 1e-2, "noise": 0.3, "final_noise": 0.005}


def _our_ppo(**changes: Any) -> Callable[[TaskConfig], Defaults]:
    def defaults(task: TaskConfig) -> Defaults:
        found = {"steps": 768_000, "copies": 256, "rollout_steps": 1, "epochs": 1, "gamma": _discount(task)}
        found |= {"learning_rate": 1e-2, "noise": 0.15, "final_noise": 0.01} | changes
        if task.horizon_steps is None:
            return found
        return found | {"copies": 32, "rollout_steps": task.horizon_steps, "final_noise": 0.02}

    return defaults


def _our_off_policy(**changes: Any) -> Callable[[TaskConfig], Defaults]:
    sizes = {"steps": 48_000, "copies": 16, "batch_size": 128}
    return lambda task: sizes | {"gamma": _discount(task), "learning_rate": 1e-2} | changes


def _stock(
    steps: int, copies: int, table: Defaults, on_handover: Defaults | None = None
) -> Callable[[TaskConfig], Defaults]:
    """`table` has the keywords that differ from SB3's defaults."""

    def defaults(task: TaskConfig) -> Defaults:
        changes = on_handover if on_handover and task.KIND == "handover" else {}
        return {"steps": steps, "copies": copies, "hyperparameters": table | {"gamma": _discount(task)} | changes}

    return defaults


_MLP = {"rollout_steps": 8, "batch_size": 512, "epochs": 4, "learning_rate": 1e-3, "noise": 0.3, "final_noise": 0.05}
_PPO = {"learning_rate": 1e-3, "n_steps": 32, "batch_size": 512, "n_epochs": 4}
_PPO_ON_HANDOVER = {"learning_rate": 2e-3, "n_steps": 128, "batch_size": 1024, "ent_coef": 0.02}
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
_OUR_PPO_KEYS = (*_ROLLOUTS, "noise", "final_noise", "shared_traffic")

# Without a `policy`, a run gets the first row that has its `algo` and can learn its task.
LEARNERS = (
    LearnerSpec(
        name="our model-informed learner (a policy gradient with a group baseline, on physical inputs)",
        algo="ppo",
        policy="link",
        tasks=("cell", "corridor", "queues"),
        keys=(*_OUR_PPO_KEYS, "width"),
        defaults=_model_informed,
        module="policy_gradient",
    ),
    LearnerSpec(
        name="the decentralised form of our model-informed learner",
        algo="ppo",
        policy="local",
        tasks=("corridor",),
        keys=(*_OUR_PPO_KEYS, "width"),
        defaults=_model_informed,
        module="policy_gradient",
    ),
    LearnerSpec(
        name="PPO with a Deep Sets network and our group baseline",
        algo="ppo",
        policy="set",
        tasks=("cell",),
        keys=(*_OUR_PPO_KEYS, "width"),
        defaults=_our_ppo(),
        module="sb3_learner",
    ),
    LearnerSpec(
        name="PPO with an MLP and our group baseline",
        algo="ppo",
        policy="mlp",
        tasks=("continuous",),
        keys=_OUR_PPO_KEYS,
        defaults=_our_ppo(**_MLP),
        module="sb3_learner",
    ),
    LearnerSpec(
        name="SAC with a Deep Sets network",
        algo="sac",
        policy="set",
        tasks=("cell",),
        keys=("width", "entropy"),
        defaults=_our_off_policy(),
        module="sb3_learner",
    ),
    LearnerSpec(
        name="TD3 with a Deep Sets network",
        algo="td3",
        policy="set",
        tasks=("cell",),
        keys=("width", "noise", "final_noise"),
        defaults=_our_off_policy(noise=0.3, final_noise=0.1),
        module="sb3_learner",
    ),
    LearnerSpec(
        name="stock PPO from Stable-Baselines3",
        algo="ppo",
        policy="stock",
        tasks=("continuous", "discrete"),
        keys=_ROLLOUTS,
        defaults=_stock(2_048_000, 64, _PPO, _PPO_ON_HANDOVER),
        module="stock_learner",
    ),
    LearnerSpec(
        name="stock SAC from Stable-Baselines3",
        algo="sac",
        policy="stock",
        tasks=("continuous",),
        keys=(),
        defaults=_stock(96_000, 16, _SAC),
        module="stock_learner",
    ),
    LearnerSpec(
        name="stock DQN from Stable-Baselines3",
        algo="dqn",
        policy="stock",
        tasks=("discrete",),
        keys=(),
        defaults=_stock(1_024_000, 64, _DQN),
        module="stock_learner",
    ),
    LearnerSpec(
        name="stock RecurrentPPO from sb3-contrib",
        algo="recurrent-ppo",
        policy="stock",
        tasks=("continuous", "discrete"),
        keys=_ROLLOUTS,
        defaults=_stock(512_000, 64, _PPO | {"policy_kwargs": {"lstm_hidden_size": 64}}, _PPO_ON_HANDOVER),
        module="stock_learner",
    ),
)
MODEL_INFORMED_POLICIES = tuple(row.policy for row in LEARNERS if row.module == "policy_gradient")


def learner_of(algo: str, policy: str | None) -> LearnerSpec | None:
    """The row that this pair selects, if any."""
    return next((row for row in LEARNERS if (row.algo, row.policy) == (algo, policy)), None)
