"""Public logs, against totals worked out apart from this reader."""

from datetime import datetime

import numpy as np
import pytest

from drivers.logfiles import read_log, read_samples
from drivers.tomlfile import load_site
from models.log_format import LogFormat
from tests.support import real_data

SMA = "exports/sma_sunny_portal_energybalance_"


def instant_s(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("name", "unit", "rows", "totals_kwh", "within"),
    [
        ("exports/studer_LG170713.CSV", None, 1440, {"load": 18.1, "genset": 12.9, "pv": 9.5}, 0.05),
        (f"{SMA}240330.csv", None, 96, {"load": 9.009, "pv": 7.425}, 1e-3),
        (f"{SMA}240331.csv", None, 96, {"load": 6.609, "pv": 13.460}, 1e-3),
        ("exports/influxdb_chronograf.csv", None, 291, {"kWh.first_value": 622.6}, 1e-3),
        ("exports/solaredge_2024_10.json", None, 744, {"pv": 390.099}, 1e-3),
        ("exports/e-redes_portugal.xlsx", None, 35_040, {"load": 12_632.109}, 1e-3),
        ("exports/spain_consumo_facturado.csv", None, 720, {"load": 472.931}, 1e-3),
        ("exports/victronconnect_SolarHistory.csv", None, 31, {"pv": 1.9}, 1e-6),
        ("ouessant/Ouessant_data_2016.csv", "kW", 8760, {"load": 6_774_979}, 0.5),
        ("rye/train.csv", "kWh/h", 9515, {"load": 192_793.8, "pv": 72_830.8, "wind": 202_235.4}, 0.05),
        ("el-espino/Results_Dispatch.xls", None, 4344, {"load": 43_181.3, "genset": 15_141.8}, 0.05),
        ("offgrid-studer", None, 89_280, {"load": 1076.7, "pv": 498.7, "genset": 701.5}, 0.05),
        ("wind/T1.csv", "kW", 50_530, {"ActivePower": 11_012_900}, 50),
    ],
)
def test_totals(name, unit, rows, totals_kwh, within):
    log = read_log([real_data(name)], LogFormat(unit=unit))
    assert log.rows_read == rows
    assert {key: log.energy_kwh(log.find(key) or key) for key in totals_kwh} == pytest.approx(
        totals_kwh, abs=within
    )


def test_home_assistant_asks_only_for_the_unit():
    path = real_data("exports/home_assistant_history.csv")
    log = read_log([path])
    assert (log.rows_read, [column.kind for column in log.columns.values()]) == (7078, ["counter"] * 13)
    assert "234 'unavailable', 46 'unknown'" in log.warnings[0] and "--unit kWh" in log.warnings[1]
    fridge = "sensor.kitchen_fridge_today_s_consumption"
    assert read_log([path], LogFormat(unit="kWh")).energy_kwh(fridge) == pytest.approx(1.935)


@pytest.mark.parametrize(
    ("name", "zone", "start", "steps"),
    [
        ("exports/e-redes_portugal.xlsx", "Europe/Lisbon", "2024-09-13T00:00+01:00", 35_040),
        (f"{SMA}240331.csv", "Europe/Brussels", "2024-03-31T00:00+01:00", 92),
        ("solar-home/data_2011-2012.csv", "UTC", "2011-07-01T00:00Z", 17_568),
        ("solar-home/data_2011-2012.csv", "Australia/Sydney", "2011-07-01T00:00+10:00", 17_568),
        ("el-espino/Data_Espino_Thesis.csv", "America/La_Paz", "2016-01-01T00:00-04:00", 166_464),
        ("el-espino/PV_Power_Corrected_2.csv", "America/La_Paz", "2016-01-01T00:00-04:00", 13_872),
        ("prices/chile_crucero_220_2019-2023.csv", "America/Santiago", "2019-01-01T00:00-03:00", 43_824),
    ],
)
def test_clocks(name, zone, start, steps):
    log = read_log([real_data(name)], zone=zone)
    assert (log.start_s, log.rows) == (instant_s(start), steps)
    assert np.isfinite(log.values(log.names[0])).all()


def test_chilean_prices_fall_in_their_own_year():
    prices = read_log([real_data("prices/chile_crucero_220_2019-2023.csv")]).values("costo_usd")
    assert (prices[:8760].mean(), prices[-8760:].mean()) == pytest.approx((45.48, 77.01), abs=0.005)


def test_el_hierro_is_one_year_from_four_files():
    site = load_site("el-hierro")
    log = read_log([real_data("el-hierro")], site.log, site.timezone)
    assert (log.rows_read, log.rows) == (52_551, 52_560)
    totals_mwh = [log.energy_kwh(name) / 1000 for name in ("demand", "diesel", "wind")]
    assert totals_mwh == pytest.approx([45_185, 24_727, 30_800], abs=0.5)
    assert "moved to 2017-10-29 01:00" in log.warnings[0]


def test_a_fuel_log_keeps_its_blanks_and_loses_its_footer():
    litres = read_log([real_data("el-espino/Diesel_Comsuption.xls")]).values("Diesel")
    assert (len(litres), np.isnan(litres).sum(), np.nansum(litres)) == (181, 46, 6584)


@pytest.mark.parametrize(
    ("name", "rows"), [("lead-acid", 13_221), ("panasonic-18650pf/25degC_HPPC.csv.gz", 102_800)]
)
def test_battery_logs_keep_every_row(name, rows):
    samples = read_samples([real_data(f"battery/{name}")])
    assert len(samples.time_s) == rows and (np.diff(samples.time_s) >= 0).all()
    assert all(samples.find(role) for role in ("voltage", "current", "temperature"))
