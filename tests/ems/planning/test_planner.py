from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from drivers.tomlfile import load_site
from ems.forecast.futures import SiteForecaster
from ems.planning.check import violations
from ems.planning.planner import Planner
from ems.planning.request import PlanOptions
from ems.planning.scenarios import outlook_for
from ems.planning.timeline import timeline_for
from ems.replay.single_plan import plan_once, request_at
from models.settings import Planning
from models.state import initial_state
from models.trace import Trace
from sim.synthetic import synthetic_conditions
from tests.sites import MIDNIGHT_S, as_a_hybrid, battery, genset, log_of, paper_site, random_site, solved
from tests.support import real_data, run_ems

DAY_S = 86400


@pytest.mark.parametrize(
    ("ageing", "optimum"),
    [("none", 37965.3), ("drouilhet", 45836.9), ("zhao", 44704.7), ("copetti", 45542.2)],
)
def test_the_proven_optima_of_the_check_day(ageing, optimum):
    flags = f"--forecast perfect --soc 0.6 --final-soc 0.6 --gap 1e-5 --ageing {ageing} --json".split()
    plan = run_ems("plan", "village", real_data("check-day.csv"), *flags).json()
    assert plan["cost"] == approx(optimum, rel=1e-5)
    assert plan["gap"] <= 1e-5
    assert len(plan["steps"]) == 24
    assert plan["steps"][-1]["soc"] >= 0.6 - 1e-6
    assert {"time", "genset_kw", "battery_kw", "soc", "unserved_kw", "spill_kw"} <= plan["steps"][0].keys()


@pytest.mark.parametrize("seed", range(32))
def test_the_dynamic_programme_is_close_to_the_proven_optimum_and_never_under_it(seed):
    site = random_site(seed, simple=True)
    site = as_a_hybrid(site, seed) if seed >= 24 else site
    fine = synthetic_conditions(site, MIDNIGHT_S + 3600 * (10 + seed % 12), 10 / 24)
    log = replace(
        fine, step_s=3600, series={p: v.reshape(-1, 12).mean(axis=1) for p, v in fine.series.items()}
    )
    low = initial_state(site, site.batteries[0].min_soc + 0.15)
    best, quick = solved(site, log, low, prove_gap=1e-6), solved(site, log, low, method="dp", prove_gap=None)
    assert (best.source, quick.source) == ("milp", "dp")
    assert [s.limit for s in quick.shortfalls] == [s.limit for s in best.shortfalls]
    # Interpolating between levels keeps it a few levels clear of a hard limit.
    assert best.cost - 1e-4 <= quick.cost <= best.cost + 0.02 * abs(best.cost) + 1e-4


def test_steps_grow_along_the_horizon_and_cover_it_exactly():
    timeline = timeline_for(Planning(step_min=5), 24, look_beyond=True)
    hours = timeline.hours[: timeline.planned]
    assert hours.sum() == approx(24)
    assert hours[:24] == approx([1 / 12] * 24)
    assert (hours[-1], len(hours)) == (1, 50)
    assert timeline.hours.sum() == approx(48)


@pytest.mark.parametrize("step_min", [5, 10, 20, 60])
def test_the_whole_plant_is_planned_at_any_step(step_min):
    site = load_site("huatacondo")
    site = site.replace(planning=site.planning.replace(step_min=step_min))
    plan = plan_once(site, synthetic_conditions(site, MIDNIGHT_S, 4), MIDNIGHT_S + 3 * DAY_S, soc=0.35)
    assert (plan.source, plan.shortfalls, plan.notes) == ("milp", (), ())
    assert plan.trace.hours[0] == approx(step_min / 60)
    assert plan.trace["genset", "running"].any()


def test_a_plan_says_why_and_what_a_stored_kwh_is_worth():
    site = paper_site(
        genset=[genset()], battery=[battery(initial_soc=0.1, max_charge_kw=0.01)], currency="EUR"
    )
    log = log_of(site, [10] * 72)
    now = plan_once(site, log, soc=0.0, options=PlanOptions(forecast="perfect"))
    assert "the other sources could not carry the load" in now.sentence("EUR")
    assert now.stored_value_per_kwh == approx(1)
    sunny = paper_site(genset=[genset()], battery=[battery(initial_soc=0.9)], pv=[{"rated_kw": 50}])
    later = plan_once(sunny, log_of(sunny, [1] * 72, pv=[9] * 72), options=PlanOptions(forecast="perfect"))
    assert later.sentence("EUR") == "No genset is needed in the next 24 hours. A stored kWh is worth 0 EUR."


def test_a_faded_battery_is_planned_at_its_estimated_capacity():
    site = paper_site(battery=[battery(initial_soc=1)])
    state = initial_state(site)
    faded = replace(state, stores={"battery": replace(state.stores["battery"], capacity_kwh=80)})
    assert solved(site, log_of(site, [20]), faded).trace["battery", "soc"] == approx([0.75])


def test_the_reserve_grows_with_doubt_about_the_soc_and_the_forecast():
    site = paper_site(
        genset=[genset()], battery=[battery(initial_soc=0.5)], reserve={"power_kw": 1, "energy_kwh": 2}
    )
    timeline = timeline_for(site.planning, 24, look_beyond=False)

    def outlook(noise_kw, sigma):
        log = log_of(site, 10 + np.random.default_rng(0).normal(0, noise_kw, 24 * 30))
        state = initial_state(site)
        state = replace(state, stores={"battery": replace(state.stores["battery"], sigma=sigma)})
        request = request_at(site, log, log.end_s - 3600, state)
        return outlook_for(site, site.assets, request, SiteForecaster(site, "quantile"), timeline, None)

    sure, unsure = outlook(0.01, 0.0), outlook(2, 0.05)
    assert (sure.reserves.power_kw[5:].mean(), unsure.reserves.power_kw[5:].mean()) == approx(
        (1.1, 3), abs=0.2
    )
    assert (sure.reserves.kept_kwh[0], unsure.reserves.kept_kwh[0]) == approx((2, 7))


@pytest.mark.parametrize(("method", "source"), [("dp", "dp"), ("mpc", "milp")])
def test_the_last_fuel_is_burnt_in_one_run(method, source):
    site = paper_site(genset=[genset()], battery=[battery()], fuel_tank={"capacity_l": 12})
    plan = solved(site, log_of(site, [5] * 4), method=method, prove_gap=None)
    assert (plan.source, plan.shortfalls[0].amount) == (source, approx(10))


def test_one_planner_serves_one_request_after_another():
    site = load_site("village")
    log = synthetic_conditions(site, MIDNIGHT_S, 5)
    requests = [request_at(site, log, MIDNIGHT_S + h * 3600, initial_state(site, 0.3)) for h in (72, 90)]
    used = Planner(site)
    used.plan(requests[0])
    assert used.plan(requests[1]).cost == approx(Planner(site).plan(requests[1]).cost)


@pytest.mark.parametrize(
    ("point", "values", "complaint"),
    [
        (("genset", "power_kw"), [14, 0, 0], "power does not balance in step 1"),
        (("genset", "running"), [0, 0, 0], "genset is out of its range in step 1"),
        (("genset", "running"), [1, 0.5, 0], "genset is neither on nor off in step 2"),
        (("battery", "soc"), [0.1, 0.06, 0], "the energy of battery does not balance in step 2"),
        (("battery", "soc"), [0.1, 0.05, -0.1], "battery leaves its SoC window in step 3"),
        (("battery", "power_kw"), [-60, 5, 5], "battery charges too fast in step 1"),
        (("bus", "unserved_kw"), [0, 1, 0], "load is unserved while power is to spare in step 2"),
        (("battery", "power_kw"), [-10, np.nan, 5], "power does not balance in step 2"),
    ],
)
def test_the_check_catches_a_broken_plan(point, values, complaint):
    site = paper_site(genset=[genset()], battery=[battery()])
    log = log_of(site, [5, 5, 5])
    request, timeline = (
        request_at(site, log, MIDNIGHT_S, initial_state(site)),
        timeline_for(site.planning, 3, False),
    )
    outlook = outlook_for(
        site, site.assets, request, SiteForecaster(site, "perfect", log), timeline, is_open_ended=False
    )
    good = solved(site, log).trace
    assert violations(good, outlook) == []
    broken = Trace(
        good.time_s, good.hours, {**good.series, point: np.array(values, dtype=float)}, good.before
    )
    assert complaint in violations(broken, outlook)


def test_a_side_store_does_not_sell_cheaply_what_the_site_will_have_to_buy():
    lossy = battery(name="lossy", initial_soc=0.3, charge_efficiency=0.6, lever="setpoint")
    grid = {"max_import_kw": 50, "max_export_kw": 20, "import_per_kwh": 0.2, "export_per_kwh": 0.03}
    site = paper_site(battery=[battery(lever="setpoint"), lossy], grid=grid)
    plan = solved(site, log_of(site, [5] * 8), method="dp", prove_gap=None)
    assert site.assets.side_stores and plan.cost == approx(10 * 0.2)


@pytest.mark.parametrize("method", ["mpc", "dp"])
def test_a_lossy_battery_is_charged_now_if_that_is_even_a_little_cheaper(method):
    prices = [{"from": "01:00", "to": "02:00", "import_per_kwh": 1.005}]
    prices += [{"from": "02:00", "to": "03:00", "import_per_kwh": 5}]
    grid = {"max_import_kw": 50, "import_per_kwh": 1, "tariff": prices}
    site = paper_site(battery=[battery(charge_efficiency=0.8, lever="setpoint")], grid=grid)
    plan = solved(site, log_of(site, [0, 0, 10]), method=method, prove_gap=None)
    assert plan.trace["grid", "power_kw"] == approx([12.5, 0, 0], abs=0.05)
