"""Where a Victron GX serves each D-Bus path over Modbus, after dbus_modbustcp's register list."""

_PHASED = {
    "PvOnOutput": 884,
    "PvOnGrid": 890,
    "PvOnGenset": 896,
    "Consumption": 902,
    "Grid": 908,
    "Genset": 914,
}

PATHS: dict[int, tuple[str, float]] = {
    21: ("vebus/Ac/Out/L1/F", 100),
    259: ("battery/Dc/0/Voltage", 100),
    262: ("battery/Dc/0/Temperature", 10),
    307: ("battery/Info/MaxChargeCurrent", 10),
    308: ("battery/Info/MaxDischargeCurrent", 10),
    806: ("system/Relay/0/State", 1),
    807: ("system/Relay/1/State", 1),
    826: ("system/Ac/ActiveIn/Source", 1),
    840: ("system/Dc/Battery/Voltage", 10),
    841: ("system/Dc/Battery/Current", 10),
    843: ("system/Dc/Battery/Soc", 1),
    850: ("system/Dc/Pv/Power", 1),
    851: ("system/Dc/Pv/Current", 10),
    1052: ("pvinverter/Ac/Power", 1),
    1056: ("pvinverter/Ac/PowerLimit", 1),
    2700: ("settings/Settings/CGwacs/AcPowerSetPoint", 1),
    2705: ("settings/Settings/SystemSetup/MaxChargeCurrent", 1),
    2716: ("hub4/Overrides/Setpoint", 1),
    2902: ("settings/Settings/CGwacs/Hub4Mode", 1),
    3219: ("genset/Engine/CoolantTemperature", 10),
    3222: ("genset/StarterVoltage", 100),
    3304: ("temperature/Temperature", 100),
    3500: ("generator/ManualStart", 1),
    3506: ("generator/State", 1),
    3507: ("generator/Error", 1),
    3509: ("generator/AutoStartEnabled", 1),
    4519: ("multi/Ac/Out/L1/F", 100),
} | {
    first + 2 * phase: (f"system/Ac/{name}/L{phase + 1}/Power", 1)
    for name, first in _PHASED.items()
    for phase in range(3)
}
"""For each address, its service and path, and its counts per unit."""
