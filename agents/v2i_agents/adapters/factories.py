"""Agents that are made anew for each task."""

import functools
from collections.abc import Callable
from typing import Any

from v2i_gym.errors import InputError


class Factory:
    """A function from an environment to an agent. It can still be called as that function."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function, updated=())

    def __call__(self, env: Any) -> Any:
        return self._function(env)


def factory(function: Callable[[Any], Any]) -> Factory:
    """Mark a function that makes an agent for an environment. It also serves as a decorator.

    The result goes wherever an agent does, also as `"module:name"`. The function is called once for each task and each
    combination of settings, with a fresh environment. So the agent always has the settings that it is scored on.

    Args:
        function: From an environment to anything that is taken as an agent, such as an object with `predict`, the path
            of a run, or `wrapped(model, wrappers(env))`. `env.spec.id` says which task it is.

    Returns:
        The marked function.

    Raises:
        InputError: If `function` cannot be called.

    Example:
        >>> import v2i_agents, v2i_train
        >>> @v2i_agents.factory
        ... def gentle(env):
        ...     return v2i_agents.make("fractional", env, exponent=0.5)
        >>> results = v2i_train.benchmark("V2I/Snapshot-v0", gentle, episodes=2, vary={"antennas": [64, 128]})
        >>> [result["agents"][0]["agent"] for result in results]
        ['gentle', 'gentle']
    """
    if not callable(function):
        raise InputError(f"factory takes a function from an environment to an agent, and was given {function!r:.80}")
    return function if isinstance(function, Factory) else Factory(function)
