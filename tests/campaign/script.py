"""Seeded faults, and plans that are nonsense on purpose."""

import math
from typing import NamedTuple

import numpy as np

from ems.planning.plan import Plan
from ems.reasons import Reason
from models.snapshot import READINGS
from models.trace import Trace

MEAN_GAP_S = 600.0
FAMILIES = {
    "links": ("link-silent", "link-exception", "link-sentinel", "link-frozen", "link-deaf"),
    "devices": (
        *("genset-dead", "genset-stopped-locally", "genset-started-locally", "genset-breaker-open"),
        *("genset-late", "battery-derated", "load-step", "renewable-step", "grid-down"),
    ),
    "sensors": ("sensor-missing", "sensor-absurd", "sensor-stuck"),
    "solver": ("solver-hangs", "solver-fails"),
    "clock": ("clock-step",),
    "disk": ("disk-full",),
    "restarts": ("kill", "stop", "kill-and-lose-state"),
    "operator": ("order-run", "order-stop", "book"),
}
_WEIGHTS = (5, 7, 4, 1, 1, 1, 2, 1)


class Fault(NamedTuple):
    kind: str
    target: str
    value: float
    start_s: float
    end_s: float

    @property
    def family(self):
        return next(family for family, kinds in FAMILIES.items() if self.kind in kinds)


def draw_faults(site, count, start_s, chance):
    """They come at random, and many overlap. Most last up to half an hour, and some five times as long."""
    faults, time_s = [], start_s + 60
    while len(faults) < count:
        kind = chance.choice(chance.choices(list(FAMILIES.values()), _WEIGHTS)[0])
        if targets := _targets(site, kind):
            time_s += chance.expovariate(1 / MEAN_GAP_S)
            seconds = chance.uniform(60, 1800) * chance.choices((1, 5), (5, 1))[0]
            seconds = chance.uniform(15, 120) if kind in FAMILIES["restarts"] else seconds
            faults.append(Fault(kind, chance.choice(targets), _value(kind, chance), time_s, time_s + seconds))
    return faults


def _targets(site, kind):
    assets = site.asset_kinds

    def of(*roles):
        return [name for name, role in assets.items() if role in roles]

    if kind.startswith("link"):
        return [*assets, *of("genset", "battery")]
    if kind.startswith("sensor"):
        return [f"{name}.{quantity}" for name, role in assets.items() for quantity in READINGS[role]]
    if kind.startswith(("genset", "order", "book")):
        return of("genset")
    role = {"battery": "battery", "load": "load", "renewable": "pv", "grid": "grid"}.get(kind.split("-")[0])
    return of(role) * (1 + (role == "grid")) if role else [""]


def _value(kind, chance):
    choices = {
        "genset-late": (20, 40, 55),
        "battery-derated": (0, 5, 10),
        "load-step": (-8, 10, 20, 30),
        "renewable-step": (-25, 20),
        "sensor-absurd": (-32768.0, 3.2768e10, math.inf),
        "clock-step": (-86400 * 400, -10800, -200, 200, 10800, 86400 * 400),
    }
    return chance.choice(choices.get(kind, (math.nan,)))


def reckless_plan(site, request, chance):
    """Any setpoint, within the limits or not, any price, and any engine on or off."""
    steps = 8

    def anything(low, high):
        return np.array([chance.uniform(low, high) for _ in range(steps)])

    series = {("bus", "spill_kw"): anything(-20, 5).clip(0), ("grid", "power_kw"): anything(-30, 60)}
    series |= {("grid", price): anything(-0.2, 0.6) for price in ("import_per_kwh", "export_per_kwh")}
    worth = {battery.name: np.array([anything(-1, 2), anything(-1, 2)]) for battery in site.batteries}
    for name, role in site.asset_kinds.items():
        if role in ("genset", "battery", "pump"):
            series[name, "running"] = anything(0, 0.7).round()
            series[name, "power_kw"] = anything(-60, 60)
    trace = Trace(request.start_s + 900.0 * np.arange(steps), np.full(steps, 0.25), series)
    return Plan(
        trace,
        0.0,
        None,
        "dp",
        Reason("self-supplies"),
        0.0,
        np.zeros(steps),
        np.zeros(steps),
        worth_per_kwh=worth,
    )
