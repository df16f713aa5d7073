"""Adapters from a task to Gymnasium's single and vector environments, and to PettingZoo. They serve every family."""

from typing import Any

from v2i_gym.errors import require_extra
from v2i_gym.settings.presets import settings_of


def parallel_env(env_id: str = "V2I/Corridor-v0", **settings: Any) -> Any:
    """A task as a PettingZoo `ParallelEnv`, with the agents `cell_0`, `cell_1`, … The settings are `gym.make`'s."""
    require_extra("pettingzoo", "pettingzoo")
    from v2i_gym.envs.parallel import V2IParallelEnv

    return V2IParallelEnv(**settings_of(env_id, settings))
