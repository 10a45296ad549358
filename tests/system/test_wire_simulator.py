"""The simulator through every shipped profile and link, and as other people's clients see it."""

import re
import subprocess
from contextlib import ExitStack, closing

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from drivers.field_plant import FieldPlant
from drivers.shipped import shipped
from drivers.simulated_site import on_simulator
from drivers.tomlfile import load_site
from models.snapshot import Commands
from sim.plant import SimulatedPlant
from sim.synthetic import synthetic_conditions
from sim.wire.simulator import WireSimulator
from tests.device_rig import (
    BATTERY,
    CHARGE_LIMIT,
    COLD_ROOM,
    GENSET,
    GRID,
    HEAD,
    MILL,
    PV,
    PV_LIMIT,
    RUN,
    STEADY,
    TANK,
    VAN,
    RawServer,
    StillPlant,
    device,
    hold,
    in_lockstep,
    polling,
    site_of,
)
from tests.servers import Mosquitto, serial_cable
from tests.support import EMS, free_port, program, run_ems, wait_for

ENGINE = {"genset": "diesel", "fuel": "fuel"}
INVERTER = {"genset": "diesel", "battery": "battery", "bus": "bus"}
EVERYTHING = INVERTER | {"pv": "pv", "load": "load", "grid": "grid"}
GX = EVERYTHING | {"bms": "battery", "relay_2": "load"}
METER = {"genset": "diesel", "bus": "bus"}
SETPOINT, SHED = ("battery", "setpoint_kw"), ("load", "connect")
GX_ORDERS = {RUN: 1, CHARGE_LIMIT: 10, PV_LIMIT: 4, SHED: 0, ("grid", "setpoint_kw"): -3}
CASES = {
    "deep-sea-gencomm": ((GENSET, TANK), ENGINE, {RUN: 1}),
    "comap-intelilite": ((GENSET, TANK), ENGINE, {RUN: 1}),
    "sma-sunny-island": ((GENSET, BATTERY), INVERTER, {RUN: 1, CHARGE_LIMIT: 10, SETPOINT: -3}),
    "victron-gx": ((GENSET, BATTERY, PV, GRID), GX, GX_ORDERS),
    "victron-mqtt": ((GENSET, BATTERY, PV, GRID), GX, GX_ORDERS),
    "sunspec": (
        (BATTERY, PV),
        {role: role for role in ("battery", "pv", "load", "bus")},
        {PV_LIMIT: 4, SETPOINT: -3, CHARGE_LIMIT: 12},
    ),
    "deif-agc-150": ((GENSET,), {"genset": "diesel"}, {RUN: 1}),
    "smartgen-hgm4000": ((GENSET, TANK), ENGINE, {RUN: 1}),
    "studer-xtender": ((GENSET, BATTERY, PV), INVERTER | {"variotrack": "pv"}, {RUN: 1, CHARGE_LIMIT: 10}),
    "schneider-conext": ((GENSET, BATTERY, PV, GRID), EVERYTHING, {RUN: 1}),
    "deye-single-phase": ((GENSET, BATTERY, PV, GRID), EVERYTHING, {RUN: 1, CHARGE_LIMIT: 10}),
    "deye-three-phase": ((GENSET, BATTERY, PV, GRID), EVERYTHING, {RUN: 1, CHARGE_LIMIT: 10}),
    "eastron-sdm630": ((GENSET,), METER, {RUN: 1}),
    "eastron-sdm120": ((GENSET,), METER, {RUN: 1}),
    "waveshare-relay": ((GENSET,), {"genset": "diesel", "load": "load"}, {RUN: 1, SHED: 0}),
    "simulator": ((GENSET, BATTERY, PV, GRID), EVERYTHING, GX_ORDERS | {SETPOINT: -3}),
}
BESIDE = dict.fromkeys(
    ("deye-single-phase", "deye-three-phase", "eastron-sdm630", "eastron-sdm120"),
    ("waveshare-relay", {"genset": "diesel"}),
) | {"waveshare-relay": ("eastron-sdm120", METER)}
"""A second device, on the same line, for a profile that cannot both start a genset and tell that it runs."""
ROUTES = [(name, link) for name in CASES if name != "victron-mqtt" for link in ("tcp", "rtu")]
ROUTES += [("victron-mqtt", "mqtt"), ("simulator", "mqtt")]


MACHINES = {
    "waveshare-relay": {"flexible": "mill"},
    "alfen-eve": {"three_phase": "van"},
    "tasmota": {"flexible": "room", "thermometer": "room"},
    "victron-mqtt": {"battery": "battery", "inverter_air": "battery"},
}


def test_every_shipped_profile_has_a_case():
    assert set(CASES) | set(MACHINES) == set(shipped("devices"))


def test_machines_on_real_makes_are_read_obey_and_return_to_their_own_control_without_us(tmp_path):
    shown = {("van", "power_kw"): 6, ("van", "plugged_in"): 1, ("room", "temperature_degc"): 3.5}
    shown[("battery", "inverter_degc")] = 38
    settings = {name: {"port": free_port()} for name in ("waveshare-relay", "alfen-eve")}
    settings["tasmota"] = {"parameters": {"device": "cold"}, "confirmed": ["pulse_time"]}
    settings["victron-mqtt"] = {"parameters": {"portal_id": "c0ffee"}}
    devices = [device(name, assets, accept_risk=[], **settings[name]) for name, assets in MACHINES.items()]
    with Mosquitto(tmp_path) as broker:
        site = site_of(BATTERY, MILL, VAN, COLD_ROOM, f"[mqtt]\nport = {broker.port}\n", *devices, version=2)
        with in_lockstep(site, StillPlant(STEADY | shown)) as (simulator, plant):
            assert {point: plant.read().value(*point) for point in shown} == shown
            for on in (1, 0):
                orders = {("mill", "run"): on, ("room", "run"): on, ("van", "setpoint_kw"): 5.5 * on}
                hold(plant, orders, 400, step_s=10)
                assert (simulator.orders, plant.alarms()) == (pytest.approx(orders), {})
            plant.read_only = True
            simulator.advance(300)
            assert simulator.orders == {}


@pytest.mark.parametrize(("profile", "link"), ROUTES)
def test_readings_orders_and_releases_cross_the_wire(profile, link, tmp_path):
    tables, assets, orders = CASES[profile]
    simulated, far_ends, settings = StillPlant(), [], {"link": link}
    with ExitStack() as stack:
        if link == "rtu":
            settings["serial_port"], *far_ends = stack.enter_context(serial_cable(tmp_path))
        elif link == "tcp":
            settings["port"] = free_port()
        else:
            tables += (f"[mqtt]\nport = {stack.enter_context(Mosquitto(tmp_path)).port}\n",)
            settings["parameters"] = {"portal_id": "c0ffee"} if profile == "victron-mqtt" else {}
        tables += (device(*BESIDE[profile], unit=2, **settings),) if profile in BESIDE else ()
        own = {"deye": ["own_start"], "studer": ["aux_1_starts_genset"], "victron": ["own_start"]}.get(
            profile.partition("-")[0], []
        )
        site = site_of(*tables, device(profile, assets, confirmed=own, **settings))
        simulator, plant = stack.enter_context(in_lockstep(site, simulated, far_ends))

        def check_readings(*unknowable):
            snapshot = plant.read()
            known = {point: snapshot.value(*point) for point in snapshot.readings if point in STEADY}
            assert len(known) >= min(5, len(snapshot.readings)) > 2
            expected = {point: simulated.values[point] for point in known}
            assert known == pytest.approx(expected | {p: None for p in unknowable if p in known})

        # A GX says nothing of an engine in fault, nor over Modbus of the grid while the genset is in use.
        blind = [("grid", "available")] * (profile == "victron-gx")
        check_readings(*blind)
        hold(plant, orders, 10)
        assert simulator.orders == pytest.approx(orders)
        hold(plant, {}, 10)
        simulated.values |= {("diesel", "running"): 0, ("diesel", "fault"): 1, ("battery", "soc"): 0.2}
        hold(plant, {}, 10)
        check_readings(*blind, *[("diesel", "running")] * profile.startswith("victron"))
        assert (simulator.orders, plant.alarms()) == ({}, {})


@pytest.mark.parametrize("link", ["tcp", "mqtt"])
def test_in_lockstep_the_wire_changes_no_reading_of_a_whole_plant(link, tmp_path):
    def orders_at(step):
        genset, load = site.gensets[0].name, site.loads[0].name
        orders = {(genset, "run"): float(20 < step < 70), (genset, "setpoint_kw"): 20 + step / 7}
        return Commands(orders | {(load, "shift"): 0.9, (site.pumps[0].name, "run"): 1} if step % 50 else {})

    def known(snapshot):
        return {
            point: reading.value for point, reading in snapshot.readings.items() if reading.quality == "good"
        }

    with ExitStack() as stack:
        port = stack.enter_context(Mosquitto(tmp_path)).port if link == "mqtt" else free_port()
        site = on_simulator(load_site("huatacondo"), port, link)
        conditions = synthetic_conditions(site, 1_500_000_000, 100 * 300 / 86400)
        direct = SimulatedPlant(site, conditions)
        _, plant = stack.enter_context(in_lockstep(site, SimulatedPlant(site, conditions)))
        for step in range(100):
            assert not plant.finished
            assert known(plant.read()) == known(direct.read())
            direct.write(orders_at(step))
            plant.write(orders_at(step))
            direct.advance(300)
            assert plant.tick(300) == direct.time_s
        assert plant.finished


def test_protocols_mix_and_the_simulator_stands_in_beside_a_real_device(tmp_path):
    real_words = {772: [1], 774: [0], 1030: [0], 1052: [0] * 6, 4104: [0, 0]}
    with (
        Mosquitto(tmp_path) as broker,
        serial_cable(tmp_path) as (near, far),
        RawServer({10: real_words}) as real,
    ):
        site = site_of(
            GENSET,
            BATTERY,
            PV,
            f"[mqtt]\nport = {broker.port}\n",
            device("deep-sea-gencomm", {"genset": "diesel"}, port=real.port),
            device("sunspec", {"pv": "pv"}, serial_port=near),
            device("simulator", {"battery": "battery"}, link="mqtt"),
        )
        served = WireSimulator(
            site, StillPlant(), only=["sunspec", "simulator"], serial_ports=[far], speed=20
        )
        with served as simulator, polling(site, speed=20) as plant:
            points = ("diesel", "running"), ("pv", "power_kw"), ("battery", "soc")
            assert [plant.read().value(*point) for point in points] == pytest.approx([0, 6, 0.55])
            plant.write(Commands({RUN: 1, PV_LIMIT: 5, CHARGE_LIMIT: 7}))
            wait_for(lambda: real.writes and len(simulator.orders) == 2, "the orders")
            assert simulator.orders == pytest.approx({PV_LIMIT: 5, CHARGE_LIMIT: 7})
            assert plant.simulator_time_s() > 0


def mbpoll(arguments):
    done = subprocess.run(
        [program("mbpoll"), "-0", "-1", "-o", "10", *arguments.split()], capture_output=True, text=True
    )
    return done.returncode, [int(value) for value in re.findall(r"^\[\d+\]:\s+(-?\d+)", done.stdout, re.M)]


def test_mbpoll_reads_a_victron_over_tcp():
    port = free_port()
    tables, assets, _ = CASES["victron-gx"]
    with WireSimulator(site_of(*tables, device("victron-gx", assets, port=port)), StillPlant()):
        assert mbpoll(f"-p {port} -a 100 -r 840 -c 2 127.0.0.1") == (0, [500, 3000])
        assert mbpoll(f"-p {port} -a 100 -r 843 127.0.0.1") == (0, [55])
        assert mbpoll(f"-p {port} -a 100 -r 914 -c 3 -t 4:int -B 127.0.0.1") == (0, [7000] * 3)
        assert mbpoll(f"-p {port} -a 100 -r 5 127.0.0.1")[0] == 1
        assert mbpoll(f"-p {port} -a 100 -r 843 127.0.0.1 99")[0] == 1


def test_mbpoll_starts_a_deep_sea_over_a_serial_line_only_with_the_right_complement(tmp_path):
    with serial_cable(tmp_path) as (near, far):
        site = site_of(GENSET, device("deep-sea-gencomm", {"genset": "diesel"}, serial_port=near))
        with WireSimulator(site, StillPlant(), serial_ports=[far]) as simulator:
            line = "-m rtu -b 19200 -P none -a 10"
            assert mbpoll(f"{line} -r 772 {near}") == (0, [1])
            mbpoll(f"{line} -r 4104 {near} 35732 29802")
            assert simulator.orders == {}
            assert mbpoll(f"{line} -r 4104 {near} 35732 29803")[0] == 0
            assert simulator.orders == {RUN: 1}


def test_pysunspec2_scans_reads_and_limits_the_simulator():
    port = free_port()
    tables, assets, _ = CASES["sunspec"]
    with WireSimulator(site_of(*tables, device("sunspec", assets, port=port)), StillPlant()) as simulator:
        client = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
        client.scan()
        assert [model.model_id for model in client.model_list] == [1, 103, 123, 124, 203, 701, 704, 713, 802]
        assert client.common[0].Mn.value == "microgrid-ems"
        assert (client.models[103][0].W.cvalue, client.models[103][0].A.cvalue) == (6000, None)
        assert (client.models[701][0].W.cvalue, client.models[713][0].SoC.cvalue) == (-15000, 55)
        controls = client.models[123][0]
        controls.WMaxLimPct.cvalue, controls.WMaxLimPct_RvrtTms.value, controls.WMaxLim_Ena.value = 40, 120, 1
        controls.write()
        client.close()
        assert simulator.orders == {PV_LIMIT: pytest.approx(20)}


def test_ems_sim_serves_a_site_with_no_devices_and_shows_its_commands():
    port = free_port()
    arguments = f"sim village --port {port} --lockstep --from 2017-01-15 --to 2017-01-16 --soc 0.4"
    with subprocess.Popen([*EMS, *arguments.split()], stdout=subprocess.PIPE, text=True) as process:
        try:
            with closing(FieldPlant(on_simulator(load_site("village"), port), lockstep=True)) as plant:
                assert plant.tick(0, timeout_s=120) == 1484438400
                assert plant.read().value("battery", "soc") == pytest.approx(0.4)
                plant.tick(3600)
                hold(plant, {("genset", "run"): 1}, 600, step_s=300)
                assert plant.read().value("genset", "running") == 1
                hold(plant, {}, 5)
        finally:
            process.terminate()
        shown = process.stdout.read()
    assert process.returncode == 0
    assert f"genset: 127.0.0.1:{port}, unit 2" in shown
    assert re.findall(r"T(\d\d:\d\d).*(genset\.run.*)", shown) == [
        ("01:00", "genset.run = 1"),
        ("01:10", "genset.run released"),
    ]


def test_ems_sim_ends_with_its_log(tmp_path):
    rows = "".join(f"2017-01-01T{hour:02}:00,10,0\n" for hour in range(6))
    (tmp_path / "log.csv").write_text("time,load_kw,pv_available_kw\n" + rows)
    outcome = run_ems(
        "sim", "village", "log.csv", "--port", free_port(), "--speed", 1e6, "--to", "2017-01-01T03:00"
    )
    assert (outcome.code, outcome.out.splitlines()[-1]) == (0, "Stopped at 2017-01-01T03:00:00+00:00.")


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        ("", ["--only", "nobody"], "no device 'nobody'; use one of bus, load"),
        ("", ["--from", "2017-01-02", "--to", "2017-01-01"], "--to: give an instant"),
        (device("sunspec", {"load": "load"}, serial_port="tty"), [], "give the far end of tty with --serial"),
        (
            device("sunspec", {"load": "load"}, serial_port="tty"),
            ["--serial", "absent"],
            "cannot open absent",
        ),
    ],
)
def test_ems_sim_explains_bad_input(tmp_path, table, arguments, message):
    (tmp_path / "site.toml").write_text(HEAD + "typical_kw = 5\n" + table)
    outcome = run_ems("sim", "site.toml", "--from", "2017-01-01", "--to", "2017-01-02", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_ems_sim_keeps_off_a_broker_that_may_be_real(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.wire.simulator.WireSimulator", lambda *_, **__: pytest.fail("it went ahead"))
    tables = '[mqtt]\nhost = "broker.invalid"\n' + device("simulator", {"load": "load"}, link="mqtt")
    (tmp_path / "site.toml").write_text(HEAD + tables)
    outcome = run_ems("sim", "site.toml")
    assert outcome.code == 2 and "--remote-broker" in outcome.err


def test_a_port_moves_each_line_to_loopback_and_leaves_the_rest():
    site = site_of(
        GENSET,
        PV,
        device("deep-sea-gencomm", {"genset": "diesel"}, serial_port="/dev/ttyUSB0"),
        device("sunspec", {"pv": "pv"}, host="inverter.invalid"),
        '[mqtt]\nhost = "broker.invalid"\n',
    )
    assert on_simulator(site, 6000).mqtt.host == "127.0.0.1"
    assert [d.line for d in on_simulator(site, 6000).devices] == ["127.0.0.1:6000", "127.0.0.1:6001"]
    assert [d.line for d in on_simulator(site, 6000, only=["sunspec"]).devices] == [
        "/dev/ttyUSB0",
        "127.0.0.1:6000",
    ]
