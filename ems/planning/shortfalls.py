"""Names the limits that a plan misses."""

from collections.abc import Iterator

import numpy as np

from ems.planning.check import tolerance_kw
from ems.planning.outlook import Outlook
from ems.planning.plan import Shortfall
from ems.planning.traces import firm_kw
from models.arrays import Floats
from models.site import Site
from models.snapshot import BUS, FUEL
from models.timing import local_s
from models.trace import Trace


def shortfalls(site: Site, trace: Trace, outlook: Outlook) -> tuple[Shortfall, ...]:
    slack = 10 * tolerance_kw(site)
    missed = (
        Shortfall(limit, asset, float(np.max(by)), unit)
        for limit, asset, by, unit in _misses(site, trace, outlook)
    )
    return tuple(shortfall for shortfall in missed if shortfall.amount > slack)


def _misses(site: Site, trace: Trace, outlook: Outlook) -> Iterator[tuple[str, str, Floats | float, str]]:
    yield "demand", BUS, trace.energy_kwh(trace[BUS, "unserved_kw"]), "kWh"
    yield "minimum genset load", BUS, trace[BUS, "spill_kw"] - outlook.renewable_kw, "kW"
    if site.reserve:
        running_kw = sum(genset.rated_kw * trace[genset.name, "running"] for genset in site.gensets)
        yield (
            "power reserve",
            BUS,
            outlook.net_kw(site) + outlook.reserve_kw - firm_kw(site, outlook) - running_kw,
            "kW",
        )
    for battery, floors_kwh in zip(site.batteries, outlook.floors_kwh, strict=True):
        stored_kwh = trace[battery.name, "soc"] * battery.capacity_kwh
        initial_kwh = trace.before[battery.name, "soc"] * battery.capacity_kwh
        for floor, level_kwh in floors_kwh.items():
            lowest_kwh = np.minimum(stored_kwh, initial_kwh) if floor == "minimum SoC" else stored_kwh
            yield floor, battery.name, level_kwh - lowest_kwh, "kWh"
        yield "maximum SoC", battery.name, initial_kwh - battery.max_kwh, "kWh"
    for pump in site.pumps:
        yield "minimum water level", pump.name, pump.min_l - trace[pump.name, "level_l"], "l"
    if site.fuel_tank:
        yield "final fuel level", FUEL, site.fuel_tank.final_min_l - trace[FUEL, "level_l"][-1], "l"
    for load in site.loads:
        if load.shift:
            period = load.shift_limits(local_s(trace.time_s, site.timezone))[2]
            put_off_kwh = (
                outlook.expected[load.name, "demand_kw"] - trace[load.name, "demand_kw"]
            ) * trace.hours
            put_off_kwh[0] += outlook.state.owed_kwh.get(load.name, 0.0) * (period[0] >= 0)
            owed_kwh = [put_off_kwh[period == one].sum() for one in np.unique(period)]
            yield "making up shifted demand", load.name, max(owed_kwh), "kWh"
