"""From a planner's decisions to a full trace."""

import numpy as np

from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.arrays import Floats
from models.assets.flexible import FlexibleLoad
from models.snapshot import BUS, FUEL, GRID
from models.trace import Trace


def completed(outlook: Outlook, decisions: Decisions) -> Trace:
    """Add what follows from the decisions."""
    assets, series = outlook.assets, dict(decisions)
    for load in assets.loads:
        series[load.name, "shift"] = np.ones(len(outlook))
        series[load.name, "demand_kw"] = outlook.expected[load.name, "demand_kw"]
    for flexible in assets.flexible:
        fed_kw, driver = series.pop((flexible.name, "fed_kw")), outlook.driver(flexible)
        series |= flexible.series(
            flexible.setting_for(fed_kw, driver), levels_of(flexible, fed_kw, outlook), driver
        )
    spilled = np.minimum(series[BUS, "spill_kw"] / np.maximum(outlook.net.renewable_kw, 1e-12), 1)
    for source in assets.sources:
        available_kw = series[source.name, "available_kw"] = outlook.expected[source.name, "available_kw"]
        series[source.name, "power_kw"] = available_kw - spilled * np.maximum(available_kw, 0.0)
    if assets.main_store and assets.converter and outlook.converter:
        store, sun_kw = assets.main_store, outlook.converter.sun_kw
        power_kw = series[store.name, "power_kw"]
        clipped_kw = clipped_sun_kw(power_kw, outlook)
        series[store.name, "loss_kw"] = power_kw - outlook.given_kw(store, power_kw) - clipped_kw
        series[BUS, "spill_kw"] = series[BUS, "spill_kw"] + clipped_kw
        for name in assets.converter.sources:
            lost_kw = clipped_kw * series[name, "available_kw"].clip(min=0) / np.maximum(sun_kw, 1e-12)
            series[name, "power_kw"] = series[name, "power_kw"] - lost_kw
    if assets.grid:
        series[GRID, "import_per_kwh"] = outlook.grid.import_per_kwh
        series[GRID, "export_per_kwh"] = outlook.grid.export_per_kwh
    if outlook.site.tariff.ladders:
        series[GRID, "tier_per_kwh"] = outlook.grid.tier_per_kwh
    if tank := assets.fuel_tank:
        gain_l = outlook.delivered_l - outlook.hours * sum(
            series[engine.name, "running"] * engine.fuel_l_per_h(series[engine.name, "power_kw"])
            for engine in assets.engines
        )
        level_l = outlook.state.fuel_l + np.cumsum(gain_l)
        series[FUEL, "level_l"] = level_l - np.maximum.accumulate((level_l - tank.capacity_l).clip(min=0))
    return Trace(outlook.time_s, outlook.hours, series, outlook.before())


def clipped_sun_kw(main_kw: Floats, outlook: Outlook) -> Floats:
    """What neither the main store's inverter nor the store itself takes of the sun behind them."""
    converter, ahead = outlook.assets.converter, outlook.converter
    if not (converter and ahead):
        return 0 * main_kw
    return np.maximum(converter.battery.terminal_series_kw(main_kw) + ahead.sun_kw - ahead.most_dc_kw, 0.0)


def levels_of(load: FlexibleLoad, fed_kw: Floats, outlook: Outlook) -> Floats:
    return load.levels(
        outlook.state.flexible[load.name].level, fed_kw, outlook.envelopes[load.name], outlook.hours
    )


def fed_kw_of(load: FlexibleLoad, trace: Trace, outlook: Outlook) -> Floats:
    return load.fed_kw(trace[load.setting], outlook.driver(load))
