"""What one control cycle knows, and what a strategy wishes for in it."""

from dataclasses import dataclass, field
from math import inf
from typing import Protocol

from ems.control.flows import Flows
from ems.control.sequence import GensetSequence
from ems.planning.request import SiteState
from ems.reasons import Reason
from models.site import Site
from models.snapshot import Snapshot
from models.timing import HOUR_S


@dataclass(slots=True)
class Wish:
    """What would be cheapest. The guard amends it to what is safe."""

    reason: Reason
    gensets_kw: dict[str, float] = field(default_factory=dict)
    """The gensets to run, and how to share the load between them."""
    batteries_kw: dict[str, float] = field(default_factory=dict)
    """AC power; -inf is as fast a charge as possible. A battery left out follows the net load."""
    grid_kw: float | None = None
    """An exchange to hold, with the first battery taking up what the forecast missed."""
    import_cap_kw: float = inf
    curtail: bool = False
    """Spill rather than charge beyond `batteries_kw`."""
    pumps: dict[str, bool] = field(default_factory=dict)
    """A pump left out is on its float switch."""
    shifts: dict[str, float] = field(default_factory=dict)
    shed: set[str] = field(default_factory=set)


@dataclass(frozen=True, slots=True)
class Situation:
    site: Site
    time_s: float
    cycle_s: float
    """The longest that this cycle's commands will stand."""
    snapshot: Snapshot
    flows: Flows
    state: SiteState
    sequences: tuple[GensetSequence, ...]

    @property
    def soc(self) -> float:
        """Of the first battery; a site with none is always empty."""
        return self.state.batteries[0].soc if self.state.batteries else 0.0

    def demand_kw(self, wish: Wish) -> float:
        site = self.site
        loads_kw = sum(
            power_kw * wish.shifts.get(name, 1.0)
            for name, power_kw in self.flows.demand_kw.items()
            if name not in wish.shed
        )
        pumps_kw = sum(p.power_kw for p in site.pumps if wish.pumps.get(p.name, self.state.pumping[p.name]))
        return loads_kw + pumps_kw + site.standby_kw

    def net_kw(self, wish: Wish) -> float:
        return self.demand_kw(wish) - sum(self.flows.available_kw.values())

    def can_take_kw(self, index: int) -> float:
        """AC power that a battery can take until the next cycle."""
        battery, state = self.site.batteries[index], self.state.batteries[index]
        limit_kw = battery.charge_limit_kw(state.soc * battery.capacity_kwh, self.cycle_s / HOUR_S)
        return -battery.bus_kw(-min(limit_kw, state.charge_limit_kw))

    def can_give_kw(self, index: int, seconds: float, keep_reserve: bool = True) -> float:
        """AC power that a battery can surely give for some time."""
        battery, state = self.site.batteries[index], self.state.batteries[index]
        usable_kwh = (state.soc - battery.min_soc) * state.capacity_kwh
        if keep_reserve and index == 0 and self.site.gensets and not self.flows.grid_up:
            usable_kwh -= self.site.reserve_kwh(state.sigma)
        limit_kw = battery.discharge_limit_kw(battery.min_kwh + usable_kwh, seconds / HOUR_S)
        return battery.bus_kw(min(limit_kw, state.discharge_limit_kw))


class Strategy(Protocol):
    def wish(self, now: Situation) -> Wish: ...
