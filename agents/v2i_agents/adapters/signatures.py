"""How to call a user's function or `predict` method, and how to read its answer."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from v2i_gym.errors import InputError


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's parameters. Compiled code may not tell, and is then taken to accept any keyword."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {"keywords": inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD)}


def takes_masks(agent: Any) -> bool:
    """Whether an agent's `predict` names action masks, as MaskablePPO's does."""
    return hasattr(agent, "predict") and "action_masks" in parameters_of(agent.predict)


def keywords_of(predict: Callable[..., Any], names: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The keywords of SB3's `predict`, and the further `names`, that this one takes."""
    parameters = parameters_of(predict)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return tuple(
        name for name in ("state", "episode_start", "deterministic", *names) if takes_any or name in parameters
    )


def action_and_state(answer: Any) -> tuple[Any, Any]:
    """What `predict` returned: the action alone, or the action followed by a state."""
    if not isinstance(answer, tuple | list):
        return answer, None
    if len(answer) == 1:
        return answer[0], None
    return answer[0], answer[1]


def with_env(function: Callable[..., Any], new_env: Callable[[], Any]) -> Callable[..., Any]:
    """A function with its required parameter `env` filled in, if it has one."""
    parameters = parameters_of(function)
    parameter = parameters.get("env")
    if parameter is None or parameter.default is not parameter.empty:
        kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
        required = [name for name, one in parameters.items() if one.default is one.empty and one.kind in kinds]
        if len(required) > 1:
            raise InputError(f"this function needs {required[1]}; to be given the environment, name that parameter env")
        return function
    if len(parameters) == 1:
        raise InputError("this function takes only env; if it makes an agent, mark it with v2i_agents.factory")
    env = new_env()
    if next(iter(parameters)) == "env":
        return partial(function, env)
    if parameter.kind is parameter.POSITIONAL_ONLY:
        return lambda observation: function(observation, env)
    return partial(function, env=env)
