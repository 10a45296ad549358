"""What `ems battery age` shows."""

from typing import Any

import numpy as np

from ems.battery.age import AgeStudy, Verdict
from ems.battery.time_axis import thinned, time_axis
from ems.report import charts
from ems.report.blocks import Cell, Chart, Report, Table
from models.ageing.calibration import Derivation
from models.ageing.life_curves import capacity_polynomial, cycles_at, drouilhet_shape, effective_kw
from models.ageing.usage import Usage
from models.arrays import Floats
from models.electrical.bank import Bank
from models.electrical.datasheet import Datasheet
from models.timing import iso

BIN_EDGES = np.linspace(0, 1, 21)
BIN_MIDDLES_PERCENT = 50 * (BIN_EDGES[1:] + BIN_EDGES[:-1])
RIPPLE_DEPTH = 0.01


def age_json(study: AgeStudy, notes: list[str]) -> dict[str, Any]:
    result: dict[str, Any] = {
        "parameters": study.ageing.model_dump(exclude_none=True),
        "origin": study.origin,
    }
    if derived := _derived(study):
        _, datasheet, derivation = derived
        result["derived"] = {
            "usual_depth": derivation.usual_depth,
            "usual_cycles": derivation.usual_cycles,
            "lifetime_kwh": derivation.lifetime_kwh,
            "u0_u1": drouilhet_shape(datasheet, derivation.usual_depth),
            "capacity_fit": capacity_polynomial(datasheet.capacity) if datasheet.capacity else None,
            "segment_error_kw": derivation.segment_error_kw,
        }
    if usage := study.usage:
        cycles, hours = _histograms(usage)
        result |= {
            "days": usage.days,
            "full_cycles": usage.full_cycles,
            "audits": {
                name: {
                    "life_lost": each.life_lost,
                    "life_days": each.life_days,
                    "replace_on": _date(study, each),
                }
                for name, each in study.verdicts.items()
            },
            "calendar_life_lost": study.calendar_life_lost,
            "histograms": {"edges": BIN_EDGES, "cycles_by_depth": cycles, "hours_by_soc": hours},
        }
    return result | {"warnings": notes}


def age_report(study: AgeStudy, notes: list[str]) -> Report:
    blocks: list[Table | Chart | str] = []
    if study.usage:
        blocks += [_audit_table(study, study.usage), *_usage_charts(study, study.usage)]
    if derived := _derived(study):
        blocks += [_derivation_table(*derived), *_datasheet_charts(*derived)]
    return Report(f"Battery ageing: {study.subject.name}", _answer(study), blocks, notes)


def _derived(study: AgeStudy) -> tuple[Bank, Datasheet, Derivation] | None:
    bank = study.subject.bank
    return (
        (bank, bank.model.datasheet, study.derivation)
        if bank and bank.model.datasheet and study.derivation
        else None
    )


def _date(study: AgeStudy, verdict: Verdict) -> str | None:
    return None if verdict.replace_at_s is None else iso(verdict.replace_at_s, study.subject.zone)[:10]


def _answer(study: AgeStudy) -> str:
    if study.usage is None:
        return f"The ageing models come from {study.origin}. Give a log to audit it under each."
    lost = [verdict.life_lost for verdict in study.verdicts.values()]
    return (
        f"In {study.usage.days:.3g} days and {study.usage.full_cycles:.3g} full cycles the battery lost "
        f"{min(lost):.2%} to {max(lost):.2%} of its life, depending on the model."
    )


def _audit_table(study: AgeStudy, usage: Usage) -> Table:
    rows = [
        (name, 100 * each.life_lost, each.life_days and each.life_days / 365.25, _date(study, each))
        for name, each in study.verdicts.items()
    ]
    note = f"The planner's models come from {study.origin}."
    if "rainflow" in study.verdicts:
        note += (
            " drouilhet-full and rainflow follow the datasheet alone; rainflow includes "
            f"{study.calendar_life_lost:.2%} of calendar ageing, at a mean of "
            f"{np.average(usage.degc, weights=usage.hours):.0f} degC."
        )
    return Table("Audit", ("Model", "Life lost, %", "Life at this rate, years", "Replace on"), rows, note)


def _histograms(usage: Usage) -> tuple[Floats, Floats]:
    depth, count, _ = usage.cycles
    return (
        np.histogram(depth, BIN_EDGES, weights=count * (depth >= RIPPLE_DEPTH))[0],
        np.histogram(usage.soc[1:], BIN_EDGES, weights=usage.hours)[0],
    )


def _usage_charts(study: AgeStudy, usage: Usage) -> list[Chart]:
    shown = thinned(len(usage.hours))
    times, title = time_axis(usage.time_s[shown], study.subject.zone)
    lives = [
        charts.line(name, times, 100 * np.cumsum(each.step_life)[shown])
        for name, each in study.verdicts.items()
    ]
    cycles, hours = _histograms(usage)
    return [
        Chart("Life lost", charts.figure(lives, title, "%")),
        Chart(
            "Depth of cycles",
            charts.figure([charts.bars("Cycles", BIN_MIDDLES_PERCENT, cycles)], "Depth, %", "cycles"),
            f"Counted by rainflow. Ripple of less than {RIPPLE_DEPTH:.0%} is audited but not drawn.",
        ),
        Chart(
            "Time at each SoC",
            charts.figure([charts.bars("Hours", BIN_MIDDLES_PERCENT, hours)], "SoC, %", "hours"),
        ),
    ]


def _derivation_table(bank: Bank, datasheet: Datasheet, derivation: Derivation) -> Table:
    rows: list[tuple[Cell, Cell]] = [
        ("Bank", f"{bank.capacity_ah:.4g} Ah at {bank.nominal_v:.4g} V"),
        ("Usual depth of cycle", f"{derivation.usual_depth:.1%}"),
        ("Cycles at that depth", derivation.usual_cycles),
        ("Lifetime discharge", f"{derivation.lifetime_kwh:,.2f} kWh"),
        (
            "Drouilhet's u0 and u1",
            "{:.3f}, {:.3f}".format(*drouilhet_shape(datasheet, derivation.usual_depth)),
        ),
    ]
    if datasheet.capacity:
        terms = zip(capacity_polynomial(datasheet.capacity)[::-1], ("", " I", " I^2"), strict=False)
        fit = " ".join(f"{factor:+.4g}{power}" for factor, power in terms).removeprefix("+")
        rows += [
            ("One unit's Ah at I amps", fit),
            ("Largest error of the effective-power pieces", f"{derivation.segment_error_kw:.3g} kW"),
        ]
    return Table("From the datasheet", ("Figure", "Value"), rows)


def _datasheet_charts(bank: Bank, datasheet: Datasheet, derivation: Derivation) -> list[Chart]:
    depths, (given_depths, given_cycles) = np.linspace(0.1, 1, 46), np.transpose(datasheet.cycle_life)
    life = [
        charts.points("Datasheet", 100 * given_depths, given_cycles),
        charts.line("Rainflow audit", 100 * depths, cycles_at(datasheet, depths)),
    ]
    if law := derivation.ageing.depth:
        life.append(
            charts.line(
                "depth model", 100 * depths, [1 / law.cycle_life_lost(d) for d in depths], dash="dash"
            )
        )
    found = [
        Chart("Cycle life", charts.figure(life, "Depth, %", "cycles", yaxis={"type": "log", "dtick": "D2"}))
    ]
    if datasheet.capacity and derivation.ageing.drouilhet:
        power_kw = np.linspace(0, derivation.max_kw, 81)
        corners_kw, pieces_kw = np.transpose(derivation.ageing.drouilhet.effective_power)
        traces = [
            charts.line("Curve", power_kw, effective_kw(bank, datasheet, power_kw)),
            charts.line("The planner's pieces", corners_kw, pieces_kw, dash="dash"),
        ]
        found.append(Chart("Effective power", charts.figure(traces, "Discharge, kW", "effective kW")))
    return found
