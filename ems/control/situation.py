"""What one control cycle knows, and what a strategy wishes for in it."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf
from typing import Protocol

from ems.control.flows import Flows
from ems.control.sequence import GensetSequence
from ems.reasons import Reason
from models.assets.converter import Converter
from models.assets.flexible import FlexibleLoad
from models.assets.store import Store
from models.outages import OutageCalendar
from models.site import Site
from models.snapshot import Snapshot
from models.state import SiteState
from models.timing import HOUR_S

PEAK_S = 1.0
"""The reserve's peaks ask for power and not for energy."""
_NOISE_KW = 1e-4


class Role(StrEnum):
    """What the controller is to be in one cycle."""

    CONTROL = "control"
    HAND_BACK = "hand-back"
    """It stops the engines, whatever was planned or ordered, unless load would be lost."""
    SHADOW = "shadow"
    """It decides, but writes nothing, and so neither counts on its orders nor misses their effect."""


@dataclass(slots=True)
class Wish:
    """What would be cheapest. The guard amends it to what is safe. Maps are by asset name."""

    reason: Reason
    gensets_kw: dict[str, float] = field(default_factory=dict)
    """The engines to run, and the powers to start from."""
    batteries_kw: dict[str, float] = field(default_factory=dict)
    """AC power; -inf is as fast a charge as possible. A store left out follows the net load."""
    grid_kw: float = 0.0
    import_cap_kw: float = inf
    tariff: tuple[float, float] | None = None
    """The prices of import and export. Only a plan has them, and it has seen to the site's duties too."""
    worth_per_kwh: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Of a store's last kWh, and of one more. A store with none keeps to its power while it can."""
    settings: dict[str, float] = field(default_factory=dict)
    """Of flexible loads. One that is left out looks after itself."""
    shed: set[str] = field(default_factory=set)
    is_fixed: bool = False
    """The stores' powers stand, whatever is measured."""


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
    role: Role = Role.CONTROL

    def is_quiet(self, sequence: GensetSequence) -> bool:
        """Also if its cool-down would end in its quiet hours, or its shortest run if it began now."""
        engine = sequence.engine
        start_s = 0.0 if sequence.is_asked else engine.lead_s + engine.min_run_s
        return engine.quiet.meets(self.time_s, max(start_s, self.cycle_s) + engine.cool_down_s)

    def is_available(self, sequence: GensetSequence) -> bool:
        engine, booked = sequence.engine, self.state.engines[sequence.engine.name].booked
        windows = replace(engine.unavailable, stretches=engine.unavailable.stretches + booked)
        return sequence.is_usable and not windows.meets(self.time_s, self.cycle_s + engine.cool_down_s)

    def is_held_back(self, sequence: GensetSequence) -> bool:
        """Only the guard, a plan or the operator may run it."""
        if sequence.engine.is_backup:
            available = {s.engine.name: self.is_available(s) for s in self.sequences}
            if self.site.assets.spared(sequence.engine, available, self.flows.grid_up):
                return True
        return self.is_quiet(sequence)

    def next_engine(self, largest: bool = False) -> GensetSequence | None:
        """The one for a rule or a duty to run: one that is running, or else the first that is not ahead."""

        def rank(sequence: GensetSequence) -> tuple[float, bool, bool]:
            is_ahead = self.state.engines[sequence.engine.name].is_ahead
            return -sequence.engine.rated_kw * largest, not sequence.is_asked, is_ahead

        willing = (s for s in self.sequences if self.is_available(s) and not self.is_held_back(s))
        return min(willing, key=rank, default=None)

    @property
    def soc(self) -> float:
        """Of the main store; a site with none is always empty."""
        main = self.site.assets.main_store
        return self.state.stores[main.name].soc if main else 0.0

    @property
    def import_kw(self) -> float:
        """The most that the grid can give now."""
        return grid.max_import_kw if (grid := self.site.assets.grid) and self.flows.grid_up else 0.0

    @property
    def peak_kw(self) -> float:
        """The sudden rise in load that the site keeps a reserve for."""
        return self.site.reserve.power_kw if self.site.reserve else 0.0

    @property
    def outages(self) -> OutageCalendar:
        return self.state.announced or self.site.outages

    def demand_kw(self, wish: Wish) -> float:
        assets, usual_kw = self.site.assets, self.flows.demand_kw
        demand_kw = assets.standby_kw + self.flows.inverter_loss_kw
        demand_kw += sum(kw for name, kw in usual_kw.items() if name not in wish.shed)
        for load in assets.flexible:
            if load.name not in wish.shed:
                setting = wish.settings.get(load.name, self.state.flexible[load.name].setting)
                demand_kw += load.fed_kw(setting, self.flows.driver(load))
        return demand_kw

    def net_kw(self, wish: Wish) -> float:
        return self.demand_kw(wish) - sum(self.flows.available_kw.values())

    def can_take_kw(self, store: Store) -> float:
        """AC power that a store can take until the next cycle."""
        state = self.state.stores[store.name]
        rating_kw = store.charge_rating_kw(state.charge_limit_kw)
        if converter := self._converter_of(store):
            rating_kw = min(rating_kw, -store.battery.bus_kw(converter.least_dc_kw - self._sun_kw(converter)))
        return store.can_take_kw(state.soc * store.capacity_kwh, self.cycle_s / HOUR_S, rating_kw)

    def usable_kwh(self, store: Store, keep_reserve: bool = True) -> float:
        """The main store keeps a reserve for a failed start, unless the grid alone can carry the load and
        its peaks."""
        state, assets = self.state.stores[store.name], self.site.assets
        usable_kwh = (state.soc - store.battery.min_soc) * state.capacity_kwh
        # Twice, so that the reserve is won back as the load rises, before it is needed.
        is_backed = self.flows.grid_up and self.flows.drawn_kw + 2 * self.peak_kw <= self.import_kw
        if keep_reserve and store is assets.main_store and assets.engines and not is_backed:
            usable_kwh -= self.site.reserve_kwh(state.sigma * store.capacity_kwh)
        return usable_kwh

    def can_give_kw(
        self,
        store: Store,
        seconds: float,
        keep_reserve: bool = True,
        dip_kwh: float = 0.0,
        surges: bool = False,
    ) -> float:
        """AC power that a store can surely give for some time, if need be from `dip_kwh` under its window.

        With `surges` its inverter may be overloaded until an engine has started. The answer is negative where
        DC-coupled sun alone is more than that inverter passes.
        """
        state = self.state.stores[store.name]
        rating_kw = store.discharge_rating_kw(state.discharge_limit_kw)
        own_kw = store.can_give_kw(
            self.usable_kwh(store, keep_reserve) + dip_kwh, seconds / HOUR_S, rating_kw
        )
        if (converter := self._converter_of(store)) is None:
            return own_kw
        most_dc_kw = converter.most_dc_kw(state.inverter_degc, surges * self.site.assets.bridge_s)
        return converter.given_kw(own_kw, self._sun_kw(converter), most_dc_kw) + self.flows.inverter_loss_kw

    def passes_kw(self, store: Store, hidden_kw: float) -> float:
        """The most that its inverter would let it give, if there is so much more sun behind it than shows."""
        if (converter := self._converter_of(store)) is None:
            return inf
        most_dc_kw = converter.most_dc_kw(self.state.stores[store.name].inverter_degc)
        sun_kw = self._sun_kw(converter) + hidden_kw
        return converter.given_kw(inf, sun_kw, most_dc_kw) + self.flows.inverter_loss_kw

    def firm_kw(
        self,
        seconds: float,
        keep_reserve: bool,
        with_grid: bool = True,
        drawn_kw: float = 0.0,
        surges: bool = False,
    ) -> float:
        """What can be had without a genset. A store that follows the net load spends `drawn_kw` before the
        grid gives anything, and counts for nothing if it would be empty by then."""
        assets, stores_kw, rating_kw = self.site.assets, 0.0, 0.0
        for store in assets.stores:
            if store in assets.last_resorts and (keep_reserve or seconds == PEAK_S):
                continue
            # Any but the main one gives only what it is told to, so it must be within reach.
            reading = self.snapshot.readings.get((store.name, "power_kw"))
            if store is assets.main_store or reading is None or reading.quality == "good":
                stores_kw += self.can_give_kw(store, seconds, keep_reserve, surges=surges)
                rating_kw += self.can_give_kw(store, PEAK_S, keep_reserve)
        if not (with_grid and self.import_kw):
            return stores_kw
        lasts = seconds <= self.cycle_s or stores_kw >= min(drawn_kw, rating_kw) - _NOISE_KW
        return self.import_kw + stores_kw * lasts

    def _converter_of(self, store: Store) -> Converter | None:
        assets = self.site.assets
        return assets.converter if store is assets.main_store else None

    def _sun_kw(self, converter: Converter) -> float:
        return sum(max(self.flows.available_kw[name], 0.0) for name in converter.sources)

    def setting_for(self, load: FlexibleLoad, fed_kw: float) -> float:
        """The nearest that a flexible load takes now."""
        return load.nearest_setting(fed_kw, self.flows.driver(load), self.time_s, self.site.timezone)


class Strategy(Protocol):
    def wish(self, now: Situation) -> Wish: ...
