"""The charts of a sizing study."""

from collections.abc import Mapping, Sequence

from ems.report import charts
from ems.report.blocks import Chart
from ems.report.charts import COLOURS, PALETTE
from ems.studies.sizing.appraisal import Appraisal
from ems.studies.sizing.schema import UNITS
from ems.studies.sizing.search import Findings

LABELS = {"pv": "PV", "wind": "Wind", "battery": "Battery", "inverter": "Inverter", "genset": "Genset"}
_MOST_POINTS = 1500


def _dots(name: str, designs: Sequence[Appraisal], colour: str, size: int) -> charts.Trace:
    shares, costs = [100 * one.renewable_share for one in designs], [round(one.npc) for one in designs]
    labels = [", ".join(f"{LABELS[k]} {v:g} {UNITS[k]}" for k, v in one.sizes.items()) for one in designs]
    return charts.points(name, shares, costs, colour, size) | {"text": labels}


def trade_off_chart(
    findings: Findings, reliable: Sequence[Appraisal], front: Sequence[Appraisal], currency: str
) -> Chart:
    shown = [one for one in reliable if one.npc <= front[-1].npc + front[0].npc / 2]
    traces = [
        _dots("Screened", shown[:: len(shown) // _MOST_POINTS + 1], COLOURS["spill"], 4),
        _dots("Cheapest for its share", front, PALETTE[0], 6) | {"mode": "lines+markers"},
    ]
    if findings.finalists:
        traces.append(_dots("Closed loop", [one.real for one in findings.finalists], PALETTE[3], 8))
    traces.append(_dots("Best", [findings.best], PALETTE[1], 12))
    figure = charts.figure(
        traces, "Renewable share, %", f"Net present cost, {currency}", hovermode="closest", height=420
    )
    return Chart(
        "Cost against renewable share",
        figure,
        "The dearest designs, and those that leave too much unserved, are not shown.",
    )


def size_charts(fit: Sequence[Appraisal], currency: str) -> list[Chart]:
    """How flat the optimum is. `fit` has the cheapest first."""
    drawn = []
    for kind in fit[0].sizes if fit else ():
        least = dict(sorted({one.sizes[kind]: round(one.npc) for one in reversed(fit)}.items()))
        if len(least) > 1:
            line = charts.line("Least cost", list(least), list(least.values()), COLOURS.get(kind))
            figure = charts.figure([line | {"mode": "lines+markers"}], UNITS[kind], currency, height=230)
            drawn.append(Chart(f"{LABELS[kind]}: the least screened cost at each size", figure))
    return drawn


def cost_chart(views: Mapping[str, Appraisal], currency: str) -> Chart:
    items = [item for item in next(iter(views.values())).costs if any(v.costs[item] for v in views.values())]
    bars = [
        charts.bars(
            item.capitalize(), [round(v.costs[item]) for v in views.values()], list(views), horizontal=True
        )
        for item in items
    ]
    height, axis = 130 + 40 * len(views), {"autorange": "reversed"}
    figure = charts.figure(bars, currency, height=height, yaxis=axis, hovermode="y unified")
    return Chart("Net present cost by item", figure)
