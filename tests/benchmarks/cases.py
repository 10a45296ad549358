"""The public cases on which controllers are compared."""

from typing import NamedTuple

import pandas as pd

from drivers.site_log import read_conditions
from drivers.tomlfile import load_site
from ems.replay.comparison import replay
from models.timing import parse_time_s
from tests.support import DATA


class Case(NamedTuple):
    site_name: str
    files: tuple[str, ...]
    start: str
    end: str | None = None

    def load(self):
        site = load_site(self.site_name)
        return site, read_conditions(site, [DATA / name for name in self.files])

    def replay(self, controllers, changed=lambda site: site, end=None):
        site, log = self.load()
        start_s, end = parse_time_s(self.start, site.timezone, "start"), end or self.end
        end_s = parse_time_s(end, site.timezone, "end") if end else None
        return replay(changed(site), log, controllers, start_s=start_s, end_s=end_s).summary


VILLAGE = Case("village", ("el-espino/dispatch_inputs_2017H1.csv",), "2017-01-15")
EL_ESPINO = VILLAGE._replace(site_name="el-espino", start="2017-01-01")
SOLAR_HOME = Case("solar-home", ("solar-home/data_2011-2012.csv",), "2011-11-29", "2011-12-29")
RYE = Case("rye", ("rye/train.csv", "rye/test.csv"), "2021-02-01T01:00", "2021-03-03T01:00")
OUESSANT = Case("ouessant", ("ouessant/Ouessant_data_2016.csv",), "2016-01-01")


def espino_log():
    """El Espino's five-minute load, beside its array's power."""
    folder = DATA / "el-espino"
    load_kw = pd.read_csv(folder / "Data_Espino_Thesis.csv", index_col=0, parse_dates=True)["Demand"]
    pv_w = pd.read_csv(folder / "PV_Power_Corrected_2.csv", index_col=0, parse_dates=True)["PV Corrected"]
    columns = {"load_kw": load_kw, "pv_kw": (pv_w.shift(-30, freq="min") / 1000).clip(0, 51)}
    return pd.DataFrame(columns).interpolate("time").dropna()


def with_start_stop(site):
    return site.replace(gensets=[genset.replace(lever="start-stop") for genset in site.gensets])


def in_real_time(site):
    return site.replace(simulation=site.simulation.replace(setpoints_fixed_ahead=False))
