"""The `v2i-gym` command. Each subcommand is the `command` of the module of its name."""

import importlib
import pkgutil
import shlex
import warnings
from typing import Any

import click

from v2i_gym.errors import InputError, MissingExtraError, unknown
from v2i_train.terminal import echo


class _BadInput(click.ClickException):
    exit_code = 2


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    echo(f"Note: {message}", err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        # Shell completion parses resiliently, and must get no error.
        if args[0] not in self.list_commands(ctx) and not ctx.resilient_parsing:
            raise _BadInput(str(unknown("command", args[0], self.list_commands(ctx))))
        ctx.meta["command_line"] = shlex.join(["v2i-gym", *args])
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except MemoryError as error:
            raise _BadInput(f"out of memory: {error}") from None
        except (InputError, MissingExtraError, OSError) as error:
            raise _BadInput(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="v2i-gym", prog_name="v2i-gym")
def main() -> None:
    """Train agents for vehicular radio resource management, and see how far they are from optimal."""
