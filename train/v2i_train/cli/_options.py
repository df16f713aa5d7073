"""Options that several commands share."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from v2i_gym.errors import InputError
from v2i_gym.settings.presets import full_id
from v2i_train import toml_file
from v2i_train.evaluation.run import SPLITS


def _value(text: str) -> Any:
    """Parse a JSON or TOML value. Anything else stays text, so that words and paths need no quotes."""
    try:
        return json.loads(text)
    except ValueError:
        try:
            return toml_file.loads(f"value = {text}")["value"]
        except ValueError:
            return text


def _pairs(param: click.Parameter, pairs: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{param.opts[0]} {pair}: write it as {str(param.metavar).lower()}")
        yield key.strip(), text.strip()


def _settings(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    return {key: _value(text) for key, text in _pairs(param, pairs)}


def _varied(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for key, text in _pairs(param, pairs):
        values = _value(text if text.startswith("[") and isinstance(_value(text), list) else f"[{text}]")
        if not isinstance(values, list):  # Words and paths, which have no quotes.
            values = [_value(word.strip()) for word in text.split(",") if word.strip()]
        varied[key] = varied.get(key, []) + values
    return varied


def _agent_options(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for text in given:
        # A label may hold dots and equals signs itself, as runs/lr=0.1/model.zip does.
        parts = re.fullmatch(r"(.+?)\.([A-Za-z_]\w*)\s*=(.*)", text.strip())
        if parts is None:
            raise InputError(f"--option {text}: write it as agent.key=value, such as sus.layers=8")
        label, key, value = parts.groups()
        options.setdefault(label, {})[key] = _value(value.strip())
    return options


class UserPath(click.Path):
    """A path option that expands ~ even where the shell did not: in quotes, or after `--out=`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return Path(os.fsdecode(super().convert(os.path.expanduser(value), param, ctx)))


def comma_separated(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    """Parse a list of names separated by commas."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


set_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", callback=_settings, help="A task setting; may be repeated."
)
vary_option = click.option(
    "--vary", multiple=True, metavar="KEY=A,B,C", callback=_varied, help="A setting to plot against; may be repeated."
)
agents_option = click.option(
    "--agents",
    metavar="A,B",
    callback=comma_separated,
    help="Names, runs or module:callable.  [default: the task's two baselines]",
)
options_option = click.option(
    "--option",
    "options",
    multiple=True,
    metavar="AGENT.KEY=VALUE",
    callback=_agent_options,
    help="An option of one agent, such as sus.layers=8; may be repeated.",
)
env_option = click.option(
    "--env",
    "env_id",
    default="V2I/Highway-v0",
    metavar="TASK",
    type=full_id,
    help="The task: its id, or its short name, such as Highway.",
)
split_option = click.option(
    "--split",
    type=click.Choice(list(SPLITS)),
    default="test",
    help="Which episodes. Choose a model on validation, and report it on test.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="The random seed; the same one repeats the result."
)
