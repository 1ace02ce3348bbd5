"""The `myokin` program: finds the commands and turns users' mistakes into one message."""

import importlib
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from edge import commands
from edge.errors import describe


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"myokin {version('myokin')}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Record EMG and IMUs on one clock, label them with joint angles, and export training data."""


def _build(wanted: str | None) -> typer.Typer:
    """The program, holding only the command `wanted` if there is one of that name."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    modules = {m.name.rstrip("_"): m.name for m in pkgutil.iter_modules(commands.__path__) if m.name[0] != "_"}
    for name in [wanted] if wanted in modules else modules:
        module = importlib.import_module(f"{commands.__name__}.{modules[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    # The matrices are small, and idle BLAS threads spin on cores that the recorder needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps what is freed, which is tens of megabytes of a gateway's memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        _build(arguments[0] if arguments else None)(arguments, prog_name="myokin")
    except Exception as error:
        message = describe(error)
        if message is None:
            raise
        print(f"myokin: {message}", file=sys.stderr)
        raise SystemExit(1) from None
