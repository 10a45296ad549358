"""Kinds of failure that other planners have shown in the field."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from ems.forecast.futures import SiteForecaster
from ems.planning.milp.solver import Solver
from ems.planning.planner import Planner
from ems.planning.request import PlanOptions
from ems.replay.comparison import replay
from ems.replay.single_plan import request_at
from models.conditions import Conditions
from models.state import initial_state
from tests.sites import MIDNIGHT_S, battery, genset, log_of, paper_site, solved

BOTH = pytest.mark.parametrize("options", [{}, {"method": "dp", "prove_gap": None}], ids=["milp", "dp"])
GRID = {"max_import_kw": 50, "import_per_kwh": 1}


@BOTH
def test_a_battery_under_its_window_is_never_drained_further_and_recovers(options):
    site = paper_site(genset=[genset()], battery=[battery(min_soc=0.2, max_soc=0.9, initial_soc=0.17)])
    plan = solved(site, log_of(site, [5] * 3), **options)
    assert plan.trace["battery", "soc"].min() >= 0.2 - 1e-9
    assert [(s.limit, round(s.amount, 6)) for s in plan.shortfalls] == [("minimum SoC", 3)]


@BOTH
def test_a_battery_over_its_window_is_never_charged_further_and_recovers(options):
    site = paper_site(battery=[battery(min_soc=0.2, max_soc=0.9, initial_soc=0.96)], pv=[{"rated_kw": 20}])
    plan = solved(site, log_of(site, [5] * 4, pv=[15, 0, 0, 15]), **options)
    assert plan.trace["battery", "soc"] == approx([0.96, 0.91, 0.86, 0.9])
    assert [s.limit for s in plan.shortfalls] == ["maximum SoC"]


@BOTH
def test_an_unreachable_target_gives_the_nearest_plan_and_names_the_shortfall(options):
    site = paper_site(battery=[battery(initial_soc=0.3, max_charge_kw=10, lever="setpoint")], grid=GRID)
    plan = solved(site, log_of(site, [1, 1]), final_soc=0.8, **options)
    assert plan.trace["battery", "power_kw"] == approx([-10, -10])
    assert [str(shortfall) for shortfall in plan.shortfalls] == ["battery: final SoC is missed by 30 kWh"]


@BOTH
def test_negative_prices_curtail_and_never_run_both_ways(options):
    grid = {"max_import_kw": 50, "max_export_kw": 50, "import_per_kwh": -0.1, "export_per_kwh": -0.1}
    store = battery(initial_soc=1, charge_efficiency=0.8, lever="setpoint")
    site = paper_site(battery=[store], grid=grid, pv=[{"rated_kw": 20, "takes_limit": True}])
    plan = solved(site, log_of(site, [3], pv=[10]), final_soc=1.0, **options)
    assert [plan.trace[name, "power_kw"][0] for name in ("pv", "battery", "grid")] == approx([0, 0, 3])
    assert plan.cost == approx(-0.3)


def test_a_solve_with_no_time_falls_back_on_the_checked_start_and_says_so():
    site = paper_site(genset=[genset()], battery=[battery()])
    plan = solved(site, log_of(site, [5] * 6), time_limit_s=0)
    assert plan.source == "dp"
    assert "found no plan within its limits" in plan.notes[0]
    assert plan.cost == approx(34, rel=0.02)


def test_a_solve_that_ends_early_is_no_worse_than_its_start():
    site = paper_site(
        planning={"node_limit": 1}, genset=[genset(start_cost=1)], battery=[battery(charge_efficiency=0.9)]
    )
    log = log_of(site, np.random.default_rng(0).uniform(2, 12, 24))
    early, start = solved(site, log, prove_gap=None), solved(site, log, method="dp", prove_gap=None)
    assert early.source == "milp"
    assert solved(site, log).cost - 1e-6 <= early.cost <= start.cost + 1e-6


def test_a_wrong_answer_from_the_solver_is_caught_by_the_check(monkeypatch):
    honest = Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *given: (s := honest(*given)) and replace(s, x=s.x * 0.9))
    site = paper_site(genset=[genset()], battery=[battery()])
    plan = solved(site, log_of(site, [5, 5]))
    assert plan.source == "dp"
    assert "power does not balance" in plan.notes[0]


@pytest.mark.parametrize(("gain", "running"), [(0.0, 0), (0.05, 1)])
def test_a_genset_is_not_switched_for_less_than_the_threshold(gain, running):
    grid = GRID | {"import_per_kwh": 1.199}  # 11.99 an hour, against the genset's 12
    site = paper_site(planning={"switch_gain": gain}, genset=[genset()], grid=grid)
    log = log_of(site, [10] * 3)
    previous = solved(site.replace(grid=GRID | {"import_per_kwh": 2}), log)
    state = initial_state(site)
    state = replace(state, engines={"genset": replace(state.engines["genset"], running=True)})
    request = replace(request_at(site, log, MIDNIGHT_S + 3600, state), previous=previous)
    plan = Planner(site, PlanOptions(forecast="perfect", horizon_h=2), log).plan(request)
    assert plan.trace["genset", "running"][0] == running


def test_a_battery_does_not_flap_between_charging_and_holding():
    grid = {
        "max_import_kw": 8,
        "import_per_kwh": 1,
        "tariff": [{"from": "00:00", "to": "06:00", "import_per_kwh": 0.2}],
    }
    site = paper_site(30, battery=[battery(capacity_kwh=20, lever="setpoint")], grid=grid)
    load_kw = 2 + np.random.default_rng(1).uniform(0, 0.2, 48 * 8)
    run = replay(site, log_of(site, load_kw), ["mpc"], start_s=MIDNIGHT_S + 7 * 86400).runs["mpc"]
    charging = run.trace["battery", "power_kw"] < -0.01
    assert np.count_nonzero(np.diff(charging, prepend=False)) == 2


@BOTH
@pytest.mark.parametrize("limit_kw", [10, 0])
def test_a_plan_keeps_to_a_derated_battery(limit_kw, options):
    site = paper_site(genset=[genset()], battery=[battery(initial_soc=0.6)])
    state = initial_state(site)
    cold = replace(state.stores["battery"], charge_limit_kw=limit_kw, discharge_limit_kw=limit_kw)
    plan = solved(site, log_of(site, [15] * 3), replace(state, stores={"battery": cold}), **options)
    assert plan.trace["battery", "power_kw"] == approx([limit_kw] * 3)


@pytest.mark.parametrize(("day", "quarters", "cheap_h"), [((2024, 3, 31), 92, 5), ((2024, 10, 27), 100, 7)])
def test_daylight_saving_loses_and_repeats_no_interval(day, quarters, cheap_h):
    grid = GRID | {"tariff": [{"from": "00:00", "to": "06:00", "import_per_kwh": 0}]}
    site = paper_site(15, {"horizon_h": 4}, timezone="Europe/Berlin", grid=grid)
    log = log_of(site, [1] * quarters, datetime(*day, tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
    summary = replay(site, log, ["dp"]).summary
    assert summary["load_kwh"] == quarters / 4
    assert (
        summary["controllers"]["dp"]["cost"] == solved(site, log).cost == approx(quarters / 4 - cheap_h) == 18
    )


def test_prices_are_aligned_by_time_and_a_missing_one_is_never_free():
    site = paper_site(timezone="Australia/Brisbane", grid=GRID | {"spot_column": "spot"})
    prices = np.repeat([4.0, 8.0, np.nan, 6.0], 4) + np.tile([-1, 1], 8)
    spot = Conditions(MIDNIGHT_S, 900, {("grid", "spot_per_kwh"): prices})
    request = replace(request_at(site, log_of(site, [1] * 4), MIDNIGHT_S, initial_state(site)), spot=spot)
    assert SiteForecaster(site, "quantile").spot_per_kwh(request, 4)[0] == approx([4, 8, 7, 6])
    assert "spot prices are missing" in Planner(site).plan(request).notes[0]
