"""From a planner's decisions to a full trace."""

import numpy as np

from ems.planning.outlook import Outlook
from ems.planning.pumping import water_levels_l
from models.arrays import Floats
from models.site import Site
from models.snapshot import BUS, FUEL, GRID, Point
from models.trace import Trace


def firm_kw(site: Site, outlook: Outlook) -> Floats:
    """The power that batteries and grid could give in a sudden peak."""
    power_kw = np.where(outlook.grid_up, site.grid.max_import_kw if site.grid else 0.0, 0.0)
    for battery, rating_kw in zip(site.batteries, outlook.max_discharge_kw, strict=True):
        power_kw = power_kw + battery.inverter_efficiency * rating_kw
    return power_kw


def completed(site: Site, outlook: Outlook, decisions: dict[Point, Floats]) -> Trace:
    """Add what follows from the decisions. An asset with none is left as it would be without a planner."""
    series, state, steps = dict(decisions), outlook.state, len(outlook)
    for battery, live in zip(site.batteries, state.batteries, strict=True):
        if (battery.name, "soc") not in series:
            series |= {
                (battery.name, "power_kw"): np.zeros(steps),
                (battery.name, "soc"): np.full(steps, live.soc),
            }
    for load in site.loads:
        shift = series.setdefault((load.name, "shift"), np.ones(steps))
        series[load.name, "demand_kw"] = shift * outlook.expected[load.name, "demand_kw"]
    spilled = np.minimum(series[BUS, "spill_kw"] / np.maximum(outlook.renewable_kw, 1e-12), 1)
    for source in site.renewables:
        available_kw = series[source.name, "available_kw"] = outlook.expected[source.name, "available_kw"]
        series[source.name, "power_kw"] = available_kw - spilled * available_kw.clip(min=0)
    for pump in site.pumps:
        running = series.setdefault((pump.name, "running"), outlook.pumping[pump.name])
        use_l_per_h = outlook.expected[pump.name, "use_l_per_h"]
        series[pump.name, "level_l"] = water_levels_l(
            pump, state.water_l[pump.name], running, use_l_per_h, outlook.hours
        )
    if site.grid:
        series |= {
            (GRID, "import_per_kwh"): outlook.import_per_kwh,
            (GRID, "export_per_kwh"): outlook.export_per_kwh,
        }
    if site.fuel_tank:
        gain_l = outlook.delivered_l.copy()
        for genset in site.gensets:
            gain_l -= (
                outlook.hours
                * series[genset.name, "running"]
                * genset.fuel_l_per_h(series[genset.name, "power_kw"])
            )
        level_l = state.fuel_l + np.cumsum(gain_l)
        series[FUEL, "level_l"] = level_l - np.maximum.accumulate(
            (level_l - site.fuel_tank.capacity_l).clip(min=0)
        )
    return Trace(outlook.time_s, outlook.hours, series, outlook.before(site))
