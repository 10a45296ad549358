"""A console in this process, and a simulator, a daemon and its console as processes."""

import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
from fastapi.testclient import TestClient

from drivers.record import RECORD_FILE, Record
from drivers.shipped import shipped
from ems.web.app import create_app
from ems.web.context import Context
from ems.web.options import Options
from models.console import Console
from tests.daemon_rig import ems_process, status_when
from tests.support import free_port, wait_for

PATIENCE_S = 600
"""The console yields to everything else on a busy computer."""


@contextmanager
def console(site_text=None, url="http://127.0.0.1:8780", **settings):
    """A client that is not signed in. Its `token` signs it in."""
    Path("site.toml").write_text(site_text or shipped("sites")["huatacondo"].read_text())
    context = Context(
        Options(site_path=Path("site.toml"), folder=Path("state"), settings=Console(**settings))
    )
    with TestClient(create_app(context), base_url=url) as client:
        client.context, client.token = context, context.accounts.token_path.read_text().strip()
        yield client


def as_bearer(client):
    client.headers["Authorization"] = f"Bearer {client.token}"
    return client


def ended(client, job):
    def look():
        time.sleep(0.2)
        found = client.get(f"/api/v1/jobs/{job['id']}").json()
        return found["state"] not in ("queued", "running") and found

    return wait_for(look, "the job to end", PATIENCE_S)


def log_text(days):
    """Hourly rows of a village whose genset carries the evening and the night."""
    rows = ["time,load_kw,pv_kw,wind_kw,genset_kw,water [l/h]"]
    for hour in range(24 * days):
        stamp = datetime.fromtimestamp(1_740_787_200 + 3600 * hour, UTC).strftime("%Y-%m-%d %H:%M")
        load_kw, pv_kw = 12 if hour % 24 >= 19 else 6, max(16 - 3 * abs(hour % 24 - 13), 0)
        rows.append(f"{stamp},{load_kw},{pv_kw},0.5,{0 if pv_kw else load_kw},400")
    return "\n".join(rows) + "\n"


def fill_record(folder, zone, end_s, days):
    """Each hour burns a litre at 500, and wears the battery by 100."""
    step = {"hours": 1, "fuel_l": 1, "cost_fuel": 500, "cost_wear": 100, "load_kwh": 8, "genset_kwh": 2}
    Path(folder).mkdir(exist_ok=True)
    record = Record(Path(folder) / RECORD_FILE, zone)
    for hour in range(24 * days, 0, -1):
        record.add(end_s - 3600 * hour, "step", step | {"starts": hour % 24 == 0, "life_lost": 1e-5})
        if hour % 2000 == 1:
            record.commit()
    record.close()


def answers(url, **options):
    with suppress(httpx.TransportError):
        return httpx.get(f"{url}/healthz", trust_env=False, **options).is_success
    time.sleep(0.2)
    return False


@contextmanager
def running_plant(folder, site_text, speed, cycle_s, *sim_flags):
    """`ems sim` and `ems run` over Modbus, and the console that the daemon starts."""
    site, state, log = folder / "site.toml", folder / "state", folder / "daemon.log"
    site.write_text(site_text)
    port, web_port = free_port(), free_port()
    url, both = f"http://127.0.0.1:{web_port}", (site, "--port", port, "--speed", speed)
    own = ("--state", state, "--metrics-port", 0, "--web-port", web_port, "--cycle-s", cycle_s)
    with ExitStack() as started:
        started.enter_context(ems_process(folder / "sim.log", "sim", *both, *sim_flags))
        wait_for(lambda: _listens(port), "the simulator", PATIENCE_S)
        daemon = started.enter_context(ems_process(log, "run", *both, *own))
        status_when(state, lambda _: True, "the first cycle")
        wait_for(lambda: answers(url), "the console", PATIENCE_S)
        token = (state / "console" / "token").read_text().strip()
        yield SimpleNamespace(
            url=url, site=site, state=state, log=log, token=token, daemon=psutil.Process(daemon.pid)
        )


def _listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def console_of(daemon):
    return next((child for child in daemon.children() if "ems.web" in _command(child)), None)


def _command(process):
    with suppress(psutil.Error):
        return process.cmdline()
    return []
