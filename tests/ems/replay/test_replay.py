import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from drivers.tomlfile import load_site
from ems.planning.plan import PlanningError
from ems.planning.planner import Planner
from ems.replay import report
from ems.replay.comparison import replay
from ems.report.page import render
from sim.synthetic import synthetic_conditions
from tests.benchmarks.cases import EL_ESPINO, OUESSANT, RYE, SOLAR_HOME, VILLAGE, with_start_stop
from tests.sites import MIDNIGHT_S, battery, genset, log_of, paper_site
from tests.support import real_data, run_ems

DAY_S = 86400


def scores(case, controllers, **changes):
    for name in case.files:
        real_data(name)
    return case.replay(controllers, **changes)["controllers"]


def test_the_village_under_the_rules_and_with_hindsight():
    got = scores(VILLAGE, ["load-following", "cycle-charging", "hindsight"])
    assert [s["cost"] for s in got.values()] == approx([6.195e6, 8.314e6, 5.651e6], rel=0.005)
    assert [s["life_lost"] for s in got.values()] == approx([0.171, 0.303, 0.154], abs=0.001)
    assert got["load-following"]["above_hindsight"] == approx(0.096, abs=0.002)
    assert got["hindsight"]["proven_bound"] is False


@pytest.mark.parametrize("changed", [lambda site: site, with_start_stop], ids=["setpoint", "start-stop"])
def test_planning_beats_load_following_on_two_weeks_of_the_village(changed):
    got = scores(VILLAGE, ["hindsight", "mpc", "dp", "load-following"], changed=changed, end="2017-01-29")
    assert got["hindsight"]["cost"] < min(got["mpc"]["cost"], got["dp"]["cost"])
    assert max(got["mpc"]["cost"], got["dp"]["cost"]) < 0.99 * got["load-following"]["cost"]
    assert all(s["unserved_kwh"] == s["failed_plans"] == 0 for s in got.values())


def test_the_solar_home_bench_as_published():
    got = scores(SOLAR_HOME, ["hindsight", "load-following", "mpc"])
    assert [got[name]["cost"] / 30 for name in ("hindsight", "load-following")] == approx(
        [0.353734, 0.563307], abs=1e-6
    )
    assert got["hindsight"]["proven_bound"] and got["mpc"]["cost"] / 30 <= 0.515


def test_the_rye_contest():
    got = scores(RYE, ["hindsight"])["hindsight"]
    assert (got["cost"], got["proven_bound"]) == (approx(9294.57, abs=0.01), True)
    without_stores = scores(RYE, ["load-following"], changed=lambda site: site.replace(batteries=[]))
    assert without_stores["load-following"]["cost"] == approx(14385.30, abs=0.01)


def test_ouessant_and_el_espino_as_published():
    assert scores(OUESSANT, ["load-following"])["load-following"]["fuel_l"] == approx(401_492, rel=0.001)
    assert scores(EL_ESPINO, ["hindsight"])["hindsight"]["cost"] == approx(2814.09, rel=0.002)


def test_the_plant_steps_with_the_log_and_the_planner_with_the_site():
    site = paper_site(planning={"horizon_h": 4}, genset=[genset()], battery=[battery(initial_soc=0.5)])
    run = replay(site, log_of(site, np.tile([2, 8], 18), step_s=600), ["mpc"]).runs["mpc"]
    assert (len(run.trace), len(run.plan_seconds)) == (36, 6)


def test_gaps_are_left_out_of_every_score_alike():
    site = paper_site(genset=[genset()], battery=[battery()])
    result = replay(
        site, log_of(site, [5] * 6 + [np.nan] * 12 + [5] * 6), ["dp", "load-following", "hindsight"]
    )
    assert (result.summary["days"], result.summary["load_kwh"]) == (0.5, 60)
    assert "12.0 h of gaps" in result.summary["warnings"][0]
    assert [run.trace.hours.sum() for run in result.runs.values()] == [12] * 3


def test_another_ageing_model_changes_the_plan_but_not_the_price_of_wear():
    site = load_site("village")
    got = replay(
        site, synthetic_conditions(site, MIDNIGHT_S, 5), ["dp:none", "dp"], start_s=MIDNIGHT_S + 2 * DAY_S
    )
    careless, careful = got.summary["controllers"].values()
    assert careless["costs"]["wear"] > careful["costs"]["wear"] > 0


def test_the_rules_keep_the_supply_when_no_plan_can_be_made(monkeypatch):
    def fail(*_):
        raise PlanningError("no")

    monkeypatch.setattr(Planner, "plan", fail)
    site = paper_site(genset=[genset()], battery=[battery(initial_soc=0.1)])
    result = replay(site, log_of(site, [5] * 8), ["mpc", "load-following"])
    planned, ruled = result.summary["controllers"].values()
    assert (planned["failed_plans"], planned["unserved_kwh"], planned["cost"]) == (8, 0, ruled["cost"])
    assert "8 plans failed" in report.remarks(result)[0]


def test_logged_prices_what_the_plant_did():
    site = paper_site(genset=[genset(start_cost=3)], battery=[battery(initial_soc=0.5)])
    log = log_of(site, [5] * 4)
    log = replace(log, series={**log.series, ("genset", "power_kw"): np.array([0.0, 15, 3, 0])})
    got = replay(site, log, ["logged"]).summary["controllers"]["logged"]
    assert (got["cost"], got["starts"], got["light_load_h"], got["final_soc"]) == (
        17 + 5 + 3,
        1,
        1,
        approx(0.48),
    )


def test_a_battery_also_feeds_an_idle_turbine():
    store = battery(initial_soc=0.5, lever="setpoint")
    site = paper_site(battery=[store], wind=[{"rated_kw": 9}], grid={"max_import_kw": 9, "import_per_kwh": 1})
    assert (
        replay(site, log_of(site, [5], wind=[-1]), ["hindsight"]).summary["controllers"]["hindsight"]["cost"]
        == 0
    )


@pytest.mark.parametrize("history_days", [0, 14])
def test_the_filter_not_the_truth_or_the_site_file_starts_each_plan(history_days, monkeypatch):
    site, seen, plan = load_site("huatacondo"), [], Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda self, request: seen.append(request) or plan(self, request))
    log = synthetic_conditions(site, MIDNIGHT_S - history_days * DAY_S, history_days + 1)
    trace = replay(site, log, ["dp"], start_s=MIDNIGHT_S).runs["dp"].trace
    truth = np.interp(
        [r.start_s + r.elapsed_s for r in seen], trace.time_s, trace.previous(("battery", "soc"))
    )
    errors = np.abs([request.state.stores["battery"].soc for request in seen] - truth)
    assert 1e-5 < errors[[r.start_s >= MIDNIGHT_S + 12 * 3600 for r in seen]].max() < 0.03


@pytest.mark.parametrize(("every_days", "comes"), [(1.5, True), (14, False)])
def test_a_full_charge_comes_round_in_closed_loop(every_days, comes):
    site = load_site("huatacondo")
    site = site.replace(batteries=[site.batteries[0].replace(full_charge={"every_days": every_days})])
    # The sun would fill it anyway.
    site = site.replace(pv_arrays=[site.pv_arrays[0].replace(rated_kw=5)])
    log = synthetic_conditions(site, MIDNIGHT_S, 2.6)
    trace = replay(site, log, ["mpc"], start_s=MIDNIGHT_S + DAY_S).runs["mpc"].trace
    assert (trace.hours[trace["battery", "soc"] > 0.93].sum() >= 2) == comes


def test_a_replay_is_repeatable():
    site = load_site("huatacondo")
    log = synthetic_conditions(site, MIDNIGHT_S, 1)
    one, two = (replay(site, log, ["mpc"], soc=0.35).runs["mpc"].trace for _ in range(2))
    assert one["genset", "power_kw"].tolist() == two["genset", "power_kw"].tolist()


def test_names_stay_text_in_the_report_and_the_csv(tmp_path):
    nasty = "=</script><b>x"
    site = paper_site(name=nasty, currency=nasty, genset=[genset(name=nasty)], battery=[battery()])
    result = replay(site, log_of(site, [5, 5]), ["load-following"])
    assert "</script><b>" not in render(report.report(result))
    report.replay_result(result).write(tmp_path)
    assert f"'{nasty}.running" in next(csv.reader((tmp_path / "load-following.csv").read_text().splitlines()))


def test_the_demo_prints_its_costs_and_writes_its_files():
    outcome = run_ems("demo", "--days", "1")
    summary = json.loads(Path("ems-out/demo/summary.json").read_text())
    assert outcome.code == 0 and "Battery wear" in outcome.out and "mpc: 100%" in outcome.err
    for name, figures in summary["controllers"].items():
        rows = list(csv.DictReader(Path(f"ems-out/demo/{name}.csv").read_text().splitlines()))
        assert len(rows) == 288 and figures["unserved_kwh"] == 0
        assert sum(float(row["genset_kw"]) for row in rows) / 12 == approx(figures["genset_kwh"], abs=1e-4)
        assert sum(figures["costs"].values()) == approx(figures["cost"])


def test_the_demo_runs_the_site_that_has_everything():
    summary = run_ems("demo", "valley", "--days", "1", "--controller", "load-following", "--json").json()
    figures = summary["controllers"]["load-following"]
    assert (figures["unserved_kwh"], figures["blackouts"]) == (0, 0)
    assert figures["flexible"]["mill"]["energy_kwh"] == approx(3 * 7.5, abs=0.1)
    assert figures["starts"] <= 6 and figures["export_income"] > 0
    page = Path("ems-out/demo/report.html").read_text()
    for title in ("Load on main", "Temperature: cold room", "The feeder under load following"):
        assert f"<h2>{title}</h2>" in page


def test_hindsight_stores_the_last_days_sun_where_what_is_left_counts():
    worn = {"model": "throughput", "throughput": {"lifetime_kwh": 1e5}}
    stores = [battery(initial_soc=0.3, replacement_cost=3000, ageing=worn)]
    pv = [{"rated_kw": 30, "takes_limit": True}]
    site = paper_site(genset=[genset()], battery=stores, pv=pv, simulation={"ideal": False})
    log = log_of(site, [2] * 6, MIDNIGHT_S + 11 * 3600, pv=[25] * 4 + [0] * 2)
    scores = replay(site, log, ["hindsight", "load-following"]).summary["controllers"]
    assert scores["hindsight"]["fair_cost"] == approx(scores["load-following"]["fair_cost"], abs=0.5)
