"""Keeps flexible loads above their least levels, without a relay that chatters."""

from math import inf

from ems.control.shedding import SHED_FOR_S
from ems.control.situation import Situation, Wish
from ems.reasons import Reason

LEAST_RUN_H = 1 / 6
"""A switched load is not started for less than this."""


class LevelKeeper:
    def __init__(self) -> None:
        self._refilling: set[str] = set()
        self._held_off_s: dict[str, float] = {}

    def feed_the_low(self, wish: Wish, now: Situation, elapsed_s: float) -> list[Reason]:
        self._held_off_s = {name: s - elapsed_s for name, s in self._held_off_s.items() if s > elapsed_s}
        reasons, refilling = [], set()
        for load in now.site.assets.flexible:
            if load.name in self._held_off_s:
                wish.settings[load.name] = min(wish.settings.get(load.name, inf), load.idle)
                continue
            least = load.min_level - 1e-3
            if load.name in self._refilling:
                least += LEAST_RUN_H * load.gain_per_kwh * load.fed_kw(1.0, now.flows.driver(load))
            is_low = now.state.flexible[load.name].level < min(least, load.max_level - 1e-3)
            if is_low and wish.settings.get(load.name) == load.idle:
                wish.settings[load.name] = now.setting_for(load, inf)
                refilling.add(load.name)
                reasons.append(Reason("guard-pump", {"pump": load.name}))
        self._refilling = refilling
        return reasons

    def drop_all(self, wish: Wish, now: Situation) -> None:
        """When supply falls short. What was stopped for that stays off as long as a shed feeder."""
        for load in now.site.assets.flexible:
            if load.name in wish.settings or (load.is_switched and load.takes_orders):
                wish.settings[load.name] = min(wish.settings.get(load.name, inf), load.idle)
                if load.is_switched and now.state.flexible[load.name].setting > load.idle:
                    self._held_off_s.setdefault(load.name, SHED_FOR_S)
