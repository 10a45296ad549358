"""Words typed from each profile's sources, served by hand, and the very bytes that our orders send."""

import socketserver
import struct
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from drivers.field_device import FieldDevice
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.line import ModbusLine
from drivers.tomlfile import parse
from models.devices import Device
from models.errors import InputError
from models.plausibility import plausible_ranges
from models.wiring import wire
from tests.device_rig import (
    BATTERY,
    CHARGE_LIMIT,
    COLD_ROOM,
    GENSET,
    GRID,
    MILL,
    PV,
    RUN,
    TANK,
    VAN,
    device,
    site_of,
)

COILS, HOLDING, INPUT = 1, 3, 4
UNLISTED = 0x4321
PUMP = "[[pump]]\npower_kw = 2\nflow_l_per_h = 2000\nmax_l = 3000\nhas_relay = true\n"
LOSSLESS = BATTERY + "inverter_efficiency = 1\n"
ROLES = {"genset": "diesel"} | {role: role for role in ("battery", "pv", "load", "grid", "bus")}


def floats(values):
    return {at: list(struct.unpack(">HH", struct.pack(">f", value))) for at, value in values.items()}


class Bench:
    """One device of ours, polled by hand, and a server of {(unit, function): {address: words}}."""

    def __init__(self, tables):
        self.words, self.reads, self.refused, self.now_s = {}, set(), None, 0.0
        self._writes = []
        for table, blocks in tables.items():
            self.show(*table, blocks)

    def show(self, unit, function, blocks):
        for start, words in blocks.items():
            self.words |= {(unit, function, at): word & 0xFFFF for at, word in enumerate(words, start)}

    def answer(self, unit, request):
        function, address, count = struct.unpack_from(">BHH", request)
        if function in (5, 6, 16):
            if request.hex(" ") == self.refused:
                return bytes([function | 0x80, 6])
            self._writes.append(f"{unit}: {request.hex(' ')}")
            return request[:5]
        self.reads.add((unit, function, address, count))
        words = [self.words.get((unit, function, address + n), UNLISTED) for n in range(count)]
        data = struct.pack(f">{count}H", *words)
        if function == COILS:
            data = sum((word == 1) << n for n, word in enumerate(words)).to_bytes((count + 7) // 8, "little")
        return bytes([function, len(data)]) + data

    def values(self):
        self.device.poll()
        readings = self.device.readings().items()
        return {".".join(point): r.value if r.quality == "good" else None for point, r in readings}

    def order(self, orders, after_s=1):
        self.now_s += after_s
        self.device.poll()
        self.device.deliver(orders, lambda: True)
        sent, self._writes = self._writes, []
        return sent

    @property
    def unmet(self):
        self.device.poll()
        return [name.rpartition(".")[2] for name in self.device.alarms() if name.startswith("precondition")]


@contextmanager
def bench_for(profile, assets, tables, **settings):
    bench = Bench(tables)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while header := self.rfile.read(7):
                reply = bench.answer(header[6], self.rfile.read(header[5] - 1))
                self.wfile.write(header[:4] + struct.pack(">HB", len(reply) + 1, header[6]) + reply)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        text = device(profile, assets, port=server.server_address[1], **settings)
        # Alone, few of these devices would make a whole site.
        site = site_of(GENSET, LOSSLESS, PV, GRID, TANK, PUMP, MILL, VAN, COLD_ROOM)
        one = parse(text.removeprefix("[[device]]"), Device, "site.toml", Path())
        with closing(ModbusLine([one])) as line:
            bench.restart = lambda: FieldDevice(
                wire(one, site),
                ModbusDriver(line, one.profile),
                plausible_ranges(site),
                lambda: bench.now_s,
                15,
            )
            bench.device = bench.restart()
            yield bench


DEYE = {
    "deye-single-phase": (
        {0: [3], 166: [-4100], 169: [-300], 178: [2500], 182: [1215, 5230, 64], 186: [700, 500, 100, 2]}
        | {190: [-2600, -4971, 5002], 194: [1], 196: [5011], 227: [40], 231: [1], 235: [0], 242: [2]},
        {"model": (0, 5), "generator_port": (235, 1), "generator_charge": (231, 0)},
        "e3",
    ),
    "deye-three-phase": (
        {0: [5], 125: [40], 129: [1], 133: [0], 140: [2], 552: [0b1101], 586: [1215, 5230, 64]}
        | {590: [-2600, -4971], 625: [-300], 653: [2500], 655: [5002], 661: [2311], 667: [4100]}
        | {672: [700, 500, 60, 40]},
        {"model": (0, 6), "generator_port": (133, 2), "generator_charge": (129, 0)},
        "7d",
    ),
}


@pytest.mark.parametrize("profile", DEYE)
def test_deye_limits_only_what_the_genset_gives_and_only_on_the_right_model(profile):
    words, settings, limit = DEYE[profile]
    with bench_for(profile, ROLES, {(1, HOLDING): words}, confirmed=["own_start"]) as bench:
        assert bench.values() == pytest.approx(
            {"battery.temperature_degc": 21.5, "battery.voltage_v": 52.3, "battery.soc": 0.64}
            | {"battery.power_kw": -2.6, "battery.current_a": -49.71, "battery.auto_start_armed": 1}
            | {"pv.power_kw": 1.3, "load.power_kw": 2.5, "grid.power_kw": -0.3, "grid.available": 1}
            | {"diesel.power_kw": 4.1, "diesel.running": 1, "bus.frequency_hz": 50.02}
        )
        for name, (address, wrong) in settings.items():
            bench.show(1, HOLDING, {address: [wrong]})
            assert (bench.order({CHARGE_LIMIT: 1.6}), bench.unmet) == ([], [name])
            assert bench.values()["battery.auto_start_armed"] == 0
            bench.show(1, HOLDING, words)
        assert bench.order({CHARGE_LIMIT: 1.6}) == [f"1: 10 00 {limit} 00 01 02 00 1e"]
        assert bench.order({}) == [f"1: 10 00 {limit} 00 01 02 00 28"]


@pytest.mark.parametrize(("profile", "power_kw"), [("eastron-sdm630", -7.25), ("eastron-sdm120", 1.5)])
@pytest.mark.parametrize(
    ("role", "more"),
    [
        ("load", {}),
        ("pv", {}),
        ("genset", {"running": 1}),
        ("grid", {"available": 1, "imported_kwh": 1234.5}),
    ],
)
def test_eastron_meters(profile, power_kw, role, more):
    # 230.2 V
    words = {0: [0x4366, 0x3334]} | floats({12: 1500, 52: -7250, 70: 49.5, 72: 1234.5})
    with bench_for(profile, {role: ROLES[role], "bus": "bus"}, {(1, INPUT): words}) as bench:
        own = {f"{ROLES[role]}.{name}": value for name, value in (more | {"power_kw": power_kw}).items()}
        assert bench.values() == pytest.approx(own | {"bus.frequency_hz": 49.5})
        bench.show(1, INPUT, floats({0: 3}))
        assert not any(bench.values().get(flag) for flag in ("diesel.running", "grid.available"))


def test_one_meter_cannot_measure_two_feeders():
    with pytest.raises(InputError, match="only one of load and pv; give each a device"):
        site_of(PV, device("eastron-sdm630", {"load": "load", "pv": "pv"}))


def test_deif():
    words = {519: [42], 554: [1, 2], 567: [268], 594: [815], 1018: [0x0040, 0x0008]}
    with bench_for("deif-agc-150", {"genset": "diesel"}, {(1, INPUT): words}) as bench:
        assert bench.values() == pytest.approx(
            {"diesel.power_kw": 42, "diesel.running": 1, "diesel.automatic": 1}
            | {"diesel.engine_hours": 65538, "diesel.starter_battery_v": 26.8, "diesel.coolant_degc": 81.5}
        )
        assert bench.order({RUN: 1}) + bench.order({RUN: 0}) == ["1: 06 00 06 08 01", "1: 06 00 06 00 01"]
        bench.show(1, INPUT, {1018: [0xFFBF, 0xFFF7]})
        assert [bench.values()[f"diesel.{flag}"] for flag in ("running", "automatic")] == [0, 0]


AUTO, MANUAL, STOP = ({41: coils} for coils in ([1, 0, 0], [0, 1, 0], [0, 0, 1]))
MANUAL_AND_START, AUTO_KEY = ["1: 05 00 04 ff 00", "1: 05 00 00 ff 00"], ["1: 05 00 03 ff 00"]


@pytest.fixture
def smartgen():
    words = {17: [78], 21: [60], 23: [1500, 132], 26: [215], 42: [1, 2345]}
    tables = {(1, HOLDING): words, (1, COILS): {0: [1, 1, 0]} | AUTO}
    with bench_for("smartgen-hgm4000", {"genset": "diesel", "fuel": "fuel"}, tables) as bench:
        yield bench


def test_smartgen_readings(smartgen):
    assert smartgen.values() == pytest.approx(
        {"diesel.power_kw": 21.5, "diesel.running": 1, "diesel.automatic": 1, "diesel.fault": 0}
        | {"diesel.engine_hours": 12345, "diesel.starter_battery_v": 13.2, "diesel.coolant_degc": 78}
        | {"fuel.level_l": 240}
    )
    smartgen.show(1, HOLDING, {17: [32766], 21: [32767]})
    smartgen.show(1, COILS, {2: [1]})
    changed = ("diesel.coolant_degc", "fuel.level_l", "diesel.fault")
    assert [smartgen.values()[name] for name in changed] == [None, None, 1]


def test_a_smartgen_in_manual_by_our_own_keys_is_still_ours_after_a_restart(smartgen):
    assert smartgen.order({RUN: 0}) + smartgen.order({RUN: 1}) == MANUAL_AND_START
    smartgen.show(1, COILS, MANUAL)
    assert (smartgen.order({RUN: 1}, 600), smartgen.values()["diesel.automatic"]) == ([], 1)
    saved, smartgen.device = smartgen.device.keepers[RUN].state(0), smartgen.restart()
    assert smartgen.values()["diesel.automatic"] == 0
    smartgen.device.keepers[RUN].restore(saved, 0)
    assert smartgen.device.readings()["diesel", "automatic"].value == 1
    assert smartgen.order({RUN: 0}) == AUTO_KEY


@pytest.mark.parametrize("was_running", [False, True])
def test_no_key_takes_a_smartgen_from_the_mechanic(smartgen, was_running):
    smartgen.order({RUN: was_running})
    smartgen.show(1, COILS, MANUAL if was_running else AUTO)
    smartgen.order({RUN: was_running})
    for mode in (STOP, MANUAL):
        smartgen.show(1, COILS, mode)
        assert [smartgen.order(orders, 100) for orders in ({}, {RUN: 0}, {RUN: 1})] == [[], [], []]
        assert smartgen.values()["diesel.automatic"] == 0
    smartgen.show(1, COILS, AUTO)
    assert smartgen.order({RUN: 1}) == MANUAL_AND_START


@pytest.fixture
def studer():
    tables = {
        (11, INPUT): floats({22: 228, 170: 50, 272: 1.25, 274: 3.5}),
        (11, HOLDING): floats({76: 60, 204: 1, 292: 0, 298: 0, 304: 0, 678: 1, 964: 0, 970: 0}),
        (21, INPUT): floats({8: 0.75}),
        (61, INPUT): floats({0: 50, 2: 56, 4: 71.5, 6: 2800, 58: 19}),
    }
    roles = {role: ROLES[role] for role in ("genset", "battery", "load", "bus")} | {"variotrack": "pv"}
    with bench_for("studer-xtender", roles, tables, confirmed=["aux_1_starts_genset"]) as bench:
        yield bench


def test_studer_readings(studer):
    assert studer.values() == pytest.approx(
        {"battery.voltage_v": 50, "battery.current_a": -56, "battery.soc": 0.715, "battery.power_kw": -2.8}
        | {"battery.temperature_degc": 19, "battery.auto_start_armed": 1, "pv.power_kw": 0.75}
        | {"load.power_kw": 1.25, "diesel.power_kw": 3.5, "diesel.running": 1, "diesel.automatic": 1}
        | {"bus.frequency_hz": 50}
    )
    assert {count for *_, count in studer.reads} == {2}
    studer.show(11, HOLDING, floats({678: 0}))
    assert studer.values()["battery.auto_start_armed"] == 0
    with bench_for("studer-xtender", {"variostring": "pv"}, {(41, INPUT): floats({20: 2.5})}) as bench:
        assert bench.values() == {"pv.power_kw": 2.5}


def test_studer_is_written_in_ram_alone_and_returns_to_what_its_flash_holds(studer):
    orders = {RUN: 1, CHARGE_LIMIT: 2}
    manual_on, forty_amperes = "11: 10 18 3c 00 02 04 40 80 00 00", "11: 10 17 bc 00 02 04 42 20 00 00"
    assert studer.order(orders) == studer.order(orders, 60) == [manual_on, forty_amperes]
    assert not [name for name in studer.device.alarms() if name.startswith("order_not_taken")]
    studer.show(11, HOLDING, floats({76: 48}))
    assert studer.order({}) == ["11: 10 18 3c 00 02 04 3f 80 00 00", "11: 10 17 bc 00 02 04 42 40 00 00"]
    studer.show(11, HOLDING, floats({204: 8}))
    assert (studer.order({RUN: 1}), studer.unmet) == ([], ["aux_1_automatic"])


ON, OFF, AUTOMATIC = (f"50: 10 00 4d 00 01 02 00 0{mode}" for mode in (1, 0, 2))


@pytest.fixture
def conext():
    tables = {
        (10, HOLDING): {98: [0, 0], 102: [0xFFFF, 0xFF38], 152: [6001], 154: [0, 3200], 172: [0, 5400]},
        (50, HOLDING): {66: [1, 9], 77: [2], 83: [0], 85: [1]},
        (170, HOLDING): {92: [0, 900]},
        (190, HOLDING): {70: [0, 50000, 0, 60000, 0, 29800, 0, 83]},
    }
    with bench_for("schneider-conext", ROLES, tables) as bench:
        yield bench


def test_conext_readings(conext):
    assert conext.values() == pytest.approx(
        {"battery.voltage_v": 50, "battery.current_a": -60, "battery.power_kw": -3, "battery.soc": 0.83}
        | {"battery.temperature_degc": 25, "battery.auto_start_armed": 1, "pv.power_kw": 0.9}
        | {"load.power_kw": 3.2, "grid.power_kw": -0.2, "grid.available": 0, "bus.frequency_hz": 60.01}
        | {"diesel.power_kw": 5.4, "diesel.running": 1, "diesel.automatic": 1, "diesel.fault": 0}
    )
    conext.show(50, HOLDING, {66: [7, 10], 85: [0]})
    changed = ("diesel.running", "diesel.fault", "battery.auto_start_armed")
    assert ([conext.values()[name] for name in changed], conext.unmet) == ([0, 1, 0], ["start_trigger"])


def test_a_conext_is_stopped_through_off_and_never_left_there_by_us(conext):
    assert conext.order({RUN: 0}) + conext.order({RUN: 1}) == [ON]
    conext.show(50, HOLDING, {77: [1]})
    conext.refused = AUTOMATIC[4:]
    assert conext.order({RUN: 0}) == [OFF]
    conext.show(50, HOLDING, {77: [0]})
    conext.refused = None
    assert conext.order({}) == [OFF, AUTOMATIC]


def test_a_conext_that_someone_has_switched_off_stays_so(conext):
    conext.order({RUN: 0})
    conext.show(50, HOLDING, {77: [0]})
    assert [conext.order(orders, 100) for orders in ({RUN: 0}, {RUN: 1}, {})] == [[], [], []]
    assert conext.values()["diesel.automatic"] == conext.values()["battery.auto_start_armed"] == 0


@pytest.mark.parametrize(("confirmed", "start"), [([], "00 00 ff 00"), (["own_start"], "02 00 0b b8")])
def test_a_relay_start_is_timed_only_where_the_site_has_a_start_of_its_own(confirmed, start):
    with bench_for("waveshare-relay", {"genset": "diesel"}, {}, confirmed=confirmed, accept_risk=[]) as bench:
        assert bench.order({RUN: 1}) == [f"1: 05 {start}"]
        bench.show(1, COILS, {0: [1]})
        assert bench.order({RUN: 1}, 100) + bench.order({RUN: 0}) == [f"1: 05 {start}", "1: 05 00 00 00 00"]
        assert ("risk_not_accepted:diesel.run" in bench.device.alarms()) != bool(confirmed)


def test_shedding_and_pumping_by_relay_are_timed():
    with bench_for("waveshare-relay", {"load_4": "load", "pump_2": "pump"}, {}) as bench:
        assert bench.order({("load", "connect"): 0, ("pump", "run"): 1}) == [
            "1: 05 02 05 0b b8",
            "1: 05 02 07 0b b8",
        ]
        assert bench.order({}) == ["1: 05 00 05 00 00", "1: 05 00 07 00 00"]


@pytest.mark.parametrize(
    ("role", "takes", "runs"), [("flexible", 6, 7), ("flexible_2", 4, 5), ("flexible_3", 2, 3)]
)
def test_a_pair_of_relays_runs_a_machine_holds_it_off_or_leaves_it_to_itself(role, takes, runs):
    take, run = (f"1: 05 02 0{coil} 0b b8" for coil in (takes, runs))
    leave, stop = (f"1: 05 00 0{coil} 00 00" for coil in (takes, runs))
    with bench_for("waveshare-relay", {role: "mill"}, {}, accept_risk=[]) as bench:
        assert bench.order({}) == []
        assert bench.order({("mill", "run"): 0}) == [stop, take]
        assert bench.order({("mill", "run"): 0}, 99) == []
        assert bench.order({("mill", "run"): 0}) == [stop, take]
        assert bench.order({("mill", "run"): 1}) == [run, take]
        bench.show(1, COILS, {runs: [1]})
        assert bench.order({("mill", "run"): 1}, 100) == [run, take]
        assert bench.order({}) + bench.order({}, 100) == [leave, stop]
        assert bench.device.alarms() == {}


@pytest.mark.parametrize(("profile", "address"), [("eastron-sdm120", 0x0C), ("eastron-sdm630", 0x34)])
def test_a_meter_shows_what_a_machine_draws(profile, address):
    with bench_for(profile, {"flexible": "mill"}, {(1, INPUT): floats({address: 7250})}) as bench:
        assert bench.values() == {"mill.power_kw": 7.25}


@pytest.mark.parametrize(("role", "asset"), [("thermometer", "room"), ("inverter_air", "battery")])
@pytest.mark.parametrize(("word", "degc"), [(-1825, -18.25), (3100, 31), (0, None)])
def test_a_gx_shows_its_temperature_sensors(role, asset, word, degc):
    with bench_for(
        "victron-gx", {role: asset}, {(25, HOLDING): {3304: [word]}}, units={"thermometer": 25}
    ) as gx:
        assert list(gx.values().values()) == [degc]


@pytest.mark.parametrize(("role", "ten_amperes_kw"), [("three_phase", 6.9), ("single_phase", 2.3)])
def test_an_alfen_charger_takes_amperes_and_tells_whether_a_vehicle_is_there(role, ten_amperes_kw):
    point, words = ("van", "setpoint_kw"), floats({344: 6500, 1210: 10, 1212: 6})
    with bench_for("alfen-eve", {role: "van"}, {(1, HOLDING): words}, accept_risk=[]) as alfen:
        for state, plugged_in in {b"A\0": 0, b"B1": 1, b"C2": 1, b"E\0": 0, b"\xff\xff": None}.items():
            alfen.show(1, HOLDING, {1201: [int.from_bytes(state)]})
            assert alfen.values() == {"van.power_kw": 6.5, "van.plugged_in": plugged_in}
        assert alfen.reads == {(1, HOLDING, 344, 2), (1, HOLDING, 1201, 13)}
        for _ in range(2):
            assert alfen.order({point: ten_amperes_kw}, 20) == ["1: 10 04 ba 00 02 04 41 20 00 00"]
        assert alfen.order({point: 0}) == ["1: 10 04 ba 00 02 04 00 00 00 00"]
        assert alfen.order({}) + alfen.order({}, 20) + alfen.unmet == []
        alfen.show(1, HOLDING, floats({1212: 0}))
        assert alfen.unmet == ["safe_current"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            (VAN.replace("4.14", "1.4"), device("alfen-eve", {"three_phase": "van"})),
            "runs 'van' at no less than 4.14 kW; give that as `min_kw`",
        ),
        (
            (MILL, PUMP, device("waveshare-relay", {"flexible": "mill", "pump_2": "pump"})),
            "pump_2 of 'waveshare-relay' and flexible of 'waveshare-relay' work the same output",
        ),
        (
            (
                MILL,
                device("waveshare-relay", {"load": "load"}, name="one"),
                device("waveshare-relay", {"flexible_3": "mill"}, name="two"),
            ),
            "load of 'one' and flexible_3 of 'two' work the same output",
        ),
    ],
)
def test_a_machine_that_its_device_cannot_work_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        site_of(GRID, *tables)
