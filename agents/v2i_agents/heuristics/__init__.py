"""Agents that need no training. They see only the observation and the task's settings.

Each family of tasks has a module with its `HEURISTICS` by name, which its record in `v2i_agents.families` points to. A
heuristic is a function from the task and a batch of observations to a batch of actions. One with a memory or a cache is
a class, which is made from the task and is a `Policy`. Its options are the keyword-only parameters of the function or
the constructor, and their annotations give the values that they may have.
"""
