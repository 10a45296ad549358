"""The charts of arbitrage under uncertainty."""

from itertools import cycle

import numpy as np

from ems.report import charts
from ems.report.blocks import Chart
from ems.report.charts import COLOURS, PALETTE
from ems.studies.arbitrage.paths import Paths
from ems.studies.arbitrage.schema import BLOCKS, ArbitrageStudy
from ems.studies.arbitrage.valuation import Valuation
from models.arrays import Floats

_SINGLE_PATHS = 5


def _fan_chart(title: str, unit: str, by_name: dict[str, Floats]) -> Chart:
    traces = []
    for (name, paths), colour in zip(by_name.items(), cycle(PALETTE)):
        years, group = np.arange(1, paths.shape[1] + 1), {"legendgroup": charts.as_text(name)}
        low, high = np.quantile(paths, [0.05, 0.95], axis=0)
        edge, fill = charts.band(name, years, low, high, colour)
        faint = group | {"showlegend": False, "opacity": 0.3, "hoverinfo": "skip"}
        traces += [
            edge,
            fill | {"showlegend": False},
            charts.line(name, years, paths.mean(axis=0), colour) | group,
        ]
        traces += [charts.line(name, years, path, colour) | faint for path in paths[:_SINGLE_PATHS]]
    return Chart(
        title,
        charts.figure(traces, "Year", unit),
        "The mean, a few single paths, and a band with 90 % of them.",
    )


def path_charts(study: ArbitrageStudy, sample: Paths, benefit: Floats) -> list[Chart]:
    seasons, bus = list(enumerate(study.seasons)), study.battery.bus
    demand_mw = {
        block: np.max([sample.demand_mw(index, block).sum(axis=-1) for index, _ in seasons], axis=0)
        for block in BLOCKS
    }
    prices = [
        _fan_chart(
            f"{block.capitalize()} price at bus {bus}",
            f"{study.currency}/MWh",
            {season.name: sample.prices(index, block)[..., bus - 1] for index, season in seasons},
        )
        for block in ("low", "peak")
    ]
    return [
        _fan_chart("Total demand in the highest season", "MW", demand_mw),
        _fan_chart("Fuel price", study.currency, {"Fuel": sample.fuel_price}),
        *prices,
        _fan_chart("Yearly benefit", study.currency, {"Benefit": benefit}),
    ]


def distribution_chart(study: ArbitrageStudy, by_name: dict[str, Floats]) -> Chart:
    edges = np.histogram_bin_edges(np.concatenate(list(by_name.values())), 120)
    traces = [
        charts.bars(name, (edges[1:] + edges[:-1]) / 2, 100 * np.histogram(npv, edges)[0] / len(npv))
        | {"opacity": 0.7}
        for name, npv in by_name.items()
    ]
    return Chart(
        "The distribution of NPV", charts.figure(traces, study.currency, "% of paths", barmode="overlay")
    )


def convergence_chart(title: str, study: ArbitrageStudy, by_name: dict[str, Floats]) -> Chart:
    counts = np.unique(np.geomspace(10, study.paths, 80).round().astype(int))
    traces = []
    for (name, values), colour in zip(by_name.items(), cycle(PALETTE)):
        mean, reach = values.cumsum()[counts - 1] / counts, 2 * values.std() / np.sqrt(counts)
        edge, fill = charts.band(name, counts, mean - reach, mean + reach, colour)
        traces += [edge, fill | {"showlegend": False}, charts.line(name, counts, mean, colour)]
    figure = charts.figure(traces, "Paths", study.currency, xaxis={"type": "log"})
    return Chart(title, figure, "The running mean, with two standard errors on each side.")


def reduction_chart(study: ArbitrageStudy, valuation: Valuation, break_even: float) -> Chart:
    def curve(name: str, wait: int, key: str, colour: str | None = None) -> charts.Trace:
        rows = [row for row in valuation.by_cost_reduction if row["wait_years"] == wait]
        return charts.line(
            name, [100 * row["cost_reduction"] for row in rows], [row[key] for row in rows], colour
        )

    traces = [
        curve(f"Flexible, investing by date {wait}", wait, "flexible_npv")
        for wait in range(study.options.last_date + 1)
    ]
    traces.append(curve("Static", 0, "static_npv", COLOURS["load"]))
    if break_even >= 0:
        traces.append(charts.points("Static break-even", [100 * break_even], [0], COLOURS["load"]))
    return Chart("NPV against the fall in cost", charts.figure(traces, "Cost reduction, %", study.currency))
