import math
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.field_plant import FieldPlant
from drivers.modbus.batches import plan_batches
from drivers.shipped import shipped
from drivers.tomlfile import load
from models.errors import InputError
from models.profile import Profile
from models.registers import NumberType, Register
from models.snapshot import ORDERS, READINGS
from tests.device_rig import BATTERY, GENSET, PV, device, site_of
from tests.support import ROOT

ENGINE = device("deep-sea-gencomm", {"genset": "diesel"})
LOAD = {"load": "load"}


def test_the_simulators_profile_carries_every_point():
    profile = load(shipped("devices")["simulator"], Profile)
    for specs, known in ((profile.readings, READINGS), (profile.orders, ORDERS)):
        assert {(s.role, s.quantity) for s in specs} == {(kind, q) for kind in known for q in known[kind]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ((GENSET, ENGINE.replace("'diesel'", "'deisel'")), "no genset named 'deisel'; use one of diesel"),
        ((GENSET, ENGINE.replace("genset =", "engine =")), "has no 'engine'; use one of genset, fuel"),
        ((GENSET, ENGINE.replace("profile = 'deep", "profile = 'dep")), "no such file.*deep-sea-gencomm"),
        ((GENSET, ENGINE + "prot = 502\n"), "did you mean `port`"),
        ((GENSET, ENGINE, ENGINE), "the name is taken"),
        ((GENSET, ENGINE, device("victron-gx", {"genset": "diesel"})), r'skip = \["genset.run"\]'),
        ((GENSET + 'lever = "setpoint"\n', ENGINE), 'setpoint_kw.*or set lever = "start-stop"'),
        ((GENSET + 'lever = "charge-limit"\n', BATTERY, ENGINE), "charge_limit_kw for 'battery'"),
        (("has_relay = true\n", GENSET, ENGINE), "or set has_relay = false"),
        ((PV + "takes_limit = true\n", GENSET, ENGINE), "or set takes_limit = false"),
        ((GENSET, BATTERY, ENGINE), "no device reads soc for 'battery'"),
        ((GENSET, device("sunspec", LOAD)), "no device takes the order run for 'diesel'"),
        ((device("victron-mqtt", LOAD),), "needs parameters = { portal_id"),
        ((device("victron-mqtt", LOAD, parameters={"portal_id": "+"}),), "cannot be part of a topic"),
        ((device("simulator", LOAD, link="mqtt"),), r"add an \[mqtt\] table"),
        ((device("simulator", LOAD, link="mqtt", port=1883),), r"move host and port to \[mqtt\]"),
        ((device("sunspec", LOAD, link="mqtt"),), "no MQTT topics"),
        ((device("sunspec", LOAD, link="rtu"),), "needs a serial_port"),
        ((device("sunspec", LOAD, serial_port="a", unit=0),), "addresses every device"),
        ((device("sunspec", LOAD, poll_s=20, stale_s=10),), "stale_s is not above"),
        (
            (device("sunspec", LOAD, serial_port="a"), device("simulator", LOAD, serial_port="a", baud=9600)),
            "same link",
        ),
        (('[mqtt]\npassword = "x"\n',), "did you mean `password_secret`"),
        (('[mqtt]\nca_file = "ca.pem"\n',), "add tls = true"),
    ],
)
def test_a_site_whose_devices_do_not_fit_is_explained(tables, message):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        site_of(*tables)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "upgrade"),
        ('"power_kw"', '"power"', "unknown quantity; use one of power_kw"),
        ('role = "load"', 'role = "feeder"', "add the role to `roles`"),
        ("scale = 0.001", "scale = 0", "wipes out"),
        ("scale = 0.001", "scale_factor = 400", "too far"),
        ("scale = 0.001", 'times = "voltage_v"', "list that one first"),
        ("scale = 0.001", 'times = "rating"', "a rating that it lacks"),
        ("scale = 0.001", 'unit = "meter"', "not under `units`"),
        ("address = 12", "address = 65535", "runs past"),
        ("address = 12", "", "give every point an `address`"),
        ("release = 1", "", "nothing would ever end this order"),
        ("release = 1", "stored = true\nlifetime_s = 60", "wears out its flash"),
        ("release = 1", 'release = 1\ntable = "input"', "cannot be written"),
        ("address = 12", 'sunspec = "203.Watts"', "not a number in any SunSpec model"),
    ],
)
def test_a_mistake_in_a_profile_is_explained(tmp_path, old, new, message):
    frozen = (ROOT / "tests/formats/v1/profile.toml").read_text()
    (tmp_path / "own.toml").write_text(frozen.replace(old, new))
    with pytest.raises(InputError, match=message):
        FieldPlant(site_of(device("own.toml", LOAD)), lockstep=True)


@given(st.sampled_from(get_args(NumberType)), st.booleans(), st.floats(-1e15, 1e15))
def test_a_number_is_never_rounded_up_or_wrapped_round(kind, low_word_first, raw):
    register = Register(1, "holding", 0, kind, low_word_first)
    back = register.decode(register.encode(raw))
    assert back * raw >= 0 and abs(back) <= abs(raw) * (1 + 1e-6) + 1e-6
    assert not 0 <= raw < 30_000 or math.isclose(back, raw, abs_tol=1)


@given(st.sets(st.tuples(st.integers(1, 2), st.integers(0, 300))), st.integers(4, 125), st.integers(0, 9))
def test_batches_hold_each_register_whole_within_the_devices_limits(places, max_registers, max_gap):
    registers = [Register(unit, "holding", address, "u32") for unit, address in places]
    batches = plan_batches(registers, max_registers, max_gap)
    assert sorted(register for batch in batches for register in batch.registers) == sorted(registers)
    for batch in batches:
        used = {address for register in batch.registers for address in register.span}
        assert used <= set(batch.span) and len(batch.span) <= max_registers
        assert all(used & set(range(address, address + max_gap + 1)) for address in batch.span)
        assert {register.unit for register in batch.registers} == {batch.unit}
