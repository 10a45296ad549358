"""What every controller owes the site. A plan sees to these itself; anything else gets them here."""

from math import inf

from ems.control.situation import Situation, Wish
from ems.reasons import Reason
from models.assets.store import Store
from models.taper import filled_kwh
from models.timing import DAY_S, HOUR_S

_LONGEST_FILL_H = 24
_NOISE_KW = 1e-4
_PATIENCE_H = 6.0
"""A store that is still not done this long after it should have been is left until the next day."""


class Duties:
    def __init__(self) -> None:
        self._gives_up_s: dict[str, float] = {}
        """By store that is being given its full charge: the time since its last at which the try ends."""

    def amend(self, wish: Wish, now: Situation) -> None:
        if wish.tariff is not None:
            self._gives_up_s.clear()
            return
        assets = now.site.assets
        for load in assets.flexible:
            if (level := now.state.flexible[load.name].level) < 0 and not load.is_switched:
                wish.settings[load.name] = now.setting_for(
                    load, -level * HOUR_S / now.cycle_s / load.gain_per_kwh
                )
        for store in assets.stores:
            if store.full_charge and self._is_due(store, wish, now):
                _charge(store, wish, now)

    def _is_due(self, store: Store, wish: Wish, now: Situation) -> bool:
        """From the last moment at which it can be done in time, until it is done."""
        state, rule = now.state.stores[store.name], store.full_charge
        assert rule
        period_s, gives_up_s = rule.every_days * DAY_S, self._gives_up_s.get(store.name)
        if gives_up_s is not None and period_s / 2 < state.since_full_s < gives_up_s + DAY_S:
            return state.since_full_s < gives_up_s
        self._gives_up_s.pop(store.name, None)
        left_s = rule.absorption_h * HOUR_S - state.absorbed_s
        if state.since_full_s <= max(period_s / 2, period_s - left_s - _LONGEST_FILL_H * HOUR_S):
            return False
        left_s += _fill_h(store, wish, now) * HOUR_S
        if state.since_full_s + left_s + now.cycle_s <= period_s:
            return False
        self._gives_up_s[store.name] = state.since_full_s + left_s + _PATIENCE_H * HOUR_S
        return True


def _fill_h(store: Store, wish: Wish, now: Situation) -> float:
    """With what the grid or the largest engine has to spare, and no sun."""
    supply_kw = now.import_kw or max((s.engine.rated_kw for s in now.sequences if s.is_usable), default=0.0)
    spare_kwh = max(supply_kw - now.demand_kw(wish), 0.2 * supply_kw) * store.stored_per_kwh / 4
    stored_kwh, quarters = now.state.stores[store.name].soc * store.capacity_kwh, 0
    while stored_kwh < store.full_kwh - 1e-6 and quarters < 4 * _LONGEST_FILL_H:
        stored_kwh = min(filled_kwh(store.battery.filling_points, stored_kwh, 0.25), stored_kwh + spare_kwh)
        quarters += 1
    return quarters / 4


def _charge(store: Store, wish: Wish, now: Situation) -> None:
    assets = now.site.assets
    if now.flows.grid_up and store.takes_setpoint:
        wish.reason = Reason("stores-for-full-charge")
    elif usable := [sequence for sequence in now.sequences if sequence.is_usable]:
        asked = [sequence for sequence in usable if sequence.is_asked]
        surplus_kw = -now.net_kw(wish)
        spills = surplus_kw >= -_NOISE_KW and any(map(now.flows.is_curtailed, assets.sources))
        if spills or (not asked and surplus_kw >= now.can_take_kw(store)):
            # The sun is doing it.
            wish.batteries_kw[store.name] = -inf
            return
        wish.reason = Reason("duty-full-charge")
        wish.gensets_kw = wish.gensets_kw or {(asked or usable)[0].engine.name: 0.0}
    else:
        return
    wish.batteries_kw = {other.name: 0.0 for other in assets.stores} | wish.batteries_kw | {store.name: -inf}
