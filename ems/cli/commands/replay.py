"""`ems replay`."""

from typing import Annotated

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

ControllerOption = Annotated[
    str,
    typer.Option(
        "--controller",
        metavar="A,B",
        help="mpc, dp, classic, load-following, cycle-charging, rule, tuned-rule, hindsight or logged. "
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
    import ems
    from ems.cli.terminal import progress_bars, show_result

    site = ems.load_site(site_name)
    site = site.replace(log=log_flags.over(site.log))
    log = ems.read_log(site, *logs)
    with progress_bars() as progress:
        result = ems.run_replay(
            site,
            log,
            controller,
            start=start,
            end=end,
            soc=soc,
            ageing=ageing,
            forecast=forecast,
            progress=progress,
        )
    show_result(result, out or DEFAULT_OUT / "replay", as_json)


def register(app: typer.Typer) -> None:
    app.command()(replay)
