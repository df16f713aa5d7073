"""Validation for frozen dataclasses of settings: pydantic checks each field against its annotation."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from v2i_gym.errors import InputError, unknown


def _plain_number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("input should be a number")
    return value.item() if isinstance(value, np.generic) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_plain_number)]
Integer = Annotated[int, BeforeValidator(_plain_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]


@cache
def _adapter(cls: type, name: str) -> tuple[Any, TypeAdapter[Any]]:
    hint = get_type_hints(cls, include_extras=True)[name]
    return hint, TypeAdapter(hint)


def checked(cls: type, name: str, value: object) -> Any:
    """The value as the type of the field `cls.name`, or an `InputError` that names the field."""
    hint, adapter = _adapter(cls, name)
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        if get_origin(hint) is Literal:
            raise unknown(name, value, get_args(hint)) from None
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}={value!r:.80}: {reason[0].lower()}{reason[1:]}") from None


def refuse_unknown(given: Iterable[str], valid: Iterable[str]) -> None:
    """Refuse the first name that is not a valid setting."""
    known = set(valid)
    for name in given:
        if name not in known:
            raise unknown("setting", name, known)


@dataclass(frozen=True)
class Settings:
    """Base of every frozen group of settings: unknown names and values out of range are refused when it is made."""

    def __new__(cls, /, *_: Any, **given: Any) -> Any:
        refuse_unknown(given, cls.names())
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                object.__setattr__(self, field.name, checked(type(self), field.name, value))

    @classmethod
    def names(cls) -> list[str]:
        """The names of the settings."""
        return [field.name for field in fields(cls)]
