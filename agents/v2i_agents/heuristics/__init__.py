"""Agents that need no training. They see only the observation and the task's settings.

Each family of tasks has a module with its `HEURISTICS` by name, which its record in `v2i_agents.families` points to. A
heuristic is a function from the task and a batch of observations to a batch of actions. One with a memory or a cache is
a class, which is made from the task and is a `Policy`. Its options are the keyword-only parameters of the function or
the constructor, and their annotations give the values that they may have.

To add one, name it in `HEURISTICS`, and list it under "Baselines" in `v2i_gym/envs/specifications/`; a test compares
the two lists. `inverse_gain` in `cell_rules.py` is the shortest example. Work that agents share, such as an error
table, is a `SharedResult`, so that each one's decision time includes it.
"""
