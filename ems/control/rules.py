"""Strategies that need no forecast."""

from dataclasses import dataclass
from math import inf

from ems.control.situation import Situation, Wish
from ems.reasons import Reason


class LoadFollowing:
    """Wishes for nothing, so the guard runs a genset only for what the battery cannot carry."""

    def wish(self, now: Situation) -> Wish:
        return Wish(Reason("rule-waits" if now.site.gensets else "self-supplies"))


@dataclass(frozen=True)
class ThresholdRule:
    """The start and stop conditions that an installer can type into an inverter."""

    start_soc: float
    stop_soc: float
    start_load_kw: float = inf
    """It also starts when demand less sun and wind exceeds this."""
    stop_load_kw: float = inf
    """It stops only once that has fallen to this."""
    charge_kw: float = inf
    """AC power into the battery while it runs, where a lever can set that."""

    def wish(self, now: Situation) -> Wish:
        wish = Wish(Reason("rule-waits"))
        net_kw = now.net_kw(wish)
        asked = [sequence for sequence in now.sequences if sequence.is_asked]
        starts = now.soc < self.start_soc or net_kw > self.start_load_kw
        carries_on = bool(asked) and (now.soc < self.stop_soc or net_kw > self.stop_load_kw)
        usable = asked or [sequence for sequence in now.sequences if sequence.is_usable]
        if (starts or carries_on) and usable and not now.flows.grid_up:
            wish.reason = Reason("rule-runs")
            wish.gensets_kw = {usable[0].genset.name: 0.0}
            wish.batteries_kw = {battery.name: -self.charge_kw for battery in now.site.batteries[:1]}
        return wish
