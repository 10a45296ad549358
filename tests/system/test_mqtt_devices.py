"""Against a real mosquitto."""

import json
import math
import socket
import subprocess
import time
from contextlib import closing

import pytest

from drivers.driver import NoAnswerError
from drivers.field_plant import FieldPlant
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.payloads import number_in, parse
from drivers.simulated_site import on_simulator
from models.devices import Mqtt
from models.errors import InputError
from models.snapshot import Commands
from models.wiring import wire
from sim.wire.simulator import WireSimulator
from sim.wire.stand_in import LinkFault
from tests.device_rig import (
    BATTERY,
    COLD_ROOM,
    GENSET,
    GRID,
    PV,
    RUN,
    StillPlant,
    all_online,
    device,
    hold,
    in_lockstep,
    site_of,
    tick_until,
)
from tests.servers import Mosquitto
from tests.support import program, wait_for


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


class Listener(MqttConnection):
    """Hears everything, from the moment that it is made."""

    def __init__(self, port):
        super().__init__(Mqtt(port=port), announce=False)
        self.heard = []
        self.subscribe("#", lambda *message: self.heard.append(message), retained=True)
        self.catch_up()

    def catch_up(self):
        count = len(self.on("echo"))
        wait_for(lambda: self.publish("echo", "") and len(self.on("echo")) > count, "our own echo")

    def on(self, topic):
        return [payload for name, payload in self.heard if name == topic]


@pytest.fixture
def listener(broker):
    with closing(Listener(broker.port)) as connection:
        yield connection


def generic_site(broker):
    return on_simulator(site_of(GENSET, PV), broker.port, "mqtt")


def victron_site(broker):
    assets = {"battery": "battery", "genset": "diesel", "load": "load"}
    gx = device("victron-mqtt", assets, parameters={"portal_id": "c0ffee"}, poll_s=0.05, stale_s=600)
    return site_of(GENSET, BATTERY, f"[mqtt]\nport = {broker.port}\n", gx)


@pytest.mark.parametrize(
    ("payload", "key", "number"),
    [
        (b" 55.5\n", None, 55.5),
        (b"ON", None, 1),
        (b'{"a": {"b": "7"}}', "a.b", 7),
        (b'\xef\xbb\xbf{"value": false}', "value", 0),
        (b'{"other": 1}', "value", None),
        *(
            (bad, None, math.nan)
            for bad in (b"", b"unavailable", b"NaN", b"1e999", b"\xff\xfe\x00", b"[" * 9999)
        ),
        *((bad, "value", math.nan) for bad in (b"", b'{"value": null}', b'{"value": [1]}', b"5")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_payloads(payload, key, number):
    assert number_in(parse(payload), key) == pytest.approx(number, nan_ok=True)


def test_victron_as_its_documentation_describes_it(broker, listener):
    def send(path, value):
        listener.publish(f"N/c0ffee/{path}", json.dumps({"value": value}))

    with closing(FieldPlant(victron_site(broker))) as plant:
        assert wait_for(lambda: listener.on("R/c0ffee/keepalive"), "a request")[0] == b""
        send("system/0/Dc/Battery/Soc", 55.5)
        send("system/0/Dc/Battery/Power", 5000)
        send("system/0/Dc/Battery/Voltage", None)
        send("system/0/Ac/Consumption/L1/Power", 1200)
        send("system/0/Ac/Consumption/L2/Power", None)
        send("generator/0/State", 0)
        send("full_publish_completed", 1)
        wait_for(lambda: all_online(plant), "the full publish")
        snapshot = plant.read()
        seen = [snapshot.value("battery", name) for name in ("soc", "power_kw", "voltage_v")]
        assert seen == pytest.approx([0.555, -5, None])
        assert (snapshot.value("load", "power_kw"), snapshot.value("diesel", "power_kw")) == (1.2, 0)
        plant.write(Commands({RUN: 1}))
        assert (
            wait_for(lambda: listener.on("W/c0ffee/generator/0/ManualStart"), "a start")[0] == b'{"value": 1}'
        )
        listener.publish("N/c0ffee/system/0/Dc/Battery/Soc", "")
        wait_for(lambda: plant.read().value("battery", "soc") is None, "the monitor to vanish")


def test_unchanged_victron_values_stay_fresh_only_while_its_heart_beats(broker, monkeypatch, listener):
    monkeypatch.setattr("drivers.mqtt.driver._ASK_AGAIN_S", 0.1)
    monkeypatch.setattr("drivers.mqtt.driver.KEEP_ALIVE_S", 0)
    simulated = StillPlant()
    with in_lockstep(victron_site(broker), simulated) as (simulator, plant):
        hold(plant, {}, 3000, step_s=300)
        assert plant.read().readings["battery", "soc"][:2] == (pytest.approx(0.55), 0)
        wait_for(
            lambda: any(b"suppress-republish" in p for p in listener.on("R/c0ffee/keepalive")), "a keep-alive"
        )
        simulator.set_fault("victron-mqtt", LinkFault("silent"))
        simulated.values["battery", "soc"] = 0.3
        hold(plant, {}, 1200, step_s=300)
        assert plant.read().readings["battery", "soc"].quality == "stale"
        simulator.set_fault("victron-mqtt", None)
        tick_until(plant, lambda: all_online(plant), "its return")
        assert plant.read().value("battery", "soc") == pytest.approx(0.3)


def test_readings_expire_when_the_broker_drops_and_nothing_queued_arrives_afterwards(broker):
    site, simulated = generic_site(broker), StillPlant()
    site = site.replace(devices=[one.replace(timeout_s=1) for one in site.devices])
    with WireSimulator(site, simulated, speed=20), closing(FieldPlant(site, speed=20)) as plant:
        wait_for(lambda: plant.read().value("pv", "power_kw") == 6 and all_online(plant), "readings")
        broker.stop()
        wait_for(lambda: not plant.mqtt.connected, "the loss")
        plant.write(Commands({RUN: 1}))
        assert not plant.mqtt.publish("ems/state", "lost", qos=1)
        wait_for(lambda: plant.read().readings["pv", "power_kw"].quality == "stale", "expiry")
        assert "broker" in wait_for(lambda: plant.alarms().get("device_silent:pv"), "an alarm")
        plant.write(Commands({RUN: 0}))
        simulated.values["pv", "power_kw"] = 2
        broker.start()
        wait_for(lambda: plant.read().value("pv", "power_kw") == 2 and simulated.history, "recovery")
        assert simulated.history == [{RUN: 0}]


def test_a_value_from_before_an_outage_does_not_pass_for_new(broker):
    site = generic_site(broker)
    with closing(MqttConnection(site.mqtt)) as mqtt:
        wiring = wire(site.devices[1], site)
        driver, heard = MqttDriver(mqtt, wiring, time.monotonic, stale_s=600), []
        mqtt.subscribe("ems/diesel/state", lambda _, payload: heard.append(payload))

        def say(payload):
            wait_for(lambda: mqtt.publish("ems/diesel/state", payload) and payload in heard, "our message")

        say(b'{"power_kw": 8}')
        broker.stop()
        wait_for(lambda: not mqtt.connected, "the loss")
        with pytest.raises(NoAnswerError):
            driver.read(wiring.polled)
        broker.start()
        say(b'{"running": 1}')
        assert [place.key for place in driver.read(wiring.polled)] == ["running"]


def test_retained_expired_garbled_and_repeated_commands_change_nothing(broker, listener):
    topic, simulated = "ems/diesel/set/run", StillPlant()
    listener.publish(topic, '{"value": 1}', retain=True)
    listener.catch_up()
    with in_lockstep(generic_site(broker), simulated) as (_, plant):
        for payload in (json.dumps({"value": 1, "expires": time.time() - 5}), "start", "{}"):
            listener.publish(topic, payload)
        for _ in range(3):
            listener.publish(topic, '{"value": 0}')
        tick_until(plant, lambda: simulated.history, "the stop")
        plant.tick(1)
        assert simulated.history == [{RUN: 0}]


def test_our_commands_are_not_retained_and_a_retained_reading_is_not_believed(broker, listener):
    listener.publish("ems/pv/state", '{"power_kw": 8}', retain=True)
    listener.catch_up()
    site = generic_site(broker)
    with (
        WireSimulator(site, StillPlant(), lockstep=True, only=["diesel"]) as simulator,
        closing(FieldPlant(site, lockstep=True)) as plant,
    ):
        hold(plant, {RUN: 1}, 10)
        assert (simulator.orders, plant.read().value("pv", "power_kw")) == ({RUN: 1}, None)
    with closing(Listener(broker.port)) as latecomer:
        assert latecomer.on("ems/pv/state") and not latecomer.on("ems/diesel/set/run")


def test_a_name_stays_one_level_of_a_topic(broker, listener):
    site = on_simulator(site_of(GENSET.replace("diesel", "a/b #1+ {prefix}")), broker.port, "mqtt")
    with in_lockstep(site) as (simulator, plant):
        hold(plant, {("a/b #1+ {prefix}", "run"): 1}, 5)
        assert list(simulator.orders.values()) == [1]
    wait_for(lambda: listener.on("ems/a%2Fb %231%2B {prefix}/set/run"), "the order")


def test_status_is_offline_after_a_crash_and_after_a_clean_stop(broker, listener):
    with closing(MqttConnection(Mqtt(port=broker.port))) as connection:
        wait_for(lambda: listener.on("ems/status") == [b"online"], "online")
        connection._client.socket().shutdown(socket.SHUT_RDWR)
        wait_for(lambda: listener.on("ems/status") == [b"online", b"offline", b"online"], "the will")
    wait_for(lambda: listener.on("ems/status")[3:] == [b"offline"], "the farewell")


def test_a_failing_handler_is_logged_once_and_stops_nothing(listener, caplog):
    listener.subscribe("echo", lambda *_: 1 / 0)
    for _ in range(3):
        listener.catch_up()
    assert len(caplog.records) == 1


def certify(certificate, key):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker -days 2"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)


@pytest.fixture
def secured(tmp_path):
    certificate, key, passwords = tmp_path / "broker.pem", tmp_path / "broker.key", tmp_path / "passwords"
    certify(certificate, key)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "ems", "s3 cret"], check=True)
    settings = [f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"]
    with Mosquitto(tmp_path, settings) as running:
        yield Mqtt(
            port=running.port, tls=True, ca_file=certificate, username="ems", password_secret="RIG_PASSWORD"
        )


def test_tls_with_a_password_from_a_systemd_credential(secured, tmp_path, monkeypatch):
    (tmp_path / "RIG_PASSWORD").write_bytes(b"s3 cret\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("RIG_PASSWORD", "outranked")
    with closing(MqttConnection(secured)) as connection:
        assert connection.wait_connected(60)


def test_a_pinned_certificate_is_trusted_whatever_its_name_and_no_other_is(secured, tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setenv("RIG_PASSWORD", "s3 cret")
    misnamed, other = secured.replace(host="localhost"), tmp_path / "other.pem"
    certify(other, tmp_path / "other.key")
    with closing(
        MqttConnection(misnamed.replace(ca_file=None, pinned_cert_file=secured.ca_file))
    ) as connection:
        assert connection.wait_connected(60)
    for settings in (misnamed, secured.replace(ca_file=None, pinned_cert_file=other)):
        with closing(MqttConnection(settings)) as connection:
            wait_for(lambda: "not trusted" in connection.problem, "the refusal")


def test_each_way_of_failing_to_log_in_is_named(secured, tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    with pytest.raises(InputError, match="RIG_PASSWORD is not set"):
        MqttConnection(secured)
    monkeypatch.setenv("RIG_PASSWORD", "wrong")
    with pytest.raises(InputError, match=r"mqtt\.ca_file: .*absent\.pem"):
        MqttConnection(secured.replace(ca_file=tmp_path / "absent.pem"))
    for settings, problem in ((secured, "refused us"), (secured.replace(ca_file=None), "not trusted")):
        with closing(MqttConnection(settings)) as connection:
            wait_for(lambda problem=problem: problem in connection.problem, problem)
            assert not connection.connected


@pytest.mark.parametrize("confirmed", [["pulse_time"], []])
def test_a_tasmota_works_a_cold_room_once_its_timers_are_confirmed(broker, listener, confirmed):
    assets, run = {"flexible": "room", "thermometer": "room"}, ("room", "run")
    settings = {"parameters": {"device": "cold"}, "poll_s": 0.02, "stale_s": 600, "accept_risk": []}
    tasmota = device("tasmota", assets, confirmed=confirmed, **settings)
    sensor = '{"Time":"2026-06-01T10:00:00","DS18B20":{"Id":"0000005C0001","Temperature":3.9},"TempUnit":"C"}'

    def commands():
        listener.catch_up()
        return [(topic, payload) for topic, payload in listener.heard if topic.startswith("cmnd/")]

    with closing(FieldPlant(site_of(GRID, COLD_ROOM, f"[mqtt]\nport = {broker.port}\n", tasmota))) as plant:
        wait_for(
            lambda: (
                listener.publish("tele/cold/SENSOR", sensor)
                and plant.read().value("room", "temperature_degc") == 3.9
            ),
            "the temperature",
        )
        assert (run in plant.read().withheld) != bool(confirmed)
        for count, orders in enumerate(({run: 1}, {run: 0}, {}) if confirmed else (), 1):
            plant.write(Commands(orders))
            wait_for(lambda count=count: len(commands()) >= 2 * count, "both relays")
    takes, runs = "cmnd/cold/POWER1", "cmnd/cold/POWER2"
    sent = [(runs, b"1"), (takes, b"1"), (runs, b"0"), (takes, b"1"), (takes, b"0"), (runs, b"0")]
    assert commands() == sent * len(confirmed)
