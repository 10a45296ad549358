"""Turns a guarded wish into orders, using only the levers that the site has."""

from collections.abc import Iterable
from math import inf

from ems.control.merit_order import MeritOrder, Shares, follows_load, limits_charge
from ems.control.sequence import GensetSequence, Phase
from ems.control.situation import Situation, Wish
from models.assets.source import Source
from models.snapshot import GRID, Point

LEAST_LOAD_SHARE = 0.05
"""PV is held back enough to leave a genset this much, so that a small drop in load does not motor it."""
_IDLE_KW = 1e-4


def dispatch(wish: Wish, now: Situation, least_load_share: float = LEAST_LOAD_SHARE) -> dict[Point, float]:
    """Everything but the engines' run and connect orders, which their sequences give."""
    assets, main = now.site.assets, now.site.assets.main_store
    orders = {load.order: wish.settings[load.name] for load in assets.flexible if load.name in wish.settings}
    orders |= {
        (load.name, "connect"): float(load.name not in wish.shed) for load in assets.loads if load.has_relay
    }
    online = [sequence for sequence in now.sequences if sequence.is_online]
    net_kw, hidden_kw = now.net_kw(wish), _hidden_kw(now, assets.sources)
    powers_kw, curtailed_kw = _shares(wish, now, online, net_kw - hidden_kw)
    orders |= {
        (s.engine.name, "setpoint_kw"): powers_kw[s.engine.name] for s in online if not follows_load(s)
    }
    orders |= {
        (store.name, "setpoint_kw"): powers_kw[store.name] for store in assets.stores if store is not main
    }
    if main and limits_charge(online):
        floor_kw = now.snapshot.floors.get((main.name, "charge_limit_kw"), 0.0)
        orders[main.name, "charge_limit_kw"] = max(floor_kw, -powers_kw[main.name] * main.inverter_efficiency)
    # With nothing to exchange, a store that follows the net load does the same, and hides no sun.
    steered = wish.is_fixed or curtailed_kw or abs(powers_kw[GRID]) > _IDLE_KW
    has_lever = main and main.takes_setpoint and now.flows.grid_up and not any(map(follows_load, online))
    if main and has_lever and steered and main.name in wish.batteries_kw:
        orders[main.name, "setpoint_kw"], orders[GRID, "setpoint_kw"] = powers_kw[main.name], powers_kw[GRID]
    surplus_kw = curtailed_kw - hidden_kw if curtailed_kw else -inf
    # With a genset on the bus, frequency no longer holds PV back, so a limit has to.
    on_bus = [s for s in now.sequences if _may_be_on_bus(s)]
    if on_bus and not (now.flows.grid_up or _may_starve(now, on_bus)):
        room_kw = net_kw + sum(now.can_take_kw(s) if s is main else -powers_kw[s.name] for s in assets.stores)
        surplus_kw = max(surplus_kw, _beyond_gensets_kw(now, on_bus, room_kw, least_load_share))
    if surplus_kw > -inf:
        _limit_sources(now, surplus_kw, orders)
    for name, ceiling_kw in now.flows.ceilings_kw.items():
        orders[name, "limit_kw"] = min(orders.get((name, "limit_kw"), inf), ceiling_kw)
    return orders


def _shares(wish: Wish, now: Situation, online: list[GensetSequence], net_kw: float) -> Shares:
    assets = now.site.assets
    dc_kw = _hidden_kw(
        now, [s for s in assets.sources if assets.converter and s.name in assets.converter.sources]
    )
    shares = MeritOrder(wish, now, online, dc_kw).shares(net_kw)
    # A doubted or silent engine keeps its share, in case it is sound, but the others do not count on it.
    if 0 < len(trusted := [s for s in online if not (s.is_doubted or s.silent)]) < len(online):
        sure = MeritOrder(wish, now, trusted, dc_kw).shares(net_kw)
        shares = sure._replace(powers_kw=shares.powers_kw | sure.powers_kw)
    if not wish.is_fixed:
        return shares
    fixed_kw = {
        store.name: min(max(power_kw, -now.can_take_kw(store)), now.can_give_kw(store, now.cycle_s))
        for store in assets.stores
        if (power_kw := wish.batteries_kw.get(store.name)) is not None
    }
    return Shares(shares.powers_kw | fixed_kw, 0.0)


def _hidden_kw(now: Situation, sources: Iterable[Source]) -> float:
    """A curtailed source shows only what is taken from it, so a little more is asked for, to find out."""
    hidden_kw = sum(now.flows.likely_kw(s) - max(now.flows.available_kw[s.name], 0.0) for s in sources)
    grid = now.site.grid
    # If it is not there, the try must cost only exports.
    return min(hidden_kw, grid.max_export_kw or inf) if grid and now.flows.grid_up else hidden_kw


def _may_be_on_bus(sequence: GensetSequence) -> bool:
    """Its own controller may close the breaker a little before we expect it."""
    return sequence.is_online or sequence.phase is Phase.WARMING or sequence.runs_unasked


def _may_starve(now: Situation, on_bus: list[GensetSequence]) -> bool:
    """No engine would make up for a limit that is too low, and either no store could, or a silent feeder
    may draw anything."""
    readings = (now.snapshot.readings.get((load.name, "power_kw")) for load in now.site.assets.loads)
    return all(s.is_doubted for s in on_bus) and (
        any(one and one.quality != "good" for one in readings) or now.firm_kw(now.cycle_s, False) <= _IDLE_KW
    )


def _beyond_gensets_kw(now: Situation, on_bus: list[GensetSequence], room_kw: float, share: float) -> float:
    """The renewable power that is too much, if the bus has `room_kw` left for the gensets."""
    least_kw = sum(
        max(share * s.engine.rated_kw, 0.0 if follows_load(s) else s.engine.min_kw)
        for s in on_bus
        # What is kept from the sun for an engine that is still warming has to come from a store.
        if not s.is_doubted and (s.is_online or now.site.assets.stores)
    )
    given_kw = sum(now.snapshot.value(s.engine.name, "power_kw") or 0.0 for s in on_bus)
    # Reverse power that is measured outranks any reckoning.
    return least_kw - (min(room_kw, given_kw) if given_kw < 0 else room_kw)


def _limit_sources(now: Situation, surplus_kw: float, orders: dict[Point, float]) -> None:
    """Take a surplus off the sources that accept a limit. A negative one is headroom, shared by rating."""
    sources = [source for source in now.site.assets.sources if source.takes_limit]
    available_kw = [max(now.flows.available_kw[source.name], 0.0) for source in sources]
    weights = available_kw if surplus_kw > 0 else [source.rated_kw for source in sources]
    if not sum(weights):
        return
    for source, power_kw, weight in zip(sources, available_kw, weights, strict=True):
        limit_kw = power_kw - surplus_kw * weight / sum(weights)
        if limit_kw < source.rated_kw:
            orders[source.name, "limit_kw"] = max(limit_kw, 0.0)
