"""`ems logs`: what the reader understood of a log."""

from pathlib import Path
from typing import Annotated

import typer

from ems.cli.log_options import LogFlags, with_log_flags
from ems.cli.options import JsonFlag, LogArguments


@with_log_flags
def logs(
    paths: LogArguments,
    site_name: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Read with this site's zone and log settings."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", help="Folder for a report and the cleaned series as CSV.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Show what the reader understood of a log: its clock, columns, units, energy and gaps."""
    from drivers.logfiles import read_log
    from drivers.tomlfile import load_site
    from ems.cli.terminal import print_json, print_table, say, warn
    from ems.report import log_summary

    site = load_site(site_name) if site_name else None
    log = read_log(paths, log_flags.over(site.log if site else None), site.timezone if site else "UTC")
    if out:
        log_summary.write(log, out)
    if as_json:
        print_json(log_summary.as_json(log))
        return
    say(log_summary.sentence(log))
    print_table(log_summary.table(log))
    warn(log.warnings)
    if out:
        say(f"Wrote report.html, log.csv and log.json in {out}")


def register(app: typer.Typer) -> None:
    app.command()(logs)
