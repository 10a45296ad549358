"""What the commands print with --json, and the files that they write."""

import csv
import math
import shutil
from datetime import datetime, timedelta
from pathlib import Path

from tests.release.record import INPUTS, keys_of
from tests.support import run_ems

_CONTROLLERS = "mpc,dp,classic,load-following,cycle-charging,rule,tuned-rule,hindsight,logged"
_STUDIES = (
    *("arbitrage", "microgrid-sizing", "replays", "technology-mix", "wind-storage"),
    *("project-stand-alone", "project-hybrid", "project-demand"),
)
CASES = {
    "check": "check site.toml",
    "logs": "logs gappy.csv --out out",
    "plan": "plan site.toml log.csv --at 2025-03-03T18:00 --out out",
    "plan (short)": "plan short-site.toml log.csv --at 2025-03-03 --soc 0.3 --final-soc 1 --out out",
    "replay": "replay site.toml log.csv --from 2025-03-03T20:00 --controller mpc --out out",
    "replay (all)": "replay plain-site.toml log.csv --from 2025-03-03T18:00 --out out "
    f"--controller {_CONTROLLERS}",
    "demo": "demo --days 1 --controller load-following --out out",
    "hil": "hil scenario.toml --out out",
    "battery fit (lead)": "battery fit lead.csv --chemistry lead-acid --capacity-ah 225 --soc 0.9 --out out",
    "battery fit (lithium)": "battery fit lithium.csv --chemistry nmc --capacity-ah 3 --soc 0.9 --out out",
    "battery track": "battery track trojan-t105 lead.csv --out out",
    "battery age": "battery age trojan-t105 lead.csv --known-life-days 1500 --out out",
    **{f"study ({name})": f"study study-{name}.toml --workers 1 --out out" for name in _STUDIES},
}


def _write_log(name, headings, step_min, rows):
    start = datetime(2025, 3, 1)
    lines = [
        ",".join([f"{start + timedelta(minutes=step_min * n)}", *(f"{value:.4f}" for value in row)])
        for n, row in enumerate(rows)
        if row
    ]
    Path(name).write_text("\n".join([f"time,{headings}", *lines, ""]))


def _village(hour):
    load_kw, pv_kw = 12 if hour % 24 >= 19 else 6, max(16 - 3 * abs(hour % 24 - 13), 0)
    genset_kw = 12 * (hour % 24 >= 19)
    return load_kw, pv_kw, 0.5, genset_kw, load_kw - pv_kw - genset_kw, -0.5, 0.6, 400


def _cycles(capacity_ah, empty_v, full_v):
    """Two days of ten-minute rows: discharge, rest, charge, rest."""
    soc = 0.9
    for row in range(288):
        rate = (1, 1, 0, -1, -1, 0)[row // 12 % 6] * (0.1 + 0.1 * (row // 3 % 2))
        volts = empty_v + (full_v - empty_v) * (soc - 0.8 * rate)
        yield volts, rate * capacity_ah, 25 + 3 * math.sin(row / 23), soc
        soc -= rate / 6


def lay_out_inputs():
    """In the working folder."""
    shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
    plain = Path("plain-site.toml").read_text()
    Path("short-site.toml").write_text(plain.replace("max_charge_kw = 20", "max_charge_kw = 1"))
    headings = "load_kw,pv_kw,wind_kw,genset_kw,battery_kw,grid_kw,soc,water [l/h]"
    _write_log("log.csv", headings, 60, map(_village, range(72)))
    _write_log("gappy.csv", "load_kw", 60, [() if 30 <= n < 40 else _village(n)[:1] for n in range(72)])
    headings = "voltage_v,current_a,temperature_degc,soc"
    _write_log("lead.csv", headings, 10, _cycles(225, 5.8, 6.4))
    _write_log("lithium.csv", headings, 10, _cycles(3, 3.4, 4.1))


def printed(case):
    lay_out_inputs()
    found = keys_of(run_ems(*CASES[case].split(), "--json").json(), "json")
    files = sorted(path for path in Path("out").glob("*") if not path.name.startswith("."))
    found["files"] = [path.name for path in files]
    for path in files:
        if path.suffix == ".csv":
            with path.open(encoding="utf-8-sig", newline="") as rows:
                found[path.name] = next(csv.reader(rows))
    return {f"{case}: {subject}": names for subject, names in found.items() if names}
