"""From the keys of a configuration to a run: its learner, every default, its task, its sizes and its name."""

import hashlib
import json
import math
import re
import warnings
from dataclasses import replace
from typing import Any

from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import PRESETS, settings_of
from v2i_gym.tasks.lookup import build, configure
from v2i_gym.tasks.randomisation.ranges import Ranges
from v2i_gym.tasks.task import Task
from v2i_train.families import learners_of
from v2i_train.learners import LEARNERS, OPTIONAL_KEYS, LearnerSpec, learner_of
from v2i_train.training import hyperparameters
from v2i_train.training.config import TrainConfig
from v2i_train.training.hyperparameters import ON_POLICY
from v2i_train.training.migrate import migrate

_WITHOUT_OPTIMUM: dict[str, Any] = {"optimum_in_info": False}  # No learner reads it, and validation gets it anyway.


def resolved(keys: dict[str, Any]) -> TrainConfig:
    """The configuration of these keys with every default filled in, as a run stores it."""
    config = TrainConfig(**keys)
    task = task_config(config)
    config = migrate(config, task)
    if config.policy == "mlp":
        config = replace(config, policy="stock")
    learner = _chosen_learner(config, task)
    if config.hyperparameters and not learner.is_sb3:
        raise InputError(
            f"[hyperparameters] is for policy='stock' or 'set', and this run has policy={learner.policy!r}"
        )
    for key in _without_effect(config, learner):
        warnings.warn(f"{key} has no effect with algo={config.algo!r} and policy={learner.policy!r}", stacklevel=1)
    config = replace(config, policy=learner.policy, **_without_effect(config, learner))
    defaults = learner.defaults(task, learners_of(task))
    filled = hyperparameters.merged(config, defaults) if learner.is_sb3 else _filled(config, defaults)
    ranges = ranges_of(config)  # It checks them.
    if not learner.is_sb3:
        learners_of(task).check_model_informed(task, {*ranges.ends, *ranges.values()})
    tables = {"settings": {"reward": task.reward} | config.settings, "ranges": config.ranges, "choices": config.choices}
    try:
        json.dumps(plain(tables))
    except TypeError:
        raise InputError(
            "a run stores its settings, so a trace or gain_map must be a file, not a table in memory"
        ) from None
    episodes = config.validation_episodes or learners_of(task).validation_episodes
    return replace(config, validation_episodes=episodes, **plain(tables), **filled)


def keys_in_effect(stored: TrainConfig) -> dict[str, Any]:
    """The keys of a stored run, without those that its learner does not read."""
    return vars(stored) | _without_effect(stored, learner_for(stored))


def _without_effect(config: TrainConfig, learner: LearnerSpec) -> dict[str, Any]:
    """None for each key that is set, and that the learner does not read."""
    return {key: None for key in OPTIONAL_KEYS if key not in learner.keys and getattr(config, key) is not None}


def _able_to_learn(task: TaskConfig) -> list[LearnerSpec]:
    return [row for row in LEARNERS if row.can_learn(task, learners_of(task))]


def _chosen_learner(config: TrainConfig, task: TaskConfig) -> LearnerSpec:
    """The row of the table for a run. If it cannot learn the task, the error says what can."""
    rows = [row for row in LEARNERS if row.algo == config.algo and config.policy in (None, row.policy)]
    if config.algo != "ppo":
        rows = rows[:1]  # SAC with an MLP is far weaker than with Deep Sets, so it is not given in its place unasked.
    able = _able_to_learn(task)
    for row in rows:
        if row in able:
            return row
    if config.algo == "dqn":
        raise InputError(f"algo='dqn' needs a Discrete action, and that of {config.env} is continuous")
    if config.algo != "ppo" and task.has_discrete_actions:
        raise InputError(f"algo={config.algo!r} needs a continuous action, and that of {config.env} is discrete")
    others = " or ".join(repr(row.policy) for row in able if row.algo == "ppo")
    asked = f"policy={config.policy!r}" if config.algo == "ppo" else f"algo={config.algo!r}"
    raise InputError(f"{asked} cannot learn a {task.KIND} task; use algo='ppo' with policy={others}")


def _filled(config: TrainConfig, defaults: dict[str, Any]) -> dict[str, Any]:
    """The keys that are None, filled in for the model-informed learner."""
    defaults["copies"] += -defaults["copies"] % (config.shared_traffic or 1)  # Up to whole groups.
    rollout = (config.copies or defaults["copies"]) * (config.rollout_steps or defaults["rollout_steps"])
    defaults["batch_size"] = min(defaults.get("batch_size", rollout), rollout)
    return {key: value for key, value in defaults.items() if getattr(config, key) is None}


def task_config(config: TrainConfig, drawn: dict[str, Any] | None = None) -> TaskConfig:
    """The task's configuration, with any `drawn` settings. It may import a user's module."""
    keywords = settings_of(config.env, config.settings | (drawn or {}))
    task = configure({"per_vehicle_info": False} | keywords)
    if "optimum_in_info" in task.names() and "optimum_in_info" not in keywords:
        task = replace(task, **_WITHOUT_OPTIMUM)
    if "reward" not in keywords:
        task = replace(task, reward=task.REWARDS[-1])
    return task


def task_for(config: TrainConfig, drawn: dict[str, Any] | None = None) -> Task:
    return build(task_config(config, drawn))


def ranges_of(config: TrainConfig) -> Ranges:
    """The settings that domain randomisation varies."""
    return Ranges(config.ranges, config.choices, type(task_config(config)))


def digests_of(config: TrainConfig) -> dict[str, str]:
    """The SHA-256 of every file that the run can read, and of the registration of a user's own task."""
    # A table in memory is stored whole, and its digest follows the version of pandas.
    task = task_config(config)
    digests = {name: digest for name, digest in task.digests().items() if isinstance(getattr(task, name), str)}
    for table in ranges_of(config).chosen():
        for name in table.keys() & {"trace", "gain_map"}:
            if digest := task_config(config, table).digests().get(name):
                digests[f"{name} {table[name]}"] = digest
    if config.env.rpartition(":")[2] not in PRESETS:
        registered = json.dumps(plain(settings_of(config.env, {})), sort_keys=True, default=repr)
        digests[f"registration of {config.env}"] = hashlib.sha256(registered.encode()).hexdigest()
    return digests


# The rest take a resolved configuration.


def learner_for(config: TrainConfig) -> LearnerSpec:
    """Its row of the table of learners."""
    learner = learner_of(config.algo, config.policy)
    assert learner is not None
    return learner


def run_name(config: TrainConfig) -> str:
    """Such as `highway-ppo`. It has the policy too, unless that is the only or the usual one."""
    task = task_config(config)
    task_name = re.sub(r".*[/:]|-v\d+$", "", config.env).lower()
    rows = _able_to_learn(task) if task.has_discrete_actions else LEARNERS
    is_only = sum(row.algo == config.algo for row in rows) == 1
    if is_only or config.policy in ("link", "set"):
        return f"{task_name}-{config.algo}"
    return f"{task_name}-{config.algo}-{config.policy}"


def steps_per_rollout(config: TrainConfig) -> int:
    """The environment steps between updates."""
    each = config.rollout_steps if config.algo in ON_POLICY else config.hyperparameters.get("train_freq", 1)
    assert config.copies is not None
    assert each is not None
    return config.copies * each


def total_steps(config: TrainConfig) -> int:
    """`steps`, rounded up to whole rollouts."""
    assert config.steps is not None
    return math.ceil(config.steps / steps_per_rollout(config)) * steps_per_rollout(config)
