"""A program that uses every attribute which the release's Python page documents."""

import io
import json
import runpy
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np

import ems

called = set()


def law(capacity_kwh):
    called.add("law")
    low = ems.WearZone(0, 0.5, discharge_lines=((1 / (2000 * capacity_kwh), 0),))
    high = ems.WearZone(low_soc=0.5, high_soc=1, charging_per_h=0, discharging_per_h=0, charged_per_kwh=0)
    made = ems.WearLaw((low, high))
    assert made.zones[1].low_soc == 0.5
    return made


def forecaster(series, steps):
    called.add("forecaster")
    assert isinstance(series, ems.Series)
    assert (series.step_s, series.past.ndim, series.days().shape[1]) == (3600, 1, 24)
    return np.full((2, steps), series.present or 0.0)


class Meter:
    def __init__(self, device):
        assert device.name == "meter"

    def read(self, places):
        return {place: 7.0 for place in places if place == ("load", "power_kw")}

    def write(self, place, raw):
        raise AssertionError("a live check writes nothing")

    def close(self):
        pass


ems.register_ageing_model("mine", law)
ems.register_forecaster("mine", forecaster)
ems.register_driver("mine", Meter)

site = ems.load_site("site.toml")
assert isinstance(site, ems.Site)
tables = (site.gensets, site.batteries, site.pv_arrays, site.turbines, site.loads, site.pumps, site.devices)
assert [len(table) for table in tables] == [1, 1, 1, 1, 1, 1, 0]
site = site.replace(batteries=[site.batteries[0].replace(capacity_kwh=70)])
assert site.batteries[0].capacity_kwh == 70

log = ems.read_log(site, "log.csv")
assert isinstance(log, ems.Conditions)
assert (log.start_s, log.step_s) == (1_740_787_200, 3600)
assert all(isinstance(warning, str) for warning in log.warnings)
for point in ("load.demand_kw", "pv.available_kw", "pump.use_l_per_h", "genset.power_kw", "battery.soc"):
    assert len(log.series[tuple(point.split("."))]) == 72

plan = ems.make_plan(site, log, at="2025-03-03", soc=0.5, ageing="mine", forecast="mine")
assert isinstance(plan, ems.Result)
assert called == {"law", "forecaster"}
assert plan.answer == plan.summary["answer"]
assert len(list(plan.tables["plan"]["soc"])) == len(plan.summary["steps"])
assert plan.write("out") == Path("out/report.html")

shares = {}
ems.run_replay(site, log, ["load-following"], start="2025-03-03T22:00", progress=shares.__setitem__)
assert shares == {"load-following": 1}
assert ems.run_study("study-technology-mix.toml", workers=1).answer

device = """[[device]]
name = "meter"
profile = "simulator"
driver = "mine"
assets = { load = "load", genset = "genset", battery = "battery", pv = "pv" }
"""
Path("metered.toml").write_text(Path("plain-site.toml").read_text() + device)
sys.argv = ["ems", "check", "metered.toml", "--live", "--watch-s", "0.1", "--json"]
with redirect_stdout(io.StringIO()) as out, suppress(SystemExit):
    runpy.run_module("ems", run_name="__main__")
assert json.loads(out.getvalue())["live"]["readings"]["load.power_kw"]["value"] == 7

try:
    ems.load_site("no-such-site")
except ems.InputError as error:
    assert "no-such-site" in str(error)
else:
    raise AssertionError("a site that does not exist was loaded")
