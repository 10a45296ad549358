"""Small sites, a plant that stands still, and a Modbus server that knows nothing of our profiles."""

import asyncio
import threading
from contextlib import closing, contextmanager
from pathlib import Path

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.field_plant import FieldPlant
from drivers.shipped import shipped
from drivers.tomlfile import load, parse
from models.profile import Profile
from models.site import Site
from models.snapshot import Commands, Reading, Snapshot
from sim.wire.simulator import WireSimulator
from tests.support import wait_for

HEAD = 'format_version = 1\nname = "rig"\n[prices]\nfuel_per_l = 1\nunserved_per_kwh = 5\n[[load]]\n'
GENSET = '[[genset]]\nname = "diesel"\nfuel_curve = [[10, 4], [60, 18]]\n'
BATTERY = "[[battery]]\ncapacity_kwh = 100\nmax_charge_kw = 30\nmax_discharge_kw = 30\n"
PV = "[[pv]]\nrated_kw = 50\n"
TANK = "[fuel_tank]\ncapacity_l = 400\n"
GRID = "[grid]\nmax_import_kw = 40\n"
MILL = '[[flexible]]\nname = "mill"\npower_kw = 7.5\njob = { from = "07:00", to = "18:00", hours = 3 }\n'
VAN = """[[flexible]]
name = "van"
power_kw = 11
lever = "setpoint"
min_kw = 4.14
vehicle = { from = "20:00", to = "06:00", energy_kwh = 20 }
"""
COLD_ROOM = """[[flexible]]
name = "room"
power_kw = 3
cold_room = { min_degc = 2, max_degc = 6, ambient_degc = 22, time_constant_h = 50, degc_per_kwh = 0.45 }
"""

RUN, CHARGE_LIMIT, PV_LIMIT = ("diesel", "run"), ("battery", "charge_limit_kw"), ("pv", "limit_kw")
STEADY = {
    ("diesel", "power_kw"): 21.0,
    ("diesel", "running"): 1.0,
    ("diesel", "automatic"): 1.0,
    ("diesel", "fault"): 0.0,
    ("diesel", "engine_hours"): 12345.0,
    ("diesel", "starter_battery_v"): 13.2,
    ("diesel", "coolant_degc"): 78.0,
    ("battery", "power_kw"): -15.0,
    ("battery", "soc"): 0.55,
    ("battery", "voltage_v"): 50.0,
    ("battery", "current_a"): -300.0,
    ("battery", "temperature_degc"): -4.5,
    ("battery", "charge_limit_kw"): 25.0,
    ("battery", "discharge_limit_kw"): 0.0,
    ("battery", "auto_start_armed"): 1.0,
    ("pv", "power_kw"): 6.0,
    ("load", "power_kw"): 12.0,
    ("grid", "power_kw"): 0.0,
    ("grid", "available"): 0.0,
    ("fuel", "level_l"): 100.0,
    ("bus", "frequency_hz"): 50.1,
}


def toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(inner)}" for key, inner in value.items()) + " }"
    return repr(value)


def device(profile, assets, **settings):
    """Every risk of a shipped profile is accepted, unless `accept_risk` is given."""
    if path := shipped("devices").get(profile):
        settings.setdefault("accept_risk", list({order.label: 0 for order in load(path, Profile).orders}))
    settings = {"name": Path(profile).stem, "profile": profile, "assets": assets, "timeout_s": 20} | settings
    return "[[device]]\n" + "".join(f"{key} = {toml_value(value)}\n" for key, value in settings.items())


def site_of(*tables, version=1):
    head = HEAD.replace("format_version = 1", f"format_version = {version}")
    return parse(head + "".join(tables), Site, "site.toml", Path())


class StillPlant:
    finished = False

    def __init__(self, values=STEADY):
        self.values, self.time_s, self.history = dict(values), 0.0, []

    def read(self):
        return Snapshot({point: Reading(value) for point, value in self.values.items()})

    def write(self, commands):
        self.history.append(dict(commands.orders))

    def advance(self, seconds):
        self.time_s += seconds


def all_online(plant):
    return all(health.online for health in plant.health().values())


def tick_until(plant, condition, what, seconds=1):
    wait_for(lambda: plant.tick(seconds) is not None and condition(), what)


def hold(plant, orders, seconds, step_s=5):
    for _ in range(round(seconds / step_s)):
        plant.write(Commands(orders))
        plant.tick(step_s)


@contextmanager
def in_lockstep(site, simulated=None, serial_ports=(), **options):
    """A simulator and a plant that has heard from all its devices."""
    with (
        WireSimulator(site, simulated or StillPlant(), lockstep=True, serial_ports=serial_ports) as simulator,
        closing(FieldPlant(site, lockstep=True, **options)) as plant,
    ):
        tick_until(plant, lambda: all_online(plant), "the devices", seconds=0)
        yield simulator, plant


@contextmanager
def polling(site, **options):
    with closing(FieldPlant(site, **options)) as plant:
        wait_for(lambda: all_online(plant), "the devices")
        yield plant


class RawServer:
    """pymodbus's own server, holding {unit: {address: words}}. Gaps are refused. It notes each request."""

    def __init__(self, units):
        self.requests, self._units = [], units

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self._server.shutdown())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def set(self, unit, address, words):
        self._call(self._server.async_setValues(unit, 3, address, words))

    @property
    def writes(self):
        return [request for request in self.requests if request[0] in (5, 6, 16)]

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def _note(self, sending, pdu):
        if not sending:
            carried = list(pdu.registers) or list(pdu.bits[:1]) or pdu.count
            self.requests.append((pdu.function_code, pdu.dev_id, pdu.address, carried))
        return pdu

    async def _start(self):
        devices = [
            SimDevice(
                unit, [SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks.items()]
            )
            for unit, blocks in self._units.items()
        ]
        self._server = ModbusTcpServer(devices, address=("127.0.0.1", 0), trace_pdu=self._note)
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]
