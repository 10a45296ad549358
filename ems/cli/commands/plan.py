"""`ems plan`."""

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
    out: OutFolder = None,
    as_json: JsonFlag = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Make one plan. Rows before --at are history."""
    from drivers.outputs import csv_text, json_text, write_text
    from drivers.site_log import read_conditions
    from drivers.tomlfile import load_site
    from ems.cli.terminal import print_json, print_table, say, warn
    from ems.planning.report import plan_json, plan_report, plan_table
    from ems.planning.request import PlanOptions
    from ems.planning.single import plan_once
    from ems.report.page import render
    from ems.report.power import columns
    from models.timing import parse_time_s

    site = load_site(site_name)
    site = site.replace(log=log_flags.over(site.log))
    at_s = parse_time_s(at, site.timezone, "--at") if at else None
    conditions = read_conditions(site, logs)
    options = PlanOptions(
        ageing=ageing, forecast=forecast, final_soc=final_soc, prove_gap=gap, time_limit_s=time_limit_s
    )
    made = plan_once(site, conditions, at_s, soc, options)
    warn([*conditions.warnings, *map(str, made.shortfalls), *made.notes])
    if as_json:
        print_json(plan_json(site, made))
    else:
        print_table(plan_table(site, made))
        say(made.sentence(site.currency))
    if out:
        write_text(out / "plan.json", json_text(plan_json(site, made)))
        write_text(out / "plan.csv", csv_text(columns(site, made.trace)))
        write_text(out / "report.html", render(plan_report(site, made)))


def register(app: typer.Typer) -> None:
    app.command()(plan)
