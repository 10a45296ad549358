"""The two shipped sites that replay what a real plant did."""

import pandas as pd
import pytest

from tests.support import real_data, run_ems


def replay(site, log, first, last, *more):
    flags = "--from", first, "--to", last, "--controller", "logged,load-following,mpc", "--json", *more
    return run_ems("replay", site, log, *flags).json()


def test_a_studer_day_replays_beside_what_the_plant_did():
    found = replay("studer", real_data("offgrid-studer"), "2017-07-13", "2017-07-14", "--soc", "0.835")
    # One day's costs show mostly who ends the emptier, so what is left counts for the fuel that it took.
    per_kwh = (2.64 * 1.3 + 0.2) / 8 / (0.93 * 0.96)
    costs = {name: r["cost"] - r["final_soc"] * 24.8 * per_kwh for name, r in found["controllers"].items()}
    assert found["load_kwh"] == pytest.approx(18.1, abs=0.05)
    # The day's 12.9 kWh at 0.25 l/kWh, and idling for no more than the 4 hours that the genset was connected.
    assert 12.9 * 0.25 < found["controllers"]["logged"]["fuel_l"] < 12.9 * 0.25 + 4 * 0.64
    assert found["controllers"]["mpc"]["unserved_kwh"] == 0
    assert costs["mpc"] < costs["load-following"]


def test_el_hierro_replays_across_the_join_of_two_files():
    folder = real_data("el-hierro")
    found = replay("el-hierro", folder, "2017-06-30T12:00", "2017-07-01T12:00")
    rows = pd.concat(pd.read_csv(path) for path in folder.glob("*.csv"))
    day = rows[(rows["datetime"] >= "2017-06-30 12") & (rows["datetime"] < "2017-07-01 12")]
    assert found["load_kwh"] == pytest.approx(day["demand"].sum() * 1000 / 6)
    assert found["controllers"]["mpc"]["unserved_kwh"] == 0
    assert found["controllers"]["mpc"]["fuel_l"] < found["controllers"]["logged"]["fuel_l"]
