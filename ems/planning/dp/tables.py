"""The assets and the outlook as the plain arrays that the compiled kernel reads.

Its state is the energy in the bank of like stores, and the set of engines that run. Engines that run
together share load by rating, and wear by depth is priced at its mean.
"""

from functools import lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ems.planning.outlook import ConverterOutlook, Outlook
from ems.planning.penalties import FINAL, FLOORS, FULL, RESERVE, Penalties
from ems.planning.recovery import free_engines_kw, least_kwh
from models.ageing.law import WearLaw
from models.arrays import Flags, Floats, Integers
from models.assets.engine import BALANCING_SHARE, Engine
from models.assets.store import Store
from models.battery import Battery

SETPOINT, CHARGE_LIMIT, START_STOP = range(3)
LEVERS = {"setpoint": SETPOINT, "charge-limit": CHARGE_LIMIT, "start-stop": START_STOP}
MIN_KWH, MAX_KWH, BASE_KWH, STORED_PER_KWH, DRAWN_PER_KWH = range(5)
"""The columns of `Bank.members`. Members are kept equally full between their base and their top."""
NO_BATTERY = Battery(capacity_kwh=1e-9, max_charge_kw=1e-12, max_discharge_kw=1e-12)
_NO_STORE = Store(NO_BATTERY, WearLaw())
_ALL_SUBSETS_UP_TO = 3
_TIE_BREAK = 1e-3
"""Where nothing comes after a plan, sun that it lets go is not missed."""


class SideDraw(NamedTuple):
    """What flexible loads, and stores outside the bank, are expected to draw in each step."""

    loads_kw: Floats
    stores_kw: Floats

    @property
    def total_kw(self) -> Floats:
        return self.loads_kw + self.stores_kw


class Modes(NamedTuple):
    """Each set of engines that may run together. The first is none."""

    members: Flags
    corners_kw: Floats
    """Of the joint fuel curve, padded by repeating the last."""
    cost_per_h: Floats
    fuel_l_per_h: Floats
    min_kw: Floats
    lever: Integers
    lock_h: Floats
    """After a switch from one mode to another, how long before the next."""


class Bank(NamedTuple):
    """Powers are AC, positive discharging."""

    levels_kwh: Floats
    members: Floats
    members_kwh: Floats
    """What each member holds at each level."""
    max_kwh: float
    stored_per_kwh: float
    drawn_per_kwh: float
    zone_kwh: Floats
    """Lowest and highest stored energy of each wear zone."""
    zone_costs: Floats
    """Per hour charging, per hour discharging, per kWh charged."""
    zone_lines: Floats
    corners_kw: Floats
    takes_setpoint: bool
    conversion_kw: Floats
    """A row of DC powers and a row of AC powers, of the `Converter`. Empty if there is none."""
    usual_efficiency: float


class Steps(NamedTuple):
    """The first axis is the step. A grid state is 0 while no outage has come unannounced, and else 1."""

    hours: Floats
    net_kw: Floats
    unspillable_kw: Floats
    """What side stores are sure to give."""
    yielding_kw: Floats
    """What they take, and do without where a scenario or the inverter has less for them."""
    surprise_kw: Floats
    renewable_kw: Floats
    limitable_share: Floats
    sun_kw: Floats
    """Behind the `Converter`. It and the next two are as in `ConverterOutlook`."""
    sun_per_surprise: Floats
    most_dc_kw: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    tapers: Floats
    """By length of step and member: a row of kWh and a row of kW."""
    taper_of: Integers
    max_import_kw: Floats
    max_export_kw: Floats
    import_per_kwh: Floats
    export_per_kwh: Floats
    paid_peak_kw: Floats
    mode_cost: Floats
    """By grid state and mode; infinite where it is not allowed."""
    switch_cost: Floats
    """By old mode and new mode."""
    floor_kwh: Floats
    """By grid state, mode and floor."""
    floor_per_kwh: Floats
    locked: Integers
    """By old mode and new mode: how many more steps a switch binds."""
    delivered_l: Floats
    room_l: float
    fuel_premium_per_l: float
    """What scarcity adds to the price of fuel. The modes' costs include it."""
    overfull_per_kwh_h: float
    peak_per_kw: float
    spill_per_kwh: float
    early_spill_per_kwh: float
    lost_per_kwh: float
    blind: bool


def modes_for(outlook: Outlook) -> Modes:
    """All sets of a few engines. Of many: each alone, the cheapest first, and what is one switch from now."""
    engines, count = outlook.assets.engines, len(outlook.assets.engines)
    if count <= _ALL_SUBSETS_UP_TO:
        sets = [frozenset(chosen) for size in range(count + 1) for chosen in combinations(range(count), size)]
        return _modes(engines, tuple(sets))
    running = frozenset(i for i, e in enumerate(engines) if outlook.state.engines[e.name].running)
    sets = [frozenset(), running, *(running ^ {i} for i in range(count))]
    by_merit = sorted(range(count), key=lambda i: _merit(engines[i], outlook))
    may, must = ([flags[e.name] for e in engines] for flags in (outlook.may_run, outlook.must_run))
    for allowed, forced in np.unique(np.array([may, must]), axis=2).transpose(2, 0, 1):
        base, free = frozenset(np.flatnonzero(forced).tolist()), [i for i in by_merit if allowed[i]]
        sets += [base, *(base | {i} for i in free)]
        for i in free:
            if not any(engines[j].name in engines[i].rivals for j in base):
                sets.append(base := base | {i})
    return _modes(engines, tuple(dict.fromkeys(sets)))


def _merit(engine: Engine, outlook: Outlook) -> tuple[bool, bool, float]:
    l_per_kwh = engine.working_points[-1][1] / engine.rated_kw
    is_ahead = outlook.state.engines[engine.name].is_ahead
    return engine.is_backup, bool(engine.quiet.stretches), l_per_kwh * (1 + BALANCING_SHARE * is_ahead)


@lru_cache(maxsize=64)
def _modes(engines: tuple[Engine, ...], sets: tuple[frozenset[int], ...]) -> Modes:
    sets = tuple(on for on in sets if not any(engines[i].name in engines[j].rivals for i in on for j in on))
    curves = [_joint_curve([engines[i] for i in sorted(chosen)]) for chosen in sets]
    width = max(curve.shape[1] for curve in curves)
    padded = np.array([np.pad(curve, ((0, 0), (0, width - curve.shape[1])), "edge") for curve in curves])

    def lock_h(old: frozenset[int], new: frozenset[int]) -> float:
        timers_s = [engines[i].min_run_s for i in new - old] + [engines[i].min_rest_s for i in old - new]
        return max(timers_s, default=0.0) / 3600

    return Modes(
        members=np.array([[i in chosen for i in range(len(engines))] for chosen in sets], dtype=bool),
        corners_kw=padded[:, 0].copy(),
        cost_per_h=padded[:, 1].copy(),
        fuel_l_per_h=padded[:, 2].copy(),
        min_kw=np.array([sum(engines[i].min_kw for i in chosen) for chosen in sets], dtype=float),
        lever=np.array([max((LEVERS[engines[i].lever] for i in on), default=SETPOINT) for on in sets]),
        lock_h=np.array([[lock_h(old, new) for new in sets] for old in sets]),
    )


def _joint_curve(engines: list[Engine]) -> Floats:
    """Rows of kW, cost per hour and litres per hour."""
    if not engines:
        return np.zeros((3, 1))
    least = max(engine.working_points[0][0] / engine.rated_kw for engine in engines)
    shares = np.unique([max(kw / e.rated_kw, least) for e in engines for kw, _ in e.working_points])
    powers_kw = [(engine, shares * engine.rated_kw) for engine in engines]
    return np.sum([[kw, e.cost_per_h(kw), e.fuel_l_per_h(kw)] for e, kw in powers_kw], axis=0)


def stores_of(outlook: Outlook) -> tuple[Store, ...]:
    return outlook.assets.bank or (_NO_STORE,)


def held_kwh(outlook: Outlook) -> Floats:
    return np.array([outlook.stored_kwh(store) for store in outlook.assets.bank] or [0.0])


def _kept_for_peaks_kwh(outlook: Outlook) -> Floats:
    """What each further member must give where the main store has too little power and nothing else helps."""
    if not (others := outlook.assets.bank[1:]):
        return np.zeros(0)
    over_kw = outlook.uncovered_kw(outlook.grid.up) - outlook.firm_kw(outlook.assets.bank[0])
    # A surplus before a peak will fill it again.
    given_kw = np.maximum(over_kw - free_engines_kw(outlook), 0.0) + np.minimum(outlook.net.mean_kw, 0.0)
    over_kwh = (given_kw * outlook.hours)[: outlook.planned].cumsum().max(initial=0.0)
    windows_kwh = np.array([store.window_kwh for store in others])
    return np.asarray(min(over_kwh * others[0].drawn_per_kwh / windows_kwh.sum(), 0.9) * windows_kwh)


def bank_for(outlook: Outlook, levels: int) -> Bank:
    stores, now_kwh = stores_of(outlook), held_kwh(outlook)
    members = np.array([(s.min_kwh, s.max_kwh, s.min_kwh, s.stored_per_kwh, s.drawn_per_kwh) for s in stores])
    members[1:, MIN_KWH] = [least_kwh(outlook, store) for store in stores[1:]]
    low_kwh, high_kwh = members[:, MIN_KWH], members[:, MAX_KWH]
    members[0, BASE_KWH] += min(outlook.reserves.kept_kwh.max(), 0.9 * stores[0].window_kwh)
    members[1:, BASE_KWH] += _kept_for_peaks_kwh(outlook)
    shares = (high_kwh - low_kwh) / (high_kwh - low_kwh).sum()
    levels_kwh = np.linspace(np.minimum(low_kwh, now_kwh).sum(), np.maximum(high_kwh, now_kwh).sum(), levels)
    zone_kwh, zone_costs, zone_lines, corners_kw = _wear(stores)
    converter = outlook.assets.converter
    return Bank(
        levels_kwh=levels_kwh,
        members=members,
        members_kwh=low_kwh + np.outer(levels_kwh - low_kwh.sum(), shares),
        max_kwh=float(high_kwh.sum()),
        stored_per_kwh=float(shares @ members[:, STORED_PER_KWH]),
        drawn_per_kwh=float(shares @ members[:, DRAWN_PER_KWH]),
        zone_kwh=zone_kwh,
        zone_costs=zone_costs,
        zone_lines=zone_lines,
        corners_kw=corners_kw,
        takes_setpoint=stores[0].takes_setpoint,
        conversion_kw=np.array([converter.dc_points_kw, converter.ac_points_kw] if converter else [(), ()]),
        usual_efficiency=float(stores[0].inverter_efficiency),
    )


@lru_cache(maxsize=16)
def _wear(stores: tuple[Store, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """Each member takes its share of the power, at the same place in its window."""
    windows_kwh = np.array([store.window_kwh for store in stores])
    shares, low_kwh = windows_kwh / windows_kwh.sum(), sum(store.min_kwh for store in stores)
    edges = {
        round(low_kwh + (zone.high_soc * store.capacity_kwh - store.min_kwh) / share, 9)
        for store, share in zip(stores, shares, strict=True)
        for zone in store.law.zones[:-1]
    }
    top_kwh = sum(store.capacity_kwh for store in stores)
    zone_kwh = np.array(list(pairwise([0.0, *sorted(e for e in edges if 0 < e < top_kwh), top_kwh])))
    corners_kw = sorted(
        {
            store.inverter_efficiency * (intercept - lower) / (steeper - slope) / share
            for store, share in zip(stores, shares, strict=True)
            for zone in store.law.zones
            for (slope, intercept), (steeper, lower) in pairwise(zone.discharge_lines)
        }
    )
    probes_kw = (np.array([0.0, *corners_kw]) + np.array([*corners_kw, 2 * max(corners_kw, default=1)])) / 2
    costs, lines = np.zeros((len(zone_kwh), 3)), np.zeros((len(zone_kwh), len(probes_kw), 2))
    for index, middle_kwh in enumerate(zone_kwh.mean(axis=1)):
        for store, share in zip(stores, shares, strict=True):
            soc = (store.min_kwh + share * (middle_kwh - low_kwh)) / store.capacity_kwh
            zone, price = store.zone_at(soc), store.battery.replacement_cost
            taking = share * store.wear_per_kwh(soc)[0]
            costs[index] += price * zone.charging_per_h, price * zone.discharging_per_h, taking
            for line, probe_kw in enumerate(share * probes_kw):
                slope, intercept = store.discharge_line(soc, probe_kw)
                lines[index, line] += share * slope, intercept
    return zone_kwh, costs, lines, np.array(corners_kw, dtype=float)


@lru_cache(maxsize=64)
def _tapers(stores: tuple[Store, ...], lengths_h: tuple[float, ...]) -> Floats:
    curves = [[np.array(store.acceptance(hours)).T for store in stores] for hours in lengths_h]
    width = max(curve.shape[1] for row in curves for curve in row)
    return np.array([[np.pad(c, ((0, 0), (0, width - c.shape[1])), "edge") for c in row] for row in curves])


def grid_states(outlook: Outlook) -> Flags:
    """Whether the grid is up, by state and step. A grid that has never failed needs one state."""
    grid = outlook.grid
    doubted = grid.fails.any() or (grid.up != grid.scheduled).any()
    return np.array([grid.scheduled, *[np.zeros(len(outlook), dtype=bool)] * bool(doubted)])


def steps_for(outlook: Outlook, modes: Modes, bank: Bank, draw: SideDraw, fuel_premium_per_l: float) -> Steps:
    site, hours, net, grid = outlook.site, outlook.hours, outlook.net, outlook.grid
    stores, up, penalties = stores_of(outlook), grid_states(outlook), Penalties.of(site)
    taking_kw, giving_kw = (
        np.column_stack([ratings.get(store.name, 0 * hours) for store in stores])
        for ratings in (outlook.max_charge_kw, outlook.max_discharge_kw)
    )
    mode_cost = np.zeros((len(hours), len(up), len(modes.members)))
    floor_kwh = np.zeros((*mode_cost.shape, len(FLOORS)))
    floor_kwh[..., 0] = low_kwh = bank.members[:, MIN_KWH].sum()
    for floor in (FULL, FINAL):
        floor_kwh[..., FLOORS.index(floor)] = _bank_floor_kwh(outlook, bank, floor)[:, None, None]
    reserve_kwh = floor_kwh[..., FLOORS.index(RESERVE)]
    reserve_kwh += low_kwh + outlook.kept_kwh(up).T[..., None]
    if outlook.reserves.is_kept:
        needed_kw = outlook.uncovered_kw(up) + draw.loads_kw.clip(min=0) - _side_firm_kw(outlook)
        peaks_kw = modes.members @ np.array([engine.peak_kw for engine in outlook.assets.engines])
        needed_kw = (needed_kw.T[..., None] - peaks_kw).clip(min=0)
        bank_kw = sum(map(outlook.firm_kw, outlook.assets.bank), 0 * hours)
        firm_kw = np.minimum(needed_kw, bank_kw[:, None, None])
        mode_cost += penalties.limit_per_kwh_h * hours[:, None, None] * (needed_kw - firm_kw)
        reserve_kwh += firm_kw * bank.drawn_per_kwh * outlook.reserves.bridge_h
    switch_cost = np.zeros((len(hours), *modes.lock_h.shape))
    for index, engine in enumerate(outlook.assets.engines):
        may, must = outlook.may_run[engine.name], outlook.must_run[engine.name]
        barred = np.where(modes.members[:, index], ~may[:, None], must[:, None])
        mode_cost += np.where(barred, np.inf, 0.0)[:, None]
        mode_cost += (hours * outlook.steering_per_h(engine, up)).T[..., None] * modes.members[:, index]
        per_start = engine.start_cost + engine.unloaded_cost + outlook.steering_per_start(engine)
        runs = modes.members[:, index]
        switch_cost += per_start[:, None, None] * (~runs[:, None] & runs)
    starts_h = np.cumsum(hours) - hours
    free_again = np.searchsorted(starts_h, starts_h[:, None, None] + modes.lock_h - 1e-6)
    lengths_h, taper_of = np.unique(hours, return_inverse=True)
    tank, limited = outlook.assets.fuel_tank, net.renewable_kw > 0
    through = outlook.converter or ConverterOutlook(0 * hours, 0 * hours, 0 * hours)
    return Steps(
        hours=hours,
        net_kw=net.mean_kw + draw.total_kw,
        unspillable_kw=0 * hours,
        yielding_kw=np.maximum(draw.stores_kw, 0.0),
        surprise_kw=net.surprise_kw.T.copy(),
        renewable_kw=net.renewable_kw,
        limitable_share=np.divide(net.limitable_kw, net.renewable_kw, out=np.ones(len(hours)), where=limited),
        sun_kw=through.sun_kw,
        sun_per_surprise=through.sun_per_surprise,
        most_dc_kw=through.most_dc_kw,
        max_charge_kw=taking_kw,
        max_discharge_kw=giving_kw,
        tapers=_tapers(stores, tuple(lengths_h.tolist())),
        taper_of=taper_of,
        max_import_kw=np.ascontiguousarray(up.T * grid.max_import_kw, dtype=float),
        max_export_kw=np.ascontiguousarray(up.T * grid.max_export_kw, dtype=float),
        import_per_kwh=grid.buy_per_kwh,
        export_per_kwh=grid.export_per_kwh,
        paid_peak_kw=grid.free_import_kw,
        mode_cost=mode_cost,
        switch_cost=switch_cost,
        floor_kwh=floor_kwh,
        floor_per_kwh=np.column_stack([penalties.floor_per_kwh(floor, hours) for floor in FLOORS]),
        locked=(free_again - np.arange(len(hours))[:, None, None] - 1).clip(min=0),
        delivered_l=outlook.delivered_l,
        room_l=float(tank.capacity_l - tank.min_l if tank else np.inf),
        fuel_premium_per_l=float(fuel_premium_per_l),
        overfull_per_kwh_h=float(penalties.overfull_per_kwh_h),
        peak_per_kw=float(site.grid.demand_charge_per_kw if site.grid else 0),
        spill_per_kwh=float(site.prices.spill_per_kwh),
        early_spill_per_kwh=penalties.early_spill_per_kwh * (1.0 if outlook.is_open_ended else _TIE_BREAK),
        lost_per_kwh=float(penalties.lost_load_per_kwh),
        blind=outlook.blind,
    )


def _bank_floor_kwh(outlook: Outlook, bank: Bank, floor: str) -> Floats:
    """For one member to be so full, all must be."""
    spans_kwh, floor_kwh = bank.members[:, MAX_KWH] - bank.members[:, BASE_KWH], np.zeros(len(outlook))
    for store, member, span_kwh in zip(outlook.assets.bank, bank.members, spans_kwh, strict=False):
        own_kwh = outlook.floors_kwh[store.name][floor]
        all_kwh = bank.max_kwh - (member[MAX_KWH] - own_kwh) / span_kwh * spans_kwh.sum()
        floor_kwh = np.maximum(floor_kwh, all_kwh * (own_kwh > 0))
    return floor_kwh


def _side_firm_kw(outlook: Outlook) -> float:
    return sum(
        store.can_give_kw(
            outlook.stored_kwh(store) - store.min_kwh, 1.0, outlook.max_discharge_kw[store.name].item(0)
        )
        for store in outlook.assets.side_stores
        if store not in outlook.assets.last_resorts
    )
