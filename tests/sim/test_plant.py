import pytest
from pytest import approx

from drivers.shipped import shipped
from drivers.tomlfile import load_site
from models.snapshot import Commands
from sim.plant import SimulatedPlant
from sim.synthetic import synthetic_conditions
from tests.control_rig import FEEDERS, GRID, NAN, START_S, battery, genset, load, plant_of, pv, site_of, table

RUN, CONNECT, SETPOINT = ("genset", "run"), ("genset", "connect"), ("genset", "setpoint_kw")
ON = {RUN: 1, CONNECT: 1}


def run(plant, seconds, orders=None):
    if orders is not None:
        plant.write(Commands(orders))
    for _ in range(seconds // 5):
        plant.advance(5)
    return plant.latest


@pytest.mark.parametrize(
    ("tables", "sun_kw", "orders", "expected"),
    [
        ((), 4, {}, {"battery": 6, "pv": 4}),
        ((), 45, {}, {"battery": -20, "pv": 30, "spill": 15}),
        ((load(typical_kw=30), "[simulation]\nideal = true\n"), 0, {}, {"battery": 25, "unserved": 5}),
        ((genset(),), 0, ON, {"genset": 30, "battery": -20}),
        ((genset(),), 0, ON | {SETPOINT: 15}, {"genset": 30, "battery": -20}),
        ((genset(lever="setpoint"),), 0, ON | {SETPOINT: 15}, {"genset": 15, "battery": -5}),
        ((genset(lever="setpoint"),), 0, ON | {SETPOINT: 1}, {"genset": 8, "battery": 2}),
        (
            (genset(lever="setpoint"), load(typical_kw=50)),
            0,
            ON | {SETPOINT: 8},
            {"genset": 25, "battery": 25},
        ),
        ((genset(lever="charge-limit"),), 0, ON | {("battery", "charge_limit_kw"): 4}, {"genset": 14}),
        ((genset(),), 36, ON, {"genset": -6, "pv": 36}),
        (
            (genset(), genset("spare", 20)),
            36,
            ON | {("spare", "run"): 1, ("spare", "connect"): 1},
            {"spare": -2},
        ),
        ((battery(lever="setpoint"), GRID), 0, {("battery", "setpoint_kw"): -8}, {"grid": 18}),
        ((GRID,), 45, {}, {"battery": -20, "grid": -2, "spill": 13}),
        (FEEDERS, 0, {("mill", "connect"): 0, ("clinic", "connect"): 0}, {"battery": 14, "unserved": 6}),
    ],
)
def test_power_divides_as_the_levers_say_and_always_balances(tables, sun_kw, orders, expected):
    plant = plant_of(site_of(*tables, pv()))
    plant.faults.add("renewable-step", "pv", sun_kw)
    truth = run(plant, 25, orders)
    seen = {name: truth.get((name, "power_kw"), truth.get(("bus", f"{name}_kw"))) for name in expected}
    assert seen == approx(expected)
    supply_kw = sum(kw for (_, quantity), kw in truth.items() if quantity in ("power_kw", "unserved_kw"))
    assert supply_kw == approx(sum(kw for (_, quantity), kw in truth.items() if quantity == "demand_kw"))


def test_left_to_itself_an_engine_warms_up_and_cools_down():
    plant = plant_of(site_of(genset()))
    steps = [(15, {RUN: 1}), (5, None), (55, None), (5, None), (5, {RUN: 0}), (115, None), (5, None)]
    seen = [(t["genset", "running"], t["genset", "power_kw"] > 0) for t in (run(plant, *s) for s in steps)]
    assert seen == [(0, False), (1, False), (1, False), (1, True), (1, False), (1, False), (0, False)]


def test_reverse_power_trips_an_engine_after_a_minute():
    plant = plant_of(site_of(genset(), pv()))
    plant.faults.add("renewable-step", "pv", 45)
    assert run(plant, 70, ON)["genset", "running"] == 1
    assert run(plant, 10)["genset", "running"] == 0
    assert plant.read().value("genset", "fault") == 1


@pytest.mark.parametrize(
    ("fault", "orders", "running", "automatic", "power_kw"),
    [
        ("genset-dead", ON, 0, 1, 0),
        ("genset-stopped-locally", ON, 0, 0, 0),
        ("genset-started-locally", {RUN: 0, CONNECT: 0}, 1, 0, 30),
        ("genset-breaker-open", ON, 1, 1, 0),
        ("genset-late", ON, 0, 1, 0),
    ],
)
def test_a_genset_fault_shows_in_its_readings(fault, orders, running, automatic, power_kw):
    plant = plant_of(site_of(genset()))
    plant.faults.add(fault, "genset", 200)
    run(plant, 100, orders)
    values = [plant.read().value("genset", name) for name in ("running", "automatic", "power_kw")]
    assert values == [running, automatic, power_kw]


@pytest.mark.parametrize(
    ("soc", "orders", "starts"), [(0.22, {}, 1), (0.22, {RUN: 0}, 0), (0.16, {RUN: 0}, 1)]
)
def test_the_inverter_starts_the_genset_itself_but_leaves_room_for_a_controller(soc, orders, starts):
    plant = plant_of(site_of(genset()), soc)
    plant.faults.auto_start_disarmed = False
    assert run(plant, 30, orders)["genset", "running"] == starts


@pytest.mark.parametrize(
    ("tables", "starts"),
    [
        ((load(typical_kw=29),), 0),
        ((load(typical_kw=31),), 1),
        ((load(typical_kw=29), table("pump", power_kw=2, flow_l_per_h=600, max_l=2000)), 1),
        ((battery(), "[battery.inverter]\nmax_kw = 25\ninput_limit_kw = 9\n"), 1),
    ],
)
def test_only_a_grid_that_can_carry_the_peak_holds_off_the_inverters_own_start(tables, starts):
    plant = plant_of(site_of(genset(), GRID, *tables), soc=0.22)
    plant.faults.auto_start_disarmed = False
    assert run(plant, 30)["genset", "running"] == starts


def test_the_valley_left_to_itself_stays_lit_on_its_weak_grid():
    site = load_site(shipped("sites")["valley"])
    plant = SimulatedPlant(site, synthetic_conditions(site, START_S, 1))
    while not plant.finished:
        plant.advance(60)
    assert not plant.trace()["bus", "dark"].any()


def test_on_a_dead_bus_meters_show_nothing_and_pumps_stand():
    plant = plant_of(site_of(table("pump", power_kw=1, flow_l_per_h=600, max_l=2000)), soc=0)
    truth, shown = run(plant, 60, {("pump", "run"): 1}), plant.read()
    assert (truth["load", "demand_kw"], truth["pump", "level_l"]) == (10, 1000)
    assert (shown.value("load", "power_kw"), shown.value("bus", "frequency_hz")) == (0, 0)


def test_an_engine_stops_when_its_tank_is_dry():
    plant = plant_of(site_of(genset(), "[fuel_tank]\ncapacity_l = 100\ninitial_l = 0.2\n"))
    assert run(plant, 60, ON)["genset", "running"] == 1
    assert (run(plant, 60)["genset", "running"], plant.fuel_l) == (0, 0)


def test_a_sensor_fault_changes_the_reading_and_not_the_truth():
    plant = plant_of(site_of())
    plant.faults.add("sensor", "load.power_kw", 3)
    plant.faults.add("sensor", "battery.soc", NAN)
    assert run(plant, 5)["battery", "power_kw"] == 10
    assert (plant.read().value("load", "power_kw"), plant.read().value("battery", "soc")) == (3, None)


def test_the_trace_merges_ticks_and_keeps_their_energy():
    plant = plant_of(site_of())
    run(plant, 600)
    plant.faults.add("load-step", "load", 6)
    run(plant, 600)
    trace = plant.trace()
    assert (len(trace), trace.energy_kwh(trace["battery", "power_kw"])) == (1, approx(26 / 6))
    assert trace["battery", "soc"][-1] == plant.batteries[0].soc
