"""`ems plan`."""

from pathlib import Path
from typing import Annotated

import typer

from ems.cli.log_options import LogFlags, with_log_flags
from ems.cli.options import (
    AgeingOption,
    ForecastOption,
    JsonFlag,
    LogArguments,
    OutFolder,
    SiteArgument,
    SocOption,
)


@with_log_flags
def plan(
    site_name: SiteArgument,
    logs: LogArguments,
    at: Annotated[
        str | None, typer.Option("--at", help="When the plan begins. Default: the log's start.")
    ] = None,
    soc: SocOption = None,
    final_soc: Annotated[
        float | None,
        typer.Option("--final-soc", min=0, max=1, help="A floor at the end, in place of any end value."),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option("--gap", min=0, max=1, help="Search the whole horizon until this gap is proven."),
    ] = None,
    time_limit_s: Annotated[
        float, typer.Option("--time-limit-s", min=0, help="Then take the best plan so far.")
    ] = 300,
    ageing: AgeingOption = None,
    forecast: ForecastOption = None,
    write_model: Annotated[
        Path | None,
        typer.Option(
            "--write-model", metavar="FILE.lp", help="Write the MILP in LP format, for any other solver."
        ),
    ] = None,
    out: OutFolder = None,
    as_json: JsonFlag = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Make one plan. Rows before --at are history."""
    import ems
    from ems.cli.terminal import show_result

    site = ems.load_site(site_name)
    site = site.replace(log=log_flags.over(site.log))
    log = ems.read_log(site, *logs)
    result = ems.make_plan(
        site,
        log,
        at=at,
        soc=soc,
        final_soc=final_soc,
        gap=gap,
        time_limit_s=time_limit_s,
        ageing=ageing,
        forecast=forecast,
        write_model=write_model,
    )
    show_result(result, out, as_json)


def register(app: typer.Typer) -> None:
    app.command()(plan)
