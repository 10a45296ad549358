"""Judges each tick from the simulator's truth and the script of faults. It never asks the controller.

Lost load is *avoidable* if the working equipment had the power to spare for it: the grid if it is up, the
sun, the battery while it is inside its window, and each working genset at its rating. A genset works if
it is neither broken, in manual, booked nor out of reach, and was not in the last half hour if it failed
without saying so (nothing tells the controller of that repair, so it must wait for its next try).

Avoidable loss is a violation, with three excuses, whose energy is reported:
- response: within RESPONSE_S of a surprise, or RELAY_S for a shed feeder. A battery that runs down is no
  surprise, and however many surprises follow each other, no spell is excused beyond twice that time.
- unseen: demand is beyond the *power* that is online, while a meter that would show this is at fault.
- relay: the feeder's own relay is out of reach, or the daemon is not running to close it.
"""

import math
from collections import Counter

from sim.engine import TRIP_RESET_S

RESPONSE_S = 240.0
"""To see a link go stale (15 s) or a start fail (75 s), and start an engine (75 s, up to 55 s late)."""
RELAY_S = 900.0
"""A shed feeder shows nothing of its demand, so it is tried again blind."""
NEXT_TRY_S = 1800.0
_SETTLE_S = 60.0
_NOISE_KW = 0.05
_WINDOW_MARGIN = 0.03
_UNANNOUNCED = ("genset-dead", "link-deaf", "link-frozen", "sensor-stuck")


class Oracle:
    def __init__(self, site, plant, faults):
        self.site, self.plant, self._faults = site, plant, faults
        self.violations = []
        self.energy_kwh = Counter()
        self._surprised_s = plant.time_s
        self._active, self._recent = [], []
        self.bookings = []
        """Those that the daemon could save, until its state is destroyed."""
        self._net_kw, self._engines, self._drained_s = 0.0, {}, 0.0
        self._flagged_s, self._spells = {}, {}

    def notice(self, active):
        """The faults that are in force have changed."""
        if any(
            fault.family in ("devices", "restarts") or fault.kind == "book" or self._is_of_a_source(fault)
            for fault in set(active) ^ set(self._active)
        ):
            self._surprised_s = self.plant.time_s
        self._active = active

    def judge(self, orders, seconds):
        """`orders` is what the daemon commanded for the tick just gone, or None if it is not running."""
        now_s = self.plant.time_s
        self._recent = [fault for fault in self._faults if fault.start_s <= now_s <= fault.end_s + _SETTLE_S]
        self._judge_supply(seconds)
        self._judge_engines(seconds)
        for point, value in (orders or {}).items():
            low, high = self._limits(*point)
            if not low - 1e-6 <= value <= high + 1e-6:
                self.flag("limit", f"{'.'.join(point)} = {value:g}, outside {low:g} to {high:g}")

    def flag(self, kind, text):
        """One spell counts once."""
        now_s = self.plant.time_s
        if now_s - self._flagged_s.get(kind, -math.inf) > 600:
            faults = ", ".join(f"{f.kind} {f.target} {f.value:g}" for f in self._recent)
            self.violations.append((kind, now_s - self.plant.conditions.start_s, f"{text} [{faults}]"))
        self._flagged_s[kind] = now_s

    def _is_of_a_source(self, fault):
        role = self.site.asset_kinds.get(fault.target.split(".")[0])
        return fault.family in ("links", "sensors") and role in ("genset", "battery", "grid")

    def _suffers(self, asset, *kinds):
        return any(
            f.kind.startswith(kinds) and asset in (f.target, f.target.rpartition(".")[0])
            for f in self._recent
        )

    def _works(self, engine):
        name, now_s = engine.genset.name, self.plant.time_s
        if engine.online and self._engines.get(name, (False, False))[1]:
            return True
        broken = ("genset-dead", "genset-stopped", "genset-started", "genset-breaker", "book")
        if engine.tripped_s or self._suffers(name, *broken, "link-silent", "link-exception"):
            return False
        return not any(
            f.kind in _UNANNOUNCED
            and f.target.split(".")[0] == name
            and f.start_s <= now_s <= f.end_s + NEXT_TRY_S + RESPONSE_S
            for f in self._faults
        )

    def _working_kw(self):
        grid, plant = self.site.grid, self.plant
        gensets_kw = sum(engine.genset.rated_kw for engine in plant.engines if self._works(engine))
        return gensets_kw + (grid.max_import_kw if grid and not plant.faults.grid_down else 0)

    def _judge_window(self, net_kw, seconds):
        """What lies under the battery's window would otherwise hide a late start."""
        battery, truth = self.site.batteries[0], self.plant.latest
        soc = truth[battery.name, "soc"]
        drained = soc < battery.min_soc - _WINDOW_MARGIN and truth[battery.name, "power_kw"] > 1
        misled = self._suffers(battery.name, "link-frozen", "sensor-stuck")
        needless = drained and not misled and self._working_kw() >= net_kw
        self._drained_s = self._drained_s + seconds if needless else 0.0
        if self._drained_s > RESPONSE_S:
            self.flag("limit", f"the battery is still being drained at a SoC of {soc:.2f}")

    def _judge_supply(self, seconds):
        site, plant, truth = self.site, self.plant, self.plant.latest
        battery, store, hours = site.batteries[0], plant.batteries[0], seconds / 3600
        demands_kw = {load.name: truth[load.name, "demand_kw"] for load in site.loads}
        shed = [name for name in demands_kw if plant.commands.value(name, "connect") == 0]
        pumps_kw = sum(pump.power_kw * truth[pump.name, "running"] for pump in site.pumps)
        net_kw = site.standby_kw + pumps_kw + sum(kw for name, kw in demands_kw.items() if name not in shed)
        net_kw -= sum(truth[source.name, "available_kw"] for source in site.renewables)
        lost_kw, rose = truth["bus", "unserved_kw"], net_kw > self._net_kw + _NOISE_KW
        self._net_kw = net_kw
        self.energy_kwh["demand"] += hours * sum(demands_kw.values())
        self._judge_window(net_kw, seconds)
        if lost_kw < _NOISE_KW:
            return
        overload_kw = lost_kw - sum(demands_kw[name] for name in shed)
        charged = store.soc > battery.min_soc + 0.02
        if rose and charged and overload_kw > _NOISE_KW:
            self._surprised_s = plant.time_s
        most_kw = min(store.limits_kw(hours)[1], plant.faults.battery_limit_kw.get(battery.name, math.inf))
        spare_kw = battery.bus_kw(most_kw) * charged + self._working_kw() - net_kw
        avoidable_kw = max(min(overload_kw, spare_kw + overload_kw), 0)
        verdict = self._excuse_overload(charged) if avoidable_kw > _NOISE_KW else None
        self._book(verdict, avoidable_kw, hours, "the bus")
        for name in sorted(shed, key=demands_kw.get):
            if demands_kw[name] < spare_kw:
                spare_kw, avoidable_kw = spare_kw - demands_kw[name], avoidable_kw + demands_kw[name]
                self._book(self._excuse_shedding(name), demands_kw[name], hours, name)
        self.energy_kwh["unavoidable"] += hours * (lost_kw - avoidable_kw)

    def _book(self, verdict, power_kw, hours, where):
        now_s = self.plant.time_s
        if verdict == "response":
            began_s, last_s = self._spells.get(where, (now_s, now_s))
            began_s = now_s if now_s - last_s > 1.5 * 3600 * hours else began_s
            self._spells[where] = began_s, now_s
            if now_s - began_s > 2 * (RESPONSE_S if where == "the bus" else RELAY_S):
                verdict = "violation"
        if verdict:
            self.energy_kwh[verdict] += power_kw * hours
        if verdict == "violation" and power_kw > _NOISE_KW:
            self.flag("load", f"{where} lost {power_kw:.1f} kW at a SoC of {self.plant.batteries[0].soc:.2f}")

    def _is_unseen(self):
        meters = [
            name for name, role in self.site.asset_kinds.items() if role in ("battery", "load", "pv", "grid")
        ]
        return any(self._suffers(name, "link", "sensor") for name in meters)

    def _excuse_overload(self, charged):
        if self.plant.time_s - self._surprised_s <= RESPONSE_S:
            return "response"
        return "unseen" if charged and self._is_unseen() else "violation"

    def _excuse_shedding(self, load):
        if self._suffers(load, "link") or self._suffers("", "kill", "stop"):
            return "relay"
        if self.plant.time_s - self._surprised_s <= RELAY_S:
            return "response"
        return "violation"

    def _judge_engines(self, seconds):
        """What is done to an engine by way of a link or a sensor that lies is not the controller's doing."""
        for engine in self.plant.engines:
            genset = engine.genset
            was_running, was_online, idled_s = self._engines.get(genset.name, (False, False, math.inf))
            running = self.plant.latest[genset.name, "running"]
            idled_s = 0.0 if self.plant.latest[genset.name, "power_kw"] else idled_s + seconds * running
            self._engines[genset.name] = (running, engine.online, idled_s if running else math.inf)
            if engine.tripped_s > TRIP_RESET_S - seconds:
                self._surprised_s = self.plant.time_s
            if self._suffers(genset.name, "link", "sensor-stuck", "genset-dead", "genset-st"):
                continue
            if engine.online and not was_online and engine.ran_s < genset.warm_up_s:
                self.flag("limit", f"{genset.name} was loaded after {engine.ran_s:g} s of warming up")
            if was_running and not running and not engine.tripped_s and idled_s < genset.cool_down_s:
                self.flag("limit", f"{genset.name} was stopped after {idled_s:g} s of cooling down")
            if engine.tripped_s > TRIP_RESET_S - seconds and not self._suffers("", "kill", "stop"):
                self.flag("limit", f"{genset.name} tripped on reverse power")

    def _limits(self, asset, order):
        site, role = self.site, self.site.asset_kinds[asset]
        if role == "genset" and order == "setpoint_kw":
            genset = next(genset for genset in site.gensets if genset.name == asset)
            return genset.min_kw, genset.rated_kw
        if role == "genset" and order == "run":
            return 0, 0 if self._is_booked(asset) else 1
        if role == "battery":
            battery = site.batteries[0]
            seen = not self._suffers(asset, "link", "sensor") and self.plant.time_s - self._surprised_s > 30
            live_kw = self.plant.faults.battery_limit_kw.get(asset, math.inf) if seen else math.inf
            charge_kw, discharge_kw = (
                min(battery.max_charge_kw, live_kw),
                min(battery.max_discharge_kw, live_kw),
            )
            return (
                (0, charge_kw)
                if order == "charge_limit_kw"
                else (battery.bus_kw(-charge_kw), battery.bus_kw(discharge_kw))
            )
        if role == "pv":
            return 0, site.pv_arrays[0].rated_kw
        return (-site.grid.max_export_kw, site.grid.max_import_kw) if role == "grid" else (0, 1)

    def _is_booked(self, genset):
        """A booking takes effect once the engine has cooled."""
        now_s = self.plant.time_s
        return any(
            f.target == genset and f.start_s + RESPONSE_S < now_s < f.end_s - _SETTLE_S for f in self.bookings
        )
