"""What opens the configurations and runs of earlier versions.

| Version | What it added to a configuration and to `run.json` |
|---|---|
| 2 | `ranges`, `choices` and the model-informed policies; `digests` and `resumed_with` |
| 3 | `policy="stock"` and `hyperparameters` |
| 4 | SB3's unmodified algorithms for the policies "set" and "mlp". `run.json` leaves out the keys that are not used |
"""

from dataclasses import replace
from typing import Any

from v2i_gym.settings.config import TaskConfig
from v2i_train.families import learners_of
from v2i_train.training.config import TrainConfig


def migrate(config: TrainConfig, task: TaskConfig) -> TrainConfig:
    """Write out the defaults of the configuration's version, so that it still describes the runs that it began."""
    if config.version >= 4 or config.algo != "ppo" or config.hyperparameters or task.has_discrete_actions:
        return config

    takes_default = config.policy is None and not (config.ranges or config.choices)
    has_odd_groups = config.shared_traffic is not None and config.shared_traffic % 2 == 1
    if takes_default and (config.version == 1 or has_odd_groups) and "set" in learners_of(task).policies(task):
        config = replace(config, policy="set")
    if config.policy not in ("set", "mlp"):
        return config

    defaults: dict[str, Any] = {"steps": 768_000, "copies": 256, "rollout_steps": 1, "epochs": 1, "learning_rate": 1e-2}
    if config.policy == "mlp":
        defaults |= {"rollout_steps": 8, "batch_size": 512, "epochs": 4, "learning_rate": 1e-3}
    if task.horizon_steps is not None:
        defaults |= {"copies": 32, "rollout_steps": task.horizon_steps}
    defaults["copies"] += -defaults["copies"] % (config.shared_traffic or 1)  # Up to whole groups.
    keys = defaults | {key: value for key, value in vars(config).items() if value is not None}
    keys.setdefault("batch_size", keys["copies"] * keys["rollout_steps"])
    return TrainConfig(**keys)


def stored_config(keys: dict[str, Any]) -> TrainConfig:
    """The configuration in a `run.json`. Up to version 3, it has values even for keys that its learner never read."""
    config = TrainConfig(**keys)
    is_read = {
        "width": config.policy not in ("mlp", "stock"),
        "entropy": (config.algo, config.policy) == ("sac", "set"),
        "shared_traffic": config.algo == "ppo" and config.policy != "stock",
    }
    return TrainConfig(**{key: value for key, value in keys.items() if is_read.get(key, True)})


def has_modified_sb3(stored: TrainConfig) -> bool:
    """Whether a run was trained as "set" and "mlp" were up to version 3.

    That was by SB3's algorithm with schedules that moved once a round, one of them for the noise, and for PPO with a
    group baseline.
    """
    return stored.policy in ("set", "mlp") and not stored.hyperparameters
