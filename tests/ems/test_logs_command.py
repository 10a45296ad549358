import csv
from pathlib import Path

import pytest

from tests.support import run_ems

ROWS = "03/04/2024 00:00;1000\n03/04/2024 01:00;\n03/04/2024 02:00;3000\n"


@pytest.fixture
def log():
    Path("log.csv").write_text(f"Time;Load\n{ROWS}")
    return "log.csv"


def test_it_asks_for_what_the_file_leaves_open_and_flags_settle_it(log):
    refused = run_ems("logs", log, "--json")
    assert (refused.code, refused.out) == (2, "")
    assert "--date-order dmy" in refused.err
    assert "--unit kW" in run_ems("logs", log, "--date-order", "dmy").err
    flags = "--date-order", "dmy", "--unit", "Load=W", "--timezone", "America/Lima", "--stamp", "end"
    found = run_ems("logs", log, *flags, "--json").json()
    assert (found["rows"], found["start"], found["end"]) == (
        3,
        "2024-04-03T04:00:00+00:00",
        "2024-04-03T07:00:00+00:00",
    )
    expected = {"unit": "W", "kind": "power", "role": "load", "energy_kwh": 4, "filled_kwh": 2, "max": 3}
    assert expected.items() <= found["columns"]["Load"].items()
    assert "1 short gap filled" in found["warnings"][0]


def test_flags_are_laid_over_a_site_saved_by_a_windows_editor(log):
    site = 'format_version = 1\nname = "Año"\n[prices]\nunserved_per_kwh = 1\n[[load]]\n'
    site += '[log]\ndate_order = "mdy"\n[log.columns.Load]\nunit = "W"\nscale = 2\n'
    Path("site.toml").write_bytes(site.replace("\n", "\r\n").encode("utf-16"))
    found = run_ems("logs", log, "--site", "site.toml", "--unit", "Load=kW", "--json").json()
    assert (found["start"][:10], found["columns"]["Load"]["energy_kwh"]) == ("2024-03-04", 8000)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--stamp", "middle"], "--stamp middle: Input should be 'start' or 'end'"),
        (["--timezone", "Mars"], "'Mars' is not a time zone"),
        (["--encoding", "zip"], "'zip' is not an encoding"),
        (["--kind", "counter"], "--kind COLUMN=counter"),
        (["--unit", "horses"], "'horses' is not a unit"),
        (["--unit", "kW", "--kind", "Load=counter"], "is set to be counter, but is in kW"),
        (["--time-column", "when"], "no time column 'when'; choose from 'Time', 'Load'"),
        (["missing.csv"], "missing.csv: No such file"),
    ],
)
def test_bad_flags_say_what_is_wrong(log, flags, message):
    outcome = run_ems("logs", log, "--date-order", "dmy", *flags)
    assert outcome.code == 2
    assert message in outcome.err


def test_text_from_a_file_stays_text():
    names = ["=1+1 kW", "<img src=x onerror=alert(1)> kW", "[red]\x1b[2J kW"]
    rows = "".join(f"2024-06-15 1{hour}:00,1,2,3\n" for hour in range(3))
    Path("log.csv").write_text(f"time,{','.join(names)}\n{rows}")
    shown = run_ems("logs", "log.csv", "--out", "out").out
    assert "[red]" in shown and "\x1b" not in shown
    assert "<img src=x" not in Path("out/report.html").read_text()
    assert next(csv.reader(Path("out/log.csv").read_text().splitlines()))[1] == "'=1+1 kW"


def test_the_cleaned_series_reads_back_the_same(log):
    run_ems("logs", log, "--date-order", "dmy", "--unit", "Wh", "--out", "out")
    again = run_ems("logs", "out/log.csv", "--json").json()
    assert (again["columns"]["Load [kW]"]["energy_kwh"], again["warnings"]) == (6, [])
