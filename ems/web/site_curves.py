"""The curves of a site that is being edited, drawn by the models that the controller uses."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ems.report import charts
from ems.report.blocks import Chart
from ems.report.charts import COLOURS, PALETTE
from models.ageing import ageing_model_names
from models.ageing.law import Layers
from models.arrays import Floats
from models.battery import Battery
from models.curves import Points
from models.genset import Genset
from models.renewables import Wind

_POINTS = 50
_CYCLE_STEPS = 40
_DASHES = ("dash", "dot", "dashdot")


def curves_of(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each with its `place` in the file. An asset with a mistake of its own has none."""
    drawers: dict[str, Callable[[dict[str, Any]], Iterator[Chart]]] = {
        "genset": _genset,
        "battery": _battery,
        "wind": _wind,
    }
    curves = []
    for key, draw in drawers.items():
        tables = values.get(key)
        for index, table in enumerate(tables if isinstance(tables, list) else ()):
            with suppress(ValueError, TypeError):
                curves += [vars(chart) | {"place": [key, index]} for chart in draw(dict(table))]
    return curves


def _chart(title: str, traces: list[charts.Trace], x_title: str, y_title: str, note: str = "") -> Chart:
    from_zero = {"rangemode": "tozero"}
    legend = len({trace["name"] for trace in traces}) > 1
    figure = charts.figure(
        traces, x_title, y_title, height=190, xaxis=from_zero, yaxis=from_zero, showlegend=legend
    )
    return Chart(title, figure, note)


def _columns(points: Points) -> tuple[Floats, Floats]:
    x, y = np.transpose(points)
    return x, y


def _genset(table: dict[str, Any]) -> Iterator[Chart]:
    genset, colour = Genset.model_validate(table), COLOURS["genset"]
    curve = charts.line("Fuel", *_columns(genset.fuel_points), colour)
    given = charts.points("Fuel", *_columns(genset.fuel_curve), colour)
    yield _chart("Fuel curve", [curve, given], "kW", "litres per hour")
    power_kw = np.linspace(max(genset.min_kw, genset.rated_kw / 20), genset.rated_kw, _POINTS)
    per_kwh = charts.line(
        "Fuel", power_kw, np.interp(power_kw, *_columns(genset.fuel_points)) / power_kw, colour
    )
    yield _chart("Fuel for each kWh", [per_kwh], "kW", "litres per kWh")


def _battery(table: dict[str, Any]) -> Iterator[Chart]:
    # The cells name another file, and no curve here needs them.
    battery = Battery.model_validate(table | {"cells": None})
    stored_kwh, limit_kw = _columns(battery.taper_points)
    taper = charts.line("Charge limit", 100 * stored_kwh / battery.capacity_kwh, limit_kw, COLOURS["battery"])
    yield _chart("Charge curve", [taper], "SoC, %", "kW")
    depths = np.linspace(0.05, 1, 20) * (battery.max_soc - battery.min_soc)
    powers_kw = np.linspace(0.05, 1, 20) * battery.max_discharge_kw
    by_depth, by_power = [], []
    for order, model in enumerate(ageing_model_names()[1:]):
        with suppress(ValueError):
            colour, dash = PALETTE[order % len(PALETTE)], _DASHES[order % len(_DASHES)]
            dash = "solid" if model == battery.ageing.model else dash
            life = [_cycle_life(battery, model, depth, battery.max_discharge_kw / 2) for depth in depths]
            by_depth.append(charts.line(model, 100 * depths, 100 * np.array(life), colour, dash=dash))
            life = [_cycle_life(battery, model, depths[-1], power_kw) for power_kw in powers_kw]
            by_power.append(charts.line(model, powers_kw, 100 * np.array(life), colour, dash=dash))
    if by_depth:
        lost = "life per cycle, %"
        yield _chart("Ageing by depth", by_depth, "depth of cycle, %", lost, "At half the greatest power.")
        yield _chart("Ageing by power", by_power, "kW", lost, "Through the whole SoC window.")


def _cycle_life(battery: Battery, model: str, depth: float, power_kw: float) -> float:
    """From the top of the window, down and back."""
    law, top = battery.wear_law(model), battery.max_soc
    down = np.linspace(top, top - depth, _CYCLE_STEPS + 1)
    soc = np.concatenate([down[1:], down[-2::-1]])
    terminal_kw = np.repeat([power_kw, -min(power_kw, battery.max_charge_kw)], _CYCLE_STEPS)
    change_kw = np.array([abs(battery.stored_change_kwh(kw, 1)) for kw in terminal_kw.tolist()])
    hours = depth * battery.capacity_kwh / _CYCLE_STEPS / change_kw
    return float(law.life_lost(terminal_kw, soc, hours, Layers(law, battery.capacity_kwh, top)).sum())


def _wind(table: dict[str, Any]) -> Iterator[Chart]:
    speed_m_s = np.linspace(0, 30, 121)
    curve = charts.line("Wind", speed_m_s, Wind.model_validate(table).power_kw(speed_m_s), COLOURS["wind"])
    yield _chart("Power curve", [curve], "m/s", "kW")
