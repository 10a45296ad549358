"""Holds a plan against the physics and the site's levers, trusting nothing that a solver said."""

from collections.abc import Iterator

import numpy as np

from ems.planning.outlook import Outlook
from ems.planning.traces import clipped_sun_kw, fed_kw_of, levels_of
from models.arrays import Flags, Floats
from models.assets import Assets
from models.assets.store import Store
from models.curves import interpolate
from models.snapshot import BUS, FUEL, GRID
from models.timing import HOUR_S
from models.trace import Trace

Checks = Iterator[tuple[str, Flags]]
"""Each rule with the steps that break it."""


def tolerance_kw(assets: Assets) -> float:
    return 1e-4 + 1e-5 * max(
        [1.0, *(e.rated_kw for e in assets.engines), *(s.capacity_kwh for s in assets.stores)]
    )


def violations(trace: Trace, outlook: Outlook) -> list[str]:
    """Empty for a plan that the plant can follow."""
    slack = tolerance_kw(outlook.assets)
    parts = (_bus, _engines, _stores, _flexible, *([] if outlook.blind else [_levers]))
    checks = (check for part in parts for check in part(trace, outlook, slack))
    return [
        f"{rule} in step {int(broken.argmax()) + 1}" for rule, broken in checks if np.count_nonzero(broken)
    ]


def _bus(trace: Trace, outlook: Outlook, slack: float) -> Checks:
    """Unserved and spilled power could hide any error in the balance, so each needs a cause of its own."""
    assets, grid, expected = outlook.assets, outlook.grid, outlook.expected
    unserved_kw, spill_kw = trace[BUS, "unserved_kw"], trace[BUS, "spill_kw"]
    available_kw = [expected[source.name, "available_kw"] for source in assets.sources]
    demand_kw = assets.standby_kw + sum(expected[load.name, "demand_kw"] for load in assets.loads)
    demand_kw = demand_kw + sum(fed_kw_of(load, trace, outlook) for load in assets.flexible)
    demand_kw = demand_kw - sum(np.minimum(power_kw, 0.0) for power_kw in available_kw)
    renewable_kw = sum(np.maximum(power_kw, 0.0) for power_kw in available_kw)
    grid_kw = trace.total([GRID] * bool(assets.grid), "power_kw")
    supply_kw = trace.total([*outlook.state.engines, *outlook.state.stores], "power_kw") + grid_kw
    if main := assets.main_store:
        main_kw = trace[main.name, "power_kw"]
        supply_kw = supply_kw + outlook.given_kw(main, main_kw) - main_kw
        spill_kw = spill_kw - clipped_sun_kw(main_kw, outlook)
    yield (
        "power does not balance",
        ~(np.abs(supply_kw + renewable_kw - spill_kw + unserved_kw - demand_kw) <= slack),
    )
    yield "more is unserved than is asked for", unserved_kw > demand_kw + slack
    yield "the import limit is passed", grid_kw > grid.max_import_kw * grid.up + slack
    yield "the export limit is passed", -grid_kw > grid.max_export_kw * grid.up + slack
    spare_kw = spill_kw + grid.max_import_kw * grid.up - grid_kw
    for engine in () if assets.fuel_tank else assets.engines:
        spare_kw = spare_kw + engine.rated_kw * trace[engine.name, "running"] - trace[engine.name, "power_kw"]
    if main and not outlook.blind:
        left_kw = (
            (trace[main.name, "soc"] * main.capacity_kwh - main.min_kwh) / main.drawn_per_kwh / trace.hours
        )
        spare_kw = spare_kw + np.maximum(np.minimum(left_kw, _room_kw(main, trace, outlook)), 0.0)
    yield "load is unserved while power is to spare", (unserved_kw > slack) & (spare_kw > slack)
    least_kw = sum(engine.min_kw * trace[engine.name, "running"] for engine in assets.engines)
    if not outlook.blind:
        yield "power is thrown away that need not be made", spill_kw > renewable_kw + least_kw + slack


def _room_kw(store: Store, trace: Trace, outlook: Outlook) -> Floats:
    """What more it could give the bus, if it had the energy."""
    most_kw = outlook.given_kw(store, outlook.max_discharge_kw[store.name])
    return most_kw - outlook.given_kw(store, trace[store.name, "power_kw"])


def _engines(trace: Trace, outlook: Outlook, slack: float) -> Checks:
    if not (assets := outlook.assets).engines:
        return
    starts_s = HOUR_S * (trace.hours.cumsum() - trace.hours)
    fuelled = np.ones(len(trace), dtype=bool)
    if tank := assets.fuel_tank:
        rates = [trace[e.name, "running"] * e.fuel_l_per_h(trace[e.name, "power_kw"]) for e in assets.engines]
        left_l = trace.previous((FUEL, "level_l")) - min(tank.min_l, outlook.state.fuel_l)
        yield "the fuel runs out", left_l < sum(rates) * trace.hours - slack
        fuelled = left_l >= trace.hours * sum(engine.fuel_points[-1][1] for engine in assets.engines)
    for engine in assets.engines:
        name, may_run = engine.name, outlook.may_run[engine.name]
        running, power_kw = trace[name, "running"], trace[name, "power_kw"]
        least_kw = 0.0 if engine.follows_load else engine.min_kw
        yield f"{name} is neither on nor off", (running != 0) & (running != 1)
        yield (
            f"{name} is out of its range",
            (power_kw < least_kw * running - slack) | (power_kw > engine.rated_kw * running + slack),
        )
        yield f"{name} runs while it may not", (running > 0) & ~may_run
        yield f"{name} stops while it must run", (running == 0) & outlook.must_run[name]
        for rival in engine.rivals:
            yield f"{name} runs beside {rival}", running * trace[rival, "running"] > 0
        if engine.min_run_s or engine.min_rest_s:
            switches = np.flatnonzero(running != trace.previous((name, "running")))
            needed_s = np.where(running[switches[:-1]] > 0, engine.min_run_s, engine.min_rest_s)
            early = np.zeros(len(trace), dtype=bool)
            early[switches[1:]] = np.diff(starts_s[switches]) < needed_s - 1e-4
            yield f"{name} switches before its minimum time", early & may_run & (fuelled | (running > 0))


def _charge_limit_kw(store: Store, trace: Trace, outlook: Outlook) -> Floats:
    """By its rating and its taper."""
    if not store.battery.charge_taper:
        return outlook.max_charge_kw[store.name]
    steps = zip(
        trace.hours.tolist(), (trace.previous((store.name, "soc")) * store.capacity_kwh).tolist(), strict=True
    )
    taper_kw = [interpolate(store.acceptance(hours), stored_kwh) for hours, stored_kwh in steps]
    return np.minimum(taper_kw, outlook.max_charge_kw[store.name])


def _stores(trace: Trace, outlook: Outlook, slack: float) -> Checks:
    for store in outlook.assets.stores:
        name, battery, power_kw = store.name, store.battery, trace[store.name, "power_kw"]
        terminal_kw = battery.terminal_series_kw(power_kw)
        stored_kwh = trace[name, "soc"] * battery.capacity_kwh
        before_kwh = trace.previous((name, "soc")) * battery.capacity_kwh
        drawn_kw = terminal_kw * np.where(
            power_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency
        )
        yield (
            f"the energy of {name} does not balance",
            ~(np.abs(before_kwh - drawn_kw * trace.hours - stored_kwh) <= slack),
        )
        lowest_kwh, highest_kwh = min(battery.min_kwh, before_kwh[0]), max(battery.max_kwh, before_kwh[0])
        yield (
            f"{name} leaves its SoC window",
            (stored_kwh < lowest_kwh - slack) | (stored_kwh > highest_kwh + slack),
        )
        yield f"{name} charges too fast", -power_kw > _charge_limit_kw(store, trace, outlook) + slack
        yield f"{name} discharges too fast", power_kw > outlook.max_discharge_kw[name] + slack


def _flexible(trace: Trace, outlook: Outlook, slack: float) -> Checks:
    for load in outlook.assets.flexible:
        envelope, fed_kw = outlook.envelopes[load.name], fed_kw_of(load, trace, outlook)
        stopped_itself = levels_of(load, fed_kw, outlook) >= load.max_level * (1 - 1e-4)
        yield (
            f"{load.name} is out of its range",
            ((fed_kw < envelope.low_kw - slack) & ~stopped_itself) | (fed_kw > envelope.high_kw + slack),
        )
        runs, least_kw = fed_kw > 1e-6, load.running_kw(envelope.high_kw)
        yield (
            f"{load.name} is neither on nor off",
            (fed_kw > slack) & (fed_kw < least_kw - slack) & ~stopped_itself,
        )
        if load.min_run_s and load.takes_orders:
            ran = np.append(outlook.state.flexible[load.name].running, runs[:-1])
            starts_s = HOUR_S * (np.cumsum(trace.hours) - trace.hours)
            run_s = starts_s - np.maximum.accumulate(np.where(runs & ~ran, starts_s, -np.inf))
            could_run = (envelope.high_kw > 0) & ~np.append(False, stopped_itself[:-1])
            early = ran & ~runs & could_run & (run_s < load.min_run_s - 1e-4)
            yield f"{load.name} stops before its minimum time", early


def _levers(trace: Trace, outlook: Outlook, slack: float) -> Checks:
    """A store with no setpoint takes whatever is left, so some things happen only when it is at a limit."""
    assets, net, main = outlook.assets, outlook.net, outlook.assets.main_store
    spill_kw = trace[BUS, "spill_kw"] - (clipped_sun_kw(trace[main.name, "power_kw"], outlook) if main else 0)
    forced = np.minimum(spill_kw, net.renewable_kw) > net.limitable_kw + slack
    if assets.grid:
        has_room = trace[GRID, "power_kw"] > slack - assets.grid.max_export_kw * outlook.grid.up
        yield "power is spilled that would flow to the grid", forced & has_room
    if not (main and assets.needs_saturation):
        return
    power_kw, stored_kwh = trace[main.name, "power_kw"], trace[main.name, "soc"] * main.capacity_kwh
    full = (stored_kwh >= main.max_kwh - slack) & (power_kw <= slack)
    unsaturated = ~full & (-power_kw < _charge_limit_kw(main, trace, outlook) - slack)
    yield "power is spilled that nothing can limit", forced & unsaturated
    for engine in assets.engines:
        running, engine_kw = trace[engine.name, "running"] > 0, trace[engine.name, "power_kw"]
        part_loaded = running & (engine_kw < engine.rated_kw - slack)
        if engine.lever == "start-stop":
            yield f"{engine.name} is held back, but takes no setpoint", part_loaded & unsaturated
        elif engine.lever == "charge-limit":
            yield (
                f"{engine.name} is held under the load, but takes no setpoint",
                part_loaded & (power_kw > slack),
            )
    if assets.grid:
        following = trace.total([e.name for e in assets.engines if e.follows_load], "running") > 0
        empty = (stored_kwh <= main.min_kwh + slack) & (power_kw >= -slack)
        has_more = ~empty & (_room_kw(main, trace, outlook) > slack)
        grid_kw = trace[GRID, "power_kw"]
        yield (
            "the battery is held back, but takes no setpoint",
            (following | assets.main_is_passive)
            & ((has_more & (grid_kw > slack)) | (unsaturated & (grid_kw < -slack))),
        )
