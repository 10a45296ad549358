"""Each page's main task, in Chromium, against `ems run` and `ems sim`."""

import csv
import re
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from drivers.shipped import shipped
from drivers.tomlfile import load_site
from ems.daemon.operator.link import DaemonLink
from ems.web.accounts import Accounts
from models.timing import parse_time_s
from tests.console_rig import PAGE_S, browser_tab, job_awaited, press
from tests.daemon_rig import recorded, status_when
from tests.servers import OpenMeteo
from tests.support import wait_for
from tests.web_rig import PATIENCE_S, answers, console_of, fill_record, log_text, running_plant

MARKUP = "<img src=x onerror=alert(1)>"
PASSWORD = "una clave bien larga"
START = "2025-03-15T20:00"
SITE = (
    shipped("sites")["huatacondo"]
    .read_text()
    .replace('"households"', f'"{MARKUP}"')
    .replace("initial_l = 1500", "initial_l = 290")
    .replace("min_rest_min = 30", "min_rest_min = 0")
    .replace("horizon_h = 24", 'horizon_h = 24\ncontroller = "dp"')
)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    fill_record(folder / "state", "America/Santiago", parse_time_s("2025-03-14", "America/Santiago", ""), 3)
    with (
        OpenMeteo(lambda: parse_time_s(START, "America/Santiago", "")) as weather,
        running_plant(
            folder, f'{SITE}\n[weather]\nopen_meteo_url = "{weather.url}"\n', 30, 20, "--from", START
        ) as running,
    ):
        Accounts(running.state / "console").set_password("ana", PASSWORD)
        yield running


@pytest.fixture(scope="module")
def tab(plant):
    """One for all tests, since Plotly is slow to load; with its errors, and its requests to anyone else."""

    def note_stranger(request):
        if not request.url.startswith((f"{plant.url}/", "data:", "blob:")):
            faults.append(request.url)

    with browser_tab() as (page, faults):
        page.context.on("request", note_stranger)
        page.context.on("console", lambda line: line.type == "error" and faults.append(line.text))
        yield page, faults


@pytest.fixture
def visit(tab, plant):
    page, faults = tab

    def open_page(name, signed_in=True):
        page.goto(f"{plant.url}/#/{name}")
        account = page.locator("header").get_by_role("button", name="Sign")
        if (account.inner_text() == "Sign out") != signed_in:
            account.click()
            if signed_in:
                page.get_by_label("Password or token").fill(plant.token)
                page.keyboard.press("Enter")
            expect(account).to_have_text("Sign out" if signed_in else "Sign in")
        return page

    faults.clear()
    yield open_page
    assert faults == []


def confirm(page, name):
    press(page, name)
    press(page, "Confirm")
    expect(page.get_by_role("dialog")).to_have_count(0)


def traces(page, title):
    chart = page.get_by_role("img", name=title, exact=True)
    expect(chart.locator(".main-svg").first).to_be_visible()
    return chart.evaluate("chart => chart.data")


def until_drawn(page, title, condition):
    chart = page.get_by_role("img", name=title, exact=True)
    script = f"chart => chart.data && {condition}"
    wait_for(lambda: page.wait_for_timeout(200) or chart.evaluate(script), condition, PAGE_S)


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name, exact=True).click()
    started.value.save_as(path := Path(started.value.suggested_filename))
    return path


def test_now_shows_the_plant_and_looks_stale_while_the_daemon_is_frozen(visit, plant):
    page = visit("now", signed_in=False)
    expect(page.locator(".node.load")).to_contain_text(re.compile(re.escape(MARKUP) + r"[\d.]+\skW"))
    expect(page.locator(".gauge.battery")).to_contain_text(re.compile(r"\d+\s% ± \d"))
    expect(page.locator(".gauge.fuel")).to_contain_text(re.compile(r"About [\d.]+ days left"))
    expect(page.locator(".gauge.pump")).to_contain_text("of the tank")
    expect(page.locator(".headline p")).to_contain_text("genset")
    expect(page.locator(".alarm", has_text="Fuel is low")).to_be_visible()
    expect(page.get_by_text("Online").first).to_be_visible()
    credit = page.get_by_role("link", name="Weather data by Open-Meteo.com")
    expect(credit).to_have_attribute("href", "https://open-meteo.com/")
    plant.daemon.suspend()
    try:
        expect(page.locator(".banner")).to_contain_text("What you see is")
        expect(page.locator(".headline")).to_have_css("filter", "grayscale(1)")
    finally:
        plant.daemon.resume()
    expect(page.locator(".banner")).to_be_empty()


def test_plan_puts_what_happened_and_what_is_planned_on_one_axis(visit, plant):
    status_when(plant.state, lambda status: status["plan"], "a plan", PATIENCE_S)
    page = visit("plan", signed_in=False)
    expect(page.get_by_role("img", name="State of charge")).to_contain_text("ActualPlanned")
    low, high, _ = traces(page, "Demand less sun and wind")
    assert sum(high["y"]) > sum(low["y"])
    assert [trace["name"] for trace in traces(page, "Genset")] == ["Actual", "Planned"]
    expect(page.get_by_role("heading", name="Genset runs")).to_be_visible()
    first, last = page.locator(".chart").first.evaluate("chart => chart.layout.xaxis.range")
    assert datetime.fromisoformat(last) - datetime.fromisoformat(first) == timedelta(days=2)
    page.locator(".chart").first.hover()
    page.get_by_role("button", name="Zoom in").first.click()
    ends = "chart.layout.xaxis.range.map(Date.parse)"
    until_drawn(page, "Genset", f"Math.round(({ends}[1] - {ends}[0]) / 36e5) === 24")


def test_history_sums_a_range_and_downloads_it(visit):
    page = visit("history", signed_in=False)
    expect(page.locator(".tiles")).to_be_visible()
    page.get_by_label("From").fill("2025-03-11")
    page.get_by_label("Through").fill("2025-03-12")
    page.get_by_label("By", exact=True).select_option("day")
    press(page, "Show")
    expect(page.locator(".tiles")).to_contain_text("28,800\xa0CLP")
    expect(page.locator(".tiles")).to_contain_text("75\xa0%")
    until_drawn(page, "Fuel", "String(chart.data[0].y) === '24,24'")
    expect(page.get_by_role("link", name="Open the report")).to_have_attribute(
        "href", "api/v1/report?month=2025-03&language=en"
    )
    rows = list(csv.DictReader(download(page, "CSV").read_text().splitlines()))
    assert [(row["time"][:10], row["cost"]) for row in rows] == [
        ("2025-03-11", "14400"),
        ("2025-03-12", "14400"),
    ]


def test_each_order_is_confirmed_guarded_and_logged(visit, plant):
    page = visit("operate", signed_in=False)
    page.get_by_label("Minutes").fill("600")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type("ana")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{PASSWORD}\n")
    expect(page.get_by_text("Run genset for 10\xa0h?")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert recorded(plant.state, "action") == []

    confirm(page, "Run")
    expect(page.locator(".chip", has_text="Running")).to_be_visible()
    confirm(page, "Stop")
    expect(page.locator(".chip", has_text="Stopped")).to_be_visible()
    page.get_by_label("From").fill("2025-03-15T09:00")
    page.get_by_label("To", exact=True).fill("2025-04-20T12:00")
    confirm(page, "Book")
    expect(page.get_by_text("20 Apr 12:00")).to_be_visible()
    confirm(page, "Run")
    expect(page.locator(".journal li", has_text="Overruled")).to_contain_text("Genset is not available")
    confirm(page, "End the order")
    confirm(page, "Drop")
    page.get_by_label("Litres").fill("5")
    confirm(page, "Record")
    page.locator(".alarm", has_text="Fuel is low").get_by_role("button").click()
    press(page, "Confirm")
    expect(page.get_by_text("Seen by ana")).to_be_visible()
    confirm(page, "Switch to shadow")
    expect(page.locator("header")).to_contain_text("Shadow mode")
    confirm(page, "Switch to control")

    done = [(entry.body["action"], entry.body["by"]) for entry in recorded(plant.state, "action")]
    expected = ("run", "stop", "book", "run", "auto", "unbook", "fuel", "acknowledge", "mode", "mode")
    assert done == [(action, "ana") for action in expected]
    assert PASSWORD not in plant.log.read_text() and plant.token not in plant.log.read_text()


def test_site_draws_edits_shows_errors_in_place_and_saves_with_comments(visit, plant):
    page, before = visit("site"), plant.site.read_text()
    press(page, "Battery")
    assert [trace["name"] for trace in traces(page, "Ageing by depth")] == ["drouilhet", "copetti", "zhao"]
    page.get_by_label("Min SoC").fill("23")
    expect(page.locator(".field", has_text="Min SoC").get_by_role("alert")).to_contain_text(
        "write a fraction"
    )
    press(page, "Save")
    assert plant.site.read_text() == before
    page.get_by_label("Min SoC").fill("0.3")
    expect(page.locator(".problem")).to_have_count(0)
    press(page, "Genset")
    page.get_by_label("Fuel curve 4 y").fill("45")
    until_drawn(page, "Fuel curve", "chart.data[0].y.at(-1) === 45")
    press(page, "Add: Unavailable")
    page.get_by_label("From *").fill("2026-01-05T08:00")
    page.get_by_label("To *").fill("2026-01-05T12:00")
    press(page, "Save")
    expect(page.get_by_text("The changes are in force.")).to_be_visible()

    site = load_site(plant.site)
    assert (site.batteries[0].min_soc, site.gensets[0].unavailable[0].end.hour) == (0.3, 12)
    assert "[120, 45]]  # [kW, litres per hour]" in plant.site.read_text()
    assert plant.site.with_name("site.toml.previous").read_text() == before


def test_replay_from_upload_to_a_result_that_opens_again(visit):
    Path("pueblo.csv").write_text(log_text(3).replace("load_kw", "consumo [kW]"))
    page = visit("replay")
    page.get_by_label("Log files").set_input_files("pueblo.csv")
    with job_awaited(page):
        press(page, "Read the log")
    expect(page.locator(".headline")).to_contain_text("72 rows")
    expect(page.get_by_label(MARKUP)).to_have_value(re.compile("consumo"))
    page.get_by_label("From").fill("2025-03-03T00:00")
    press(page, "Start the replay")
    expect(page.get_by_role("progressbar").first).to_be_visible()
    press(page, "Cancel")
    page.get_by_role("link", name="Change the choices and try again").click()
    page.get_by_label("From").fill("2025-03-03T12:00")
    with job_awaited(page):
        press(page, "Start the replay")
    names = page.locator(".contenders h2")
    expect(names).to_have_text(["Real operation", "EMS without ageing", "EMS with ageing (drouilhet)"])
    costs, exported = page.locator(".contenders strong").all_inner_texts(), download(page, "Export")
    assert traces(page, "Cost by item")[0]["y"] == names.all_inner_texts()

    page.get_by_role("link", name="All replays").click()
    page.get_by_label("Open an exported result").set_input_files(exported)
    expect(page.locator(".contenders strong")).to_have_text(costs)


def test_studies_run_shipped_and_uploaded(visit):
    page = visit("studies")
    with job_awaited(page):
        press(page, "Run it: Technology mix: the teaching case")
    expect(page.locator(".headline")).to_contain_text("the teaching case")
    expect(page.locator(".chart .main-svg").first).to_be_visible()
    assert "Plotly.newPlot" in download(page, "Report as HTML").read_text()

    page.get_by_role("link", name="All studies").click()
    Path("own.toml").write_text(
        shipped("studies")["mix-teaching"].read_text().replace("the teaching case", MARKUP)
    )
    with job_awaited(page):
        page.get_by_label("Upload and run").set_input_files("own.toml")
    expect(page.locator(".headline")).to_contain_text(MARKUP)


def test_every_page_fits_a_phone_in_spanish_and_labels_its_fields(visit):
    page = visit("now")
    desktop = page.viewport_size
    page.set_viewport_size({"width": 360, "height": 740})
    press(page, "Español")
    expect(page.locator(".headline p")).to_contain_text(re.compile("generador|funciona|sigue"))
    unlabelled = "inputs => inputs.filter((input) => !input.labels.length && !input.ariaLabel).length"
    for title in ("Ahora", "Plan", "Historial", "Operar", "Simulación", "Estudios", "Sitio"):
        page.get_by_role("link", name=title, exact=True).press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text(title)
        expect(page.locator("main .card:visible").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360, title
        assert page.locator("input, select").evaluate_all(unlabelled) == 0, title
    for section in ("Batería", "Registros", "Telemetría"):
        press(page, section)
        assert page.locator("input, select").evaluate_all(unlabelled) == 0, section
    page.set_viewport_size(desktop)
    press(page, "English")
    expect(page.get_by_role("heading", level=1)).to_have_text("Site")
    page.goto(page.url.partition("#")[0] + "docs")
    expect(page.get_by_text("/api/v1/actions")).to_be_visible()


def test_control_goes_on_when_the_console_dies_and_its_jobs_die_with_it(plant):
    with httpx.Client(
        base_url=plant.url,
        headers={"Authorization": f"Bearer {plant.token}"},
        trust_env=False,
        timeout=PATIENCE_S,
    ) as api:
        job = api.post("/api/v1/studies", data={"name": "flow-battery"}).json()
        worker = psutil.Process(
            wait_for(lambda: api.get(f"/api/v1/jobs/{job['id']}").json()["pid"], "a worker")
        )
        console = console_of(plant.daemon)
        assert worker.nice() >= console.nice() >= min(plant.daemon.nice() + 10, 19)
        # The next shows the site that the daemon runs, whatever has become of its file.
        running_soc = load_site(plant.site).batteries[0].min_soc
        plant.site.write_text("spoilt")
        console.kill()
        cycles = DaemonLink(plant.state).status()["loop"]["cycles"]
        status_when(plant.state, lambda status: status["loop"]["cycles"] > cycles + 2, "more cycles")
        wait_for(lambda: answers(plant.url), "a new console", PATIENCE_S)
        assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
        assert api.get(f"/api/v1/jobs/{job['id']}").json()["state"] == "failed"
        assets = {asset["name"]: asset for asset in api.get("/api/v1/now").json()["assets"]}
        assert assets["battery"]["min_soc"] == running_soc
