"""One plan as JSON, a table and a report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ems.planning.plan import Plan
from ems.report.blocks import Chart, Report, Table, cell_text
from ems.report.power import columns, power_figure, soc_figure, totals_kw
from ems.report.result import Result
from models.site import Site
from models.timing import clock_text


def _figures(site: Site, plan: Plan) -> dict[str, Any]:
    table = columns(site, plan.trace) | {
        "hours": plan.trace.hours.tolist(),
        "net_low_kw": plan.net_low_kw.tolist(),
        "net_high_kw": plan.net_high_kw.tolist(),
    }
    return {
        "cost": plan.cost,
        "gap": plan.gap,
        "seconds": plan.seconds,
        "source": plan.source,
        "stored_value_per_kwh": plan.stored_value_per_kwh,
        "shortfalls": [shortfall._asdict() for shortfall in plan.shortfalls],
        "steps": [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)],
    }


def _table(site: Site, plan: Plan) -> Table:
    trace = plan.trace
    shown = {
        f"{'PV' if kind == 'pv' else kind.capitalize()} kW": kw for kind, kw in totals_kw(site, trace).items()
    }
    if site.batteries:
        shown["SoC %"] = 100 * trace[site.batteries[0].name, "soc"]
    cells = [[f"{value + 0.0:.1f}" for value in np.round(values, 1)] for values in shown.values()]
    clock = [clock_text(time_s, site.timezone) for time_s in trace.time_s.tolist()]
    gap = "" if plan.gap is None else f", gap {plan.gap:.2%}"
    note = f"Cost {f'{cell_text(plan.cost)} {site.currency}'.strip()}{gap}, planned in {plan.seconds:.2f} s."
    return Table(f"Plan for {site.name}", ["Time", *shown], list(zip(clock, *cells, strict=True)), note)


def plan_result(site: Site, plan: Plan, log_warnings: Sequence[str] = ()) -> Result:
    blocks: list[Table | Chart | str] = [Chart("Power", power_figure(site, plan.trace))]
    if site.batteries:
        blocks.append(Chart("State of charge", soc_figure(site, {"Planned": plan.trace}, height=260)))
    warnings = [*log_warnings, *map(str, plan.shortfalls), *plan.notes]
    report = Report(
        f"{site.name}: one plan", plan.sentence(site.currency), [*blocks, _table(site, plan)], warnings
    )
    return Result(report, _figures(site, plan), {"plan": columns(site, plan.trace)})
