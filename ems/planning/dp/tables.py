"""The site and the outlook as the plain arrays that the compiled kernel reads.

Where a site has more than the programme can hold, it is simplified: only the first battery is used,
gensets that run together share load by rating, pumps keep a fixed schedule, no demand is shifted, the
fuel tank is ignored, and wear by depth is priced at its mean.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ems.planning.limits import Penalties
from ems.planning.outlook import Outlook
from ems.planning.traces import firm_kw
from models.arrays import Flags, Floats, Integers
from models.battery import Battery
from models.site import Site

SETPOINT, CHARGE_LIMIT, START_STOP = range(3)
_LEVERS = {"setpoint": SETPOINT, "charge-limit": CHARGE_LIMIT, "start-stop": START_STOP}
_ALL_SUBSETS_UP_TO = 3
NO_BATTERY = Battery(capacity_kwh=1e-9, max_charge_kw=1e-12, max_discharge_kw=1e-12)


class Modes(NamedTuple):
    """Each set of gensets that may run together. The first is none."""

    members: Flags
    corners_kw: Floats
    """Of the joint fuel curve, padded by repeating the last."""
    cost_per_h: Floats
    min_kw: Floats
    lever: Integers
    switch_cost: Floats
    lock_h: Floats
    """After a switch from one mode to another, how long before the next."""


class Store(NamedTuple):
    """Powers are AC, positive discharging."""

    levels_kwh: Floats
    min_kwh: float
    max_kwh: float
    stored_per_kwh: float
    drawn_per_kwh: float
    inverter_efficiency: float
    taper_kwh: Floats
    taper_kw: Floats
    zone_kwh: Floats
    """Lowest and highest stored energy of each wear zone."""
    zone_costs: Floats
    """Per hour charging, per hour discharging, per kWh charged."""
    zone_lines: Floats
    corners_kw: Floats
    takes_setpoint: bool


class Steps(NamedTuple):
    hours: Floats
    net_kw: Floats
    """A row for each scenario, then one for the mean."""
    spillable_kw: Floats
    limitable_share: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    max_import_kw: Floats
    max_export_kw: Floats
    import_per_kwh: Floats
    export_per_kwh: Floats
    mode_cost: Floats
    """Per step and mode; infinite where it is not allowed."""
    level_cost: Floats
    """Per step and level at its end."""
    locked: Integers
    """Per step, old mode and new mode: how many more steps a switch binds."""
    paid_peak_kw: float
    peak_per_kw: float
    spill_per_kwh: float
    lost_per_kwh: float
    blind: bool


def is_exact(site: Site, ageing: str | None) -> bool:
    """Whether nothing about the site has to be simplified."""
    return (
        len(site.gensets) <= 1
        and len(site.batteries) <= 1
        and not (site.pumps or site.fuel_tank or any(load.shift for load in site.loads))
        and not (site.grid and site.grid.demand_charge_per_kw)
        and not any(battery.wear_law(ageing).layers_per_kwh for battery in site.batteries)
    )


def modes_of(site: Site) -> Modes:
    gensets, count = site.gensets, len(site.gensets)
    if count <= _ALL_SUBSETS_UP_TO:
        sets = [set(chosen) for size in range(count + 1) for chosen in combinations(range(count), size)]
    else:
        merit = sorted(range(count), key=lambda i: gensets[i].fuel_curve[-1][1] / gensets[i].rated_kw)
        sets = [set(), *({i} for i in merit), *(set(merit[:size]) for size in range(2, count + 1))]
    curves = [_joint_curve(site, chosen) for chosen in sets]
    width = max(len(corners_kw) for corners_kw, _ in curves)
    return Modes(
        members=np.array([[i in chosen for i in range(count)] for chosen in sets], dtype=bool),
        corners_kw=np.array([np.pad(kw, (0, width - len(kw)), "edge") for kw, _ in curves]),
        cost_per_h=np.array([np.pad(cost, (0, width - len(cost)), "edge") for _, cost in curves]),
        min_kw=np.array([sum(gensets[i].min_kw for i in chosen) for chosen in sets], dtype=float),
        lever=np.array(
            [max((_LEVERS[gensets[i].lever] for i in chosen), default=SETPOINT) for chosen in sets]
        ),
        switch_cost=np.array(
            [[sum(gensets[i].start_cost for i in new - old) for new in sets] for old in sets], float
        ),
        lock_h=np.array(
            [
                [
                    max(
                        [
                            0,
                            *(gensets[i].min_run_min for i in new - old),
                            *(gensets[i].min_rest_min for i in old - new),
                        ]
                    )
                    / 60
                    for new in sets
                ]
                for old in sets
            ]
        ),
    )


def _joint_curve(site: Site, chosen: set[int]) -> tuple[Floats, Floats]:
    gensets = [site.gensets[i] for i in chosen]
    if not gensets:
        return np.zeros(1), np.zeros(1)
    least = max(genset.working_points[0][0] / genset.rated_kw for genset in gensets)
    shares = np.unique(
        [max(kw / genset.rated_kw, least) for genset in gensets for kw, _ in genset.working_points]
    )
    cost_per_h = np.zeros(len(shares))
    for genset in gensets:
        cost_per_h += (
            site.prices.fuel_per_l * genset.fuel_l_per_h(shares * genset.rated_kw) + genset.maintenance_per_h
        )
    return shares * sum(genset.rated_kw for genset in gensets), cost_per_h


def store_of(battery: Battery, ageing: str | None) -> Store:
    law, price, inverter = battery.wear_law(ageing), battery.replacement_cost, battery.inverter_efficiency
    used = law.layers_per_kwh[: max(1, round(len(law.layers_per_kwh) * (battery.max_soc - battery.min_soc)))]
    by_depth = float(np.mean(used)) / battery.discharge_efficiency if used else 0.0
    lines = np.zeros((len(law.zones), 1 + max(len(zone.discharge_lines) for zone in law.zones), 2))
    corners_kw = set()
    for index, zone in enumerate(law.zones):
        for line, pair in enumerate(zone.discharge_lines, start=1):
            lines[index, line] = pair
        for (slope, intercept), (steeper, lower) in zip(
            zone.discharge_lines, zone.discharge_lines[1:], strict=False
        ):
            corners_kw.add(inverter * (intercept - lower) / (steeper - slope))
    lines[:, :, 0] += by_depth
    taper_kwh, taper_kw = np.array(battery.taper_points, dtype=float).T
    return Store(
        levels_kwh=np.zeros(2),
        min_kwh=float(battery.min_kwh),
        max_kwh=float(battery.max_kwh),
        stored_per_kwh=float(battery.charge_efficiency * inverter),
        drawn_per_kwh=1 / (battery.discharge_efficiency * inverter),
        inverter_efficiency=float(inverter),
        taper_kwh=np.ascontiguousarray(taper_kwh),
        taper_kw=taper_kw / inverter,
        zone_kwh=battery.capacity_kwh
        * np.array([(zone.low_soc, zone.high_soc) for zone in law.zones], dtype=float),
        zone_costs=price
        * np.array([(z.charging_per_h, z.discharging_per_h, z.charged_per_kwh) for z in law.zones], float),
        zone_lines=price * lines,
        corners_kw=np.array(sorted(corners_kw), dtype=float),
        takes_setpoint=battery.lever == "setpoint",
    )


def steps_of(site: Site, outlook: Outlook, modes: Modes, store: Store, blind: bool) -> Steps:
    hours, grid, penalties = outlook.hours, site.grid, Penalties.of(site)
    usual_kw = outlook.net_kw(site)
    surprise_kw = np.vstack([outlook.surprise_kw, np.zeros(len(hours))])
    net_kw = usual_kw + sum(pump.power_kw * outlook.pumping[pump.name] for pump in site.pumps) + surprise_kw
    renewable_kw = outlook.renewable_kw
    mode_cost = np.zeros((len(hours), len(modes.members)))
    for index in range(len(site.gensets)):
        barred = np.where(
            modes.members[:, index], ~outlook.may_run[index][:, None], outlook.must_run[index][:, None]
        )
        mode_cost[barred] = np.inf
    if site.reserve:
        uncovered_kw = (usual_kw + outlook.reserve_kw - firm_kw(site, outlook))[:, None] - modes.corners_kw[
            :, -1
        ]
        mode_cost += penalties.limit_per_kwh_h * hours[:, None] * uncovered_kw.clip(min=0)
    level_cost = np.outer(
        penalties.overfull_per_kwh_h * hours, (store.levels_kwh - store.max_kwh).clip(min=0)
    )
    for floor, floor_kwh in outlook.floors_kwh[0].items() if site.batteries else ():
        if floor_kwh.max() > store.levels_kwh[0]:
            under_kwh = (floor_kwh[:, None] - store.levels_kwh).clip(min=0)
            level_cost += penalties.floor_per_kwh(floor, hours)[:, None] * under_kwh
    starts_h = np.cumsum(hours) - hours
    free_again = np.searchsorted(starts_h, starts_h[:, None, None] + modes.lock_h - 1e-6)
    ratings = (
        (outlook.max_charge_kw[0], outlook.max_discharge_kw[0])
        if site.batteries
        else np.zeros((2, len(hours)))
    )
    return Steps(
        hours=hours,
        net_kw=net_kw,
        spillable_kw=np.maximum((renewable_kw > 0) * (renewable_kw - surprise_kw), -net_kw).clip(min=0),
        limitable_share=np.divide(
            outlook.limitable_kw(site), renewable_kw, out=np.ones(len(hours)), where=renewable_kw > 0
        ),
        max_charge_kw=ratings[0] / store.inverter_efficiency,
        max_discharge_kw=ratings[1] * store.inverter_efficiency,
        max_import_kw=np.where(outlook.grid_up, grid.max_import_kw if grid else 0.0, 0.0),
        max_export_kw=np.where(outlook.grid_up, grid.max_export_kw if grid else 0.0, 0.0),
        import_per_kwh=outlook.import_per_kwh,
        export_per_kwh=outlook.export_per_kwh,
        mode_cost=mode_cost,
        level_cost=level_cost,
        locked=(free_again - np.arange(len(hours))[:, None, None] - 1).clip(min=0),
        paid_peak_kw=float(outlook.paid_peak_kw[0]),
        peak_per_kw=float(grid.demand_charge_per_kw if grid else 0),
        spill_per_kwh=float(site.prices.spill_per_kwh),
        lost_per_kwh=float(penalties.lost_load_per_kwh),
        blind=blind,
    )
