"""When a plan gives a store its regular full charge."""

from math import inf

import numpy as np

from models.arrays import Floats
from models.assets import Assets
from models.assets.store import Store
from models.battery import FULL_HYSTERESIS
from models.state import SiteState, StoreState
from models.timing import DAY_S, HOUR_S

_WINDOW_H = 24.0
"""It is planned this near to its deadline. Earlier, it would only have to be repeated sooner."""


def kept_apart(assets: Assets, state: SiteState, within_h: float) -> frozenset[str]:
    """A bank is filled as one, so a member leaves it while only it, or only the main store, is due."""

    def is_due(store: Store) -> bool:
        return _due_h(store, state.stores[store.name]) <= within_h

    return frozenset(store.name for store in assets.bank[1:] if is_due(store) != is_due(assets.bank[0]))


def _due_h(store: Store, state: StoreState) -> float:
    rule = store.full_charge
    return (rule.every_days * DAY_S - state.since_full_s) / HOUR_S if rule else inf


def full_charge_floor_kwh(
    store: Store, state: StoreState, hours: Floats, net_kw: Floats, spare_kw: Floats, idling_kw: float
) -> Floats:
    """The stored energy asked for at the end of each step: full through one absorption, else nothing.

    It ends by the deadline, and comes when the sun has filled the store furthest. An hour of it without sun
    costs as much as `idling_kw`. If the deadline cannot be met it comes as early as the sources allow,
    which can bring it `spare_kw`.
    """
    floor_kwh, rule = np.zeros(len(hours)), store.full_charge
    if rule is None:
        return floor_kwh
    ends_h, stored_kwh = np.cumsum(hours), state.soc * store.capacity_kwh
    due_h = _due_h(store, state)
    opens_h = due_h - min(_WINDOW_H, rule.every_days * DAY_S / HOUR_S / 2)
    left_h = rule.absorption_h - state.absorbed_s / HOUR_S
    if state.soc >= rule.soc - FULL_HYSTERESIS * bool(state.absorbed_s) - 1e-6 and opens_h <= left_h > 0:
        # It is full already, so finishing now is the cheapest absorption that there will be.
        floor_kwh[ends_h - hours < left_h - 1e-6] = min(store.full_kwh, stored_kwh)
        return floor_kwh
    if due_h > ends_h[-1]:
        return floor_kwh
    fastest_kwh = _fastest_fill_kwh(store, stored_kwh, hours, spare_kw)
    reachable = np.flatnonzero(fastest_kwh >= store.full_kwh - 1e-6)
    first = int(reachable[0]) if len(reachable) else int(fastest_kwh.argmax())
    done_h = ends_h[reachable] + rule.absorption_h
    if (in_time := (done_h <= due_h + 1e-6) & (done_h >= opens_h)).any():
        unaided_kwh = np.cumsum(-net_kw * hours)
        sun_kwh = np.minimum(unaided_kwh - np.minimum.accumulate(unaided_kwh), store.window_kwh)[reachable]
        dark_h = np.cumsum(hours * (net_kw > 0))
        saved_kwh = (sun_kwh - idling_kw * (np.interp(done_h, ends_h, dark_h) - dark_h[reachable]))[in_time]
        first = int(reachable[in_time][np.flatnonzero(saved_kwh >= saved_kwh.max() - 1e-9)[-1]])
    floor_kwh[first:][(ends_h - hours)[first:] < ends_h[first] + rule.absorption_h - 1e-6] = store.full_kwh
    floor_kwh[first] = store.full_kwh
    return floor_kwh


def _fastest_fill_kwh(store: Store, stored_kwh: float, hours: Floats, spare_kw: Floats) -> Floats:
    path_kwh, rating_kw = np.empty(len(hours)), store.charge_rating_kw()
    for step, (step_h, power_kw) in enumerate(zip(hours.tolist(), spare_kw.tolist(), strict=True)):
        taken_kw = min(power_kw, store.can_take_kw(stored_kwh, step_h, rating_kw))
        path_kwh[step] = stored_kwh = max(stored_kwh + store.change_kwh(-taken_kw, step_h), store.min_kwh)
    return path_kwh
