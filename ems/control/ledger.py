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
from models.timing import HOUR_S, local_s, to_time_s

_FULL_HYSTERESIS = 0.01
LIMITS_STAND_S = HOUR_S
"""How long a battery's last live limit is respected once it has fallen silent."""


class BatteryLedger:
    """The estimate of one battery, and its past."""

    def __init__(self, battery: Battery, soc: float) -> None:
        self._battery = battery
        self._estimator = SocEstimator(battery, soc)
        self._layers = Layers(battery.wear_law(), battery.capacity_kwh, soc)
        self._since_full_s = self._absorbed_s = 0.0
        self._was_full = False
        self._limits: dict[str, list[float]] = {}
        """The last value of each live limit, and its age."""
        self._unseen_kwh = 0.0

    def update(self, snapshot: Snapshot, elapsed_s: float, presumed_kw: float = 0.0) -> BatteryState:
        """`presumed_kw` is the AC power that the rest of the site has left to it, in case it is silent."""
        rule = self._battery.full_charge
        estimate = self._estimator.update(snapshot, elapsed_s)
        estimate = estimate._replace(soc=self._less_unseen(estimate.soc, snapshot, elapsed_s, presumed_kw))
        self._layers.move_to(estimate.soc)
        if rule:
            full = estimate.soc >= rule.soc - 1e-6 - _FULL_HYSTERESIS * self._was_full
            self._absorbed_s = self._absorbed_s + elapsed_s if full and self._was_full else 0.0
            done = full and self._absorbed_s >= rule.absorption_h * HOUR_S - 1
            self._since_full_s = 0.0 if done else self._since_full_s + elapsed_s
            self._was_full = full
        return BatteryState(
            soc=estimate.soc,
            capacity_kwh=estimate.capacity_kwh,
            sigma=estimate.sigma,
            charge_limit_kw=self._limit_kw(snapshot, "charge_limit_kw", elapsed_s),
            discharge_limit_kw=self._limit_kw(snapshot, "discharge_limit_kw", elapsed_s),
            since_full_s=self._since_full_s,
            absorbed_s=self._absorbed_s,
            layers_kwh=tuple(self._layers.held_kwh),
            model_fits=self._estimator.model_fits,
        )

    def state(self) -> dict[str, Any]:
        return {
            "filter": self._estimator.state(),
            "since_full_s": self._since_full_s,
            "layers_kwh": list(self._layers.held_kwh),
            "limits": {quantity: list(kept) for quantity, kept in self._limits.items()},
            "unseen_kwh": self._unseen_kwh,
        }

    def restore(self, state: dict[str, Any], downtime_s: float) -> None:
        self._estimator.restore(state["filter"], downtime_s)
        self._since_full_s = state["since_full_s"] + downtime_s
        if len(state["layers_kwh"]) == len(self._layers.held_kwh):
            self._layers.held_kwh = list(state["layers_kwh"])
        self._limits = {name: [kw, s + downtime_s] for name, (kw, s) in state.get("limits", {}).items()}
        self._unseen_kwh = float(state.get("unseen_kwh", 0.0))

    def _limit_kw(self, snapshot: Snapshot, quantity: str, elapsed_s: float) -> float:
        if (limit_kw := snapshot.value(self._battery.name, quantity)) is not None:
            self._limits[quantity] = [limit_kw, 0.0]
            return limit_kw
        if kept := self._limits.get(quantity):
            kept[1] += elapsed_s
        return kept[0] if kept and kept[1] < LIMITS_STAND_S else inf

    def _less_unseen(self, soc: float, snapshot: Snapshot, elapsed_s: float, presumed_kw: float) -> float:
        """With nothing to count, the estimate stands still while the battery runs down."""
        battery, name = self._battery, self._battery.name
        has_current = battery.cells is not None and snapshot.value(name, "current_a") is not None
        if snapshot.value(name, "soc") is not None or (has_current and snapshot.value(name, "voltage_v")):
            self._unseen_kwh = 0.0
            return soc
        if not has_current and snapshot.value(name, "power_kw") is None:
            change_kwh = battery.stored_change_kwh(battery.terminal_kw(presumed_kw), elapsed_s / HOUR_S)
            self._unseen_kwh = min(max(self._unseen_kwh - change_kwh, 0.0), soc * battery.capacity_kwh)
        return max(soc - self._unseen_kwh / battery.capacity_kwh, 0.0)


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
    delivered_s: list[float] = field(default_factory=list)
    """The expected deliveries that have been counted, so that a clock set back counts none again."""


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
            for delivery in site.fuel_tank.deliveries:
                at_s = to_time_s(delivery.at, site.timezone)
                if start_s <= at_s < start_s + seconds and at_s not in totals.delivered_s:
                    totals.delivered_s.append(at_s)
                    self.add_fuel(site.fuel_tank.delivered_l(at_s, at_s + 1e-3, site.timezone))
            self.add_fuel(-hours * self._burn_l_per_h(held, flows))

    def _burn_l_per_h(self, held: Snapshot, flows: Flows) -> float:
        """An engine with no meter is taken to give all that the batteries do not."""
        site, total = self._site, 0.0
        for genset in site.gensets:
            running, power_kw = held.value(genset.name, "running"), held.value(genset.name, "power_kw")
            if running or (running is None and power_kw):
                if power_kw is None:
                    power_kw = flows.drawn_kw - sum(
                        held.value(b.name, "power_kw") or 0 for b in site.batteries
                    )
                total += interpolate(genset.fuel_points, power_kw)
        return total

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
