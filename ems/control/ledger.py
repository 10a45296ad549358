"""What must be remembered between plans: tank levels, shifted energy, the peak and the last full charge."""

from dataclasses import asdict, dataclass, field
from math import inf
from typing import Any

import numpy as np

from ems.control.flows import Flows
from ems.estimation.soc import SocEstimator
from ems.planning.request import BatteryState
from models.ageing.law import Layers
from models.battery import Battery
from models.curves import interpolate
from models.site import Site
from models.snapshot import FUEL, GRID, Commands, Snapshot
from models.timing import HOUR_S, local_s

_FULL_HYSTERESIS = 0.01


class BatteryLedger:
    """The estimate of one battery, and its past."""

    def __init__(self, battery: Battery, soc: float) -> None:
        self._battery = battery
        self._estimator = SocEstimator(battery, soc)
        self._layers = Layers(battery.wear_law(), battery.capacity_kwh, soc)
        self._since_full_s = self._absorbed_s = 0.0
        self._was_full = False

    def update(self, snapshot: Snapshot, elapsed_s: float) -> BatteryState:
        name, rule = self._battery.name, self._battery.full_charge
        estimate = self._estimator.update(snapshot, elapsed_s)
        self._layers.move_to(estimate.soc)
        if rule:
            full = estimate.soc >= rule.soc - 1e-6 - _FULL_HYSTERESIS * self._was_full
            self._absorbed_s = self._absorbed_s + elapsed_s if full and self._was_full else 0.0
            done = full and self._absorbed_s >= rule.absorption_h * HOUR_S - 1
            self._since_full_s = 0.0 if done else self._since_full_s + elapsed_s
            self._was_full = full
        charge_kw, discharge_kw = (
            snapshot.value(name, "charge_limit_kw"),
            snapshot.value(name, "discharge_limit_kw"),
        )
        return BatteryState(
            soc=estimate.soc,
            capacity_kwh=estimate.capacity_kwh,
            sigma=estimate.sigma,
            charge_limit_kw=inf if charge_kw is None else charge_kw,
            discharge_limit_kw=inf if discharge_kw is None else discharge_kw,
            since_full_s=self._since_full_s,
            absorbed_s=self._absorbed_s,
            layers_kwh=tuple(self._layers.held_kwh),
        )

    def state(self) -> dict[str, Any]:
        return {
            "filter": self._estimator.state(),
            "since_full_s": self._since_full_s,
            "layers_kwh": list(self._layers.held_kwh),
        }

    def restore(self, state: dict[str, Any], downtime_s: float) -> None:
        self._estimator.restore(state["filter"], downtime_s)
        self._since_full_s = state["since_full_s"] + downtime_s
        if len(state["layers_kwh"]) == len(self._layers.held_kwh):
            self._layers.held_kwh = list(state["layers_kwh"])


@dataclass
class Totals:
    fuel_l: float | None = None
    water_l: dict[str, float] = field(default_factory=dict)
    owed_kwh: dict[str, float] = field(default_factory=dict)
    shift_period: dict[str, float] = field(default_factory=dict)
    peak_kw: float = 0.0
    billing_period: int = -1
    metering_step: int = -1
    metered_kwh: float = 0.0


class Ledger:
    """Levels are read where there is a gauge, and counted where there is none."""

    def __init__(self, site: Site) -> None:
        self._site = site
        fuel_l = site.fuel_tank.start_l if site.fuel_tank else None
        self.totals = Totals(fuel_l, {pump.name: pump.start_l for pump in site.pumps})

    def count(self, held: Snapshot, flows: Flows, standing: Commands, start_s: float, seconds: float) -> None:
        """Add a stretch of time over which some readings and commands held."""
        site, totals, hours = self._site, self.totals, seconds / HOUR_S
        for load in site.loads:
            if (shift := standing.value(load.name, "shift")) is not None:
                put_off_kwh = (1 - shift) * flows.demand_kw[load.name] * hours
                totals.owed_kwh[load.name] = totals.owed_kwh.get(load.name, 0.0) + put_off_kwh
        for pump in site.pumps:
            running = standing.orders.get((pump.name, "run"), held.value(pump.name, "running") or 0.0)
            use_l_per_h = flows.measured.get((pump.name, "use_l_per_h"), pump.typical_use_l_per_h)
            level_l = totals.water_l[pump.name] + hours * (running * pump.flow_l_per_h - use_l_per_h)
            totals.water_l[pump.name] = min(max(level_l, 0.0), pump.max_l)
        if site.fuel_tank:
            burn_l_per_h = sum(
                interpolate(genset.fuel_points, held.value(genset.name, "power_kw") or 0.0)
                for genset in site.gensets
                if held.value(genset.name, "running")
            )
            self.add_fuel(
                site.fuel_tank.delivered_l(start_s, start_s + seconds, site.timezone) - hours * burn_l_per_h
            )

    def meter(self, import_kw: float, start_s: float, seconds: float) -> None:
        """The demand charge is on the mean import of a planning step."""
        site, totals, step_s = self._site, self.totals, self._site.planning.step_s
        step = int((start_s + 1e-6) // step_s)
        if step != totals.metering_step:
            totals.metering_step, totals.metered_kwh = step, 0.0
        totals.metered_kwh += max(import_kw, 0.0) * min(seconds, step_s) / HOUR_S
        if site.grid:
            totals.peak_kw = max(totals.peak_kw, totals.metered_kwh * HOUR_S / step_s)

    def read(self, snapshot: Snapshot, time_s: float) -> None:
        """Take the gauges' word, and open new periods."""
        site, totals = self._site, self.totals
        if (fuel_l := snapshot.value(FUEL, "level_l")) is not None:
            totals.fuel_l = fuel_l
        for pump in site.pumps:
            if (level_l := snapshot.value(pump.name, "level_l")) is not None:
                totals.water_l[pump.name] = level_l
        for load in site.loads:
            if load.shift:
                period = float(load.shift_limits(local_s(np.array([time_s]), site.timezone))[2][0])
                if totals.shift_period.get(load.name) != period:
                    totals.shift_period[load.name], totals.owed_kwh[load.name] = period, 0.0
        if site.grid and site.grid.demand_charge_per_kw:
            billing_period = int(site.grid.billing_period(np.array([time_s]), site.timezone)[0])
            if billing_period != totals.billing_period:
                totals.billing_period, totals.peak_kw = billing_period, 0.0

    def add_fuel(self, volume_l: float) -> None:
        if self._site.fuel_tank and self.totals.fuel_l is not None:
            self.totals.fuel_l = min(max(self.totals.fuel_l + volume_l, 0.0), self._site.fuel_tank.capacity_l)

    def state(self) -> dict[str, Any]:
        return asdict(self.totals)

    def restore(self, state: dict[str, Any]) -> None:
        """Tanks that the site has gained or lost since keep their present entries."""
        fresh, self.totals = self.totals, Totals(**state)
        self.totals.water_l = fresh.water_l | self.totals.water_l
        if fresh.fuel_l is None or self.totals.fuel_l is None:
            self.totals.fuel_l = fresh.fuel_l


def expected_import_kw(held: Snapshot, standing: Commands) -> float:
    """A reading taken just before new setpoints does not yet show their effect."""
    return standing.orders.get((GRID, "setpoint_kw"), held.value(GRID, "power_kw") or 0.0)
