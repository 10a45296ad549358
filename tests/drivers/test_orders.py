"""Flash wear, verification, command lifetimes and shadow mode."""

import json
import math
import threading
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.field_plant import FieldPlant
from drivers.order_keeper import OrderKeeper
from models.errors import InputError
from models.snapshot import Commands
from models.wiring import wire
from sim.wire.simulator import WireSimulator
from sim.wire.stand_in import LinkFault
from tests.device_rig import (
    BATTERY,
    CHARGE_LIMIT,
    GENSET,
    PV,
    PV_LIMIT,
    RUN,
    RawServer,
    StillPlant,
    device,
    hold,
    in_lockstep,
    polling,
    site_of,
    tick_until,
)
from tests.support import ROOT, free_port, wait_for

BOTH = {"battery": "battery", "genset": "diesel"}
DAY_S = 86400


def inverter_site(profile="victron-gx", **settings):
    return site_of(
        GENSET, BATTERY, device(profile, BOTH, name="inverter", **{"port": free_port()} | settings)
    )


def inverter_writes(simulator, point):
    return simulator.stand_ins["inverter"].writes[point]


def set_on_the_spot(simulator, point, raw):
    stand_in = simulator.stand_ins["inverter"]
    with simulator.lock:
        stand_in.write(next(lever.place for lever in stand_in.wiring.levers if lever.point == point), raw)
    simulator.advance(0)


def test_a_stored_setting_is_written_only_when_it_really_changes():
    with in_lockstep(inverter_site()) as (simulator, plant):
        for limit_kw in (15, 15.4, 14.7, 15):
            hold(plant, {CHARGE_LIMIT: limit_kw}, 1200, step_s=60)
        assert inverter_writes(simulator, CHARGE_LIMIT) == 1
        hold(plant, {CHARGE_LIMIT: 5}, 10)
        hold(plant, {CHARGE_LIMIT: 20}, 280)
        assert simulator.orders == {CHARGE_LIMIT: 5}
        hold(plant, {CHARGE_LIMIT: 20}, 20)
        assert (simulator.orders, plant.alarms()) == ({CHARGE_LIMIT: 20}, {})


def test_a_setting_that_does_not_take_is_tried_three_times_and_raises_an_alarm():
    with in_lockstep(inverter_site()) as (simulator, plant):
        set_on_the_spot(simulator, CHARGE_LIMIT, 50)
        simulator.set_fault("inverter", LinkFault("deaf"))
        hold(plant, {CHARGE_LIMIT: 0.75}, 3600, step_s=30)
        assert inverter_writes(simulator, CHARGE_LIMIT) == 1 + 3
        assert "15 was sent, but 50 is read back" in plant.alarms()["order_not_taken:battery.charge_limit_kw"]
        simulator.set_fault("inverter", None)
        hold(plant, {CHARGE_LIMIT: 10}, 10)
        assert (simulator.orders, plant.alarms()) == ({CHARGE_LIMIT: 10}, {})


def test_a_spent_budget_restores_the_installers_setting_and_survives_a_restart():
    site = inverter_site()
    with in_lockstep(site) as (simulator, plant):
        set_on_the_spot(simulator, CHARGE_LIMIT, 400)
        plant.tick(1)
        for turn in range(100):
            hold(plant, {CHARGE_LIMIT: 5 + 5 * (turn % 2)}, 300, step_s=300)
        assert inverter_writes(simulator, CHARGE_LIMIT) == 1 + 48 + 1
        assert simulator.orders == {CHARGE_LIMIT: 20}
        assert list(plant.alarms()) == ["write_budget:battery.charge_limit_kw"]
        with closing(FieldPlant(site, lockstep=True)) as restarted:
            restarted.restore(json.loads(json.dumps(plant.state(), allow_nan=False)))
            hold(restarted, {CHARGE_LIMIT: 5}, 3600, step_s=600)
            assert simulator.orders == {CHARGE_LIMIT: 20}
            hold(restarted, {CHARGE_LIMIT: 5}, DAY_S, step_s=3600)
            assert (simulator.orders, restarted.alarms()) == ({CHARGE_LIMIT: 5}, {})


def test_a_genset_can_still_start_and_stop_on_a_spent_budget_but_not_for_ever():
    with in_lockstep(inverter_site("sma-sunny-island")) as (simulator, plant):
        for turn in range(60):
            hold(plant, {RUN: 1 - turn % 2}, 60, step_s=60)
            assert (RUN in simulator.orders) == (turn % 2 == 0 and turn < 32)
        assert inverter_writes(simulator, RUN) == 32


@settings(max_examples=50)
@given(st.lists(st.tuples(st.none() | st.floats(-1, 30), st.booleans(), st.booleans()), min_size=30))
def test_no_mix_of_orders_lost_writes_and_restarts_exceeds_twice_the_budget(steps):
    site = inverter_site(port=502)
    lever = next(lever for lever in wire(site.devices[0], site).levers if lever.point == CHARGE_LIMIT)
    lever = replace(lever, spec=lever.spec.replace(writes_per_day=3))
    keeper, held, writes = OrderKeeper(retry_s=5), 400, 0
    for turn, (wanted_kw, takes, restarts) in enumerate(steps[:200]):
        now_s = 400 * turn
        if restarts:
            keeper, state = OrderKeeper(retry_s=5), keeper.state(now_s)
            keeper.restore(state, now_s)
        keeper.observe(lever, held)
        if target := keeper.due(lever, wanted_kw, 50, now_s):
            keeper.sending(lever, target, now_s)
            held, writes = target.raw if takes else held, writes + 1
            assert target.raw == 400 if target.releasing else target.raw >= 0
    assert writes <= 6


def test_a_restart_neither_rewrites_a_stored_setting_nor_forgets_what_to_restore():
    site = inverter_site()
    with in_lockstep(site) as (simulator, plant):
        set_on_the_spot(simulator, CHARGE_LIMIT, 400)
        plant.tick(1)
        hold(plant, {CHARGE_LIMIT: 5, RUN: 1}, 10)
        with closing(FieldPlant(site, lockstep=True)) as restarted:
            restarted.restore(plant.state() | {"battery.setpoint_kw": 7, "gone.run": {}})
            hold(restarted, {CHARGE_LIMIT: 5}, 20)
            assert (simulator.orders, inverter_writes(simulator, CHARGE_LIMIT)) == ({CHARGE_LIMIT: 5}, 2)
            hold(restarted, {}, 10)
            assert simulator.orders == {CHARGE_LIMIT: 20}


def test_what_we_never_took_is_never_released():
    with in_lockstep(inverter_site()) as (simulator, plant):
        set_on_the_spot(simulator, RUN, 1)
        plant.restore({"diesel.run": {"taken": True, "write_ages_s": "damaged"}})
        hold(plant, {CHARGE_LIMIT: math.nan}, 60)
        assert (simulator.orders, plant.health()["inverter"].writes) == ({RUN: 1}, 0)


@pytest.mark.parametrize("ours", [0, 1])
def test_a_start_or_stop_on_the_spot_is_not_fought(ours):
    with in_lockstep(inverter_site()) as (simulator, plant):
        hold(plant, {RUN: ours}, 10)
        set_on_the_spot(simulator, RUN, 1 - ours)
        hold(plant, {RUN: ours}, 60)
        simulator.set_fault("inverter", LinkFault("refusing"))
        hold(plant, {RUN: ours}, 60)
        simulator.set_fault("inverter", None)
        hold(plant, {RUN: ours}, 300)
        assert simulator.orders.get(RUN, 0) == 1 - ours


def test_a_mechanics_stop_is_never_overwritten():
    with in_lockstep(inverter_site("sma-sunny-island")) as (simulator, plant):
        set_on_the_spot(simulator, RUN, 381)
        plant.tick(10)
        hold(plant, {RUN: 1}, 60)
        assert inverter_writes(simulator, RUN) == 1
        assert "set to 381 on the spot" in plant.alarms()["order_not_taken:diesel.run"]
        assert plant.read().value("battery", "auto_start_armed") == 0


@pytest.mark.parametrize("profile", ["victron-gx", "sunspec"])
def test_a_volatile_limit_is_refreshed_while_we_live_and_lapses_when_we_die(profile):
    simulated = StillPlant()
    site = site_of(PV, device(profile, {"pv": "pv"}, name="inverter", port=free_port()))
    with in_lockstep(site, simulated) as (simulator, plant):
        hold(plant, {PV_LIMIT: 10}, 600)
        assert simulated.history == [{PV_LIMIT: pytest.approx(10)}]
        assert inverter_writes(simulator, PV_LIMIT) <= 600 / 20
        simulator.advance(121)
        assert simulator.orders == {}


def test_a_watchdog_is_fed_with_a_rising_count_but_not_in_shadow_mode():
    profile = str(ROOT / "tests/formats/v1/profile.toml")
    with RawServer({1: {12: [0, 0], 20: [1], 30: [0]}}) as server:
        site = site_of(PV, device(profile, {"load": "load"}, port=server.port))
        with polling(site, speed=200, read_only=True) as plant:
            plant.write(Commands({("load", "connect"): 0}))
            wait_for(lambda: plant.health()["profile"].polls > 30, "polls")
            assert not server.writes
            plant.read_only = False
            wait_for(lambda: len(server.writes) >= 4, "beats")
    assert [write[2:] for write in server.writes[:4]] == [(20, [0]), (30, [1]), (30, [2]), (30, [3])]


def test_shadow_mode_can_be_entered_while_running_and_writes_nothing_even_on_close():
    site = site_of(PV, device("victron-gx", {"pv": "pv"}, name="inverter", port=free_port()))
    with in_lockstep(site) as (simulator, plant):
        hold(plant, {PV_LIMIT: 10}, 5)
        plant.read_only = True
        hold(plant, {PV_LIMIT: 20}, 120)
        plant.close()
        assert inverter_writes(simulator, PV_LIMIT) == 1


def test_close_delivers_the_last_commands():
    site = inverter_site()
    with WireSimulator(site, StillPlant()) as simulator, polling(site) as plant:
        plant.write(Commands({RUN: 1}))
        wait_for(lambda: simulator.orders, "the start")
        plant.write(Commands({CHARGE_LIMIT: 10}))
        plant.close(timeout_s=60)
        assert simulator.orders == {CHARGE_LIMIT: 10}


def test_a_device_that_returns_gets_only_the_latest_order():
    simulated = StillPlant()
    with in_lockstep(inverter_site(), simulated) as (simulator, plant):
        simulator.set_fault("inverter", LinkFault("refusing"))
        hold(plant, {RUN: 1}, 60)
        hold(plant, {RUN: 0, CHARGE_LIMIT: 5}, 60)
        simulator.set_fault("inverter", None)
        tick_until(plant, lambda: simulator.orders, "its return", seconds=10)
        assert simulated.history == [{CHARGE_LIMIT: 5}]


def test_a_refused_write_is_an_alarm_and_not_an_outage():
    words = {772: [1], 774: [0], 1030: [0], 1052: [0] * 6}
    with (
        RawServer({10: words}) as server,
        polling(site_of(GENSET, device("deep-sea-gencomm", {"genset": "diesel"}, port=server.port))) as plant,
    ):
        plant.write(Commands({RUN: 1}))
        assert "no such address" in wait_for(plant.alarms, "an alarm")["order_not_taken:diesel.run"]
        assert plant.health()["deep-sea-gencomm"].online


class OwnDriver:
    def __init__(self):
        self.written, self.free, self.is_stuck = [], threading.Event(), False
        self.free.set()

    def read(self, places):
        self.is_stuck = not self.free.is_set()
        self.free.wait()
        return {("diesel", "running"): 1}

    def write(self, place, raw):
        self.written.append((place, raw))

    def close(self):
        self.written.append("closed")


def own_site():
    return site_of(GENSET, device("simulator", {"genset": "diesel"}, driver="can", poll_s=0.02, stale_s=600))


def test_a_driver_of_ones_own_gets_points_and_nan_for_a_release():
    driver = OwnDriver()
    with polling(own_site(), drivers={"can": lambda device: driver}) as plant:
        assert plant.read().value("diesel", "running") == 1
        plant.write(Commands({RUN: 1}))
        wait_for(lambda: driver.written, "the start")
        plant.write(Commands())
        plant.close(timeout_s=60)
    assert driver.written == [(RUN, 1), (RUN, pytest.approx(math.nan, nan_ok=True)), "closed"]
    with pytest.raises(InputError, match="no driver 'can' is installed"):
        FieldPlant(own_site())


def test_a_hung_driver_blocks_nothing_and_writes_nothing_after_close():
    driver = OwnDriver()
    with polling(own_site(), drivers={"can": lambda device: driver}) as plant:
        driver.free.clear()
        wait_for(lambda: driver.is_stuck, "the hang")
        plant.write(Commands({RUN: 1}))
        assert plant.read().readings["diesel", "running"].age_s > 0
        plant.close(timeout_s=0.05)
    driver.free.set()
    assert wait_for(lambda: driver.written, "its thread to end") == ["closed"]
