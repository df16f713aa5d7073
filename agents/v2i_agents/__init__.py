"""Agents for the v2i-gym tasks. `v2i_agents.sb3` holds the Stable-Baselines3 parts; other submodules are internal."""

from v2i_agents.adapters.description import factory
from v2i_agents.adapters.wrappers import wrapped
from v2i_agents.agent import make

__all__ = ["factory", "make", "wrapped"]
