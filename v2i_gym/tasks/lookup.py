"""Finding a task: from an environment's keywords, from an id, or inside a wrapped environment."""

from __future__ import annotations  # Or help() would spell out ArrayLike.

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, from_torch
from v2i_gym.errors import InputError, KeywordError, unknown
from v2i_gym.settings.arguments import numbers
from v2i_gym.settings.checks import checked
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.corridor.task import CorridorTask
from v2i_gym.tasks.handover.task import HandoverTask
from v2i_gym.tasks.joint_scheduling.task import JointSchedulingTask
from v2i_gym.tasks.mismatch import refuse_other_scales, refuse_rescaled_actions, refuse_rescaled_observations
from v2i_gym.tasks.queues.task import QueuesTask
from v2i_gym.tasks.randomisation.padding import PaddedTask
from v2i_gym.tasks.scheduling.task import SchedulingTask
from v2i_gym.tasks.task import Task

FAMILIES: dict[str, type[Task]] = {
    "cell": CellTask,
    "corridor": CorridorTask,
    "queues": QueuesTask,
    "handover": HandoverTask,
    "scheduling": SchedulingTask,
    "joint_scheduling": JointSchedulingTask,
}
"""By the keyword `kind` of a preset."""


def setting_names() -> set[str]:
    """The settings of all families."""
    return {name for family in FAMILIES.values() for name in family.Config.names()}


def family_of(keywords: Mapping[str, Any]) -> type[Task]:
    """The family that an environment's keywords name."""
    kind = keywords.get("kind", "cell")
    if kind not in list(FAMILIES):
        raise unknown("kind", kind, FAMILIES)
    return FAMILIES[kind]


def configure(keywords: Mapping[str, Any], probing: bool = False) -> TaskConfig:
    """The configuration for an environment's keywords. With `probing`, an unknown one raises a `TypeError` as well."""
    config_class = family_of(keywords).Config
    settings = {name: value for name, value in keywords.items() if name != "kind"}
    step_limit = _step_limit(settings.pop("max_episode_steps", None))
    for name in list(settings):
        if probing:  # These keywords are a user's. A stored configuration holds every setting.
            config_class.refuse_if_replaced(name)
        if name not in config_class.names():
            _check_foreign_setting(config_class, name, settings.pop(name), probing)
    config = config_class(**settings)
    if step_limit is None:
        return config
    if settings.get("episode_steps"):
        step_limit = min(step_limit, config.episode_steps)
    return config.limited_to(step_limit)


def _step_limit(max_episode_steps: Any) -> int | None:
    """The checked `max_episode_steps`, which Gymnasium passes on to a vector environment. Its -1 means no limit."""
    if max_episode_steps in (None, -1):
        return None
    limit: int | None = checked(TaskConfig, "episode_steps", max_episode_steps)
    return limit


def _check_foreign_setting(config_class: type[TaskConfig], name: str, value: Any, probing: bool) -> None:
    """Refuse a keyword that this family does not have, unless it is another family's and is switched off."""
    owners = [family.Config for family in FAMILIES.values() if name in family.Config.names()]
    if not owners:
        error = unknown("setting", name, config_class.names())
        if probing:
            raise KeywordError(f"{error} (unexpected keyword argument {name!r})")
        raise error
    default = getattr(owners[0], name)
    switched_off = not default and checked(owners[0], name, value) == default
    if not switched_off:
        families = " and ".join(owner.KIND for owner in owners)
        raise InputError(f"{name} is for {families} tasks; a {config_class.KIND} task cannot honour it")


def build(config: TaskConfig) -> Task:
    return FAMILIES[config.KIND](config)


def task_named(env_id: str, settings: Mapping[str, Any]) -> Task:
    """The task that `gym.make(env_id, **settings)` would have."""
    task = build(configure(settings_of(env_id, settings)))
    task.warn_of_pitfalls()
    return task


def _attribute_of_each(env: Any, name: str) -> list[Any]:
    """An attribute of the innermost environment, or of each of the parallel ones. None if it is not one of ours."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "task") or not hasattr(inner, "get_attr"):
        return [getattr(inner, name, None)]
    try:
        return list(inner.get_attr(name))
    except AttributeError:
        return [None]


def current_draws(env: Any) -> list[PaddedTask]:
    """The current draw of a randomised environment, or of each of the parallel ones. Any other has none."""
    return [padded for padded in _attribute_of_each(env, "padded") if isinstance(padded, PaddedTask)]


def current_draw(env: Any) -> PaddedTask | None:
    """The current draw of one randomised environment, or None for any other environment."""
    draws = current_draws(env)
    if len(draws) > 1:
        raise InputError(
            f"each of these {len(draws)} randomised environments has settings of its own; give one, such as env.envs[0]"
        )
    return draws[0] if draws else None


def task_of(env: Any) -> Task:
    """The task of one of our environments, inside any wrappers or vector environment of Gymnasium or SB3."""
    if current_draws(env):
        raise InputError(
            "this needs fixed settings, and a randomised environment draws others at each reset; give an environment "
            "from gym.make. To score an agent that acts on a randomised one, give the benchmark "
            "v2i_agents.wrapped(agent, env)"
        )
    inner = getattr(env, "unwrapped", env)
    task = getattr(inner, "task", None)
    if isinstance(task, Task):
        return task
    if hasattr(inner, "get_attr"):
        try:
            config = inner.get_attr("config")[0]
        except AttributeError:
            config = None
        if isinstance(config, TaskConfig):
            return build(config)
    raise InputError(f"{env!r:.80} is not a v2i-gym environment; make one with gym.make('V2I/Highway-v0')")


def decode_observation(env: Any, observation: ArrayLike) -> Any:
    """Turn an observation back into named arrays in physical units.

    Args:
        env: An environment with the same settings as the one that gave the observation, since the scales depend on
            them. It may be wrapped, or a vector environment.
        observation: One observation or a batch, as the innermost environment gave it: wrappers are not undone. For
            Corridor it may also be one cell's part. One that ends in a draw of `randomised` is read on that draw's
            scales. Without that ending, it must be a single observation of the current draw.

    Returns:
        A dataclass of arrays that keep the batch axes, such as `position_m` and `gain_db`. The task's page in the
        docs lists its fields.

    Raises:
        InputError: If the observation has another size than the task's, holds NaN or inf, or has been normalised or
            rescaled by a wrapper of `env`. Also if an agent that is being scored gives an `env` with other scales.

    Example:
        >>> import gymnasium as gym, v2i_gym
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> seen = v2i_gym.decode_observation(env, env.reset(seed=0)[0])
        >>> seen.position_m.shape, int(seen.present.sum())
        ((10,), 10)
    """
    given = observation if isinstance(observation, np.ndarray) else numbers("observation", from_torch(observation))
    if draws := current_draws(env):
        refuse_rescaled_observations(env, lambda: draws[0].shown.observations.flags(given))
        return _attribute_of_each(env, "randomisation")[0].read(given, draws)
    task = task_of(env)
    refuse_other_scales(task, "observations")
    decoded = task.observations.read(given)
    refuse_rescaled_observations(env, lambda: task.observations.flags(given))
    return decoded


def action_from_shares(env: Any, shares: ArrayLike, *, bandwidth_scale: ArrayLike = 1.0) -> Array:
    """Make the action that allocates the power in proportion to given shares, as far as the action's bounds allow.

    Args:
        env: One of this package's environments. It may be wrapped, or a vector environment. The action is that of
            the innermost environment: wrappers are not allowed for. One from `randomised` must be a single
            environment, and the action is for its current draw.
        shares: Shares or powers in slot order, with any batch axes. Absent slots are 0, or left off the end. For
            Corridor the shape is (cells, slots), in fractions of each cell's power budget; one cell's row alone gives
            that cell's part of the action.
        bandwidth_scale: The bandwidth over the planned one, for a task in which the agent chooses it.

    Returns:
        An element of the action space, or a batch of them.

    Raises:
        InputError: If a share is negative or not finite, or there are more shares than vehicle slots. Also if `env` is
            under `RescaleAction`, or an agent that is being scored gives an `env` with other bounds of the action.

    Example:
        >>> import gymnasium as gym, v2i_gym
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> _ = env.reset(seed=0)
        >>> power_w = env.step(v2i_gym.action_from_shares(env, [3] + [1] * 9))[-1]["power_w"]
        >>> round(float(power_w[0] / power_w[1]), 3)
        3.0
    """
    refuse_rescaled_actions(env)
    shares, bandwidth_scale = from_torch(shares), from_torch(bandwidth_scale)
    if padded := current_draw(env):
        refuse_other_scales(padded.task, "actions")
        return padded.wide.actions.from_shares(shares, bandwidth_scale)
    task = task_of(env)
    refuse_other_scales(task, "actions")
    return task.actions.from_shares(shares, bandwidth_scale)
