"""A second battery beside one whose inverter has limits of its own."""

import pytest
from pytest import approx

from ems.replay.comparison import replay
from models.state import initial_state
from sim.synthetic import synthetic_conditions
from tests.sites import MIDNIGHT_S, as_a_hybrid, battery, genset, log_of, paper_site, random_site, solved

NOON_S = MIDNIGHT_S + 12 * 3600
REAL = {"ideal": False, "mismatch": 0}
EVERY_WAY = pytest.mark.parametrize("controller", ["mpc", "dp", "load-following"])


def pair(main_soc, second_soc, max_kw=10, **main):
    return [
        battery(initial_soc=main_soc, inverter={"max_kw": max_kw}, **main),
        battery(name="second", capacity_kwh=50, initial_soc=second_soc, lever="setpoint"),
    ]


def ran(site, log, controller):
    return replay(site, log, [controller], forecast="perfect").runs[controller].trace


@EVERY_WAY
def test_it_is_kept_for_the_hours_that_the_inverter_cannot_carry(controller):
    site = paper_site(genset=[genset()], battery=pair(0.9, 0.9))
    trace = ran(site, log_of(site, [8] * 6 + [12] * 6), controller)
    assert (trace["genset", "running"].max(), trace["bus", "unserved_kw"].max()) == (0, 0)


@EVERY_WAY
def test_it_gets_the_sun_that_the_charger_is_too_small_for(controller):
    site = paper_site(battery=pair(0.2, 0.2, max_kw=5), pv=[{"rated_kw": 40}], simulation=REAL)
    trace = ran(site, log_of(site, [2] * 2, NOON_S, pv=[8, 25]), controller)
    assert trace.energy_kwh(trace["bus", "spill_kw"]) < 3


@EVERY_WAY
def test_it_is_not_charged_from_the_grid_for_sun_behind_a_full_inverter(controller):
    grid = {"max_import_kw": 60, "import_per_kwh": 0.25}
    pv = [{"rated_kw": 100, "ac_coupled": False}]
    site = paper_site(battery=pair(1, 0.2, lever="setpoint"), pv=pv, grid=grid, simulation=REAL)
    trace = ran(site, log_of(site, [4] * 3, NOON_S, pv=[70] * 3), controller)
    assert trace.energy_kwh(trace["grid", "power_kw"]) < 0.5
    assert trace["second", "soc"][-1] == approx(0.2 + 3 * 6 / 50, abs=0.04)


@EVERY_WAY
@pytest.mark.parametrize("reserve", [None, {"power_kw": 3}])
def test_no_engine_starts_so_that_it_can_take_more_than_the_inverter_passes(controller, reserve):
    stores, pv = pair(1, 0.1, capacity_kwh=50), [{"rated_kw": 100, "ac_coupled": False}]
    site = paper_site(genset=[genset(min_run_min=120)], battery=stores, pv=pv, reserve=reserve)
    trace = ran(site, log_of(site, [4] * 8 + [8] * 10, NOON_S - 7200, pv=[60] * 8 + [0] * 10), controller)
    assert site.assets.side_stores and not trace["genset", "running"].any()


@pytest.mark.parametrize("controller", ["mpc", "dp"])
def test_it_is_not_emptied_into_a_charger_that_takes_all_it_can(controller):
    lossy = {"initial_soc": 0.1, "charge_efficiency": 0.95}
    stores = [battery(**lossy), battery(name="second", lever="setpoint", **lossy)]
    engine = genset(lever="start-stop", unavailable_hours=[{"from": "02:00", "to": "12:00"}])
    site = paper_site(genset=[engine], battery=stores)
    trace = ran(site, log_of(site, [5] * 11), controller)
    assert trace["genset", "running"][:2].all() and trace["second", "power_kw"][:2].max() <= 1e-6


def test_members_with_unequal_losses_can_be_filled_to_the_top():
    stores = [
        battery(initial_soc=0.5, charge_efficiency=0.9),
        battery(name="second", initial_soc=0.5, lever="setpoint"),
    ]
    site = paper_site(genset=[genset()], battery=stores, pv=[{"rated_kw": 40}])
    log = log_of(site, [5] * 12, pv=[0] * 2 + [40] * 6 + [0] * 4)
    plan = solved(site, log, method="dp", prove_gap=None)
    assert len(site.assets.bank) == 2 and (plan.source, plan.cost) == ("dp", approx(0))


@pytest.mark.parametrize("seed", range(12))
def test_the_programme_holds_both_and_is_near_the_proven_optimum(seed):
    site = as_a_hybrid(random_site(seed, simple=True), seed)
    # Wear that goes by the hour would make it cheaper to work one at a time, which a bank does not do.
    ageing = site.batteries[0].ageing.replace(model="throughput")
    main = site.batteries[0].replace(lever="setpoint" if site.grid else "none", ageing=ageing)
    twin = main.replace(name="second", inverter=None, lever="setpoint")
    small = site.pv_arrays[0].replace(rated_kw=1.5 * (main.inverter.max_kw if main.inverter else 10))
    site = site.replace(batteries=[main, twin], pv_arrays=[small])
    log, low = (
        synthetic_conditions(site, NOON_S + 3600 * seed, 6 / 24),
        initial_state(site, main.min_soc + 0.1),
    )
    plan = solved(site, log, low, method="dp", prove_gap=None)
    assert (len(site.assets.bank), plan.source) == (2, "dp")
    # Beside an engine with no setpoint, the programme charges the whole bank where only the first must be.
    site = site.replace(gensets=[site.gensets[0].replace(lever="setpoint")])
    best, plan = solved(site, log, low, prove_gap=1e-6), solved(site, log, low, method="dp", prove_gap=None)
    assert best.cost - 1e-4 <= plan.cost <= best.cost + 0.02 * abs(best.cost) + 1e-4


@pytest.mark.parametrize("controller", ["mpc", "dp"])
@pytest.mark.parametrize("hours", ["quiet", "unavailable_hours"])
@pytest.mark.parametrize("efficiency", [1, 0.5], ids=["bank", "side"])
def test_under_its_window_it_waits_for_an_engine_that_is_free_to_run(controller, hours, efficiency):
    main, second = pair(0.35, 0.1)
    second |= {"min_soc": 0.3, "charge_efficiency": efficiency}
    site = paper_site(genset=[genset(**{hours: [{"from": "22:00", "to": "06:00"}]})], battery=[main, second])
    trace = ran(site, log_of(site, [5] * 10), controller)
    assert (trace["genset", "running"][:6].max(), trace["bus", "unserved_kw"].max()) == (0, 0)
    assert trace["second", "soc"][5] == approx(0.1) and trace["second", "soc"][-1] > 0.2


@EVERY_WAY
def test_the_grid_gives_its_full_charge_beside_a_battery_with_no_setpoint(controller):
    second = battery(name="second", lever="setpoint", full_charge={"every_days": 1, "absorption_h": 1})
    grid = {"max_import_kw": 30, "import_per_kwh": 0.2}
    site = paper_site(grid=grid, genset=[genset()], battery=[battery(), second])
    trace = ran(site, log_of(site, [5] * 26), controller)
    assert trace["second", "soc"][:24].max() >= 0.95 - 1e-6 and not trace["genset", "running"].any()


@pytest.mark.parametrize("load_kw", [2, 9])
def test_the_programme_drops_no_load_to_bring_a_side_store_back(load_kw):
    main, second = pair(0.5, 0.1, max_kw=10)
    site = paper_site(genset=[genset()], battery=[main, second | {"min_soc": 0.4, "charge_efficiency": 0.5}])
    plan = solved(site, log_of(site, [load_kw] * 6), method="dp", prove_gap=None)
    assert (plan.source, plan.trace["bus", "unserved_kw"].max()) == ("dp", 0)
    assert plan.trace["second", "soc"][-1] >= 0.4 - 1e-6


@pytest.mark.parametrize("controller", ["mpc", "dp"])
def test_a_small_one_keeps_what_a_peak_will_need_of_it(controller):
    stores = [
        battery(initial_soc=0.9, capacity_kwh=200, inverter={"max_kw": 10}),
        battery(name="second", initial_soc=0.9, capacity_kwh=30, lever="setpoint"),
    ]
    site = paper_site(battery=stores)
    trace = ran(site, log_of(site, [6] * 18 + [15] * 4 + [3] * 2), controller)
    assert trace["bus", "unserved_kw"].max() == approx(0, abs=1e-6)


@pytest.mark.parametrize("controller", ["mpc", "dp"])
@pytest.mark.parametrize("due", ["battery", "second"])
def test_a_full_charge_of_one_does_not_fill_the_other(controller, due):
    duty = {"full_charge": {"every_days": 0.5, "absorption_h": 1}, "capacity_kwh": 20}
    stores = [battery(name="battery"), battery(name="second", lever="setpoint")]
    stores = [store | duty if store["name"] == due else store for store in stores]
    site = paper_site(genset=[genset(fuel_curve=[[2, 2], [40, 40]])], battery=stores)
    log = log_of(site, [2] * 14)
    trace = ran(site, log, controller)
    (other,) = {"battery", "second"} - {due}
    assert trace[due, "soc"][:12].max() >= 0.95 - 1e-6 and trace[other, "soc"].max() < 0.6


def test_tries_for_sun_that_is_not_there_soon_stop_charging_it_from_the_grid():
    stores = pair(0, 0, lever="setpoint")
    grid = {"max_import_kw": 60, "import_per_kwh": 0.25}
    site = paper_site(battery=stores, pv=[{"rated_kw": 100}], grid=grid, simulation=REAL)
    sun_kw = ([0] * 2 + [5] * 4) * 12
    trace = ran(site, log_of(site, [5] * len(sun_kw), NOON_S - 10800, 300, pv=sun_kw), "mpc")
    assert trace["grid", "power_kw"][trace["pv", "available_kw"] > 0][12:].max() < 1
