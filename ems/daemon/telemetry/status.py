"""The daemon as others see it: one JSON object, made anew in each cycle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drivers.outages.feed import OutageFeed
from drivers.record import Record, label_of
from drivers.weather.feed import Feed
from drivers.weather.files import Subject
from ems.control.controller import Controller, Cycle
from ems.control.operator import OperatorOrders
from ems.control.sequence import GensetSequence
from ems.control.situation import Situation
from ems.daemon.alarms.board import AlarmBoard
from ems.daemon.alarms.titles import title_of
from ems.daemon.authority import Authority
from ems.daemon.equipment import Equipment
from ems.daemon.feeder_watch import FeederWatch
from ems.daemon.operator.fuel_count import FuelCount
from ems.daemon.plans.plan_json import reason_json
from ems.daemon.plans.supervisor import PlanSupervisor
from ems.daemon.recording.engines import is_heard
from ems.daemon.recording.events import orders_json
from ems.daemon.telemetry.grid_status import grid_json
from ems.estimation.soc import doubt_to_show
from models.assets.appliance import Appliance
from models.snapshot import BUS, GRID, Commands
from models.timing import Window, to_time_s


@dataclass
class LoopFigures:
    """Times are real ones, whatever the clock's speed."""

    cycles: int = 0
    missed: int = 0
    period_s: float = 0.0
    busy_s: float = 0.0
    """Of the last cycle."""
    late_s: float = 0.0
    """By how much the last cycle began late."""


@dataclass(frozen=True)
class StatusReport:
    """The parts that a status tells of. It only reads them."""

    controller: Controller
    authority: Authority
    equipment: Equipment
    alarms: AlarmBoard
    plans: PlanSupervisor | None
    feeds: Mapping[Subject, Feed]
    record: Record
    loop: LoopFigures
    simulated: bool
    fuel: FuelCount
    feeder: FeederWatch | None = None
    outages: OutageFeed | None = None

    def make(self, cycle: Cycle | None, time_s: float) -> dict[str, Any]:
        """It shares nothing that will change, so any thread may read it. It may hold NaN and infinity."""
        site, authority, plans, record = self.controller.site, self.authority, self.plans, self.record
        feeds: list[tuple[str, Feed | OutageFeed]] = [*self.feeds.items()]
        feeds += [("outages", self.outages)] if self.outages else []
        spot = (
            self.feeds["spot"].values_at(time_s).get((GRID, "spot_per_kwh")) if "spot" in self.feeds else None
        )
        return {
            "format_version": 1,
            "site": site.name,
            "timezone": site.timezone,
            "simulated": self.simulated,
            "time_s": time_s,
            "mode": authority.mode,
            "stage": authority.stage.value if cycle else "starting",
            "stopping": authority.stopping,
            "would_leave_running": sorted(authority.would_leave_running),
            "last_delivery_l": self.fuel.last_delivery_l,
            "loop": vars(self.loop).copy(),
            "alarms": [alarm | {"title": title_of(alarm["name"])} for alarm in self.alarms.state()],
            "devices": {name: health._asdict() for name, health in self.equipment.health().items()},
            "plan": plans.shown if plans else None,
            "saving": plans.source.saving if plans else None,
            "planner": plans
            and {
                "warming_up": plans.source.warming_up,
                "pid": plans.source.pid,
                "made": plans.made,
                "failed": plans.failed,
            },
            "feeds": {
                subject: {"age_s": feed.age_s(time_s), "problem": feed.problem} for subject, feed in feeds
            },
            "grid": grid_json(cycle.situation, spot) if cycle and site.grid else None,
            "record": {
                "committed": record.committed,
                "waiting": record.waiting,
                "dropped": record.dropped,
                "forwarded": record.forwarded if site.telemetry.influx else None,
            },
            "cycle": cycle and _cycle_json(cycle, authority.orders_of(cycle), self.controller),
        } | ({"feeder": cycle and self.feeder.status(cycle.situation)} if self.feeder else {})


def _flexible_json(load: Appliance, now: Situation) -> dict[str, Any]:
    live = now.state.flexible[load.name]
    return load.need_at(now.time_s, now.site.timezone) | {
        "quantity": load.gauge[1],
        "value": load.reading_of(live.level),
        "share": live.level / load.max_level,
        "running": live.running,
        "present": live.is_present,
        "missed_kwh": live.last_missed_kwh,
    }


def _dc_bus_json(now: Situation) -> dict[str, Any] | None:
    """The first battery and the PV behind its inverter. Powers go towards the AC bus, and may be unknown."""
    site, snapshot = now.site, now.snapshot
    arrays = [array.name for array in site.pv_arrays if not array.ac_coupled]
    if not (arrays and site.batteries):
        return None
    battery, dc_kw, ac_kw = site.batteries[0], None, None
    store_kw, *suns_kw = (snapshot.value(name, "power_kw") for name in (battery.name, *arrays))
    if store_kw is not None and None not in suns_kw:
        sun_kw = sum(filter(None, suns_kw))
        dc_kw = battery.terminal_kw(store_kw) + sun_kw
        ac_kw = store_kw + sun_kw - now.flows.inverter_loss_kw - battery.standby_kw
    return {
        "battery": battery.name,
        "pv": arrays,
        "battery_kw": None if store_kw is None else battery.terminal_kw(store_kw),
        "dc_kw": dc_kw,
        "ac_kw": 0.0 if snapshot.value(BUS, "frequency_hz") == 0 else ac_kw,
    }


def _barred_by(sequence: GensetSequence, cycle: Cycle, operator: OperatorOrders) -> str | None:
    """Why no order of ours starts it now."""
    now, engine = cycle.situation, sequence.engine
    booked_s = [_edges_s(window, now.site.timezone) for window in operator.bookings.get(engine.name, ())]
    causes = {
        "manual": not sequence.in_automatic,
        "fault": sequence.faulted,
        "withheld": (engine.name, "run") in now.snapshot.withheld,
        "maintenance": operator.is_worked_on(engine.name)
        or engine.unavailable.meets(now.time_s, now.cycle_s)
        or any(start_s <= now.time_s < end_s for start_s, end_s in booked_s),
        "failed-start": sequence.timers.locked_out_s > 0,
        "guard": engine.name in cycle.barred,
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _edges_s(window: Window, zone: str) -> list[float]:
    return [to_time_s(window.start, zone), to_time_s(window.end, zone)]


def _cycle_json(cycle: Cycle, orders: Commands, controller: Controller) -> dict[str, Any]:
    now, operator = cycle.situation, controller.operator
    site, state = now.site, now.state
    gensets = {}
    for sequence in now.sequences:
        name, order = sequence.engine.name, operator.overrides.get(sequence.engine.name)
        gensets[name] = {
            "phase": "loaded" if sequence.runs_unasked else sequence.phase.value,
            "running": sequence.running,
            "usable": sequence.is_usable,
            "heard": is_heard(sequence, now),
            "barred_by": _barred_by(sequence, cycle, operator),
            "locked_out_s": sequence.timers.locked_out_s,
            "min_run_s": sequence.engine.min_run_s,
            "must_run_s": sequence.must_run_s,
            "must_rest_s": sequence.must_rest_s,
            "order": order and {"run": order.run, "left_s": order.left_s},
            "hours": controller.logbooks[name].counts.hours,
            "held_back": now.is_held_back(sequence),
            "needs_load_bank": controller.logbooks[name].needs_load_bank,
            "services": [
                due._asdict() | {"text": due.text(site.timezone)}
                for due in controller.logbooks[name].services(now.time_s)
            ],
            "booked_s": [_edges_s(window, site.timezone) for window in operator.bookings.get(name, ())],
        }
    batteries = {battery.name: battery for battery in site.batteries}
    return {
        "time_s": now.time_s,
        "readings": {
            label_of(point): {"value": value, "age_s": age_s, "quality": quality}
            for point, (value, age_s, quality) in now.snapshot.readings.items()
        },
        "commands": orders_json(orders),
        "reason": reason_json(cycle.reason),
        "overruled": [reason_json(reason) for reason in cycle.overruled],
        "short_kw": cycle.short_kw,
        "demand_kw": now.flows.demand_kw,
        "available_kw": now.flows.available_kw,
        "inverter_loss_kw": now.flows.inverter_loss_kw if site.assets.converter else None,
        "dc_bus": _dc_bus_json(now),
        "batteries": {
            name: {
                "soc": live.soc,
                "sigma": live.sigma,
                "give_or_take": doubt_to_show(batteries[name], live.sigma),
                "capacity_kwh": live.capacity_kwh,
                "since_full_s": live.since_full_s,
            }
            for name, live in state.stores.items()
        },
        "gensets": gensets,
        "fuel_l": state.fuel_l if site.fuel_tank else None,
        "water_l": {pump.name: state.flexible[pump.name].level for pump in site.pumps},
        "flexible": {load.name: _flexible_json(load, now) for load in site.assets.appliances},
        "grid_up": state.grid_up if site.grid else None,
    }
