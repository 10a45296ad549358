from math import inf

import pytest
from pytest import approx

from tests.control_rig import GRID, Rig, battery, genset, load, pv

RUN = {"genset": 0.0}
STEERED = battery(lever="setpoint")


@pytest.mark.parametrize(
    ("lever", "battery_kw", "order", "genset_kw"),
    [
        ("setpoint", -12, ("genset", "setpoint_kw", 22), 22),
        ("setpoint", 9, ("genset", "setpoint_kw", 8), 8),
        ("setpoint", -inf, ("genset", "setpoint_kw", 30), 30),
        ("charge-limit", -12, ("battery", "charge_limit_kw", 12), 22),
        ("charge-limit", 9, ("battery", "charge_limit_kw", 0), 10),
        ("start-stop", -12, ("genset", "setpoint_kw", None), 30),
    ],
)
def test_each_lever_gives_the_battery_what_it_can_of_the_wish(lever, battery_kw, order, genset_kw):
    rig = Rig(genset(lever=lever), gensets_kw=RUN, batteries_kw={"battery": battery_kw})
    rig.run(2)
    assert (rig.order(*order[:2]), rig.truth("genset")) == (order[2], approx(genset_kw))


@pytest.mark.parametrize(("load_kw", "wished_kw", "limit_kw"), [(3, 0, 5), (35, -20, 5)])
def test_the_charge_limit_keeps_the_genset_between_its_minimum_and_its_rating(load_kw, wished_kw, limit_kw):
    tables = genset(lever="charge-limit"), load(typical_kw=load_kw)
    rig = Rig(*tables, gensets_kw=RUN, batteries_kw={"battery": wished_kw})
    rig.run(2)
    assert rig.order("battery", "charge_limit_kw") == approx(limit_kw)


def test_gensets_share_a_surprise_by_their_room():
    tables = genset(lever="setpoint"), genset("spare", 30, lever="setpoint"), load(typical_kw=45)
    rig = Rig(*tables, gensets_kw={"genset": 20, "spare": 10}, batteries_kw={"battery": 0})
    rig.run(2)
    assert (rig.truth("genset"), rig.truth("spare")) == approx((27.5, 17.5))


def test_a_sound_genset_does_not_count_on_a_silent_one():
    tables = genset(lever="setpoint"), genset("spare", 60, lever="setpoint"), load(typical_kw=20)
    rig = Rig(*tables, gensets_kw={"genset": 0, "spare": 0}, batteries_kw={"battery": 0})
    rig.blind("spare", "running", "power_kw")
    rig.faults.dead_gensets.add("spare")
    rig.run(3)
    assert rig.truth("genset") == approx(20)


def test_pv_is_not_held_back_for_a_genset_that_gives_nothing():
    rig = Rig(genset(), pv(takes_limit=True), gensets_kw=RUN)
    rig.faults.battery_limit_kw["battery"], rig.faults.extra_available_kw["pv"] = 0, 30
    rig.faults.open_breakers.add("genset")
    rig.run(4)
    assert rig.truth("pv") == approx(10)


def test_an_engine_run_by_hand_gets_no_setpoint():
    rig = Rig(genset(lever="setpoint"))
    rig.faults.started_locally.add("genset")
    rig.run(3)
    assert (rig.truth("genset", "running"), rig.plant.commands.orders) == (1, {})


@pytest.mark.parametrize("limit_kw", [10, 0])
@pytest.mark.parametrize("lever", ["setpoint", "charge-limit"])
def test_row_7_a_genset_charges_within_the_live_limit(lever, limit_kw):
    rig = Rig(genset(lever=lever), gensets_kw=RUN, batteries_kw={"battery": -20})
    rig.faults.battery_limit_kw["battery"] = limit_kw
    rig.run(2)
    asked_kw = rig.order("genset", "setpoint_kw") or 10 + rig.order("battery", "charge_limit_kw")
    assert asked_kw == approx(10 + limit_kw)


@pytest.mark.parametrize("limit_kw", [10, 0])
@pytest.mark.parametrize("wished_kw", [-50, 50])
def test_row_7_setpoints_keep_to_the_live_limit_even_when_it_falls_silent(wished_kw, limit_kw):
    wished = {"battery": wished_kw, "second": wished_kw}
    rig = Rig(
        STEERED, battery(name="second", lever="setpoint"), load(typical_kw=10), GRID, batteries_kw=wished
    )
    rig.faults.battery_limit_kw |= dict.fromkeys(wished, limit_kw)
    cycles = rig.run(1)
    for name in wished:
        rig.blind(name, "charge_limit_kw", "discharge_limit_kw")
    rig.restart()
    cycles += rig.run(5)
    assert max(abs(c.commands.value(name, "setpoint_kw")) for c in cycles for name in wished) == limit_kw


def test_row_7_derating_starts_a_genset_and_a_new_plan():
    rig = Rig(genset(), soc=0.9)
    rig.run(1)
    rig.faults.battery_limit_kw["battery"] = 5
    rig.run(0.25)
    assert (rig.reasons, rig.requests[-1].state.batteries[0].discharge_limit_kw) == (["guard-starts"], 5)


@pytest.mark.parametrize("lever", ["setpoint", "charge-limit", "start-stop"])
def test_row_1_a_battery_under_its_window_is_brought_back(lever):
    rig = Rig(genset(lever=lever), soc=0.17, batteries_kw={"battery": 10})
    rig.run(2)
    assert rig.requests[0].state.batteries[0].soc == 0.17
    assert all(cycle.situation.snapshot.value("battery", "power_kw") <= 0 for cycle in rig.run(5))
    rig.run(45)
    assert rig.truth("battery", "soc") > 0.198


@pytest.mark.parametrize(("soc", "wished_kw"), [(0.17, 10), (0.96, -10)])
def test_row_1_no_setpoint_worsens_a_breach(soc, wished_kw):
    rig = Rig(battery(lever="setpoint", max_soc=0.9), GRID, soc=soc, batteries_kw={"battery": wished_kw})
    rig.run(1)
    assert rig.order("battery", "setpoint_kw") == 0


@pytest.mark.parametrize(
    ("wish", "battery_kw", "grid_kw"),
    [
        ({"batteries_kw": {"battery": -5}}, -5, 15),
        ({"batteries_kw": {"battery": -5}, "grid_kw": 4}, 6, 4),
        ({"batteries_kw": {"battery": -15}, "import_cap_kw": 12}, -2, 12),
        ({"batteries_kw": {"battery": 25}}, 12, -2),
        ({"batteries_kw": {"battery": 0}, "grid_kw": 99, "curtail": True}, 0, 30),
    ],
)
def test_on_a_grid_setpoints_keep_to_the_import_and_export_limits(wish, battery_kw, grid_kw):
    rig = Rig(STEERED, GRID, **wish)
    rig.run(0.25)
    assert (rig.order("battery", "setpoint_kw"), rig.order("grid", "setpoint_kw")) == (battery_kw, grid_kw)


def test_an_islanded_battery_gets_no_setpoint():
    rig = Rig(STEERED, GRID, batteries_kw={"battery": -5})
    rig.faults.grid_down = True
    rig.run(0.25)
    assert rig.plant.commands.orders == {}


def test_a_second_store_takes_what_the_first_cannot():
    rig = Rig(battery(), battery(name="second", lever="setpoint"), load(typical_kw=32))
    rig.run(0.25)
    assert (rig.order("second", "setpoint_kw"), rig.lost_kwh) == (7, 0)


def test_a_wish_to_spill_limits_pv():
    rig = Rig(pv(takes_limit=True), batteries_kw={"battery": -5}, curtail=True)
    rig.faults.extra_available_kw["pv"] = 40
    rig.run(1)
    assert (rig.truth("pv"), rig.truth("battery")) == approx((15, -5))


@pytest.mark.parametrize(("lever", "least_kw"), [("setpoint", 8), ("charge-limit", 2), ("start-stop", 2)])
def test_pv_can_rise_again_while_a_genset_runs(lever, least_kw):
    rig = Rig(genset(lever=lever), pv(takes_limit=True), gensets_kw=RUN, batteries_kw={"battery": -inf})
    rig.run(3)
    rig.faults.extra_available_kw["pv"] = 50
    rig.run(1)
    assert (rig.truth("genset"), rig.truth("pv")) == approx((least_kw, 30 - least_kw))
