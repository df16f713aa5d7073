"""Agents for the v2i-gym tasks. `v2i_agents.sb3` holds the Stable-Baselines3 parts; other submodules are internal."""

from v2i_agents.agent import make
from v2i_agents.factories import factory
from v2i_agents.through_wrappers import wrapped

__all__ = ["factory", "make", "wrapped"]
