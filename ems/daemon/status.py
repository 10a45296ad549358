"""The daemon as others see it: one JSON object, made anew in each cycle."""

from typing import TYPE_CHECKING, Any

from drivers.record import label_of
from ems.control.controller import Cycle
from ems.daemon.journal import orders_json
from ems.daemon.plan_json import reason_json
from models.timing import to_time_s

if TYPE_CHECKING:
    from ems.daemon.daemon import Daemon


def status_of(daemon: "Daemon", cycle: Cycle | None, time_s: float) -> dict[str, Any]:
    """It shares nothing that will change, so any thread may read it. It may hold NaN and infinity."""
    desk, record, forwarder = daemon.desk, daemon.storage.record, daemon.forwarder
    status = {
        "format_version": 1,
        "site": daemon.site.name,
        "timezone": daemon.site.timezone,
        "simulated": daemon.simulated,
        "time_s": time_s,
        "mode": daemon.mode,
        "stage": daemon.authority.stage.value if cycle else "starting",
        "stopping": daemon.stopping,
        "loop": vars(daemon.loop).copy(),
        "alarms": daemon.alarms.state(),
        "devices": {name: health._asdict() for name, health in daemon.equipment.health().items()},
        "plan": desk.shown if desk else None,
        "planner": desk
        and {
            "warming_up": desk.source.warming_up,
            "pid": desk.source.pid,
            "made": desk.made,
            "failed": desk.failed,
        },
        "feeds": {
            subject: {"age_s": feed.age_s(time_s), "problem": feed.problem}
            for subject, feed in daemon.feeds.items()
        },
        "record": {
            "committed": record.committed,
            "waiting": record.waiting,
            "dropped": record.dropped,
            "forwarded": record.forwarded if forwarder else None,
        },
    }
    return status | {"cycle": cycle and _cycle_json(daemon, cycle)}


def _cycle_json(daemon: "Daemon", cycle: Cycle) -> dict[str, Any]:
    now, operator = cycle.situation, daemon.controller.operator
    site, state = now.site, now.state
    gensets = {}
    for sequence in now.sequences:
        name, order = sequence.engine.name, operator.overrides.get(sequence.engine.name)
        gensets[name] = {
            "phase": "loaded" if sequence.runs_unasked else sequence.phase.value,
            "running": sequence.running,
            "usable": sequence.is_usable,
            "must_run_s": sequence.must_run_s,
            "must_rest_s": sequence.must_rest_s,
            "order": order and {"run": order.run, "left_s": order.left_s},
            "booked_s": [
                [to_time_s(window.start, site.timezone), to_time_s(window.end, site.timezone)]
                for window in operator.bookings.get(name, ())
            ],
        }
    return {
        "time_s": now.time_s,
        "readings": {
            label_of(point): {"value": value, "age_s": age_s, "quality": quality}
            for point, (value, age_s, quality) in now.snapshot.readings.items()
        },
        "commands": orders_json(daemon.authority.orders_of(cycle)),
        "reason": reason_json(cycle.reason),
        "overruled": [reason_json(reason) for reason in cycle.overruled],
        "short_kw": cycle.short_kw,
        "demand_kw": now.flows.demand_kw,
        "available_kw": now.flows.available_kw,
        "batteries": {
            name: {
                "soc": live.soc,
                "sigma": live.sigma,
                "capacity_kwh": live.capacity_kwh,
                "since_full_s": live.since_full_s,
            }
            for name, live in state.stores.items()
        },
        "gensets": gensets,
        "fuel_l": state.fuel_l if site.fuel_tank else None,
        "water_l": {f.name: state.flexible[f.name].level for f in site.assets.flexible if f.gauge},
        "grid_up": state.grid_up if site.grid else None,
    }
