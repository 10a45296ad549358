"""A daemon on a simulated plant: stepped by hand in this process, or as two processes."""

import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from drivers.record import RECORD_FILE, RecordReader
from drivers.tomlfile import parse
from ems.daemon.daemon import Daemon
from ems.daemon.equipment import Unwired
from ems.daemon.operator.link import DaemonLink, NoDaemonError
from ems.daemon.plans.sources import InlinePlanner
from ems.planning.plan import Plan
from ems.reasons import Reason
from models.conditions import Conditions
from models.site import Site
from models.trace import Trace
from sim.plant import SimulatedPlant
from tests.support import EMS, wait_for

START_S = 1_780_272_000.0
"""2026-06-01T00:00 UTC."""
SITE = """format_version = 1
name = "rig"
[prices]
fuel_per_l = 1
unserved_per_kwh = 5
[planning]
step_min = 60
horizon_h = 6
[[genset]]
fuel_curve = [[10, 4], [60, 18]]
start_cost = 2
min_run_min = 60
min_rest_min = 30
[[battery]]
capacity_kwh = 100
min_soc = 0.2
max_charge_kw = 20
max_discharge_kw = 30
replacement_cost = 20000
[battery.ageing]
model = "depth"
depth = { full_cycles = 3000 }
[[load]]
typical_kw = 10
"""
SAVING = {"mode": "control", "days": 12.0, "claimed": True, "amount": 1250.0}
SAVING["text"] = (
    "Over 12.0 days, control has saved 1,250 USD (between 900 and 1,400.5), or 14%, "
    "against the site's former rule."
)


def site_with(*tables, ideal=False):
    text = SITE + "\n".join(tables) + f"\n[simulation]\nideal = {str(ideal).lower()}\nmismatch = 0\n"
    return parse(text, Site, "site.toml", Path())


def steady(site, load_kw=10.0, days=3):
    rows = round(288 * days)
    series = {(load.name, "demand_kw"): np.full(rows, load_kw) for load in site.loads}
    series |= {x.driver: np.full(rows, x.usual_driver) for x in site.assets.appliances if x.driver}
    return Conditions(
        START_S, 300.0, series | {(s.name, "available_kw"): np.zeros(rows) for s in site.renewables}
    )


def plan_to(request, run, hours=6, shift=1.0):
    """A plan with no solver behind it."""
    ones = np.ones(hours)
    series = {
        ("genset", "running"): run * ones,
        ("genset", "power_kw"): 30 * run * ones,
        ("battery", "power_kw"): (10 - 30 * run) * ones,
        ("bus", "spill_kw"): 0 * ones,
        ("grid", "power_kw"): 0 * ones,
        ("grid", "import_per_kwh"): 0.2 * ones,
        ("grid", "export_per_kwh"): 0 * ones,
        ("load", "shift"): shift * ones,
    }
    trace = Trace(request.start_s + 3600 * np.arange(hours, dtype=float), ones, series)
    return Plan(trace, 1.0, 0.0, "milp", Reason("not-needed", {"hours": hours}), 0.3, ones, ones)


class Rig:
    """It is its daemon's clock too. `plan` may be replaced at any time; with None, the rules run the site."""

    def __init__(self, site=None, soc=0.6, plan=None, conditions=None, folder="state", mqtt=None, **options):
        self.site, self.folder, self.plan, self.requests = site or site_with(), Path(folder), plan, []
        self.plant = SimulatedPlant(self.site, conditions or steady(self.site), soc=soc)
        self.clock_error_s, self._mqtt = 0.0, mqtt
        self.start(soc=soc, **options)

    def time_s(self):
        return self.plant.time_s + self.clock_error_s

    def monotonic_s(self):
        return self.plant.time_s

    def start(self, **options):
        """Without `stop` before it, this is a start after a power cut."""
        planner = self.plan and InlinePlanner(
            lambda request: self.requests.append(request) or self.plan(request)
        )
        equipment = Unwired(self.plant, self._mqtt)
        self.daemon = Daemon(self.site, equipment, self, self.folder, planner, **options)

    def run(self, minutes, cycle_s=20):
        for _ in range(round(60 * minutes / cycle_s)):
            self.daemon.cycle(cycle_s)
            self.plant.advance(cycle_s)
        assert not [name for name in self.alarms if name.startswith(("internal_error", "control_failed"))]

    def act(self, action, **fields):
        reply = self.daemon.operator.submit({"action": action, **fields})
        self.run(1 / 3)
        return reply.result(0)

    def stop(self):
        self.daemon.stop()
        while not self.daemon.stopped:
            self.run(1 / 3)
        self.daemon.close()

    @property
    def alarms(self):
        return self.daemon.alarms.active

    @property
    def running(self):
        return self.plant.engines[0].running

    @property
    def unserved_kwh(self):
        trace = self.plant.trace()
        return trace.energy_kwh(trace["bus", "unserved_kw"])

    def entries(self, kind):
        self.daemon.disk.flush()
        return recorded(self.folder, kind)


def recorded(folder, kind):
    with RecordReader(Path(folder) / RECORD_FILE) as record:
        return [entry for entry in record.after(0) if entry.kind == kind]


@contextmanager
def ems_process(log, *arguments, env=None, through=()):
    with Path(log).open("ab") as lines:
        process = subprocess.Popen(
            [*through, *EMS, *map(str, arguments)], stdout=lines, stderr=lines, env=env
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def status_when(folder, condition, what, timeout_s=300):
    """The first status of a cycling daemon that meets a condition."""

    def look():
        with suppress(NoDaemonError):
            status = DaemonLink(Path(folder)).status()
            return status if status["cycle"] and condition(status) else None

    return wait_for(look, what, timeout_s)
