"""Stable-Baselines3 parts: a batched `VecEnv`, and Deep Sets policies. Needs the extra `rl`."""

from v2i_gym.errors import require_extra as _require_extra

_require_extra("rl", "stable_baselines3")

from v2i_agents.sb3.off_policy import SetSACPolicy, SetTD3Policy  # noqa: E402
from v2i_agents.sb3.on_policy import SetPolicy  # noqa: E402
from v2i_agents.sb3.vec_env import make_vec_env  # noqa: E402

__all__ = ["SetPolicy", "SetSACPolicy", "SetTD3Policy", "make_vec_env"]
