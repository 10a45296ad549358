"""A Victron GX, after dbus_generator, dbus-systemcalc-py and dbus-fronius.

It keeps D-Bus paths, which Modbus and MQTT only give other names to.
"""

import math

from models.registers import Register
from models.snapshot import Point
from models.wiring import Place, Topic, Wiring
from sim.wire.makes.victron_map import PATHS
from sim.wire.stand_in import NOMINAL_V, StandIn

START, TIMER = "generator/ManualStart", "generator/ManualStartTimer"
CHARGE_LIMIT = "settings/Settings/SystemSetup/MaxChargeCurrent"
SETPOINT, OWN_SETPOINT = "hub4/Overrides/Setpoint", "settings/Settings/CGwacs/AcPowerSetPoint"
PV_LIMIT = "pvinverter/Ac/PowerLimit"
DVCC, AUTO_START = "system/Control/Dvcc", "generator/AutoStartEnabled"
ESS_MODE, DYNAMIC_ESS = "settings/Settings/CGwacs/Hub4Mode", "settings/Settings/DynamicEss/Mode"
RELAYS = ("system/Relay/0/State", "system/Relay/1/State")
RELAY_FUNCTIONS = ("settings/Settings/Relay/Function", "settings/Settings/Relay/1/Function")
STARTS_GENSET, MANUAL = 1, 2
_VOLATILE = {START: 0, TIMER: 0, SETPOINT: math.nan, PV_LIMIT: math.nan}
_SERVICES = {"generator": "generator", "vebus": "vebus", "multi_rs": "multi", "bms": "battery"}
_SERVICES |= {"pv_inverter": "pvinverter", "engine": "genset", "thermometer": "temperature"}
_PV_ROLES = {
    "pv": "PvOnOutput",
    "pv_inverter": "PvOnOutput",
    "pv_on_grid": "PvOnGrid",
    "pv_on_genset": "PvOnGenset",
}
_BY_RELAY = ("0", "100")
"""The instance and the unit of the generator service that works relay 1."""
_PV_LIMIT_LASTS_S = 60
_GRID, _GENSET, _INVERTING = 1, 2, 240
_LOW_TANK, _ERROR = 5, 10


class VictronGx(StandIn):
    """It starts out set up for its site. From the factory, DVCC and every start condition are off."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        device = wiring.device
        ids = (
            device.profile.units | device.units
            if device.is_modbus
            else device.profile.parameters | device.parameters
        )
        self.instances = {service: str(ids[name]) for name, service in _SERVICES.items() if name in ids}
        """The unit id or instance of each service. Remove one that this GX does not have."""
        self.instances |= dict.fromkeys(
            ("system", "settings", "hub4"), str(device.unit_id if device.is_modbus else 0)
        )
        has_free_relay = "genset" not in device.assets and "relay_1" in device.assets
        starts_by_relay = self.instances["generator"] in _BY_RELAY and not has_free_relay
        self.settings: dict[str, float] = _VOLATILE | {
            CHARGE_LIMIT: -1,
            OWN_SETPOINT: 50,
            DVCC: 1,
            AUTO_START: 1,
            ESS_MODE: 1,
            DYNAMIC_ESS: 0,
            RELAYS[0]: 1,
            RELAYS[1]: float("pump_relay" not in device.assets),
            RELAY_FUNCTIONS[0]: STARTS_GENSET if starts_by_relay else MANUAL,
            RELAY_FUNCTIONS[1]: MANUAL,
        }
        self.pv_phases = (1, 2, 3)
        self.takes_pv_limit = True
        """For makes other than Fronius and ABB, that has to be switched on."""
        self.grid_input = 1
        self.genset_error = 0
        """Any warning of a connected genset gives 2, and the GX then stops commanding it."""
        self.tank_is_low = False
        self.start_contact_writes = 0
        self._asks_start = False
        self._lapses_s: dict[str, float] = {}

    @property
    def next_lapse_s(self) -> float:
        return min(self._lapses_s.values(), default=math.inf)

    def answers_on(self, unit: int) -> bool:
        return str(unit) in self.instances.values()

    def serves(self, place: Place) -> bool:
        return self._path(place) is not None

    def restart(self) -> None:
        """The charge limit and the relays are saved settings, and come back."""
        self.settings |= _VOLATILE
        self._lapses_s.clear()

    def let_lapse(self) -> None:
        for path, lapse_s in tuple(self._lapses_s.items()):
            if self._time_s >= lapse_s - 1e-6:
                del self._lapses_s[path]
                self.settings |= {
                    name: _VOLATILE[name] for name in ((START, TIMER) if path == START else (path,))
                }

    def raws(self) -> dict[Place, float]:
        values, raws = self._values(), {}
        for place in self.wiring.polled:
            if (path := self._path(place)) in values:
                raws[place] = values[path]
                if isinstance(place, Register):
                    # No data reads as 0, and what is too large for its register wraps round.
                    raw = 0.0 if math.isnan(values[path]) else values[path] * PATHS[place.address][1]
                    raws[place] = raw % 0x10000 if place.type == "u16" else raw
        return raws

    def write(self, place: Place, raw: float) -> None:
        self.writes.update(lever.point for lever in self.wiring.levers if lever.place == place)
        path = self._path(place)
        if path is None or path not in self.settings or self.suffers("deaf"):
            return
        if path == PV_LIMIT and not self.takes_pv_limit:
            return
        if path in RELAYS and self.settings[RELAY_FUNCTIONS[RELAYS.index(path)]] == STARTS_GENSET:
            # The write is taken, and the generator program then sets the contact back.
            self.start_contact_writes += 1
        else:
            self.settings[path] = raw
        if path == PV_LIMIT and "pv_limit_resets" not in self.unmet:
            self._lapses_s[path] = self._time_s + max(_PV_LIMIT_LASTS_S, self.least_lifetime_s)
        elif path in (START, TIMER):
            self._lapses_s.pop(START, None)
            if self.settings[START] and self.settings[TIMER]:
                self._lapses_s[START] = self._time_s + max(self.settings[TIMER], self.least_lifetime_s)

    def orders(self) -> dict[Point, float]:
        settings = self.settings
        if not self.genset_error:
            self._asks_start = bool(settings[START]) and not self.tank_is_low
        follows_setpoint = settings[ESS_MODE] != 3 and not settings[DYNAMIC_ESS]
        limit_kw = self._pv_limit_w() / 1000 if settings[PV_LIMIT] < self._pv_most_w() else math.nan
        by_role = {
            ("genset", "run"): 1.0 if self._asks_start else math.nan,
            ("battery", "charge_limit_kw"): settings[CHARGE_LIMIT] * self._volts("battery") / 1000
            if settings[DVCC] and settings[CHARGE_LIMIT] >= 0
            else math.nan,
            ("grid", "setpoint_kw"): settings[SETPOINT] / 1000
            if follows_setpoint and settings[SETPOINT] != settings[OWN_SETPOINT]
            else math.nan,
            ("pv", "limit_kw"): limit_kw,
            ("pv_inverter", "limit_kw"): limit_kw,
            ("relay_1", "connect"): math.nan if settings[RELAYS[0]] else 0.0,
            ("relay_2", "connect"): math.nan if settings[RELAYS[1]] else 0.0,
            ("pump_relay", "run"): settings[RELAYS[1]],
        }
        assets = self.wiring.device.assets
        return {
            (assets[role], order): value
            for (role, order), value in by_role.items()
            if role in assets and not math.isnan(value)
        }

    def _path(self, place: Place) -> str | None:
        """None if no service of this GX is there."""
        if isinstance(place, Register):
            path, instance = PATHS.get(place.address, ("", 0))[0], str(place.unit)
        elif isinstance(place, Topic):
            service, instance, rest = [*place.name.split("/", 4)[2:], "", "", ""][:3]
            path = f"{service}/{rest}"
        else:
            return None
        service, starts_by_relay = path.partition("/")[0], self.settings[RELAY_FUNCTIONS[0]] == STARTS_GENSET
        if service == "generator" and instance in _BY_RELAY and not starts_by_relay:
            return None
        return path if self.instances.get(service) == instance else None

    def _volts(self, role: str) -> float:
        known = self._of(role, "voltage_v")
        return (
            NOMINAL_V
            if math.isnan(known) and self._snapshot.readings and not self.suffers("sentinel")
            else known or NOMINAL_V
        )

    def _pv_most_w(self) -> float:
        return 1000 * next((one.rating for one in self.wiring.levers if one.point[1] == "limit_kw"), math.nan)

    def _pv_limit_w(self) -> float:
        """The limit in force. An inverter takes it in whole per cent."""
        most_w, asked_w = self._pv_most_w(), self.settings[PV_LIMIT]
        return round(100 * asked_w / most_w) * most_w / 100 if asked_w < most_w else most_w

    def _values(self) -> dict[str, float]:
        values = self.settings | self._battery() | self._generator() | self._inputs()
        for role, name in (_PV_ROLES | {"load": "Consumption", "grid": "Grid", "genset": "Genset"}).items():
            if role in self.wiring.device.assets:
                phases = self.pv_phases if role in _PV_ROLES else (1, 2, 3)
                power_w = 1000 * self._of(role, "power_kw") / len(phases)
                values |= {
                    f"system/Ac/{name}/L{n}/Power": power_w if n in phases else math.nan for n in (1, 2, 3)
                }
        pv_role = "pv_inverter" if "pv_inverter" in self.wiring.device.assets else "pv"
        return values | {
            "pvinverter/Ac/Power": 1000 * self._of(pv_role, "power_kw"),
            PV_LIMIT: self._pv_limit_w() if self.takes_pv_limit else math.nan,
            "system/Dc/Pv/Power": 1000 * self._of("dc_pv", "power_kw"),
            "system/Dc/Pv/Current": 1000 * self._of("dc_pv", "power_kw") / self._volts("battery"),
            "vebus/Ac/Out/L1/F": self._of("bus", "frequency_hz"),
            "temperature/Temperature": self._of(
                "thermometer", "temperature_degc", otherwise=self._of("inverter_air", "inverter_degc")
            ),
            "multi/Ac/Out/L1/F": self._of("multi_rs", "frequency_hz"),
        }

    def _battery(self) -> dict[str, float]:
        battery = next((source.battery for source in self.wiring.sources if source.battery), None)
        power_kw, volts = self._of("battery", "power_kw"), self._volts("battery")
        charging_w = -1000 * (battery.terminal_kw(power_kw) if battery else power_kw)
        return {
            "system/Dc/Battery/Voltage": volts,
            "system/Dc/Battery/Current": charging_w / volts,
            "system/Dc/Battery/Power": charging_w,
            "system/Dc/Battery/Soc": 100 * self._of("battery", "soc"),
            "battery/Dc/0/Voltage": self._volts("bms"),
            "battery/Dc/0/Temperature": self._of("bms", "temperature_degc"),
            "battery/Info/MaxChargeCurrent": 1000 * self._of("bms", "charge_limit_kw") / self._volts("bms"),
            "battery/Info/MaxDischargeCurrent": 1000
            * self._of("bms", "discharge_limit_kw")
            / self._volts("bms"),
        }

    def _generator(self) -> dict[str, float]:
        error = self.genset_error or (
            1 if self._of("genset", "automatic") == 0 else 2 * (self._of("genset", "fault") == 1)
        )
        conditions = f"settings/Settings/Generator{self.instances.get('generator')}"
        return {
            "generator/State": _ERROR
            if error
            else _LOW_TANK
            if self.tank_is_low
            else self._of("genset", "running"),
            "generator/Error": error,
            "generator/AccumulatedRuntime": 3600 * self._of("genset", "engine_hours"),
            # The master switch stays on, whether or not any condition would start the engine.
            f"{conditions}/Soc/Enabled": self._of("battery", "auto_start_armed", otherwise=1),
            f"{conditions}/BatteryVoltage/Enabled": 0,
            "genset/Engine/CoolantTemperature": self._of("engine", "coolant_degc"),
            "genset/StarterVoltage": self._of("engine", "starter_battery_v"),
        }

    def _inputs(self) -> dict[str, float]:
        """An inverter that is on the genset stays there when the grid returns."""
        grid_up, on_genset = (
            self._of("grid", "available", otherwise=0),
            abs(self._of("genset", "power_kw")) > 0,
        )
        grid, genset = self.grid_input, 3 - self.grid_input
        return {
            "system/Ac/ActiveIn/Source": _GENSET if on_genset else _GRID if grid_up else _INVERTING,
            f"system/Ac/In/{grid - 1}/Source": _GRID,
            f"system/Ac/In/{genset - 1}/Source": _GENSET,
            f"vebus/Ac/State/AcIn{grid}Available": grid_up,
            f"vebus/Ac/State/AcIn{genset}Available": self._of("genset", "running"),
        }
