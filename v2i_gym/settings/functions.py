"""Users' functions as settings."""

import pkgutil
import re
import sys
from collections.abc import Callable
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from v2i_gym.errors import InputError

_UNNAMED = "<function "


class Function(str):
    """A function that reads, compares and is stored as its name. A name imports nothing until `load` or a call.

    The name is "module:name" where importing that gives the function, and otherwise "<function its_own_name>".
    """

    _given: Callable[..., Any] | None = None

    @classmethod
    def of(cls, given: Any) -> "Function":
        """From a function or a name."""
        if isinstance(given, Function):
            return given
        if isinstance(given, str) and (is_import(given) or given.startswith(_UNNAMED)):
            return cls(given)
        if not callable(given):
            raise ValueError('give a function, or its name as "module:name"')
        function = cls(_name(given))
        function._given = given
        return function

    @property
    def importable(self) -> bool:
        return is_import(self)

    @cached_property
    def _loaded(self) -> Callable[..., Any]:
        if self._given is not None:
            return self._given
        if not self.importable:
            raise InputError(f"{self} cannot be imported by that name; pass the function itself again, from Python")
        function: Callable[..., Any] = imported(self)
        if not callable(function):
            raise InputError(f"{self} is {function!r:.60}, and no function")
        return function

    def load(self) -> Callable[..., Any]:
        return self._loaded

    def __call__(self, *args: Any) -> Any:
        return self._loaded(*args)

    def __eq__(self, other: object) -> bool:
        # Two lambdas have one name.
        both_given = isinstance(other, Function) and self._given is not None and other._given is not None
        return super().__eq__(other) is True and not (both_given and self._given != getattr(other, "_given", None))

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, memo: object) -> "Function":
        return self


def _name(function: Callable[..., Any]) -> str:
    module = getattr(function, "__module__", None) or ""
    name = getattr(function, "__qualname__", type(function).__qualname__)
    found: object = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))
    # Another process has another __main__.
    if found is function and not module.startswith("__") and is_import(f"{module}:{name}"):
        return f"{module}:{name}"
    return f"{_UNNAMED}{name}>"


def is_import(text: str) -> bool:
    """Whether the text has the form module:name."""
    return re.fullmatch(r"[\w.]+:[\w.]+", text) is not None


def imported(text: str) -> Any:
    """The object "module:name", or the module "module:". The module may lie in the working directory."""
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    try:
        return pkgutil.resolve_name(text)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{text}: {error}") from None
    finally:
        sys.path.remove(folder)
