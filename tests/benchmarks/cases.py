"""The public cases on which controllers are compared."""

import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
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


def league_script(name="league"):
    """The league's sites and scripts lie beside the data."""
    sys.path.append(str(DATA.parent / "league"))
    return import_module(name)


def league_case(name):
    """Its site, and its log with the history before it."""
    league = league_script()
    site_name, read, first_day, days, _ = league.CASES[name]
    site, start = load_site(site_name), pd.Timestamp(first_day)
    rows = read().loc[start - league.HISTORY : start + pd.Timedelta(days=days, seconds=-1)]
    with TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "log.csv"), index_label="time")
        return site, read_conditions(site, [path])


def with_start_stop(site):
    return site.replace(gensets=[genset.replace(lever="start-stop") for genset in site.gensets])


def in_real_time(site):
    return site.replace(simulation=site.simulation.replace(setpoints_fixed_ahead=False))
