from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from drivers.site_log import read_conditions
from ems.replay.comparison import replay
from ems.replay.single_plan import plan_once
from tests.sites import battery, genset, paper_site

PV, DAYS = ("pv", "available_kw"), 14
HOUR = np.arange(96 * DAYS) % 96 / 4 + 0.125
RANDOM = np.random.default_rng(0)
SUN_KW = 16 * np.sin(np.pi * (HOUR - 7) / 12).clip(min=0) ** 1.2 * RANDOM.uniform(0.6, 1, DAYS).repeat(96)
LOAD_KW = RANDOM.uniform(2, 4, len(HOUR))
FULL = (HOUR > 12) & (HOUR < 17.5)
HARVESTED_KW = np.where(FULL, np.minimum(SUN_KW, 1.04 * LOAD_KW), SUN_KW)
SOC = np.where(FULL, 100, 60)


def read(site, **columns):
    stamps = pd.date_range("2024-01-01", periods=len(HOUR), freq="15min")
    pd.DataFrame({"load_kw": LOAD_KW, "genset_kw": 0, **columns}, stamps).to_csv(
        "log.csv", index_label="time"
    )
    return read_conditions(site, [Path("log.csv")])


def island(**keys):
    return paper_site(genset=[genset()], battery=[battery(capacity_kwh=30)], pv=[{"rated_kw": 20, **keys}])


@pytest.mark.parametrize(("columns", "why"), [({"soc": SOC}, "battery was full"), ({}, "followed the load")])
@pytest.mark.parametrize("scale", [1, 2])
def test_the_sun_behind_a_full_battery_is_estimated_and_said(scale, columns, why):
    log = read(island(scale=scale, rated_kw=20 * scale), pv_kw=HARVESTED_KW, **columns)
    assert HARVESTED_KW.sum() < 0.7 * SUN_KW.sum()
    assert log.series[PV][192:].sum() == approx(scale * SUN_KW[192:].sum(), rel=0.07)
    assert len(log.warnings) == 1 and why in log.warnings[0] and "is an estimate" in log.warnings[0]


def test_an_export_limit_hides_sun_too():
    site = paper_site(grid={"max_import_kw": 20, "max_export_kw": 5}, pv=[{"rated_kw": 20}])
    log = read(site, pv_kw=np.minimum(SUN_KW, LOAD_KW + 5))
    assert log.series[PV][96:].sum() == approx(SUN_KW[96:].sum(), rel=0.1)


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ({}, {"pv_kw": SUN_KW}),
        ({}, {"pv_kw": SUN_KW, "soc": SOC}),
        ({"estimate_curtailed": False}, {"pv_kw": HARVESTED_KW, "soc": SOC}),
    ],
)
def test_other_logs_are_taken_as_they_are(keys, columns):
    log = read(island(**keys), **columns)
    assert log.series[PV] == approx(columns["pv_kw"]) and not log.warnings


@pytest.mark.parametrize("columns", [{"soc": SOC}, {}])
def test_the_estimate_uses_no_later_row(columns):
    row = 96 * 4 + 55
    other_kw = np.append(HARVESTED_KW[:row], SUN_KW[row:] / 2)
    one, other = (read(island(), pv_kw=pv_kw, **columns).series[PV] for pv_kw in (HARVESTED_KW, other_kw))
    assert one[:row].tolist() == other[:row].tolist() != HARVESTED_KW[:row].tolist()


def test_a_false_reading_and_a_meter_that_never_shows_zero_change_little():
    faulty_kw = HARVESTED_KW.clip(min=0.3)
    faulty_kw[96 * 5 + 54] = 6553.5
    clean, faulty = (
        read(island(), pv_kw=pv_kw, soc=SOC).series[PV][96 * 6 :] for pv_kw in (HARVESTED_KW, faulty_kw)
    )
    assert faulty[clean > 1].sum() == approx(clean[clean > 1].sum(), rel=0.05)


def test_an_array_that_has_failed_is_credited_with_nothing():
    site = island(name="pv").replace(pv_arrays=[{"name": "a", "rated_kw": 10}, {"name": "b", "rated_kw": 10}])
    b_kw = np.where(np.arange(len(HOUR)) < 96 * 7, HARVESTED_KW / 2, 0.005 * (SUN_KW > 0))
    log = read(site, a_kw=HARVESTED_KW - b_kw, b_kw=b_kw, soc=SOC)
    assert log.series["b", "available_kw"][96 * 7 :].max() == 0.005


def test_replays_and_plans_have_the_estimate_and_logged_keeps_the_harvest():
    site = island()
    log = read(site, pv_kw=HARVESTED_KW, soc=SOC)
    result = replay(site, log, ["logged"])
    trace, hidden_kwh = result.runs["logged"].trace, (log.series[PV] - HARVESTED_KW).sum() / 4
    assert trace["pv", "power_kw"] == approx(HARVESTED_KW)
    assert (
        result.summary["estimated_sun_kwh"]
        == approx(hidden_kwh)
        == trace.energy_kwh(trace["bus", "spill_kw"])
    )
    planned = plan_once(site, log, log.end_s).trace
    assert planned.energy_kwh(planned[PV]) == approx(SUN_KW.sum() / 4 / DAYS, rel=0.12)
