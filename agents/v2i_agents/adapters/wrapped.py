"""The pair of an agent and its wrappers."""

from v2i_agents.adapters.wrappers import Wrapped as Wrapped
