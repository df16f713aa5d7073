"""The errors that users are meant to read."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, action or file that cannot be used. It is a `ValueError`.

    An environment that refuses an action has not changed its state, so you can catch the error and go on.

    Args:
        *args: The message, which names the cause.

    Example:
        >>> import gymnasium as gym, v2i_gym
        >>> try:
        ...     gym.make("V2I/Highway-v0", antennas=8)
        ... except v2i_gym.InputError as error:
        ...     print(error)
        antennas=8: precoder 'zf' needs more antennas than vehicles, and there can be 30
    """


class KeywordError(InputError, TypeError):
    """An unknown setting of an environment. Libraries that probe for a keyword expect Python's own type and words."""


class MissingExtraError(ImportError):
    """An optional library is not installed. The message names the install command."""


def unknown(kind: str, name: object, valid: Iterable[str], most_listed: int = 8) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest that is."""
    names = sorted(valid)
    by_lower_case = {valid_name.lower(): valid_name for valid_name in names}
    (closest,) = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0)
    nearest = by_lower_case[closest]
    choices = f" (choose from {', '.join(names)})" if len(names) <= most_listed else ""
    return InputError(f"unknown {kind} {name!r}; did you mean {nearest!r}?{choices}")


def reason(error: BaseException) -> str:
    """An error on one line."""
    return " ".join((str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split())


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the install command unless all the modules can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(f'{module} is not installed; in the v2i-gym clone, run: pip install ".[{extra}]"')
