"""A daemon on the simulator over Modbus, with its socket and its console, all in this process.

Time stands still until `run` moves it, but the daemon goes on cycling, so that it answers.
"""

import socket
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import urljoin

import numpy as np
from playwright.sync_api import expect, sync_playwright

from drivers.simulated_site import on_simulator
from drivers.tomlfile import load_site
from ems.daemon.daemon import Daemon
from ems.daemon.operator.link import DaemonLink
from ems.daemon.operator.link_server import LinkServer
from ems.daemon.plans.sources import InlinePlanner
from ems.daemon.process.pace import Lockstep
from ems.daemon.process.site_file import SiteFile
from ems.daemon.state.folder import claimed
from ems.reasons import Reason
from ems.web.context import Context
from ems.web.options import Options
from ems.web.server import ConsoleServer
from models.console import Console
from sim.plant import SimulatedPlant
from sim.wire.stand_in import LinkFault
from tests.daemon_rig import plan_to, steady
from tests.device_rig import in_lockstep
from tests.support import free_port, program, wait_for
from tests.web_rig import PATIENCE_S

PAGE_S = 60
"""What a page does not show by then fails. Only jobs, which run at the lowest priority, get longer."""
TWO_GENSETS = """format_version = 2
name = "Caleta"
currency = "USD"

[prices]
fuel_per_l = 1  # delivered
unserved_per_kwh = 5

[planning]
step_min = 60
horizon_h = 6

# The workhorse.
[[genset]]
fuel_curve = [
  [10, 4],   # idle
  [30, 9],   # half
  [60, 18],  # full
]
min_run_min = 30
min_rest_min = 20

[[genset]]
name = "spare"
fuel_curve = [[5, 3], [30, 10]]

[fuel_tank]
capacity_l = 2000
initial_l = 1000

# The bank of 2024.
[[battery]]
capacity_kwh = 300
min_soc = 0.2
max_charge_kw = 20
max_discharge_kw = 30
standby_kw = 0.5

[[load]]
typical_kw = 10
"""


class Bench:
    """With `plans_a_run`, each plan runs the first genset throughout."""

    def __init__(self, folder, text, closing, planner_for=None):
        self.path, self.state, self.plans_a_run = folder / "site.toml", folder / "state", False
        self.path.write_bytes(text.encode())
        port, self._closing, self._lock = free_port(), closing, threading.Lock()
        site = on_simulator(load_site(self.path), port)
        self.plant = SimulatedPlant(site, steady(site), soc=0.6)
        self.faults = self.plant.faults
        self.faults.sensors["fuel", "level_l"] = float("nan")
        self.simulator, field = closing.enter_context(in_lockstep(site, self.plant))
        self._pace, planner_for = Lockstep(field, 60), planner_for or (lambda _: InlinePlanner(self._plan))
        closing.enter_context(claimed(site, self.state))
        self.daemon = Daemon(site, field, self._pace, self.state, planner_for(site), simulated=True)
        closing.callback(self.daemon.close)
        text = text.replace("\r\n", "\n")
        file = SiteFile(self.daemon, self.path, text, lambda new: on_simulator(new, port), planner_for)
        self.daemon.cycle(60)
        closing.callback(LinkServer(self.daemon, self.state, file).close)
        self.link, ended = DaemonLink(self.state), threading.Event()
        pump = threading.Thread(target=self._keep_cycling, args=(ended,))
        pump.start()
        closing.callback(lambda: (ended.set(), pump.join()))

    def run(self, minutes):
        with self._lock:
            until_s = self.plant.time_s + 60 * minutes
            while self.plant.time_s < until_s - 1:
                self._pace.wait(self.daemon)
                self.daemon.cycle(60)
            self.daemon.disk.flush()
        assert not [name for name in self.daemon.alarms.active if name.startswith(("internal", "control_f"))]

    def act(self, action, **fields):
        return self.link.act({"action": action, **fields})

    def cut(self, *devices):
        """The links of all the others work."""
        for name in self.simulator.stand_ins:
            self.simulator.set_fault(name, LinkFault("exception", code=11) if name in devices else None)

    def serve(self, **settings):
        options = Options(site_path=self.path, folder=self.state, settings=Console(**settings), is_child=True)
        self.console = Context(options)
        self.url = self._closing.enter_context(served(self.console))

    def _keep_cycling(self, ended):
        idle = 0
        while not ended.wait(0.02):
            if (idle := (idle + 1) % 50) == 0 or not self.daemon.wakes.empty():
                with self._lock:
                    while not self.daemon.wakes.empty():
                        self.daemon.wakes.get()
                    self.daemon.cycle(60)

    def _plan(self, request):
        plan = plan_to(request, self.plans_a_run)
        nothing = {("spare", quantity): np.zeros(6) for quantity in ("running", "power_kw")}
        trace = replace(plan.trace, series=plan.trace.series | nothing)
        reason = Reason("runs-for-less", {"until": "10:00"}) if self.plans_a_run else plan.reason
        return replace(plan, trace=trace, reason=reason)


@contextmanager
def bench_in(folder=Path(), text=TWO_GENSETS, planner_for=None):
    with ExitStack() as closing:
        yield Bench(folder.absolute(), text, closing, planner_for)


@contextmanager
def served(context):
    """Gives the console's URL."""
    server = ConsoleServer(context)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        wait_for(lambda: server.started, "the console")
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def browser_tab():
    """A page, and the list of its scripts' errors."""
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=flags)
        context, faults = browser.new_context(reduced_motion="reduce", locale="en"), []
        context.set_default_timeout(1000 * PAGE_S)
        expect.set_options(timeout=1000 * PAGE_S)
        context.on("weberror", lambda error: faults.append(error.error.stack))
        yield context.new_page(), faults


@contextmanager
def job_awaited(page):
    """Waits for the job that is started within, however it ends."""
    with page.expect_response(lambda response: response.status == 202) as started:
        yield
    url = urljoin(started.value.url, f"jobs/{started.value.json()['id']}")

    def has_ended():
        page.wait_for_timeout(200)
        return page.request.get(url).json()["state"] not in ("queued", "running")

    wait_for(has_ended, "the job to end", PATIENCE_S)


def look(page, bench, name):
    """Open a page afresh, with the plant as it is now."""
    bench.console.live.forget()
    if not page.url.startswith(bench.url):
        page.goto(f"{bench.url}/#/{name}")
    page.evaluate(
        """async (name) => {
          await (await import("./static/plant.js")).fetchNow();
          history.replaceState(null, "", `#/${name}`);
          dispatchEvent(new Event("hashchange"));
        }""",
        name,
    )
    page.locator("main .card:visible").first.wait_for()
    return page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
