"""Gather the commands, and turn expected failures into one line and an exit code."""

import atexit
import gc
import os
import pkgutil
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

import hopsketch_cli
from hopsketch_cli import commands
from hopsketch_cli.console import printable
from hopsketch_cli.help import Command, Group
from hopsketch_client.errors import HopsketchError

_PASSED_ON = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2}
_FROM_TERMINAL = 0x80  # SI_KERNEL. A terminal signals the child itself, which must not see Ctrl-C twice.

app = typer.Typer(cls=Group, no_args_is_help=True, pretty_exceptions_enable=False)
_LEADING = ("build", "serve", "query", "update", "info", "verify")
_found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
for _name in sorted(_found, key=lambda name: (*_LEADING, name).index(name)):
    app.command(cls=Command)(getattr(import_module(f"{commands.__name__}.{_name}"), _name))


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
    """Proved distances between the nodes of huge graphs.

    Example: hopsketch serve --demo
    """


def _continue_in_a_child() -> None:
    """Let signals work as usual in the first process of a container.

    Linux gives process 1 only the signals that it has a handler for, and a handler in Python waits for
    compiled code to return. So process 1 only passes signals on, collects orphans, and ends with its child.
    """
    awaited = {*_PASSED_ON, signal.SIGCHLD}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    if (command := os.fork()) == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return
    while True:
        received = signal.sigwaitinfo(awaited)
        if received.si_signo in _PASSED_ON and received.si_code != _FROM_TERMINAL:
            os.kill(command, received.si_signo)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == command:
                code = os.waitstatus_to_exitcode(ended[1])
                os._exit(code if code >= 0 else 128 - code)


def main() -> None:
    hopsketch_cli.started = hopsketch_cli.IMPORTED
    if os.getpid() == 1:
        _continue_in_a_child()
    atexit.register(gc.freeze)  # a last search of numba's objects for garbage would only delay the exit
    try:
        app(prog_name="hopsketch")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (HopsketchError, OSError) as error:
        sys.exit(f"error: {printable(str(error))}")
    except MemoryError:
        sys.exit("error: out of memory")
