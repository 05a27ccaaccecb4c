"""Gather the commands, and turn expected failures into one line and an exit code."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from hopsketch.errors import HopsketchError
from hopsketch_cli import commands
from hopsketch_cli.console import printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_LEADING = ("build", "serve", "query", "info", "verify")
_found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
for _name in sorted(_found, key=lambda name: (*_LEADING, name).index(name)):
    app.command()(getattr(import_module(f"{commands.__name__}.{_name}"), _name))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hopsketch {version('hopsketch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Certified distances between the nodes of huge graphs."""


def main() -> None:
    try:
        app(prog_name="hopsketch")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (HopsketchError, OSError) as error:
        sys.exit(f"error: {printable(str(error))}")
    except MemoryError:
        sys.exit("error: out of memory")
