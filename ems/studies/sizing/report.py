"""A sizing study's answer, tables and files."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ems.forecast import PERFECT
from ems.report.blocks import Cell, Chart, Report, Table, cell_text
from ems.report.power import power_figure
from ems.report.result import Result
from ems.studies.frame import columns_of, edge_warnings, money, table_of
from ems.studies.series import YEAR_H
from ems.studies.sizing.appraisal import Appraisal
from ems.studies.sizing.design import Project
from ems.studies.sizing.drawings import LABELS, cost_chart, size_charts, trade_off_chart
from ems.studies.sizing.schema import UNITS, Limits, SizingStudy
from ems.studies.sizing.search import Findings
from ems.studies.sizing.winner import FILE_NAME, winner_text
from models.timing import HOUR_S

_FIGURES = {
    "npc": "Net present cost",
    "lcoe": "LCOE, per kWh",
    "fuel_l_per_year": "Fuel, l a year",
    "running_h_per_year": "Running hours a year",
    "starts_per_year": "Starts a year",
    "unserved_kwh_per_year": "Unserved, kWh a year",
    "spill_kwh_per_year": "Spilled, kWh a year",
    "renewable_share": "Renewable share",
    "battery_life_years": "Battery life, years",
    "genset_life_years": "Genset life, years",
}
_SHOWN_ROWS = 12


def _noun(kind: str) -> str:
    return "PV" if kind == "pv" else kind


def size_key(kind: str) -> str:
    return f"{kind}_{UNITS[kind].lower()}"


def row_of(one: Appraisal, limits: Limits) -> dict[str, Any]:
    return {size_key(kind): size for kind, size in one.sizes.items()} | {
        "operation": one.operation,
        "npc": one.npc,
        "lcoe": one.lcoe,
        "investment": one.costs["investment"],
        "fuel_l_per_year": one.fuel_l,
        "running_h_per_year": one.running_h,
        "starts_per_year": one.starts,
        "unserved_kwh_per_year": one.unserved_kwh,
        "spill_kwh_per_year": one.spill_kwh,
        "renewable_share": one.renewable_share,
        "battery_life_years": one.life_years.get("battery"),
        "genset_life_years": one.life_years.get("genset"),
        "meets_limits": not one.shortfall(limits),
    }


def front_of(designs: Sequence[Appraisal]) -> list[Appraisal]:
    """Those that no other beats on both cost and renewable share, the cheapest first."""
    front: list[Appraisal] = []
    for one in sorted(designs, key=lambda one: one.npc):
        if not front or one.renewable_share > front[-1].renewable_share + 1e-9:
            front.append(one)
    return front


def flattery(findings: Findings) -> float | None:
    """By what share perfect foresight understates the winner's cost."""
    if findings.foresight is None or not findings.best.npc:
        return None
    return (findings.best.npc - findings.foresight.npc) / abs(findings.best.npc)


def _answer(study: SizingStudy, findings: Findings, currency: str) -> str:
    best, parts = findings.best, study.parts
    *first, last = (
        f"{size:,g} {UNITS[kind]} of {_noun(kind)}" if size else f"no {_noun(kind)}"
        for kind, size in best.sizes.items()
    )
    design = f"{', '.join(first)} and {last}" if first else last
    if best.shortfall(study.limits):
        return (
            f"No design meets the limits. The nearest, with {design}, leaves {best.unserved_share:.2%} of "
            f"the demand unserved and is {best.renewable_share:.0%} renewable."
        )
    adds = any(size > parts[kind].installed for kind, size in best.sizes.items())
    return (
        f"{'Build the site with' if adds else 'Do not build: it is cheapest with'} {design}. Under "
        f"{best.operation} that costs {money(best.npc, currency)} over {study.years} years, or "
        f"{cell_text(best.lcoe)} {currency}/kWh, and is {best.renewable_share:.0%} renewable."
    )


def _views(findings: Findings) -> dict[str, Appraisal]:
    if not (findings.finalists and findings.foresight):
        return {"Screened": findings.best}
    return {
        "Closed loop": findings.best,
        "Perfect foresight": findings.foresight,
        "Screened": findings.finalists[0].screened,
    }


def _best_table(views: dict[str, Appraisal], limits: Limits, currency: str) -> Table:
    figures = [row_of(one, limits) for one in views.values()]
    rows: list[list[Cell]] = [["Run by", *(one.operation for one in views.values())]]
    rows += [
        [label, *(row[key] for row in figures)]
        for key, label in _FIGURES.items()
        if figures[0][key] is not None
    ]
    if not figures[0]["meets_limits"]:
        return Table(f"The nearest design, {currency}", ["", *views], rows)
    note = f"It is written to {FILE_NAME} beside the report, ready for ems run."
    return Table(f"The best design, {currency}", ["", *views], rows, note)


def _foresight_text(findings: Findings, share: float, currency: str) -> str:
    gap = money(abs(share * findings.best.npc), currency)
    if share > 0:
        return f"Perfect foresight would have flattered this design by {share:.1%}, or {gap}."
    return (
        f"Perfect foresight would not have flattered this design: it costs {gap} more. The controller "
        "lowers running costs, with wear at the full price of a replacement, and not the net present cost."
    )


def _warnings(study: SizingStudy, project: Project, findings: Findings) -> Iterator[str]:
    log = project.log.between(project.start_s, project.log.end_s)
    yield from log.warnings
    hours = float(log.complete_rows().sum()) * log.step_s / HOUR_S
    if hours < 0.95 * YEAR_H:
        yield f"{hours / 24:,.0f} days stand for every year. Size on a whole year, to meet every season."
    for kind, part in study.parts.items():
        size = findings.best.sizes[kind]
        if size != part.installed or size == part.sizes[-1]:
            yield from edge_warnings(f"{kind}.sizes", size, part.sizes)
    built = project.site_at(findings.best.sizes)
    firm_kw = sum(genset.rated_kw for genset in built.gensets)
    peak_kw = np.nanmax(np.sum([log.series[load.name, "demand_kw"] for load in built.loads], axis=0))
    if "genset" in study.parts and not built.grid and firm_kw < peak_kw:
        yield (
            f"Gensets of {firm_kw:,g} kW cannot carry the peak of {cell_text(peak_kw)} kW by themselves, "
            "as they must if the battery fails. To rule that out, raise the least of `genset.sizes`."
        )
    if failed := sum(one.failed_plans for one in findings.finalists):
        yield f"{failed} plans failed in the replays, and the last plan or the rules stood in."
    count = len(findings.finalists)
    if 1 < count < len(findings.screened) and findings.best.sizes == findings.screened[count - 1].sizes:
        yield "The last of the finalists won, so one left out may be better. Raise `search.finalists`."
    if findings.finalists and project.site.planning.forecast == PERFECT:
        yield "The site's `planning.forecast` is perfect, so the closed loop had no forecast errors."


def result_of(study: SizingStudy, project: Project, findings: Findings) -> Result:
    limits, best, currency = study.limits, findings.best, project.site.currency or study.currency
    reliable = [one for one in findings.screened if not one.shortfall(limits.replace(min_renewable_share=0))]
    front, views, share = front_of(reliable), _views(findings), flattery(findings)
    front_rows = [row_of(one, limits) for one in front]
    finalists = [row_of(one.real, limits) | {"screened_npc": one.screened.npc} for one in findings.finalists]
    headings = {size_key(kind): f"{LABELS[kind]}, {UNITS[kind]}" for kind in study.parts}
    headings |= {key: _FIGURES[key] for key in ("npc", "lcoe", "fuel_l_per_year", "renewable_share")}

    blocks: list[Table | Chart | str] = [_best_table(views, limits, currency)]
    blocks += [] if share is None else [_foresight_text(findings, share, currency)]
    blocks.append(cost_chart(views, currency))
    if finalists:
        more = {"unserved_kwh_per_year": _FIGURES["unserved_kwh_per_year"], "screened_npc": "Screened cost"}
        note = f"The best of {len(findings.screened):,} designs screened by rule."
        blocks.append(table_of("Finalists in closed loop", finalists, headings | more, note))
        week = power_figure(project.site_at(best.sizes), findings.finalists[0].week, height=300)
        blocks.append(Chart(f"The best design under {best.operation}, in the middle of the period", week))
    if front:
        blocks.append(trade_off_chart(findings, reliable, front, currency))
        shown = front_rows[:: len(front_rows) // _SHOWN_ROWS + 1]
        blocks.append(
            table_of("What a higher renewable share costs", shown, headings, "As screened by rule.")
        )
    blocks += size_charts([one for one in findings.screened if not one.shortfall(limits)], currency)

    warnings, files = list(_warnings(study, project, findings)), {}
    if not best.shortfall(limits):
        files[FILE_NAME], said = winner_text(study.site_file, project, findings)
        warnings += said
    figures = {
        "currency": currency,
        "designs": len(findings.screened),
        "best": row_of(best, limits) | {"costs": best.costs},
        "perfect_foresight": findings.foresight and row_of(findings.foresight, limits) | {"flattery": share},
        "finalists": finalists,
        "trade_off": front_rows,
    }
    rows = {
        "designs": [row_of(one, limits) for one in findings.screened],
        "finalists": finalists,
        "trade_off": front_rows,
    }
    tables = {name: columns_of(records) for name, records in rows.items() if records}
    return Result(
        Report(study.name, _answer(study, findings, currency), blocks, warnings), figures, tables, files
    )
