"""`ems replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ems.cli.log_options import LogFlags, with_log_flags
from ems.cli.options import (
    DEFAULT_OUT,
    AgeingOption,
    ForecastOption,
    FromOption,
    JsonFlag,
    LogArguments,
    OutFolder,
    SiteArgument,
    SocOption,
    ToOption,
)

if TYPE_CHECKING:
    from ems.replay.comparison import Replay

ControllerOption = Annotated[
    str,
    typer.Option(
        "--controller",
        metavar="A,B",
        help="mpc, dp, classic, load-following, cycle-charging, tuned-rule, hindsight or logged. "
        "NAME:MODEL plans with another ageing model.",
    ),
]


@with_log_flags
def replay(
    site_name: SiteArgument,
    logs: LogArguments,
    controller: ControllerOption = "mpc,load-following",
    start: FromOption = None,
    end: ToOption = None,
    soc: SocOption = None,
    ageing: AgeingOption = None,
    forecast: ForecastOption = None,
    out: OutFolder = None,
    as_json: JsonFlag = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Run controllers in closed loop on a log, and compare what they cost. Rows before --from are history."""
    from drivers.site_log import read_conditions
    from drivers.tomlfile import load_site
    from ems.cli.terminal import progress_bars
    from ems.replay import comparison
    from models.timing import parse_time_s

    site = load_site(site_name)
    site = site.replace(log=log_flags.over(site.log))
    start_s = parse_time_s(start, site.timezone, "--from") if start else None
    end_s = parse_time_s(end, site.timezone, "--to") if end else None
    conditions = read_conditions(site, logs)
    with progress_bars() as progress:
        result = comparison.replay(
            site,
            conditions,
            controller.split(","),
            start_s=start_s,
            end_s=end_s,
            soc=soc,
            ageing=ageing,
            forecast=forecast,
            progress=progress,
        )
    show(result, out or DEFAULT_OUT / "replay", as_json)


def show(result: "Replay", folder: Path, as_json: bool) -> None:
    from ems.cli.terminal import print_json, print_table, say, warn
    from ems.replay import report

    warn(result.summary["warnings"])
    # The result is printed first, so that a folder that cannot be written does not lose it.
    if as_json:
        print_json(result.summary)
    else:
        print_table(report.cost_table(result))
        for line in (*report.remarks(result), report.answer(result)):
            say(line)
    page = report.write(result, folder)
    if not as_json:
        say(f"Report: {page}")


def register(app: typer.Typer) -> None:
    app.command()(replay)
