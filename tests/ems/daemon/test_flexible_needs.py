"""What the daemon and `ems check` say of flexible loads."""

from datetime import datetime
from pathlib import Path

import pytest
from pytest import approx

from tests.daemon_rig import SITE, Rig, recorded, site_with
from tests.support import run_ems

MILL = """[[flexible]]
name = "mill"
power_kw = 6
lever = "{}"
job = {{ from = "00:00", to = "00:30", energy_kwh = 2, timer = [{{ from = "00:05", to = "00:15" }}] }}
"""
RELAY = """format_version = 1
description = "A relay that keeps its last order"
order = [{ role = "flexible", quantity = "run", table = "coil", address = 0, release = 0 }]
"""


def test_a_missed_deadline_is_recorded_and_its_alarm_outlasts_a_restart():
    rig = Rig(site_with(MILL.format("none")))
    rig.run(33, cycle_s=60)
    assert rig.alarms["need_unmet:mill"].text == "mill was 1.0 kWh short at its last deadline, 00:30"
    rig.daemon.stop()
    rig.run(3, cycle_s=60)
    rig.daemon.close()
    assert sum(step.body["unserved_kwh"] for step in recorded(rig.folder, "step")) == approx(1)
    rig.start()
    rig.run(3, cycle_s=60)
    assert "need_unmet:mill" in rig.alarms


def test_a_warm_cold_room_has_an_alarm():
    band = "min_degc = 2, max_degc = 6, initial_degc = 9, ambient_degc = 25"
    site = site_with(
        f"[[flexible]]\npower_kw = 3\ncold_room = {{ {band}, time_constant_h = 40, degc_per_kwh = 0.5 }}"
    )
    rig = Rig(site)
    rig.run(3, cycle_s=60)
    assert rig.alarms["need_unmet:flexible"].text == "flexible is at 9.0 °C, outside 2 to 6"


@pytest.mark.parametrize(
    ("now", "opens", "due"),
    [
        ("2026-10-24T19:00+02:00", "2026-10-24T20:00+02:00", "2026-10-25T06:00+01:00"),
        ("2026-10-25T05:59+01:00", "2026-10-24T20:00+02:00", "2026-10-25T06:00+01:00"),
        ("2026-10-25T06:00+01:00", "2026-10-31T20:00+01:00", "2026-11-01T06:00+01:00"),
    ],
)
def test_the_next_deadline_keeps_to_its_weekdays_and_to_the_sites_clock(now, opens, due):
    van = 'vehicle = { from = "20:00", to = "06:00", energy_kwh = 9, weekdays = [6] }'
    (load,) = site_with(f"[[flexible]]\npower_kw = 5\n{van}").assets.appliances
    now_s, opens_s, due_s = (datetime.fromisoformat(text).timestamp() for text in (now, opens, due))
    wanted = {"opens_s": opens_s, "due_s": due_s, "whole_kwh": 9, "whole_s": 7200}
    assert load.need_at(now_s, "Europe/Madrid")["deadline"] == approx(wanted, abs=1e-3)


def test_check_says_what_a_load_does_without_us_and_withholds_an_order_that_would_stay():
    Path("relay.toml").write_text(RELAY)
    devices = (
        f'[[device]]\nname = "{name}"\nprofile = "{profile}"\nhost = "127.0.0.1"\n'
        f"unit = {unit}\nassets = {{ {assets} }}\n"
        for name, profile, unit, assets in (
            ("plc", "simulator", 1, 'genset = "genset", battery = "battery", load = "load"'),
            ("relay", "relay.toml", 2, 'flexible = "mill"'),
        )
    )
    Path("site.toml").write_text(SITE + MILL.format("relay") + "".join(devices))
    outcome = run_ems("check", "site.toml", "--json")
    assert outcome.code == 0, outcome.err
    said = " ".join(outcome.json()["if_computer_dies"]["says"])
    assert "An order to run mill would stay" in said and "Until that is accepted, it is withheld" in said
    assert "With no order, mill runs by itself from 00:05 to 00:15, until it is done." in said
    assert "the `timer` of mill leaves it 1 kWh short whenever it has no order" in outcome.json()["warnings"]
