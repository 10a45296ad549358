"""Names the limits that a plan misses."""

from collections.abc import Iterator

import numpy as np

from ems.planning.check import tolerance_kw
from ems.planning.outlook import Outlook
from ems.planning.penalties import MINIMUM, RESERVE
from ems.planning.plan import Shortfall
from ems.planning.traces import fed_kw_of, levels_of
from models.arrays import Floats
from models.snapshot import BUS, FUEL
from models.trace import Trace


def shortfalls(trace: Trace, outlook: Outlook) -> tuple[Shortfall, ...]:
    slack = 10 * tolerance_kw(outlook.assets)
    return tuple(
        Shortfall(limit, asset, float(np.max(by)), unit)
        for limit, asset, by, unit in _misses(trace, outlook)
        if np.count_nonzero(by > slack)
    )


def _misses(trace: Trace, outlook: Outlook) -> Iterator[tuple[str, str, Floats | float, str]]:
    assets = outlook.assets
    yield "demand", BUS, trace.energy_kwh(trace[BUS, "unserved_kw"]), "kWh"
    if not outlook.blind:
        yield "minimum genset load", BUS, trace[BUS, "spill_kw"] - outlook.net.renewable_kw, "kW"
    if outlook.site.reserve:
        yield "power reserve", BUS, outlook.uncovered_kw(outlook.grid.up) - _firm_kw(trace, outlook), "kW"
    for store in assets.stores:
        stored_kwh, initial_kwh = trace[store.name, "soc"] * store.capacity_kwh, outlook.stored_kwh(store)
        for floor, level_kwh in outlook.floors_kwh[store.name].items():
            lowest_kwh = np.minimum(stored_kwh, initial_kwh) if floor == MINIMUM else stored_kwh
            yield floor, store.name, level_kwh - lowest_kwh, "kWh"
        if store is assets.main_store and (kept_kwh := outlook.kept_kwh(outlook.grid.up)).any():
            yield RESERVE, store.name, (store.min_kwh + kept_kwh - stored_kwh)[kept_kwh > 0], "kWh"
        yield "maximum SoC", store.name, initial_kwh - store.max_kwh, "kWh"
    for load in assets.flexible:
        levels = levels_of(load, fed_kw_of(load, trace, outlook), outlook)
        yield load.need, load.name, outlook.envelopes[load.name].floor - levels, load.unit
    for engine in assets.engines:
        unbound = outlook.quiet[engine.name] & ~outlook.must_run[engine.name]
        yield "quiet hours", engine.name, float(trace.hours @ (unbound * trace[engine.name, "running"])), "h"
    if assets.fuel_tank:
        yield "final fuel level", FUEL, assets.fuel_tank.final_min_l - trace[FUEL, "level_l"][-1], "l"


def _firm_kw(trace: Trace, outlook: Outlook) -> Floats:
    """What running engines, and stores with energy left, could give in a sudden peak."""
    firm_kw = np.zeros(len(trace))
    for engine in outlook.assets.engines:
        firm_kw += engine.peak_kw * trace[engine.name, "running"]
    for store in outlook.assets.stores:
        usable_kwh = trace[store.name, "soc"] * store.capacity_kwh - store.min_kwh
        steps = zip(usable_kwh.tolist(), outlook.firm_kw(store).tolist(), strict=True)
        firm_kw += [store.can_give_kw(kwh, outlook.reserves.bridge_h, rating_kw) for kwh, rating_kw in steps]
    return firm_kw
