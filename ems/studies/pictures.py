"""Charts that more than one study draws."""

from collections.abc import Mapping
from typing import Any

from ems.report import charts
from ems.report.blocks import Chart
from ems.report.charts import COLOURS, PALETTE

_LINES = {
    "generation_mw": ("Generation", COLOURS["wind"]),
    "demand_mw": ("Demand", COLOURS["load"]),
    "import_mw": ("Import", COLOURS["grid"]),
    "export_mw": ("Export", COLOURS["pv"]),
}


def operation_chart(title: str, hourly: Mapping[str, Any], currency: str) -> Chart:
    """Power above, and price and stored energy below, from whichever of those columns there are."""
    time = hourly["time"]
    above, below = [], [charts.line("Price", time, hourly["price"], PALETTE[1], steps=True)]
    if "stored_mwh" in hourly:
        above.append(charts.area("Discharge", time, hourly["discharge_mw"], COLOURS["battery"]))
        above.append(charts.area("Charge", time, -hourly["charge_mw"], COLOURS["pump"], stack="down"))
        below.append(charts.line("Stored", time[1:], hourly["stored_mwh"][:-1], PALETTE[6], dash="dot"))
    above += [
        charts.line(name, time, hourly[key], colour, steps=True)
        for key, (name, colour) in _LINES.items()
        if key in hourly
    ]
    figure = two_panels(above, below, "", "MW", f"{currency}/MWh")
    if "stored_mwh" in hourly:
        on_the_right = {"overlaying": "y2", "side": "right", "showgrid": False, "tickmode": "auto"}
        figure["data"][-1]["yaxis"] = "y3"
        figure["layout"]["yaxis3"] = _titled("MWh") | on_the_right
    return Chart(title, figure)


def _titled(title: str) -> dict[str, Any]:
    return charts.figure([], y_title=title)["layout"]["yaxis"]


def two_panels(
    above: list[charts.Trace], below: list[charts.Trace], x_title: str, upper_title: str, lower_title: str
) -> dict[str, Any]:
    """Two charts, one over the other, on one horizontal axis."""
    return charts.figure(
        above + [trace | {"yaxis": "y2"} for trace in below],
        x_title,
        upper_title,
        xaxis={"anchor": "y2"},
        yaxis={"domain": [0.48, 1]},
        yaxis2=_titled(lower_title) | {"domain": [0, 0.43]},
        height=520,
    )
