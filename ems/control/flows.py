"""What the site wants and has right now, filled in cautiously where a meter is silent."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ems.control.grid_watch import GridWatch
from ems.control.response import Response
from models.assets.converter import Converter
from models.assets.flexible import FlexibleLoad
from models.assets.source import Source
from models.curves import interpolate
from models.site import Site
from models.snapshot import BUS, GRID, Commands, Point, Snapshot
from models.state import StoreState
from models.sun import clear_day_share

UNKNOWN_LOAD_MARGIN = 1.25
_USUAL_OVER_S = 6 * 3600.0
_SHED_HALF_LIFE_S = 300.0
_METER_ERROR = 0.1
_CLOSE_SHARE = 0.02
"""What a meter shows this near to a limit may be at it."""
_REAL_LOAD_SHARE = 0.2
_NOISE_KW = 1e-4
_HIDDEN_SHARE, _LEAST_HIDDEN_SHARE, _HIDDEN_STEP = 0.2, 0.0125, 4.0
_SKEW_S = 30.0
"""Devices are polled at different instants, so for this long after a change their powers may not add up."""


@dataclass(frozen=True, slots=True)
class Flows:
    demand_kw: dict[str, float]
    """By load, as it would be connected and unshifted."""
    available_kw: dict[str, float]
    """By renewable. While one is curtailed this may be too low."""
    measured: dict[Point, float]
    """The part that is no guess, for forecasts to learn from."""
    grid_up: bool
    grid_sure: bool = True
    """False while `grid_up` is only what was last known."""
    bus_dead: bool = False
    unmetered_kw: float = 0.0
    """What the sources are seen to give beyond all that the load meters show, or that a shift allows."""
    drawn_kw: float = 0.0
    """The best guess at what the connected consumers draw, less sun and wind."""
    inverter_loss_kw: float = 0.0
    """Of the `Converter`, as it works now. It counts as demand."""
    hidden_share: float = _HIDDEN_SHARE
    """Of its rating, how much more a curtailed source is tried for."""
    ceilings_kw: Mapping[str, float] = field(default_factory=dict)
    """By source, the most that the feeder can take. `available_kw` is within it."""
    at_ceiling: frozenset[str] = frozenset()

    def is_curtailed(self, source: Source) -> bool:
        """It has more, and could deliver it."""
        return bool(self.measured.get((source.name, "curtailed"))) and source.name not in self.at_ceiling

    def likely_kw(self, source: Source) -> float:
        """What a source may well have. One that is curtailed has more than it shows."""
        shown_kw = max(self.available_kw[source.name], 0.0)
        if not self.is_curtailed(source):
            return shown_kw
        most_kw = self.ceilings_kw.get(source.name, source.rated_kw)
        return max(min(shown_kw + self.hidden_share * source.rated_kw, most_kw), shown_kw)

    def driver(self, load: FlexibleLoad) -> float:
        if load.driver is None:
            return 0.0
        return self.measured.get(load.driver, self.demand_kw.get(load.name, load.usual_driver))


def _dc_sun_kw(converter: Converter, snapshot: Snapshot) -> float:
    return sum(snapshot.value(name, "power_kw") or 0.0 for name in converter.sources)


class FlowMeter:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._sources = [
            name for name, kind in site.asset_kinds.items() if kind in ("genset", "battery", "grid")
        ]
        self._grid = GridWatch(site)
        self._responses = {load.name: Response() for load in site.loads if load.shift}
        self._last_kw: dict[str, float] = {}
        self._engines: object = None
        self._hidden_share, self._was_curtailed = _HIDDEN_SHARE, False
        self._fed_kw = self._settling_s = self._unmetered_s = 0.0
        self._usual_kw = {load.name: load.typical_kw for load in site.loads if load.typical_kw}
        battery_kw = sum(battery.max_discharge_kw for battery in site.batteries)
        self._blind_kw = (battery_kw or sum(genset.rated_kw for genset in site.gensets)) / 4 / len(site.loads)

    def read(
        self,
        snapshot: Snapshot,
        standing: Commands,
        stores: Mapping[str, StoreState],
        time_s: float,
        elapsed_s: float,
        is_announced: bool = False,
    ) -> Flows:
        """`is_announced` says that an outage is due now, which teaches nothing of those that are not."""
        site = self._site
        sources_kw = [self._source_kw(snapshot, name) for name in self._sources]
        metered_kw = {load.name: snapshot.value(load.name, "power_kw") for load in site.loads}
        dead = self._is_dead(snapshot, standing, sources_kw, metered_kw)
        grid_up, grid_sure = self._grid.judge(snapshot, stores, dead, elapsed_s, is_announced)
        measured: dict[Point, float] = {}
        available_kw, renewables_kw, all_known = {}, 0.0, True
        for source in site.assets.sources:
            given_kw = snapshot.value(source.name, "power_kw")
            renewables_kw, all_known = renewables_kw + (given_kw or 0.0), all_known and given_kw is not None
            power_kw, curtailed = snapshot.value(source.name, "available_kw"), False
            if power_kw is None and (power_kw := given_kw) is not None:
                limit_kw = standing.value(source.name, "limit_kw")
                close_kw = _CLOSE_SHARE * max(power_kw, source.rated_kw / 2)
                at_limit = limit_kw is not None and power_kw >= limit_kw - close_kw
                curtailed = at_limit or self._nothing_takes_more(source, snapshot, standing, stores, grid_up)
                curtailed = curtailed and not self._is_dark(source, power_kw, time_s)
            available_kw[source.name] = power_kw or 0.0
            if power_kw is not None:
                measured[source.name, "available_kw"] = power_kw
                measured[source.name, "curtailed"] = float(curtailed)
        loss_kw = site.assets.inverter_loss_kw(lambda name: snapshot.value(name, "power_kw"))
        others_kw = site.standby_kw + loss_kw - renewables_kw
        for load in site.assets.flexible:
            if (setting := load.seen(snapshot)) is not None:
                others_kw += load.fed_kw(setting, 0.0)
            if load.driver and (driver := snapshot.value(*load.driver)) is not None:
                measured[load.driver] = driver
        if site.grid and grid_sure and not is_announced:
            measured[GRID, "available"] = float(grid_up)
        # What the sources give to the loads: exactly if all are heard, and otherwise at least.
        fed_kw = sum(power_kw or 0.0 for power_kw in sources_kw) - others_kw
        fed_kw = self._steadied_kw(fed_kw, snapshot, standing, elapsed_s)
        drawn_kw, learnt = self._loads_kw(metered_kw, standing, fed_kw, None not in sources_kw, all_known)
        demand_kw, unheeded_kw = {}, 0.0
        for name, power_kw in drawn_kw.items():
            shift = standing.orders.get((name, "shift"), 1.0)
            is_fed = not dead and standing.value(name, "connect") != 0
            if (response := self._responses.get(name)) and is_fed and name in learnt:
                response.watch(shift, power_kw, elapsed_s)
            if not (is_fed and (share := response.share(shift) if response else shift)):
                demand_kw[name] = self._cut_off_kw(name, 0.0 if dead else elapsed_s)
                continue
            demand_kw[name] = power_kw / share
            unheeded_kw += max(share - shift, 0.0) * demand_kw[name]
            if name in learnt:
                measured[name, "demand_kw"] = self._remember(name, demand_kw[name], elapsed_s)
        loads_kw = sum(drawn_kw.values())
        # An inverter trips by its own meter, so at its limit it is right, however small the difference.
        allowed_kw = _METER_ERROR * (loads_kw + self._blind_kw) * (not self._is_flat_out(snapshot, stores))
        disagree = None not in sources_kw and fed_kw - loads_kw > allowed_kw + _NOISE_KW
        self._unmetered_s = self._unmetered_s + elapsed_s if disagree else 0.0
        unmetered_kw = unheeded_kw + (fed_kw - loads_kw if self._unmetered_s > _SKEW_S else 0.0)
        net_kw = loads_kw + others_kw
        tried = self._next_try(measured, grid_up)
        return Flows(
            demand_kw, available_kw, measured, grid_up, grid_sure, dead, unmetered_kw, net_kw, loss_kw, tried
        )

    def _next_try(self, measured: Mapping[Point, float], grid_up: bool) -> float:
        """Hidden sun that is not there comes from the grid, so the next try is smaller until one succeeds."""
        is_curtailed = any(measured.get((s.name, "curtailed")) for s in self._site.assets.sources)
        if self._was_curtailed:
            share = self._hidden_share * (_HIDDEN_STEP if is_curtailed else 1 / _HIDDEN_STEP)
            self._hidden_share = min(max(share, _LEAST_HIDDEN_SHARE), _HIDDEN_SHARE)
        self._was_curtailed = is_curtailed
        return self._hidden_share if grid_up else _HIDDEN_SHARE

    def _is_dead(
        self,
        snapshot: Snapshot,
        standing: Commands,
        sources_kw: list[float | None],
        metered_kw: dict[str, float | None],
    ) -> bool:
        most_kw = max(power_kw or 0.0 for power_kw in (*sources_kw, *metered_kw.values()))
        if (frequency_hz := snapshot.value(BUS, "frequency_hz")) is not None:
            # Some devices show 0 Hz for "unknown", so the meters must agree.
            return frequency_hz == 0 and most_kw <= 0.05 * self._blind_kw
        # With no frequency to go by, it is dead if a real load has fallen to nothing at all, on every meter.
        given_kw = [*sources_kw, *(snapshot.value(s.name, "power_kw") for s in self._site.assets.sources)]
        before_kw = sum(
            power_kw * standing.orders.get((name, "shift"), 1.0)
            for name, power_kw in self._last_kw.items()
            if standing.value(name, "connect") != 0
        )
        is_still = None not in given_kw and max(most_kw, sum(kw or 0.0 for kw in given_kw)) <= _NOISE_KW
        return is_still and before_kw > _REAL_LOAD_SHARE * self._blind_kw * len(metered_kw)

    def _is_flat_out(self, snapshot: Snapshot, stores: Mapping[str, StoreState]) -> bool:
        """Whether the main store, or its inverter, gives all that it is rated for."""
        if (main := self._site.assets.main_store) is None:
            return False
        rating_kw = main.discharge_rating_kw(stores[main.name].discharge_limit_kw)
        power_kw = snapshot.value(main.name, "power_kw") or 0.0
        return power_kw > (1 - _CLOSE_SHARE) * rating_kw or self._is_converter_full(snapshot, stores)

    def _is_converter_full(self, snapshot: Snapshot, stores: Mapping[str, StoreState]) -> bool:
        if (converter := self._site.assets.converter) is None:
            return False
        battery = converter.battery
        dc_kw = battery.terminal_kw(snapshot.value(battery.name, "power_kw") or 0.0)
        dc_kw += _dc_sun_kw(converter, snapshot)
        return dc_kw > (1 - _CLOSE_SHARE) * converter.most_dc_kw(stores[battery.name].inverter_degc)

    def _is_dark(self, source: Source, power_kw: float, time_s: float) -> bool:
        gives_nothing = source.is_solar and power_kw <= 0.01 * source.rated_kw
        return gives_nothing and not clear_day_share(self._site, np.array([time_s]))[0]

    def _steadied_kw(self, fed_kw: float, snapshot: Snapshot, standing: Commands, elapsed_s: float) -> float:
        """While load passes between an engine and the battery, both may be seen to carry it."""
        engines = [
            (
                standing.value(g.name, "run"),
                standing.value(g.name, "connect"),
                bool(snapshot.value(g.name, "power_kw")),
            )
            for g in self._site.gensets
        ]
        self._settling_s = (self._settling_s if engines == self._engines else _SKEW_S) - elapsed_s
        self._engines = engines
        if self._settling_s > 0 and self._fed_kw > 0:
            return min(fed_kw, self._fed_kw)
        self._fed_kw = fed_kw
        return fed_kw

    def _source_kw(self, snapshot: Snapshot, name: str) -> float | None:
        """A stopped engine and a failed grid need no meter."""
        power_kw = snapshot.value(name, "power_kw")
        if power_kw is None and snapshot.value(name, "available" if name == GRID else "running") == 0:
            return 0.0
        return power_kw

    def _loads_kw(
        self,
        metered_kw: dict[str, float | None],
        standing: Commands,
        fed_kw: float,
        sources_known: bool,
        renewables_known: bool,
    ) -> tuple[dict[str, float], set[str]]:
        """What each load draws, and for which of them that is no guess."""
        drawn_kw = {name: max(power_kw or 0.0, 0.0) for name, power_kw in metered_kw.items()}
        guesses_kw = {
            name: max(UNKNOWN_LOAD_MARGIN * self._remembered_kw(name), 1e-3)
            for name, power_kw in metered_kw.items()
            if power_kw is None and standing.value(name, "connect") != 0
        }
        learnt = drawn_kw.keys() - guesses_kw.keys()
        if not guesses_kw:
            return drawn_kw, learnt
        rest_kw, guessed_kw = max(fed_kw - sum(drawn_kw.values()), 0.0), sum(guesses_kw.values())
        # Silent PV counts as giving nothing, and then the rest is just the net load, which is what matters.
        total_kw = rest_kw if sources_known else max(rest_kw, guessed_kw)
        drawn_kw |= {name: total_kw * guess_kw / guessed_kw for name, guess_kw in guesses_kw.items()}
        if sources_known and renewables_known and len(guesses_kw) == 1:
            return drawn_kw, set(drawn_kw)
        if sources_known:
            self._last_kw |= {name: drawn_kw[name] for name in guesses_kw}
        return drawn_kw, learnt

    def _remembered_kw(self, load: str) -> float:
        return self._last_kw.get(load, 2 * self._usual_kw.get(load, self._blind_kw))

    def _remember(self, load: str, demand_kw: float, elapsed_s: float) -> float:
        usual_kw = self._usual_kw.get(load, min(demand_kw, self._blind_kw))
        self._usual_kw[load] = usual_kw + min(1.0, elapsed_s / _USUAL_OVER_S) * (demand_kw - usual_kw)
        self._last_kw[load] = demand_kw
        return demand_kw

    def _cut_off_kw(self, load: str, shed_s: float) -> float:
        """A shed feeder cannot show that its peak has passed. The memory fades, and it gets another try."""
        last_kw = self._remembered_kw(load)
        if shed_s:
            last_kw = min(last_kw, 4 * self._usual_kw.get(load, last_kw))
            self._last_kw[load] = last_kw * 0.5 ** (shed_s / _SHED_HALF_LIFE_S)
        return last_kw

    def _bus_takes_more(self, snapshot: Snapshot, standing: Commands, grid_up: bool) -> bool:
        assets = self._site.assets
        grid_kw = snapshot.value(GRID, "power_kw") or 0.0
        if assets.grid and grid_up and grid_kw > 0.01 - (1 - _CLOSE_SHARE) * assets.grid.max_export_kw:
            return True
        for engine in assets.engines:
            held_kw = min(standing.value(engine.name, "setpoint_kw") or 0.0, engine.min_kw)
            if (snapshot.value(engine.name, "power_kw") or 0.0) > held_kw + 0.01 * engine.rated_kw:
                return True
        return False

    def _nothing_takes_more(
        self,
        source: Source,
        snapshot: Snapshot,
        standing: Commands,
        stores: Mapping[str, StoreState],
        grid_up: bool,
    ) -> bool:
        assets = self._site.assets
        is_behind = assets.converter and source.name in assets.converter.sources
        is_shut_in = is_behind and self._is_converter_full(snapshot, stores)
        if not is_shut_in and self._bus_takes_more(snapshot, standing, grid_up):
            return False
        is_held = assets.main_store and standing.value(assets.main_store.name, "setpoint_kw") is not None
        if (main := assets.main_store) is None or (is_held and not is_shut_in):
            return True
        battery, state = main.battery, stores[main.name]
        charge_kw = -battery.terminal_kw(snapshot.value(main.name, "power_kw") or 0.0)
        limit_kw = min(
            interpolate(battery.taper_points, state.soc * battery.capacity_kwh), state.charge_limit_kw
        )
        if assets.converter and not is_behind:
            limit_kw = min(limit_kw, _dc_sun_kw(assets.converter, snapshot) - assets.converter.least_dc_kw)
        return charge_kw >= 0 and (state.soc >= battery.max_soc - 0.03 or charge_kw >= 0.85 * limit_kw)
