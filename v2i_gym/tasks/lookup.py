"""Finding a task: from an environment's keywords, from an id, or inside a wrapped environment."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, KeywordError, unknown
from v2i_gym.settings.checks import checked
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.corridor.task import CorridorTask
from v2i_gym.tasks.queues.task import QueuesTask
from v2i_gym.tasks.task import Task

FAMILIES: dict[str, type[Task]] = {"cell": CellTask, "corridor": CorridorTask, "queues": QueuesTask}
"""By the keyword `kind` of a preset."""


def setting_names() -> set[str]:
    """The settings of all families."""
    return {name for family in FAMILIES.values() for name in family.Config.names()}


def configure(keywords: Mapping[str, Any], probing: bool = False) -> TaskConfig:
    """The configuration for an environment's keywords. With `probing`, an unknown one raises a `TypeError` as well."""
    settings = dict(keywords)
    kind = settings.pop("kind", "cell")
    if kind not in list(FAMILIES):
        raise unknown("kind", kind, FAMILIES)
    config = FAMILIES[kind].Config
    # Gymnasium passes this on to a vector environment.
    if (limit := settings.pop("max_episode_steps", None)) not in (None, -1):
        steps = [checked(config, "episode_steps", one) for one in (limit, settings.get("episode_steps", limit))]
        settings["episode_steps"] = min(steps)
    for name in [name for name in settings if name not in config.names()]:
        owners = [family.Config for family in FAMILIES.values() if name in family.Config.names()]
        if not owners:
            error = unknown("setting", name, config.names())
            raise KeywordError(f"{error} (unexpected keyword argument {name!r})") if probing else error
        default = getattr(owners[0], name)
        switched_off = not default and checked(owners[0], name, settings.pop(name)) == default
        if not switched_off:
            raise InputError(f"{name} is for {owners[0].KIND} tasks; a {config.KIND} task cannot honour it")
    return config(**settings)


def build(config: TaskConfig) -> Task:
    return FAMILIES[config.KIND](config)


def task_named(env_id: str, settings: Mapping[str, Any]) -> Task:
    """The task that `gym.make(env_id, **settings)` would have."""
    task = build(configure(settings_of(env_id, settings)))
    task.warn_of_pitfalls()
    return task


def task_of(env: Any) -> Task:
    """The task of one of our environments, inside any wrappers or vector environment of Gymnasium or SB3."""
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
    """An observation of `env`, or a batch of them, as named arrays in physical units."""
    return task_of(env).observations.read(observation)


def action_from_shares(env: Any, shares: ArrayLike, *, bandwidth_scale: ArrayLike = 1.0) -> Array:
    """The action of `env` that splits the power in proportion to `shares`, as far as its bounds allow.

    `shares` (or powers) are in slot order, with any batch axes; absent slots are 0 or left off. `bandwidth_scale` is
    B / B*, for tasks where the agent chooses the bandwidth. For a corridor, `shares` is (cells, slots), in fractions of
    each cell's budget; one cell's row alone gives that cell's action.
    """
    return task_of(env).actions.from_shares(shares, bandwidth_scale)
