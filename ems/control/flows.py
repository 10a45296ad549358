"""What the site wants and has right now, filled in cautiously where a meter is silent."""

from dataclasses import dataclass

from ems.planning.request import BatteryState
from models.curves import interpolate
from models.site import Site
from models.snapshot import GRID, Commands, Point, Snapshot

_UNKNOWN_LOAD_MARGIN = 1.25


@dataclass(frozen=True, slots=True)
class Flows:
    demand_kw: dict[str, float]
    """By load, as it would be connected and unshifted."""
    available_kw: dict[str, float]
    """By renewable. While one is curtailed this may be too low."""
    measured: dict[Point, float]
    """The part that is no guess, for forecasts to learn from."""
    grid_up: bool


class FlowMeter:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._last_kw: dict[str, float] = {}

    def read(self, snapshot: Snapshot, standing: Commands, batteries: tuple[BatteryState, ...]) -> Flows:
        site = self._site
        measured: dict[Point, float] = {}
        demand_kw, available_kw = {}, {}
        for load in site.loads:
            power_kw = snapshot.value(load.name, "power_kw")
            if power_kw is None:
                power_kw = self._from_balance_kw(snapshot, load.name)
            shed = standing.value(load.name, "connect") == 0
            if (
                power_kw is not None
                and not shed
                and (shift := standing.orders.get((load.name, "shift"), 1.0))
            ):
                measured[load.name, "demand_kw"] = self._last_kw[load.name] = max(power_kw, 0.0) / shift
                demand_kw[load.name] = self._last_kw[load.name]
            else:
                usual_kw = self._last_kw.get(load.name, 2 * (load.typical_kw or self._blind_guess_kw()))
                demand_kw[load.name] = usual_kw * (1 if shed else _UNKNOWN_LOAD_MARGIN)
        grid_up = site.grid is not None and snapshot.value(GRID, "available") != 0
        for source in site.renewables:
            power_kw, curtailed = snapshot.value(source.name, "available_kw"), False
            if power_kw is None and (power_kw := snapshot.value(source.name, "power_kw")) is not None:
                limit_kw = standing.value(source.name, "limit_kw")
                at_limit = limit_kw is not None and power_kw >= limit_kw - 0.01 * source.rated_kw
                curtailed = at_limit or self._nothing_takes_more(snapshot, batteries, grid_up)
            available_kw[source.name] = power_kw or 0.0
            if power_kw is not None:
                measured[source.name, "available_kw"] = power_kw
                measured[source.name, "curtailed"] = float(curtailed)
        for pump in site.pumps:
            if (use_l_per_h := snapshot.value(pump.name, "use_l_per_h")) is not None:
                measured[pump.name, "use_l_per_h"] = use_l_per_h
        return Flows(demand_kw, available_kw, measured, grid_up)

    def _blind_guess_kw(self) -> float:
        return sum(battery.max_discharge_kw for battery in self._site.batteries) / 4 / len(self._site.loads)

    def _from_balance_kw(self, snapshot: Snapshot, missing: str) -> float | None:
        """One silent load meter follows from all the others."""
        total_kw = -self._site.standby_kw
        for name, kind in self._site.asset_kinds.items():
            if kind in ("bus", "fuel", "pump") or name == missing:
                continue
            if (power_kw := snapshot.value(name, "power_kw")) is None:
                return None
            total_kw += -power_kw if kind == "load" else power_kw
        return total_kw - sum(p.power_kw * (snapshot.value(p.name, "running") or 0) for p in self._site.pumps)

    def _nothing_takes_more(
        self, snapshot: Snapshot, batteries: tuple[BatteryState, ...], grid_up: bool
    ) -> bool:
        site = self._site
        if (
            site.grid
            and grid_up
            and (snapshot.value(GRID, "power_kw") or 0.0) > 0.01 - site.grid.max_export_kw
        ):
            return False
        if any(
            (snapshot.value(genset.name, "power_kw") or 0.0) > 0.01 * genset.rated_kw
            for genset in site.gensets
        ):
            return False
        if not batteries:
            return True
        battery, state = site.batteries[0], batteries[0]
        charge_kw = -battery.terminal_kw(snapshot.value(battery.name, "power_kw") or 0.0)
        limit_kw = min(
            interpolate(battery.taper_points, state.soc * battery.capacity_kwh), state.charge_limit_kw
        )
        return charge_kw >= 0 and (state.soc >= battery.max_soc - 0.03 or charge_kw >= 0.85 * limit_kw)
