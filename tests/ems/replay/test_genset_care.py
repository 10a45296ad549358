"""Genset care in plans and replays that can be worked out on paper."""

from dataclasses import replace

import pytest
from pytest import approx

from ems.replay.comparison import replay
from ems.replay.report import report
from models.state import EngineState, initial_state
from tests.sites import MIDNIGHT_S, battery, genset, log_of, paper_site, solved

NOON_S = MIDNIGHT_S + 12 * 3600
NIGHT = [{"from": "22:00", "to": "06:00"}]
EACH_PLANNER = pytest.mark.parametrize(
    "options", [{}, {"prove_gap": None}, {"method": "dp", "prove_gap": None}], ids=["proven", "mpc", "dp"]
)


def running(plan, name="genset"):
    return plan.trace[name, "running"].tolist()


@pytest.mark.parametrize("controller", ["mpc", "dp", "load-following", "cycle-charging"])
def test_every_controller_charges_for_the_night_and_keeps_it_quiet(controller):
    site = paper_site(genset=[genset(quiet=NIGHT)], battery=[battery(capacity_kwh=40, initial_soc=0.4)])
    figures = replay(site, log_of(site, [3] * 46, NOON_S), [controller]).summary["controllers"][controller]
    assert (figures["gensets"]["genset"]["quiet_h"], figures["unserved_kwh"]) == (0, 0)


def test_a_rule_charges_for_the_night_with_the_engine_that_has_power_to_spare():
    sets = [genset(name="small", fuel_curve=[[1, 2], [4, 5]], quiet=NIGHT), genset(quiet=NIGHT)]
    site = paper_site(genset=sets, battery=[battery(capacity_kwh=50)])
    figures = replay(site, log_of(site, [5] * 18, NOON_S), ["load-following"]).summary["controllers"]
    assert [use["quiet_h"] for use in figures["load-following"]["gensets"].values()] == [0, 0]


@EACH_PLANNER
def test_a_night_too_long_for_the_battery_has_one_hour_of_noise_and_the_plan_says_so(options):
    site = paper_site(genset=[genset(quiet=NIGHT)], battery=[battery(capacity_kwh=20)])
    plan = solved(site, log_of(site, [4] * 11, NOON_S + 7 * 3600), **options)
    assert sum(running(plan)[3:]) == 1 and plan.reason.code == "runs-for-load"
    assert [(miss.limit, miss.amount) for miss in plan.shortfalls] == [("quiet hours", 1)]


def test_a_run_before_the_night_is_explained_by_it():
    site = paper_site(genset=[genset(quiet=NIGHT)], battery=[battery(initial_soc=0.1)])
    assert solved(site, log_of(site, [3] * 9, NOON_S + 9 * 3600)).reason.code == "runs-before-quiet"


@pytest.mark.parametrize("controller", ["mpc", "load-following"])
def test_a_standby_engine_gets_its_exercise_and_no_more(controller):
    standby = genset(lever="start-stop", exercise={"every_days": 0.5, "run_min": 20})
    site = paper_site(genset=[standby], grid={"max_import_kw": 20, "import_per_kwh": 0.1})
    figures = replay(site, log_of(site, [4] * 30), [controller]).summary["controllers"][controller]
    assert (figures["starts"], figures["running_h"]) == (2, approx(40 / 60))


@EACH_PLANNER
@pytest.mark.parametrize(("cost_per_h", "power_kw", "cost"), [(0, 3, 5), (1.2, 3, 5.6), (12, 6, 8)])
def test_a_price_on_light_load_is_paid_or_avoided_whichever_is_cheaper(options, cost_per_h, power_kw, cost):
    site = paper_site(genset=[genset(light_load={"cost_per_h": cost_per_h})], battery=[battery()])
    plan = solved(site, log_of(site, [3]), **options)
    assert (plan.trace["genset", "power_kw"][0], plan.cost) == (approx(power_kw), approx(cost))


@EACH_PLANNER
def test_a_second_set_joins_at_the_ceiling_of_the_first(options):
    site = paper_site(genset=[genset(max_load_share=0.8), genset(name="other", maintenance_per_h=1)])
    plan = solved(site, log_of(site, [16, 22]), **options)
    assert running(plan, "other") == [0, 1] and max(plan.trace["genset", "power_kw"]) == approx(16)


@EACH_PLANNER
def test_rivals_are_never_planned_together(options):
    site = paper_site(genset=[genset(), genset(name="other", never_with=["genset"])])
    plan = solved(site, log_of(site, [30]), **options)
    assert plan.trace["bus", "unserved_kw"][0] == approx(10)


@EACH_PLANNER
def test_a_cheaper_backup_runs_only_when_it_is_needed_or_stands_in(options):
    regular = genset(maintenance_per_h=5, unavailable_hours=[{"from": "02:00", "to": "03:00"}])
    site = paper_site(genset=[regular, genset(name="spare", backup=True)])
    assert running(solved(site, log_of(site, [10, 30, 10, 10]), **options), "spare") == [0, 1, 1, 0]


@EACH_PLANNER
@pytest.mark.parametrize(("ahead", "behind"), ["ab", "ba"])
def test_the_set_that_is_ahead_rests(options, ahead, behind):
    site = paper_site(genset=[genset(name=name, balance_within_h=50) for name in "ab"])
    state = replace(initial_state(site), engines={ahead: EngineState(is_ahead=True), behind: EngineState()})
    plan = solved(site, log_of(site, [10, 10]), state, **options)
    assert running(plan, behind) == [1, 1] and plan.cost == approx(24)


def test_the_report_gives_each_engines_hours_starts_and_load():
    site = paper_site(genset=[genset(), genset(name="other", maintenance_per_h=1)])
    result = replay(site, log_of(site, [5, 5, 40, 11, 40]), ["load-following"])
    first, other = result.summary["controllers"]["load-following"]["gensets"].values()
    assert first["hours_by_tenth_of_rating"] == [0, 0, 2, 0, 0, 1, 0, 0, 0, 2]
    assert (other["running_h"], other["starts"], other["fuel_l"]) == (2, 2, approx(44))
    titles = [getattr(block, "title", "") for block in report(result).blocks]
    assert {"Gensets", "Load on genset", "Load on other"} <= set(titles)


@EACH_PLANNER
def test_quiet_time_is_broken_briefly_by_a_large_set_and_not_at_length_by_a_small_one(options):
    sets = [genset(name="small", fuel_curve=[[1, 2], [5, 6]], quiet=NIGHT), genset(quiet=NIGHT)]
    site = paper_site(genset=sets, battery=[battery(capacity_kwh=20, initial_soc=0.9)])
    plan = solved(site, log_of(site, [4] * 8, NOON_S + 10 * 3600), **options)
    assert (sum(running(plan, "small")), sum(running(plan))) == (0, 1)


def test_a_run_in_quiet_time_is_not_split_to_save_minutes():
    engine = genset(fuel_curve=[[2, 4], [10, 12]], quiet=NIGHT)
    stores = [battery(capacity_kwh=40, initial_soc=0.7)]
    site = paper_site(genset=[engine], battery=stores, simulation={"ideal": False, "mismatch": 0})
    log = log_of(site, [5] * 96, NOON_S + 10 * 3600, step_s=300)
    figures = replay(site, log, ["mpc"], forecast="perfect").summary["controllers"]["mpc"]
    assert (figures["starts"], figures["unserved_kwh"]) == (1, 0)
