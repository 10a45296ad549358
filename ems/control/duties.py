"""What every controller owes the site. A plan sees to these itself; anything else gets them here."""

from math import inf

from ems.control import engine_care
from ems.control.filling import LONGEST_FILL_H, fill_h
from ems.control.logbook import Logbooks
from ems.control.merit_order import RECOVER_IN_S, recovery_kw
from ems.control.quiet_nights import QuietNights
from ems.control.situation import Situation, Wish
from ems.reasons import Reason
from models.assets.store import Store
from models.timing import DAY_S, HOUR_S

_NOISE_KW = 1e-4
_PATIENCE_H = 6.0
"""A store that is still not done this long after it should have been is left until the next day."""


class Duties:
    def __init__(self, logbooks: Logbooks) -> None:
        self._logbooks, self._quiet_nights = logbooks, QuietNights()
        self._gives_up_s: dict[str, float] = {}
        """By store that is being given its full charge: the time since its last at which the try ends."""

    def amend(self, wish: Wish, now: Situation) -> None:
        if wish.tariff is None:
            self._do_as_a_plan_would(wish, now)
        else:
            self._gives_up_s.clear()
        engine_care.exercise_and_burn_off(wish, now, self._logbooks)

    def _do_as_a_plan_would(self, wish: Wish, now: Situation) -> None:
        assets = now.site.assets
        engine_care.hold_back(wish, now)
        _restore_minimum(wish, now)
        if self._quiet_nights.needs_charge(wish, now):
            for store in assets.bank:
                _charge(store, wish, now, "duty-before-quiet")
            # The time was reckoned for the largest engine, and another may not even carry the evening's load.
            if wish.gensets_kw and (largest := now.next_engine(largest=True)):
                wish.gensets_kw = {largest.engine.name: 0.0}
        for load in assets.flexible:
            if (level := now.state.flexible[load.name].level) < 0 and not load.stops_itself:
                wish.settings[load.name] = now.setting_for(
                    load, -level * HOUR_S / now.cycle_s / load.gain_per_kwh
                )
        for store in assets.stores:
            if store.full_charge and self._is_due(store, wish, now):
                _charge(store, wish, now, "duty-full-charge")

    def _is_due(self, store: Store, wish: Wish, now: Situation) -> bool:
        """From the last moment at which it can be done in time, until it is done."""
        state, rule = now.state.stores[store.name], store.full_charge
        assert rule
        period_s, gives_up_s = rule.every_days * DAY_S, self._gives_up_s.get(store.name)
        if gives_up_s is not None and period_s / 2 < state.since_full_s < gives_up_s + DAY_S:
            return state.since_full_s < gives_up_s
        self._gives_up_s.pop(store.name, None)
        left_s = rule.absorption_h * HOUR_S - state.absorbed_s
        if state.since_full_s <= max(period_s / 2, period_s - left_s - LONGEST_FILL_H * HOUR_S):
            return False
        left_s += fill_h(store, store.full_kwh, wish, now) * HOUR_S
        if state.since_full_s + left_s + now.cycle_s <= period_s:
            return False
        self._gives_up_s[store.name] = state.since_full_s + left_s + _PATIENCE_H * HOUR_S
        return True


def _restore_minimum(wish: Wish, now: Situation) -> None:
    """An outage may draw the main store under its window, and the next one must not find it empty. Beside a
    grid that is too small it has a reserve to keep too, or an engine would have to."""
    main = now.site.assets.main_store
    if main and main.takes_setpoint and now.flows.grid_up:
        back_kw, code = recovery_kw(now, main), "stores-for-minimum"
        if (spare_kwh := now.usable_kwh(main)) < now.usable_kwh(main, keep_reserve=False):
            within_s = now.cycle_s * main.drawn_per_kwh if spare_kwh > 0 else max(RECOVER_IN_S, now.cycle_s)
            if (kept_kw := spare_kwh * HOUR_S / within_s) < back_kw:
                back_kw, code = kept_kw, "keeps-reserve"
        if back_kw < wish.batteries_kw.get(main.name, now.net_kw(wish)):
            wish.reason, wish.batteries_kw[main.name] = Reason(code), back_kw


def _charge(store: Store, wish: Wish, now: Situation, code: str) -> None:
    assets = now.site.assets
    if now.flows.grid_up and store.takes_setpoint:
        wish.reason = Reason("stores-for-full-charge")
    elif sequence := now.next_engine():
        surplus_kw = -now.net_kw(wish)
        spills = surplus_kw >= -_NOISE_KW and any(map(now.flows.is_curtailed, assets.sources))
        if spills or (not sequence.is_asked and surplus_kw >= now.can_take_kw(store)):
            # The sun is doing it.
            wish.batteries_kw[store.name] = -inf
            return
        wish.reason = Reason(code)
        wish.gensets_kw = wish.gensets_kw or {sequence.engine.name: 0.0}
    else:
        return
    # A main store that takes no setpoint cannot be held while the grid is up.
    held = assets.stores[1:] if assets.main_is_passive and now.flows.grid_up else assets.stores
    wish.batteries_kw = {other.name: 0.0 for other in held} | wish.batteries_kw | {store.name: -inf}
