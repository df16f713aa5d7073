"""Adapters from a task to Gymnasium's single and vector environments, and to PettingZoo. They serve every family."""

from typing import Any

from v2i_gym.errors import require_extra
from v2i_gym.settings.presets import settings_of


def parallel_env(env_id: str = "V2I/Corridor-v0", *, agent_per: str = "cell", **settings: Any) -> Any:
    """Make a task as a multi-agent PettingZoo environment, in which all agents get the common reward.

    Args:
        env_id: The task.
        agent_per: `"cell"` gives an agent for each base station: `cell_0`, `cell_1`, … `"vehicle"` gives one for each
            vehicle slot: `vehicle_0`, `vehicle_1`, … That needs a scheduling task, or one cell with no bandwidth price.
            On one cell such an agent observes the road's three features and then its own seven, and gives its own power
            weight or level. On a scheduling task it observes its own row and then the others', and gives its own entry
            of the action.
        **settings: Keywords of `gym.make`.

    Returns:
        A `ParallelEnv`, whose `state()` is the whole observation.

    Raises:
        InputError: If a setting is bad, or the task cannot be divided in this way.
        ImportError: If PettingZoo is not installed.

    Example:
        >>> import v2i_gym
        >>> env = v2i_gym.parallel_env("V2I/PowerLevels-v0", agent_per="vehicle")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["vehicle_9"].shape, env.action_space("vehicle_9")
        ((10,), Discrete(8))
    """
    require_extra("pettingzoo", "pettingzoo")
    from v2i_gym.envs.parallel import V2IParallelEnv

    return V2IParallelEnv(agent_per, **settings_of(env_id, settings))
