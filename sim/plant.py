"""The simulated microgrid: it obeys the levers that the site declares, and no others."""

import math

import numpy as np

from drivers.outages.notices import with_outage_file
from models.conditions import Conditions
from models.grid_series import grid_series, on_the_grids_clock
from models.recorder import Recorder
from models.site import Site
from models.snapshot import BUS, FUEL, GRID, WEATHER, Commands, Point, Reading, Snapshot
from models.timing import HOUR_S, local_s
from models.trace import Trace
from sim.battery import IdealBattery, SimulatedBattery
from sim.bus import Bus, Port
from sim.engine import Engine
from sim.faults import Faults
from sim.flexible import machine_for
from sim.mismatch import Mismatch
from sim.physical_battery import PhysicalBattery
from sim.switchboard import Switchboard

NOMINAL_HZ = 50.0
_INSTANT_H = 1 / HOUR_S
_SHORTEST_TICK_S = 5.0
_AIR = (WEATHER, "air_degc")
_AUTO_START_MARGIN, _AUTO_STOP_ABOVE = 0.03, 0.2


def _is_grid_weak(site: Site, conditions: Conditions) -> bool:
    """An installer has the grid hold off the inverter's own start only if it can carry the peak."""
    if not site.grid:
        return False
    loads_kw = np.nansum([conditions.series[load.name, "demand_kw"] for load in site.loads], axis=0)
    machines_kw = sum(x.power_kw for x in site.pumps) + sum(x.power_kw for x in site.flexible)
    peak_kw = float(np.max(loads_kw, initial=0.0)) + machines_kw + site.standby_kw
    return peak_kw > min(site.grid.max_import_kw, site.input_limit_kw)


class SimulatedPlant:
    """A `Plant` whose time moves only in `advance`. In a gap of the log it stands still and is silent."""

    def __init__(
        self, site: Site, conditions: Conditions, start_s: float | None = None, soc: float | None = None
    ) -> None:
        site = with_outage_file(site)
        conditions = on_the_grids_clock(site, conditions)
        self.site, self.conditions = site, conditions
        self.time_s = conditions.start_s if start_s is None else start_s
        self.faults = Faults()
        self._written = Commands()
        self.engines = [Engine(genset, site.simulation.ideal) for genset in site.gensets]
        socs = site.initial_socs(soc)
        self.batteries: list[SimulatedBattery] = [
            IdealBattery(battery, start)
            if site.simulation.ideal
            else PhysicalBattery(battery, start, seed, site.simulation.mismatch)
            for seed, (battery, start) in enumerate(
                zip(site.batteries, socs, strict=True), site.simulation.seed
            )
        ]
        self._switchboard, self._mismatch = Switchboard(site, self.batteries), Mismatch(site)
        self.is_dark = False
        """Whether the bus was, in the last tick."""
        self.fuel_l = site.fuel_tank.start_l if site.fuel_tank else math.inf
        self.water_l = {pump.name: pump.start_l for pump in site.pumps}
        self._pumping = dict.fromkeys(self.water_l, False)
        self.machines = [machine_for(table, site, self.time_s) for table in site.flexible]
        self.imported_kwh = 0.0
        self._clips_at_kw = {array.name: array.clips_at_kw for array in site.pv_arrays}
        self.owed_kwh = {load.name: 0.0 for load in site.loads if load.shift}
        """What households have put off in the present control period."""
        self._auto_started, self._starts_beside_grid = False, _is_grid_weak(site, conditions)
        self._complete = conditions.complete_rows()
        self._series = dict(conditions.series) | grid_series(site, conditions)
        self._last_readings: dict[Point, float] = {}
        self._recorder = Recorder(self._levels())
        self.latest: dict[Point, float] = {}
        """The truth of the last tick, with the points of a `Trace`."""

    @property
    def is_tripped(self) -> bool:
        """Its supply waits for the next try after an overload."""
        return self._switchboard.protection.is_tripped

    @property
    def commands(self) -> Commands:
        """Those that have an effect."""
        if not (ignored := self.faults.ignored_orders):
            return self._written
        return Commands({p: value for p, value in self._written.orders.items() if p not in ignored})

    @property
    def finished(self) -> bool:
        return self.time_s >= self.conditions.end_s - 1e-6

    @property
    def in_gap(self) -> bool:
        return self.finished or not self._complete[self._row]

    @property
    def row_left_s(self) -> float:
        """Time until the conditions change, or a machine switches by itself."""
        left_s = self.conditions.start_s + (self._row + 1) * self.conditions.step_s - self.time_s
        if self.in_gap or not self.machines:
            return left_s
        self._settle_machines()
        return min(left_s, *(machine.steady_s for machine in self.machines))

    def read(self) -> Snapshot:
        if self.in_gap:
            return Snapshot({})
        values = self._last_readings if self.site.simulation.setpoints_fixed_ahead else {}
        values = (
            (values or self._measure(self._settle(_INSTANT_H))) | self._sense_stores() | self.faults.sensors
        )
        missing = Reading(math.nan, 0.0, "missing")
        return Snapshot(
            {point: Reading(value) if value == value else missing for point, value in values.items()}
        )

    def write(self, commands: Commands) -> None:
        self._written = commands

    def close(self) -> None:
        self._written = Commands()

    def advance(self, seconds: float, stops_at_a_trip: bool = False) -> None:
        """A caller whose steps are long can have it stop where a real controller would notice something."""
        end_s = self.time_s + seconds
        while self.time_s < end_s - 1e-6 and not self.finished:
            tick_s = min(end_s - self.time_s, self.row_left_s)
            if self.in_gap:
                self.time_s += tick_s
                continue
            bus, steady_s = self._steady_bus(tick_s)
            is_news = bus.is_dark != self.is_dark or (bus.heating_per_s and not bus.is_dark)
            tick_s = min(steady_s, _SHORTEST_TICK_S) if is_news and stops_at_a_trip else steady_s
            self._tick(bus, tick_s / HOUR_S)
            self.time_s += tick_s
            if is_news and stops_at_a_trip:
                return

    def _steady_bus(self, seconds: float) -> tuple[Bus, float]:
        """And for how much of this time it stays so, before something trips, restarts or runs flat."""
        bus = self._settle(seconds / HOUR_S)
        while bus.runs_flat and seconds > _SHORTEST_TICK_S:
            seconds = max(seconds / 4, _SHORTEST_TICK_S)
            bus = self._settle(seconds / HOUR_S)
        return bus, min(seconds, self._switchboard.protection.steady_s(bus.heating_per_s))

    def trace(self) -> Trace:
        return self._recorder.trace()

    @property
    def _row(self) -> int:
        return int((self.time_s - self.conditions.start_s + 1e-6) // self.conditions.step_s)

    def _now(self, asset: str, quantity: str) -> float:
        return self._series[asset, quantity].item(self._row)

    def _levels(self) -> dict[Point, float]:
        stores = zip(self.site.batteries, self.batteries, strict=True)
        levels = {(battery.name, "soc"): store.soc for battery, store in stores}
        levels |= {(name, "level_l"): level_l for name, level_l in self.water_l.items()}
        levels |= {(m.name, quantity): level for m in self.machines for quantity, level in m.levels().items()}
        return levels | ({(FUEL, "level_l"): self.fuel_l} if self.site.fuel_tank else {})

    def _available_kw(self, source: str) -> float:
        power_kw, extra_kw = self._now(source, "available_kw"), self.faults.extra_available_kw.get(source)
        power_kw = power_kw if extra_kw is None else max(power_kw + extra_kw, 0.0)
        return min(power_kw, self._clips_at_kw.get(source, math.inf))

    def _shift(self, load: str) -> float:
        factor = self.commands.value(load, "shift")
        return 1.0 if factor is None else self._mismatch.response(load, factor)

    def _demands_kw(self) -> tuple[dict[str, float], set[str]]:
        """What each load wants, and which are shed."""
        demands_kw, shed = {}, set()
        for load in self.site.loads:
            usual_kw = self._now(load.name, "demand_kw") * (self._shift(load.name) if load.shift else 1.0)
            demands_kw[load.name] = max(usual_kw + self.faults.extra_load_kw.get(load.name, 0.0), 0.0)
            if load.has_relay and self.commands.value(load.name, "connect") == 0:
                shed.add(load.name)
        return demands_kw, shed

    def _pump_shares(self, hours: float) -> dict[str, float]:
        shares = {}
        for pump in self.site.pumps:
            order = self.commands.value(pump.name, "run") if pump.has_relay else None
            level_l = self.water_l[pump.name]
            running = pump.float_switch(self._pumping[pump.name], level_l) if order is None else order > 0.5
            self._pumping[pump.name] = running
            shares[pump.name] = running * pump.running_share(
                level_l, self._now(pump.name, "use_l_per_h"), hours
            )
        return shares

    def _settle_machines(self) -> float:
        """Returns what they draw."""
        for machine in self.machines:
            machine.settle(self.time_s, self.commands, lambda p: self._now(*p) if p in self._series else None)
        return sum(machine.power_kw for machine in self.machines)

    def _settle_engines(self, grid_up: bool) -> None:
        site, faults = self.site, self.faults
        if not site.batteries:
            self._auto_started = not grid_up and not any(key[1] == "run" for key in self.commands.orders)
        else:
            # The inverter's own start is a backstop, just under the window that the controller keeps.
            released = all(self.commands.value(genset.name, "run") is None for genset in site.gensets)
            start_soc = site.batteries[0].min_soc + (_AUTO_START_MARGIN if released else -_AUTO_START_MARGIN)
            threshold = start_soc + _AUTO_STOP_ABOVE * self._auto_started
            armed = not faults.auto_start_disarmed and (released or not site.simulation.ideal)
            armed = armed and (self._starts_beside_grid or not grid_up)
            self._auto_started = armed and self.batteries[0].soc <= threshold
        has_fuel = not site.fuel_tank or self.fuel_l > 0
        backstop, holders = self._auto_started, [engine for engine in self.engines if engine.online]
        for engine in self.engines:
            name = engine.genset.name
            able = has_fuel and name not in faults.dead_gensets and name not in faults.stopped_locally
            by_hand = name in faults.started_locally
            wanted = by_hand or backstop or (self.commands.value(name, "run") or 0) > 0.5
            connect = None if by_hand else self.commands.value(name, "connect")
            engine.settle(wanted, connect, able, faults.late_start_s.get(name, 0.0))
            engine.online = engine.online and name not in faults.open_breakers
            backstop = backstop and not able
        # A change-over switch stays with the set that has it.
        connected: list[Engine] = []
        for engine in sorted(self.engines, key=lambda engine: engine not in holders):
            engine.online = engine.online and not any(map(engine.excludes, connected))
            connected += [engine] * engine.online

    def _inverter_degc(self) -> float | None:
        """None where it does not matter."""
        inverter = self.site.batteries[0].inverter if self.site.batteries else None
        if not (inverter and inverter.heat_curve):
            return None
        if self.faults.inverter_degc is not None:
            return self.faults.inverter_degc
        air_degc = self._now(*_AIR) if _AIR in self._series else math.nan
        return inverter.ambient_degc if math.isnan(air_degc) else air_degc

    def _settle(self, hours: float) -> Bus:
        site, commands = self.site, self.commands
        grid_up = bool(site.grid and self._now(GRID, "available") and not self.faults.grid_down)
        self._settle_engines(grid_up)
        demands_kw, shed = self._demands_kw()
        shares = self._pump_shares(hours)
        demand_kw = site.standby_kw + sum(kw for name, kw in demands_kw.items() if name not in shed)
        demand_kw += sum(pump.power_kw * shares[pump.name] for pump in site.pumps) + self._settle_machines()
        renewables = {}
        for source in site.renewables:
            power_kw = self._available_kw(source.name)
            limit_kw = commands.value(source.name, "limit_kw") if source.takes_limit else None
            power_kw = power_kw if limit_kw is None else min(power_kw, max(limit_kw, 0.0))
            renewables[source.name] = Port(min(power_kw, 0.0), power_kw, power_kw)
        let_in_kw, grid = site.input_limit_kw, None
        online = {
            e.genset.name: Port(0.0, min(e.genset.continuous_kw, let_in_kw)) for e in self.engines if e.online
        }
        if site.grid and grid_up:
            grid = Port(-site.grid.max_export_kw, min(site.grid.max_import_kw, let_in_kw))
        bus = Bus(demand_kw, online, [], renewables, grid)
        self._switchboard.settle(bus, commands, self.faults, hours, self._inverter_degc())
        return bus

    def _flows(self, bus: Bus) -> dict[Point, float]:
        """The points that meters and the trace have in common."""
        flows = {(name, "power_kw"): port.power_kw for name, port in bus.renewables.items()}
        for engine in self.engines:
            port = bus.gensets.get(engine.genset.name)
            flows[engine.genset.name, "power_kw"] = port.power_kw if port else 0.0
            flows[engine.genset.name, "running"] = float(engine.running)
        for battery, port in zip(self.site.batteries, bus.batteries, strict=True):
            flows[battery.name, "power_kw"] = port.power_kw
        if self.site.grid:
            flows[GRID, "power_kw"] = bus.grid.power_kw if bus.grid else 0.0
        return flows

    def _measure(self, bus: Bus) -> dict[Point, float]:
        site, values = self.site, self._flows(bus)
        for engine in self.engines:
            values[engine.genset.name, "automatic"] = float(not self.faults.is_in_manual(engine.genset.name))
            values[engine.genset.name, "fault"] = float(engine.tripped_s > 0)
            # Only a site with devices can read a panel, and a replay is spared the work.
            for quantity, value in engine.gauges().items() if site.devices else ():
                values[engine.genset.name, quantity] = value
        for battery, store, port in zip(site.batteries, self.batteries, bus.batteries, strict=True):
            sensed = store.sense(battery.terminal_kw(port.power_kw))
            values |= {(battery.name, quantity): value for quantity, value in sensed.items()}
            derated_kw = self.faults.battery_limit_kw.get(battery.name, math.inf)
            values[battery.name, "charge_limit_kw"] = min(derated_kw, battery.max_charge_kw)
            values[battery.name, "discharge_limit_kw"] = min(derated_kw, battery.max_discharge_kw)
            values[battery.name, "auto_start_armed"] = float(not self.faults.auto_start_disarmed)
        if (degc := self._inverter_degc()) is not None:
            values[site.batteries[0].name, "inverter_degc"] = degc
        if site.simulation.ideal:
            values |= {(s.name, "available_kw"): self._available_kw(s.name) for s in site.renewables}
        demands_kw, shed = self._demands_kw()
        dark = bus.is_dark
        values |= {(name, "power_kw"): 0.0 if dark or name in shed else kw for name, kw in demands_kw.items()}
        for name, share in self._pump_shares(_INSTANT_H).items():
            values[name, "running"] = float(share > 0.5 and not dark)
            values[name, "use_l_per_h"] = self._now(name, "use_l_per_h")
        for machine in self.machines:
            values |= machine.readings(dark)
        if site.grid:
            values[GRID, "available"] = float(bus.grid is not None)
        values[BUS, "frequency_hz"] = 0.0 if bus.is_dead else NOMINAL_HZ
        for point, gain in self._mismatch.meter_gains.items():
            values[point] *= gain
        return values

    def _sense_stores(self) -> dict[Point, float]:
        """Levels are known at once, even where power is known only after its step."""
        levels = self._levels() | ({(GRID, "imported_kwh"): self.imported_kwh} if self.site.grid else {})
        for machine in self.machines:
            levels = {point: level for point, level in levels.items() if point[0] != machine.name}
            levels |= {(machine.name, quantity): value for quantity, value in machine.sensed().items()}
        return levels if self.site.simulation.ideal else {p: v for p, v in levels.items() if p[1] != "soc"}

    def _tick(self, bus: Bus, hours: float) -> None:
        site, values = self.site, self._flows(bus)
        if site.simulation.setpoints_fixed_ahead:
            self._last_readings = self._measure(bus)
        demands_kw, shed = self._demands_kw()
        for name, demand_kw in demands_kw.items():
            values[name, "demand_kw"], values[name, "shift"] = demand_kw, self._shift(name)
        values[BUS, "unserved_kw"] = bus.unserved_kw + sum(demands_kw[name] for name in shed)
        values[BUS, "spill_kw"], values[BUS, "dark"] = bus.dumped_kw, float(bus.is_dead)
        if site.assets.converter:
            values[site.batteries[0].name, "loss_kw"] = bus.loss_kw
        for name, port in bus.renewables.items():
            values[name, "available_kw"] = self._available_kw(name)
            values[BUS, "spill_kw"] += values[name, "available_kw"] - port.power_kw
        values |= self._missed_kw(hours)
        if site.grid:
            self.imported_kwh += max(values[GRID, "power_kw"], 0.0) * hours
            values |= {
                (GRID, price): self._now(GRID, price) for price in ("import_per_kwh", "export_per_kwh")
            }
        for battery, store, port in zip(site.batteries, self.batteries, bus.batteries, strict=True):
            store.advance(battery.terminal_kw(port.power_kw), hours)
        self._switchboard.advance(bus, hours * HOUR_S)
        self.is_dark, shares = bus.is_dark, self._pump_shares(hours)
        for pump in site.pumps:
            share = values[pump.name, "running"] = 0.0 if bus.is_dark else shares[pump.name]
            gain_l = hours * (share * pump.flow_l_per_h - self._now(pump.name, "use_l_per_h"))
            self.water_l[pump.name] = max(self.water_l[pump.name] + gain_l, 0.0)
        for machine in self.machines:
            values |= machine.advance(self.time_s, hours, bus.is_dark)
        self._burn_fuel(values, hours)
        counted = [
            *(m.name for m in self.machines),
            *(p.name for p in site.pumps if p.start_cost or p.min_run_min),
        ]
        key = (self._row, bus.is_dead, *(engine.running for engine in self.engines), *bus.gensets)
        key += tuple(values[name, "running"] > 0 for name in counted)
        self.latest = values | self._levels()
        self._recorder.add(self.time_s, hours, self.latest, key)

    def _missed_kw(self, hours: float) -> dict[Point, float]:
        """What is still owed when a control period ends is gone without."""
        missed_kw = {}
        for load in (load for load in self.site.loads if load.shift):
            usual_kw, edges_s = (
                self._now(load.name, "demand_kw"),
                self.time_s + np.array([0, hours * HOUR_S + 1e-3]),
            )
            owed_kwh = self.owed_kwh[load.name] + (1 - self._shift(load.name)) * usual_kw * hours
            period, next_period = load.shift_limits(local_s(edges_s, self.site.timezone))[2]
            missed_kw[load.name, "missed_kw"] = max(owed_kwh, 0.0) / hours * (period != next_period)
            self.owed_kwh[load.name] = owed_kwh * (period == next_period)
        return missed_kw

    def _burn_fuel(self, flows: dict[Point, float], hours: float) -> None:
        for engine in self.engines:
            power_kw = flows[engine.genset.name, "power_kw"]
            burnt_l_per_h = engine.running * self._mismatch.fuel_l_per_h(engine.genset, power_kw)
            self.fuel_l -= hours * burnt_l_per_h
            if self._mismatch.scale:
                flows[engine.genset.name, "fuel_l_per_h"] = burnt_l_per_h
            engine.advance(power_kw, hours * HOUR_S)
        if tank := self.site.fuel_tank:
            delivered_l = tank.delivered_l(self.time_s, self.time_s + hours * HOUR_S, self.site.timezone)
            self.fuel_l = min(max(self.fuel_l, 0.0) + delivered_l, tank.capacity_l)
