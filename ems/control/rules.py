"""Strategies that need no forecast."""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from ems.control.situation import Situation, Wish
from ems.reasons import Reason
from models.arrays import Flags, Floats
from models.settings import Rules
from models.timing import HOUR_S, DailyPeriod, local_s


class LoadFollowing:
    """Wishes for nothing, so the guard runs a genset only for what the battery cannot carry."""

    def wish(self, now: Situation) -> Wish:
        return Wish(Reason("rule-waits" if now.site.gensets else "self-supplies"))


@dataclass(frozen=True)
class ThresholdRule:
    """What an installer can type into an inverter: a site's `[rules]`, with infinity for a limit not set.

    With the defaults it is load following.
    """

    start_soc: float = 0.0
    stop_soc: float = 0.0
    start_load_kw: float = inf
    stop_load_kw: float = inf
    charge_kw: float = inf
    cheap_hours: tuple[DailyPeriod, ...] = ()
    precharge_soc: float = 0.0
    precharge_import_kw: float = inf

    @classmethod
    def of(cls, rules: Rules) -> Self:
        return cls(**{name: value for name, value in rules if value is not None})

    def as_rules(self) -> Rules:
        return Rules(**{name: value for name, value in vars(self).items() if value not in (inf, ())})

    def is_cheap(self, time_s: Floats, zone: str) -> Flags:
        cheap = np.zeros(len(time_s), dtype=bool)
        for period in self.cheap_hours:
            cheap |= period.contains(local_s(time_s, zone))
        return cheap

    def wish(self, now: Situation) -> Wish:
        if now.flows.grid_up:
            return self._on_grid(now)
        wish = Wish(Reason("rule-waits"))
        net_kw, soc = now.net_kw(wish), max(now.soc, 0.0)
        asked = [sequence for sequence in now.sequences if sequence.is_asked]
        starts = soc < self.start_soc or net_kw > self.start_load_kw
        carries_on = bool(asked) and (soc < self.stop_soc or net_kw > self.stop_load_kw)
        usable = asked or [sequence for sequence in now.sequences if sequence.is_usable]
        if (starts or carries_on) and usable:
            wish.reason = Reason("rule-runs")
            wish.gensets_kw = {usable[0].genset.name: 0.0}
            wish.batteries_kw = {battery.name: -self.charge_kw for battery in now.site.batteries[:1]}
        return wish

    def _on_grid(self, now: Situation) -> Wish:
        site, wish = now.site, Wish(Reason("self-supplies"))
        steerable = site.batteries and site.batteries[0].lever == "setpoint"
        if not (steerable and self.is_cheap(np.array([now.time_s]), site.timezone)[0]):
            return wish
        battery, net_kw = site.batteries[0], now.net_kw(wish)
        spare_kw = (now.soc - self.precharge_soc) * battery.capacity_kwh * HOUR_S / now.cycle_s
        spare_kw *= battery.discharge_efficiency if spare_kw > 0 else 1 / battery.charge_efficiency
        power_kw = max(battery.bus_kw(spare_kw), net_kw - self.precharge_import_kw)
        if power_kw < net_kw:
            wish.reason = Reason("stores" if power_kw < 0 else "holds")
            wish.batteries_kw = {battery.name: power_kw}
        return wish
