"""`ems hil`: a script of faults, played against a running controller."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.shipped import shipped
from ems.cli.options import DEFAULT_OUT, JsonFlag, OutFolder
from models.errors import InputError

_OWN = "With a controller that you start"


def register(app: typer.Typer) -> None:
    app.command()(hil)


def hil(
    name: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO", help=f"A scenario file, or one of {', '.join(shipped('scenarios'))}."
        ),
    ],
    out: OutFolder = None,
    speed: Annotated[
        float | None,
        typer.Option(min=0.01, max=1e4, help="Follow real time at this speed. Default: lockstep."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The first TCP port. Default: any; 5020 if attached.")
    ] = None,
    attach: Annotated[
        bool, typer.Option("--attach", help="Start no controller, and wait for one.", rich_help_panel=_OWN)
    ] = False,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Its state folder, to read its alarms.", rich_help_panel=_OWN),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.", rich_help_panel=_OWN)] = "127.0.0.1",
    template: Annotated[
        bool, typer.Option("--template", help="Print the scenario's file, to start your own from, and stop.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Play a script of faults against a controller, over the wire. Exits 1 if an expectation fails."""
    from drivers import tomlfile
    from ems.cli import terminal
    from ems.hil.player import Hookup, play
    from ems.hil.results import Results
    from ems.hil.script import load_script

    if template:
        print(tomlfile.read_text(tomlfile.find("scenarios", name)), end="")
        return
    if not attach and (state or host != Hookup.listen):
        raise InputError("--state and --host are for a controller that you start; add --attach")
    script, hookup = load_script(name), Hookup(attach, port, host, speed, state)
    with terminal.progress_bars() as progress:
        played = play(script, hookup, lambda text: terminal.warn([text]), lambda x: progress(script.name, x))
    results = Results(script, played)
    summary = results.write(out or DEFAULT_OUT / "hil" / script.name)
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.print_table(results.table)
        terminal.say(f"{results.answer} Report: {summary['report']}")
    if not results.passed:
        raise typer.Exit(1)
