"""Holds a plan against the physics and the site's levers, trusting nothing that a solver said."""

from collections.abc import Iterator

import numpy as np

from ems.planning.levers import charge_limits_met, discharge_limits_met, needs_charge_limit, passive_on_grid
from ems.planning.outlook import Outlook
from models.arrays import Flags
from models.costs import terminal_kw
from models.site import Site
from models.snapshot import BUS, FUEL, GRID
from models.timing import local_s
from models.trace import Trace

Checks = Iterator[tuple[str, Flags]]
"""Each rule with the steps that break it."""


def tolerance_kw(site: Site) -> float:
    sizes = [g.rated_kw for g in site.gensets] + [b.capacity_kwh for b in site.batteries] + [1.0]
    return 1e-4 + 1e-5 * max(sizes)


def violations(site: Site, trace: Trace, outlook: Outlook) -> list[str]:
    """Empty for a plan that the plant can follow."""
    slack = tolerance_kw(site)
    checks = (
        check for part in (_bus, _gensets, _batteries, _levers) for check in part(site, trace, outlook, slack)
    )
    return [f"{rule} in step {int(broken.argmax()) + 1}" for rule, broken in checks if broken.any()]


def _bus(site: Site, trace: Trace, outlook: Outlook, slack: float) -> Checks:
    suppliers = [asset.name for asset in (*site.gensets, *site.batteries, *site.renewables)] + [GRID] * bool(
        site.grid
    )
    dumped_kw = (trace[BUS, "spill_kw"] - outlook.renewable_kw).clip(min=0)
    supply_kw = trace.total(suppliers, "power_kw") + trace[BUS, "unserved_kw"] - dumped_kw
    demand_kw = trace.total([load.name for load in site.loads], "demand_kw") + site.standby_kw
    for pump in site.pumps:
        running = trace[pump.name, "running"]
        demand_kw = demand_kw + pump.power_kw * running
        yield f"{pump.name} is neither on nor off", (running != 0) & (running != 1)
    yield "power does not balance", ~(np.abs(supply_kw - demand_kw) <= slack)
    idle_kw = outlook.renewable_kw - outlook.total("available_kw")
    yield "more is unserved than is asked for", trace[BUS, "unserved_kw"] > demand_kw + idle_kw + slack
    for load in site.loads:
        if load.shift:
            lowest, highest, _ = load.shift_limits(local_s(trace.time_s, site.timezone))
            shift = trace[load.name, "shift"]
            yield f"{load.name} is shifted too far", (shift < lowest - 1e-4) | (shift > highest + 1e-4)
    if site.grid:
        power_kw = trace[GRID, "power_kw"]
        yield "the import limit is passed", power_kw > site.grid.max_import_kw * outlook.grid_up + slack
        yield "the export limit is passed", -power_kw > site.grid.max_export_kw * outlook.grid_up + slack


def _gensets(site: Site, trace: Trace, outlook: Outlook, slack: float) -> Checks:
    starts_min = 60 * (np.cumsum(trace.hours) - trace.hours)
    for genset, may_run, must_run in zip(site.gensets, outlook.may_run, outlook.must_run, strict=True):
        name = genset.name
        running, power_kw = trace[name, "running"], trace[name, "power_kw"]
        least_kw = 0.0 if genset.follows_load else genset.min_kw
        yield f"{name} is neither on nor off", (running != 0) & (running != 1)
        yield (
            f"{name} is out of its range",
            (power_kw < least_kw * running - slack) | (power_kw > genset.rated_kw * running + slack),
        )
        yield f"{name} runs while it may not", (running > 0) & ~may_run
        yield f"{name} stops while it must run", (running == 0) & must_run
        if genset.min_run_min or genset.min_rest_min:
            switches = np.flatnonzero(running != trace.previous((name, "running")))
            needed_min = np.where(running[switches[:-1]] > 0, genset.min_run_min, genset.min_rest_min)
            early = np.zeros(len(trace), dtype=bool)
            early[switches[1:]] = np.diff(starts_min[switches]) < needed_min - 1e-6
            yield f"{name} switches before its minimum time", early & may_run
    if site.fuel_tank and site.gensets:
        burnt_l = sum(
            trace[g.name, "running"] * g.fuel_l_per_h(trace[g.name, "power_kw"]) for g in site.gensets
        )
        lowest_l = min(site.fuel_tank.min_l, outlook.state.fuel_l)
        yield (
            "the fuel runs out",
            trace.previous((FUEL, "level_l")) - burnt_l * trace.hours < lowest_l - slack,
        )


def _batteries(site: Site, trace: Trace, outlook: Outlook, slack: float) -> Checks:
    for index, battery in enumerate(site.batteries):
        name = battery.name
        power_kw = terminal_kw(battery, trace[name, "power_kw"])
        stored_kwh = trace[name, "soc"] * battery.capacity_kwh
        before_kwh = trace.previous((name, "soc")) * battery.capacity_kwh
        drawn_kw = np.where(
            power_kw > 0, power_kw / battery.discharge_efficiency, power_kw * battery.charge_efficiency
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
        taper_kw = np.interp(before_kwh, *np.transpose(battery.taper_points))
        yield (
            f"{name} charges too fast",
            -power_kw > np.minimum(taper_kw, outlook.max_charge_kw[index]) + slack,
        )
        yield f"{name} discharges too fast", power_kw > outlook.max_discharge_kw[index] + slack


def _levers(site: Site, trace: Trace, outlook: Outlook, slack: float) -> Checks:
    forced = np.minimum(trace[BUS, "spill_kw"], outlook.renewable_kw) > outlook.limitable_kw(site) + slack
    if site.grid:
        has_room = trace[GRID, "power_kw"] > slack - site.grid.max_export_kw * outlook.grid_up
        yield "power is spilled that would flow to the grid", forced & has_room
    if not needs_charge_limit(site):
        return
    unsaturated = ~charge_limits_met(site, trace, outlook, slack).any(axis=0)
    yield "power is spilled that nothing can limit", forced & unsaturated
    for genset in site.gensets:
        power_kw = trace[genset.name, "power_kw"]
        part_loaded = (trace[genset.name, "running"] > 0) & (power_kw < genset.rated_kw - slack)
        if genset.lever == "start-stop":
            yield f"{genset.name} is held back, but takes no setpoint", part_loaded & unsaturated
        elif genset.lever == "charge-limit":
            discharging = trace[site.batteries[0].name, "power_kw"] > slack
            yield f"{genset.name} is held under the load, but takes no setpoint", part_loaded & discharging
    if passive_on_grid(site):
        has_more = ~discharge_limits_met(site, trace, outlook, slack).any(axis=0)
        grid_kw = trace[GRID, "power_kw"]
        yield (
            "the battery is held back, but takes no setpoint",
            (has_more & (grid_kw > slack)) | (unsaturated & (grid_kw < -slack)),
        )
