"""Late replies, dead devices and long outages."""

import gc
import socket
import threading
from contextlib import closing, suppress

import psutil
import pytest
import serial
from pymodbus.framer import FramerRTU

from drivers.driver import NoAnswerError
from drivers.field_plant import FieldPlant
from drivers.modbus.line import ModbusLine
from models.snapshot import Commands
from sim.wire.simulator import WireSimulator
from sim.wire.stand_in import LinkFault
from tests.device_rig import (
    BATTERY,
    GENSET,
    PV,
    RUN,
    RawServer,
    StillPlant,
    all_online,
    device,
    hold,
    in_lockstep,
    polling,
    site_of,
    tick_until,
)
from tests.servers import serial_cable
from tests.support import free_port, wait_for

SOC, PV_KW = ("battery", "soc"), ("pv", "power_kw")


def three_units(**link):
    return site_of(
        GENSET,
        BATTERY,
        PV,
        device("deep-sea-gencomm", {"genset": "diesel"}, name="engine", **link),
        device("simulator", {"battery": "battery"}, name="store", unit=2, **link),
        device("sunspec", {"pv": "pv"}, name="roof", **link),
    )


def line_to(**link):
    return closing(ModbusLine(site_of(device("simulator", {"load": "load"}, **link)).devices))


def read_eventually(line, address):
    def attempt():
        with suppress(NoAnswerError):
            return line.read(1, "holding", address, 1)

    return wait_for(attempt, "an answer")


def test_a_late_rtu_reply_is_not_taken_for_the_next_request(tmp_path):
    def answer_the_first_after_the_second(port):
        def reply(request):
            port.write(FramerRTU(None).encode(b"\x03\x02" + request[2:4], 1, 0))

        with suppress(Exception):
            first, second = port.read(8), port.read(8)
            reply(first)
            threading.Event().wait(0.05)
            reply(second)
            while True:
                reply(port.read(8))

    with (
        serial_cable(tmp_path) as (near, far),
        serial.Serial(far) as port,
        line_to(serial_port=near, timeout_s=1) as line,
    ):
        threading.Thread(target=answer_the_first_after_the_second, args=(port,), daemon=True).start()
        with pytest.raises(NoAnswerError):
            line.read(1, "holding", 7, 1)
        assert [read_eventually(line, address) for address in (8, 9)] == [[8], [9]]


@pytest.mark.parametrize("link", ["tcp", "rtu-over-tcp"])
def test_late_replies_never_become_readings_and_a_slow_write_is_sent_once(link):
    site = site_of(
        GENSET, device("comap-intelilite", {"genset": "diesel"}, port=free_port(), link=link, timeout_s=0.2)
    )
    with in_lockstep(site) as (simulator, plant):
        before = {point: reading.value for point, reading in plant.read().readings.items()}
        simulator.set_fault("comap-intelilite", LinkFault("late", delay_s=2))
        hold(plant, {RUN: 1}, 2, step_s=1)
        assert not all_online(plant)
        simulator.set_fault("comap-intelilite", None)
        tick_until(plant, lambda: all_online(plant), "recovery")
        assert {point: reading.value for point, reading in plant.read().readings.items()} == before
        assert simulator.stand_ins["comap-intelilite"].writes[RUN] == 1


@pytest.mark.parametrize("body", [b"\x03\x02\x00\x01", b"\x04\x04\x00\x01\x00\x02", b"\x03\xff", b"\x00"])
def test_a_short_foreign_or_garbled_reply_is_no_answer(body):
    def answer(server):
        connection, _ = server.accept()
        with connection:
            request = connection.recv(100)
            connection.sendall(request[:4] + (len(body) + 1).to_bytes(2) + b"\x01" + body)

    with socket.create_server(("127.0.0.1", 0)) as server, line_to(port=server.getsockname()[1]) as line:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        with pytest.raises(NoAnswerError):
            line.read(1, "holding", 0, 2)


def test_one_silent_unit_on_a_serial_line_is_polled_less_and_its_return_is_noticed(tmp_path):
    simulated = StillPlant()
    with serial_cable(tmp_path) as (near, far):
        site = three_units(serial_port=near, timeout_s=0.2, baud=115200)
        with in_lockstep(site, simulated, serial_ports=[far]) as (simulator, plant):
            simulator.set_fault("roof", LinkFault("silent"))
            failures = plant.health()["roof"].failures
            simulated.values[SOC] = 0.7
            hold(plant, {RUN: 1}, 60, step_s=2)
            assert plant.health()["roof"].failures - failures <= 7
            tick_until(plant, lambda: list(plant.alarms()) == ["device_silent:roof"], "one alarm")
            assert (plant.read().value(*SOC), simulator.orders) == (0.7, {RUN: 1})
            assert plant.read().readings[PV_KW].quality == "stale"
            simulator.set_fault("roof", None)
            tick_until(plant, lambda: not plant.alarms(), "its return", seconds=5)
            assert plant.read().value(*PV_KW) == pytest.approx(6)


def test_a_hung_line_holds_up_no_other():
    site = site_of(
        BATTERY,
        PV,
        device("sunspec", {"pv": "pv"}, port=free_port(), timeout_s=600),
        device("simulator", {"battery": "battery"}, port=free_port(), poll_s=0.01),
    )
    with WireSimulator(site, StillPlant()) as simulator:
        simulator.set_fault("sunspec", LinkFault("silent"))
        plant = FieldPlant(site)
        wait_for(lambda: plant.health()["simulator"].polls > 20, "polls")
        assert (plant.health()["sunspec"].polls, plant.read().readings[PV_KW].quality) == (1, "missing")
        plant.close(timeout_s=0)


@pytest.mark.parametrize(
    ("fault", "quality"), [("exception", "stale"), ("refusing", "stale"), ("sentinel", "missing")]
)
def test_a_faulty_device_spoils_only_its_own_readings(fault, quality):
    with in_lockstep(three_units(port=free_port())) as (simulator, plant):
        simulator.set_fault("engine", LinkFault(fault))
        hold(plant, {}, 20)
        snapshot = plant.read()
        assert snapshot.readings["diesel", "running"].quality == quality
        assert (snapshot.value("diesel", "running"), snapshot.value(*SOC)) == (None, 0.55)


def test_a_gateway_that_repeats_itself_goes_stale():
    simulated = StillPlant()
    site = site_of(BATTERY, device("victron-gx", {"battery": "battery"}, port=free_port(), frozen_s=60))
    with in_lockstep(site, simulated) as (simulator, plant):
        for fault, quality in ((None, "good"), (LinkFault("frozen"), "stale"), (None, "good")):
            simulator.set_fault("victron-gx", fault)
            for _ in range(10):
                simulated.values["battery", "voltage_v"] += 0.1
                plant.tick(10)
            assert plant.read().readings[SOC].quality == quality
            assert ("device_frozen:victron-gx" in plant.alarms()) == bool(fault)


def test_a_second_source_takes_over_a_reading():
    site = site_of(
        PV,
        device("sunspec", {"pv": "pv"}, port=free_port()),
        device("victron-gx", {"pv": "pv"}, port=free_port(), skip=["pv.limit_kw"]),
    )
    simulated = StillPlant()
    with in_lockstep(site, simulated) as (simulator, plant):
        simulator.set_fault("sunspec", LinkFault("frozen"))
        simulated.values[PV_KW] = 9
        plant.tick(1)
        assert plant.read().value(*PV_KW) == pytest.approx(6)
        simulator.set_fault("sunspec", LinkFault("sentinel"))
        plant.tick(1)
        assert plant.read().value(*PV_KW) == pytest.approx(9)


def test_a_server_that_starts_late_or_restarts_is_found_and_given_its_orders_again():
    site = three_units(port=free_port())
    with closing(FieldPlant(site, speed=50)) as plant:
        plant.write(Commands({RUN: 1, ("battery", "charge_limit_kw"): 3}))
        for _ in range(2):
            wait_for(lambda: all(h.failures and not h.online for h in plant.health().values()), "the outage")
            with WireSimulator(site, StillPlant()) as simulator:
                wait_for(lambda: len(simulator.orders) == 2 and all_online(plant), "the orders")
                assert plant.read().value(*SOC) == 0.55


def test_a_week_offline_leaves_memory_sockets_threads_and_the_log_as_they_were(caplog):
    def usage():
        gc.collect()
        return len(gc.get_objects()), psutil.Process().num_fds(), threading.active_count()

    site = site_of(
        GENSET,
        device("simulator", {"load": "load"}, port=free_port()),
        device("comap-intelilite", {"genset": "diesel"}, port=free_port()),
    )
    with (
        WireSimulator(site, StillPlant(), lockstep=True, only=["simulator"]),
        closing(FieldPlant(site, lockstep=True)) as plant,
    ):
        hold(plant, {RUN: 1}, 6000, step_s=600)
        objects, descriptors, threads = usage()
        hold(plant, {RUN: 1}, 7 * 86400, step_s=600)
        after = usage()
        assert plant.health()["comap-intelilite"].failures > 1000
    assert after[0] - objects < 300 and after[1] <= descriptors and after[2] <= threads
    assert not caplog.records


def test_a_tick_is_never_written_to_something_that_is_not_the_simulator():
    with RawServer({247: {0: [0] * 120}}) as server:
        site = site_of(device("simulator", {"load": "load"}, port=server.port))
        with (
            closing(FieldPlant(site, lockstep=True)) as plant,
            pytest.raises(NoAnswerError, match="real device"),
        ):
            plant.tick(60, timeout_s=0)
        assert not server.writes


def test_ages_follow_a_faster_clock():
    site = site_of(device("simulator", {"load": "load"}, port=free_port(), poll_s=1e9))
    with WireSimulator(site, StillPlant()), polling(site, speed=10_000) as plant:
        assert wait_for(lambda: plant.read().readings["load", "power_kw"].age_s > 1000, "an old reading")
