"""Assembles the `ems` command from the modules of `commands/`."""

import importlib
import io
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ems.cli import commands
from models.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"microgrid-ems {version('microgrid-ems')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Energy management for microgrids on diesel, batteries, sun and wind. Try `ems demo` first."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="ems",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    # Our matrices are small: a pool of BLAS threads only costs memory and fights the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A site's name must not crash a terminal that cannot show it.
        sys.stdout.reconfigure(errors="replace")
    try:
        build_app()(arguments, prog_name="ems")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
