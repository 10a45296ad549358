"""The names of alarms: raised on a simulated plant where that is quick, and otherwise found in the source."""

import ast
from math import nan

import numpy as np

from tests.daemon_rig import Rig, site_with, steady
from tests.support import ROOT

_PUMP = "[[pump]]\npower_kw = 1\nflow_l_per_h = 100\nmin_l = 500\nmax_l = 900\ninitial_l = 100"
_WEATHER = '[weather]\nfile = "none.csv"\nirradiance_column = "sun"'
_SPOT = '[grid]\nmax_import_kw = 9\nspot_file = "none.csv"\nspot_column = "spot"'
_CELLS = '[battery.cells]\nmodel = "trojan-t105"\nseries = 8'


def _after(minutes, *tables, settle_min=0, run=False, plan=None, **faults):
    site = site_with(*tables)
    conditions = steady(site)
    for pump in site.pumps:
        conditions.series[pump.name, "use_l_per_h"] = np.zeros(len(conditions))
    if site.grid:
        conditions.series["grid", "spot_per_kwh"] = np.zeros(len(conditions))
    rig = Rig(site, conditions=conditions, plan=plan)
    rig.run(settle_min, cycle_s=60)
    if run:
        rig.act("run", minutes=600)
    for name, value in faults.items():
        setattr(rig.plant.faults, name, value)
    rig.run(minutes, cycle_s=30)
    return rig


def _failing(error):
    def plan(_):
        raise error

    return plan


def _lost_state():
    rig = _after(1)
    rig.stop()
    (rig.folder / "state.json").write_text("")
    rig.start()
    rig.run(1)
    return rig


TROUBLES = {
    "a dead genset": lambda: _after(10, run=True, dead_gensets={"genset"}),
    "a genset in fault": lambda: _after(2, sensors={("genset", "fault"): 1.0}),
    "a genset stopped by hand": lambda: _after(2, stopped_locally={"genset"}),
    "a genset started by hand": lambda: _after(4, started_locally={"genset"}),
    "a disarmed start": lambda: _after(1, auto_start_disarmed=True),
    "a dead bus": lambda: _after(1, sensors={("bus", "frequency_hz"): 0.0}),
    "an overload": lambda: _after(
        3, "has_relay = true", "[[load]]\nname = 'mill'", extra_load_kw={"mill": 100.0}
    ),
    "a flat battery": lambda: _after(3, sensors={("battery", "soc"): 0.1}),
    "a wrong voltage": lambda: _after(20, _CELLS, settle_min=20, sensors={("battery", "voltage_v"): 24.0}),
    "a missing reading": lambda: _after(2, sensors={("battery", "power_kw"): nan}),
    "an absurd reading": lambda: _after(2, sensors={("load", "power_kw"): 32768.0}),
    "a wrong meter": lambda: _after(15, sensors={("load", "power_kw"): 0.01}),
    "empty tanks": lambda: _after(2, _PUMP, "[fuel_tank]\ncapacity_l = 900\nmin_l = 20\ninitial_l = 20"),
    "missing feeds": lambda: _after(7, _WEATHER, _SPOT),
    "a hung solver": lambda: _after(4, plan=_failing(TimeoutError("late"))),
    "a damaged state": _lost_state,
}


def raised(trouble):
    rig = TROUBLES[trouble]()
    found = {name: {"severity": alarm.severity} for name, alarm in sorted(rig.alarms.items())}
    rig.daemon.close()
    # The disk is this computer's own, and no part of the trouble.
    return {trouble: {name: traits for name, traits in found.items() if name != "disk_low"}}


def spelt_in_the_source():
    """Each text in the code up to its first colon, which is how the kind of an alarm is written."""
    return {
        node.value.partition(":")[0]
        for package in ("ems", "drivers", "models")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
