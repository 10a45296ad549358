"""`ems serve` and `ems password`: the web console without a daemon, and who may sign in to one."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ems.cli.options import DEFAULT_OUT

_DEFAULT_FOLDER = DEFAULT_OUT / "serve"
FolderOption = Annotated[
    Path,
    typer.Option("--state", metavar="FOLDER", help="Where it keeps its files. A daemon's shows that plant."),
]


def serve(
    site_name: Annotated[
        str, typer.Argument(metavar="[SITE]", help="The site file to work on, or the name of a shipped one.")
    ] = "huatacondo",
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="In place of console.port.")] = None,
    host: Annotated[str | None, typer.Option(help="In place of console.host.")] = None,
    state: FolderOption = _DEFAULT_FOLDER,
) -> None:
    """Serve the web console with no plant: edit a site, replay logs and run studies."""
    from drivers.tomlfile import find, load_site
    from ems.web import server
    from ems.web.options import Options

    settings = load_site(site_name).console
    settings = settings.replace(host=host or settings.host, port=settings.port if port is None else port)
    server.serve(Options(site_path=find("sites", site_name), folder=state, settings=settings))


def password(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Recorded with each of their orders.")],
    state: FolderOption = _DEFAULT_FOLDER,
    remove: Annotated[bool, typer.Option("--remove", help="Take their access away.")] = False,
) -> None:
    """Set someone's password for the web console. It is asked for, or read from standard input."""
    from ems.cli.terminal import say
    from ems.web.accounts import Accounts
    from ems.web.options import own_folder

    accounts = Accounts(own_folder(state))
    if remove:
        accounts.remove(name)
    elif sys.stdin.isatty():
        accounts.set_password(name, typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    else:
        accounts.set_password(name, sys.stdin.readline().rstrip("\r\n"))
    say(f"{name} can {'no longer' if remove else 'now'} sign in to the console of {state}.")


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(password)
