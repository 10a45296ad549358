"""Turns a guarded wish into orders, using only the levers that the site has."""

from math import inf

from ems.control.sequence import GensetSequence, Phase
from ems.control.situation import Situation, Wish
from models.snapshot import GRID, Point
from models.timing import HOUR_S

RECOVER_IN_S = 900.0
"""A running genset brings a battery that is under its window back this fast, where it can."""
LEAST_LOAD_SHARE = 0.05
"""PV is held back enough to leave a genset this much, so that a small drop in load does not motor it."""
_UNDER_WINDOW = 1e-3


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def dispatch(wish: Wish, now: Situation) -> dict[Point, float]:
    """Everything but the engines' run and connect orders, which their sequences give."""
    site = now.site
    orders: dict[Point, float] = {(name, "run"): float(run) for name, run in wish.pumps.items()}
    orders |= {(name, "shift"): factor for name, factor in wish.shifts.items()}
    orders |= {
        (load.name, "connect"): float(load.name not in wish.shed) for load in site.loads if load.has_relay
    }
    online = [sequence for sequence in now.sequences if sequence.is_online]
    ranges_kw = [(-now.can_take_kw(i), now.can_give_kw(i, now.cycle_s)) for i in range(len(site.batteries))]
    import_kw = site.grid.max_import_kw if site.grid and now.flows.grid_up else 0.0
    rest_kw = now.net_kw(wish)
    low_kw, high_kw = ranges_kw[0] if ranges_kw else (0.0, 0.0)
    spare_kw = import_kw + sum(s.genset.rated_kw for s in online if not s.is_doubted)
    rest_kw -= _hold_other_stores(wish, now, ranges_kw, rest_kw, spare_kw, orders)
    wished_kw = wish.batteries_kw.get(site.batteries[0].name) if site.batteries else None
    if wished_kw is None and site.batteries and site.simulation.setpoints_fixed_ahead:
        wished_kw = rest_kw
    battery_kw = _clip(inf if wished_kw is None else wished_kw, low_kw, high_kw)
    grid_kw = (import_kw if wish.grid_kw is None else wish.grid_kw) if now.flows.grid_up else 0.0
    gensets_kw = 0.0
    if online:
        aim_kw = max(min(battery_kw, _recovery_kw(now)), low_kw)
        gensets_kw = _load_gensets(wish, now, online, rest_kw - grid_kw, aim_kw, orders)
        # A doubted or silent one keeps its share, in case it is sound, but the others do not count on it.
        if 0 < len(trusted := [s for s in online if not (s.is_doubted or s.silent)]) < len(online):
            gensets_kw = _load_gensets(wish, now, trusted, rest_kw - grid_kw, aim_kw, orders)
    rest_kw -= gensets_kw
    follows_genset = any(map(_follows_load, online))
    if (
        now.flows.grid_up
        and wished_kw is not None
        and site.batteries[0].lever == "setpoint"
        and not follows_genset
    ):
        export_kw = site.grid.max_export_kw if site.grid else 0.0
        if not site.simulation.setpoints_fixed_ahead:
            if wish.grid_kw is not None and not wish.curtail:
                battery_kw = rest_kw - wish.grid_kw
            # It may discharge no more than the loads and the export limit can take.
            outlet_kw = rest_kw + sum(max(kw, 0.0) for kw in now.flows.available_kw.values()) + export_kw
            battery_kw = min(battery_kw, max(outlet_kw, 0.0))
            battery_kw = _clip(max(battery_kw, rest_kw - min(wish.import_cap_kw, import_kw)), low_kw, high_kw)
        orders[site.batteries[0].name, "setpoint_kw"] = battery_kw
        exchange_kw = grid_kw if wish.curtail else rest_kw - battery_kw
        orders[GRID, "setpoint_kw"] = _clip(exchange_kw, -export_kw, import_kw)
    surplus_kw = -inf
    if wish.curtail and not site.simulation.setpoints_fixed_ahead:
        surplus_kw = battery_kw + grid_kw - rest_kw
    # With a genset on the bus, frequency no longer holds PV back, so a limit has to.
    if not now.flows.grid_up and (on_bus := [s for s in now.sequences if _may_be_on_bus(s)]):
        surplus_kw = max(surplus_kw, _beyond_gensets_kw(now, on_bus, rest_kw + gensets_kw - low_kw))
    if surplus_kw > -inf:
        _limit_renewables(now, surplus_kw, orders)
    return orders


def _follows_load(sequence: GensetSequence) -> bool:
    """An engine that someone else started is theirs to govern."""
    return sequence.genset.follows_load or sequence.runs_unasked


def _may_be_on_bus(sequence: GensetSequence) -> bool:
    """Its own controller may close the breaker a little before we expect it."""
    return sequence.is_online or sequence.phase is Phase.WARMING or sequence.runs_unasked


def _recovery_kw(now: Situation) -> float:
    if not now.site.batteries or now.soc > now.site.batteries[0].min_soc - _UNDER_WINDOW:
        return inf
    battery = now.site.batteries[0]
    missing_kwh = (battery.min_soc + _UNDER_WINDOW - now.soc) * battery.capacity_kwh
    return -max(missing_kwh * HOUR_S / max(RECOVER_IN_S, now.cycle_s), 0.1 * battery.max_charge_kw)


def _beyond_gensets_kw(now: Situation, on_bus: list[GensetSequence], room_kw: float) -> float:
    """The renewable power that is too much, if the bus has `room_kw` left for the gensets."""
    # An ideal plant's load cannot drop between two cycles.
    share = 0.0 if now.site.simulation.ideal else LEAST_LOAD_SHARE
    least_kw = sum(
        max(share * s.genset.rated_kw, 0.0 if _follows_load(s) else s.genset.min_kw)
        for s in on_bus
        if not s.is_doubted
    )
    given_kw = sum(now.snapshot.value(s.genset.name, "power_kw") or 0.0 for s in on_bus)
    # Reverse power that is measured outranks any reckoning.
    return least_kw - (min(room_kw, given_kw) if given_kw < 0 else room_kw)


def _hold_other_stores(
    wish: Wish,
    now: Situation,
    ranges_kw: list[tuple[float, float]],
    net_kw: float,
    spare_kw: float,
    orders: dict[Point, float],
) -> float:
    """Setpoints for all batteries but the first. Unplanned, they take what the first cannot."""
    total_kw = 0.0
    for battery, (low_kw, high_kw) in zip(now.site.batteries[1:], ranges_kw[1:], strict=True):
        left_kw = net_kw - total_kw
        power_kw = wish.batteries_kw.get(battery.name, left_kw - _clip(left_kw, *ranges_kw[0]))
        if not now.site.simulation.setpoints_fixed_ahead:
            power_kw = max(power_kw, left_kw - ranges_kw[0][1] - spare_kw)
        orders[battery.name, "setpoint_kw"] = _clip(power_kw, low_kw, high_kw)
        total_kw += orders[battery.name, "setpoint_kw"]
    return total_kw


def _load_gensets(
    wish: Wish,
    now: Situation,
    online: list[GensetSequence],
    net_kw: float,
    battery_kw: float,
    orders: dict[Point, float],
) -> float:
    """Aim the gensets at leaving `battery_kw` to the battery. Returns what they should then give."""
    governed = [sequence.genset for sequence in online if not _follows_load(sequence)]
    followers = [sequence.genset for sequence in online if _follows_load(sequence)]
    followers_kw = sum(max(wish.gensets_kw.get(genset.name, 0.0), genset.min_kw) for genset in followers)
    powers_kw = [_clip(wish.gensets_kw.get(g.name, 0.0), g.min_kw, g.rated_kw) for g in governed]
    missing_kw = net_kw - battery_kw - followers_kw - sum(powers_kw)
    room_kw = [
        (g.rated_kw if missing_kw > 0 else g.min_kw) - kw for g, kw in zip(governed, powers_kw, strict=True)
    ]
    share = min(1.0, missing_kw / sum(room_kw)) if sum(room_kw) else 0.0
    total_kw = 0.0
    for genset, power_kw, own_room_kw in zip(governed, powers_kw, room_kw, strict=True):
        orders[genset.name, "setpoint_kw"] = power_kw + share * own_room_kw
        total_kw += orders[genset.name, "setpoint_kw"]
    if not followers:
        return total_kw
    rated_kw = sum(genset.rated_kw for genset in followers)
    charge_kw = now.can_take_kw(0) if now.site.batteries else 0.0
    if now.site.batteries and any(genset.lever == "charge-limit" for genset in followers):
        battery, least_kw = now.site.batteries[0], sum(genset.min_kw for genset in followers)
        wanted_kw = _clip(-battery_kw, least_kw + total_kw - net_kw, rated_kw + total_kw - net_kw)
        charge_kw = _clip(wanted_kw, 0.0, charge_kw)
        orders[battery.name, "charge_limit_kw"] = -battery.terminal_kw(-charge_kw) + 0.0
    return total_kw + _clip(net_kw - total_kw + charge_kw, 0.0, rated_kw)


def _limit_renewables(now: Situation, surplus_kw: float, orders: dict[Point, float]) -> None:
    """Take a surplus off the sources that accept a limit. A negative one is headroom, shared by rating."""
    sources = [source for source in now.site.renewables if source.takes_limit]
    available_kw = [max(now.flows.available_kw[source.name], 0.0) for source in sources]
    weights = available_kw if surplus_kw > 0 else [source.rated_kw for source in sources]
    if not sum(weights):
        return
    for source, power_kw, weight in zip(sources, available_kw, weights, strict=True):
        limit_kw = power_kw - surplus_kw * weight / sum(weights)
        if limit_kw < source.rated_kw:
            orders[source.name, "limit_kw"] = max(limit_kw, 0.0)
