"""The console never misleads: each kind of fault in Chromium, against a daemon with two gensets."""

import re
from functools import partial
from pathlib import Path

import pytest
from playwright.sync_api import expect

from drivers.mqtt.connection import MqttConnection
from drivers.tomlfile import load_site
from ems.web.context import Context
from ems.web.options import Options
from models.console import Console
from models.devices import Mqtt
from tests.console_rig import TWO_GENSETS, bench_in, browser_tab, job_awaited, look, press, served
from tests.daemon_rig import SAVING, Rig, plan_to, site_with
from tests.day_of_faults import day_of_faults
from tests.servers import Mosquitto
from tests.support import wait_for
from tests.web_rig import log_text

CRLF = TWO_GENSETS.replace("\n", "\r\n")


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with bench_in(tmp_path_factory.mktemp("bench"), CRLF) as running:
        running.serve()
        yield running


@pytest.fixture(scope="module")
def tab():
    with browser_tab() as opened:
        yield opened


@pytest.fixture
def page(tab, bench):
    """Signed in, with all links whole and the first genset at rest."""
    page, errors = tab
    errors.clear()
    bench.cut()
    bench.plans_a_run = False
    look(page, bench, "now")
    sign_in(page, "", bench.console.accounts.token_path.read_text())
    yield page
    page.unroute_all()
    assert errors == []


def sign_in(page, name, password):
    page.evaluate("async (given) => (await import('./static/api.js')).signIn(...given)", [name, password])


def card(page, heading):
    return page.locator(".card", has=page.get_by_role("heading", name=heading, exact=True))


def confirm(page):
    press(page, "Confirm")
    expect(page.get_by_role("dialog")).to_have_count(0)


def flows_kw(page, nodes=".node"):
    """Towards the bus that each is drawn at."""
    return page.locator(f"{nodes}:not(.still)").evaluate_all(
        "nodes => nodes.map(n => parseFloat(n.querySelector('strong').innerText)"
        " * (n.matches('.above .down, .below .up') ? 1 : -1))"
    )


def test_no_page_claims_what_the_simulator_denies(page, bench):
    bench.plans_a_run = True
    assert day_of_faults(page, bench, looks=1, minutes=8) == []


def test_a_silent_plant_is_said_to_be_so_and_no_run_is_drawn_across_its_silence(page, bench):
    bench.plans_a_run = True
    bench.act("run", genset="genset", minutes=120)
    bench.run(35)
    bench.cut(*bench.simulator.stand_ins)
    bench.run(20)
    expect(look(page, bench, "now").locator(".headline p")).to_contain_text("Nothing is heard from the plant")
    expect(page.locator("header")).to_contain_text("The plant is not heard")
    page.locator(".alarm", has_text=re.compile(r"A device does not answer \(\d\)")).get_by_role(
        "button"
    ).click()
    confirm(page)
    expect(page.locator(".alarm")).to_have_count(1)
    silent = [alarm for name, alarm in bench.daemon.alarms.active.items() if name.startswith("device_silent")]
    assert [alarm.acknowledged_by for alarm in silent] == ["token"] * len(bench.simulator.stand_ins)
    bench.act("book", genset="spare", **{"from": "2026-06-01T20:00", "to": "2026-06-01T22:00"})
    lines = card(look(page, bench, "plan"), "Genset runs").locator("li")
    expect(lines.filter(has_text="Actual").last).to_contain_text("its end has not been seen")
    expect(lines.filter(has_text="Planned")).to_contain_text(
        re.compile("From now.*at least.*beyond the plan")
    )
    expect(lines.filter(has_text="Maintenance")).to_contain_text(re.compile("20:00 . 22:00"))
    expect(page.locator(".headline p")).to_contain_text("would run until 10:00")
    bench.cut()
    bench.act("unbook", genset="spare")
    bench.run(25)
    nodes = flows_kw(look(page, bench, "now"))
    assert len(nodes) == 4 and sum(nodes) == pytest.approx(0, abs=0.3)


def test_a_hybrids_sun_is_drawn_behind_its_inverter_with_true_powers_and_all_fits_a_phone(page):
    text = TWO_GENSETS.replace("standby_kw", "inverter_efficiency = 0.8\nstandby_kw")
    text += "".join(f'[[pv]]\nname = "{name}"\nrated_kw = 80\nac_coupled = false\n' for name in ("a", "b"))
    text += '[[pv]]\nname = "field"\nrated_kw = 9\n[simulation]\nmismatch = 0\n'
    desktop = page.viewport_size
    page.set_viewport_size({"width": 360, "height": 740})
    with bench_in(text=text) as hybrid:
        hybrid.serve()
        series = hybrid.plant.conditions.series
        # The battery helps the sun; the sun passes the inverter and charges; the bus charges too.
        for sun_kw, field_kw, load_kw, dc_kw in ((3, 0.5, 8, 10), (9, 2.5, 6, 5), (3, 7.5, 2, -4)):
            for (name, _), values in series.items():
                values[:] = {"a": sun_kw, "b": sun_kw, "field": field_kw}.get(name, load_kw)
            hybrid.run(7)
            look(page, hybrid, "now")
            ac_kw = load_kw - field_kw
            drawn = [sun_kw, sun_kw, dc_kw - 2 * sun_kw, dc_kw, ac_kw]
            assert flows_kw(page, ".dc .node") == pytest.approx(drawn, abs=0.06)
            assert flows_kw(page, ".ac .node") == [field_kw, -load_kw]
            expect(page.locator(".inverter .box")).to_contain_text(f"Loses {dc_kw - ac_kw:g}\xa0kW")
        for flow in page.locator(".flow").all():
            assert flow.evaluate("flow => flow.scrollWidth - flow.clientWidth") == 0
        hybrid.cut("a")
        hybrid.run(2)
        expect(look(page, hybrid, "now").locator(".inverter.doubted")).to_contain_text("no reading")
        assert flows_kw(page, ".inverter") == []
        page.goto("about:blank")
    page.set_viewport_size(desktop)


def test_a_machines_gauge_shows_its_deadline_or_its_band(page):
    mill = 'job = { from = "00:00", to = "03:00", hours = 0.25 }'
    van = 'vehicle = { from = "20:00", to = "06:00", energy_kwh = 9, weekdays = [3] }'
    room = "cold_room = { min_degc = 2, max_degc = 6, ambient_degc = 22, time_constant_h = 50, "
    room += 'degc_per_kwh = 0.4, ready = [{ from = "01:00", to = "17:00", degc = 3 }] }'
    machines = {"mill": mill, "van": van, "room": room}
    text = TWO_GENSETS + "".join(
        f'[[flexible]]\nname = "{n}"\npower_kw = 4\n{t}\n' for n, t in machines.items()
    )

    def says(name, words):
        expect(card(look(page, bench, "now"), name)).to_contain_text(words)

    with bench_in(text=text, planner_for=lambda _: None) as bench:
        bench.serve()
        bench.run(6)
        says("mill", "Due by 03:00, in 2.9 h. It needs 9 min more at full power.")
        says("van", "Its next window is 3 Jun 20:00 \u2013 4 Jun 06:00.")
        says("room", "Within its band of 2 °C to 6 °C. From 01:00 to 17:00 it must be at most 3 °C.")
        bench.act("mode", mode="shadow")
        for degc, words in ((1.5, "Below its band"), (float("nan"), "Its band is"), (6.6, "Above its band")):
            bench.faults.sensors["room", "temperature_degc"] = degc
            bench.run(4)
            says("room", words)
            assert page.locator(".gauge.flexible.doubted").count() == (degc != degc)
        needle, band = (page.locator(part).bounding_box() for part in (".needle", ".band"))
        assert (needle["x"] + needle["width"] / 2 - band["x"]) / band["width"] == pytest.approx(
            1.15, abs=0.01
        )
        assert bench.daemon.status["cycle"]["commands"]["room.run"] == 1
        says("room", "It is left to its own timer or thermostat.")
        says("mill", "It has had the 1 kWh that were due by 03:00.")
        page.goto("about:blank")


def test_an_order_says_what_will_really_happen_and_the_journal_what_did(page, bench):
    bench.act("run", genset="genset", minutes=60)
    bench.run(25)
    bench.act("stop", genset="genset", minutes=2)
    bench.run(5)
    genset = card(look(page, bench, "operate"), "Genset")
    genset.get_by_label("Minutes").fill("5")
    genset.get_by_role("button", name="Run").click()
    expect(page.get_by_role("dialog")).to_contain_text(
        re.compile("after its rest.*minimum run time makes that 30")
    )
    confirm(page)
    bench.run(25)
    assert bench.plant.engines[0].running
    bench.faults.auto_start_disarmed = True
    bench.run(1)
    press(look(page, bench, "operate"), "Switch to shadow")
    expect(page.get_by_role("dialog")).to_contain_text("Genset is left running")
    press(page, "Cancel")
    bench.faults.auto_start_disarmed = False
    journal = page.locator(".journal li")
    expect(journal.filter(has_text="The order to run genset has run out").first).to_be_visible()
    expect(journal.filter(has_text="Genset started.").first).to_be_visible()
    for _ in range(40):
        bench.daemon.operator.submit({"action": "auto", "genset": "spare"})
    press(page, "Show earlier entries")
    expect(journal.nth(41)).to_be_visible()


def test_a_delivery_counts_once_can_be_undone_and_is_never_capped(page, bench):
    def level_l():
        return round(bench.daemon.controller.ledger.totals.fuel_l)

    def enter(litres, button):
        page.get_by_label("Litres").fill(litres)
        press(page, button)

    look(page, bench, "operate")
    enter("1000", "Set the level")
    confirm(page)
    page.route("**/actions", lambda route: (route.fetch(), route.abort()), times=1)
    enter("300,4", "Record")
    press(page, "Confirm")
    expect(page.get_by_role("dialog")).to_contain_text("may or may not have been done")
    press(page, "Cancel")
    press(page, "Record")
    confirm(page)
    assert level_l() == 1300
    press(page, "Undo")
    confirm(page)
    enter("1900", "Record")
    press(page, "Confirm")
    expect(page.get_by_role("dialog")).to_contain_text("only 1,000 l fit")
    press(page, "Cancel")
    assert level_l() == 1000
    del bench.faults.sensors["fuel", "level_l"]
    bench.run(1)
    expect(look(page, bench, "operate").get_by_text("Set the level", exact=True)).to_be_hidden()


def test_an_order_under_way_cannot_seem_cancelled_and_a_wrong_booking_goes_alone(page, bench):
    bench.act("book", genset="spare", **{"from": "2026-06-09T08:00", "to": "2026-06-09T10:00"})
    booked, held = card(look(page, bench, "operate"), "Maintenance: spare"), []
    booked.get_by_label("From").fill("2026-06-05T08:00")
    booked.get_by_label("To", exact=True).fill("2027-06-05T10:00")
    booked.get_by_role("button", name="Book").click()
    expect(page.get_by_role("dialog")).to_contain_text("for 365 days")
    page.route("**/actions", lambda route: held.append(route), times=1)
    press(page, "Confirm")
    expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
    for _ in range(2):
        page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_visible()
    held[0].continue_()
    booked.locator(".row", has_text="5 Jun 2027 10:00 (365 days)").get_by_role("button").click()
    confirm(page)
    expect(booked.get_by_role("button", name="Drop")).to_have_count(1)
    expect(booked).to_contain_text("9 Jun 08:00")


def test_a_role_is_told_its_limits_and_signing_out_always_works(page, bench):
    bench.console.accounts.set_password("eva", "una clave bien larga", "viewer")
    sign_in(page, "eva", "una clave bien larga")
    press(look(page, bench, "operate"), "Switch to shadow")
    expect(page.locator(".toasts")).to_contain_text("That needs the role of operator.")
    expect(page.locator(".role-note")).to_contain_text("As viewer")
    bench.console.sessions.sign_out(page.context.cookies()[0]["value"])
    # As behind a proxy, where reading needs a login.
    page.set_extra_http_headers({"X-Forwarded-For": "192.0.2.1"})
    page.get_by_role("button", name="Sign out").dispatch_event("click")
    expect(page.get_by_text("Sign in to see this plant")).to_be_visible()
    page.evaluate("async () => (await import('./static/plant.js')).fetchNow()")
    expect(page.locator(".banner")).to_be_empty()
    expect(page.locator(".state")).to_be_empty()
    page.set_extra_http_headers({})


def test_an_edit_is_saved_as_typed_keeps_the_rest_of_the_file_and_is_in_force_at_once(page, bench):
    def problem_at(label):
        return page.locator(".field", has=page.get_by_label(label)).first.get_by_role("alert")

    press(look(page, bench, "site"), "Prices")
    for typed, words in (("0", "above 0"), ("1,450", "no mark for thousands")):
        page.get_by_label("Fuel (/l)").fill(typed)
        expect(problem_at("Fuel (/l)")).to_contain_text(words)
    page.get_by_label("Fuel (/l)").fill("1,45")
    press(page, "Genset")
    page.get_by_label("Min load (kW)").first.fill("70")
    expect(problem_at("Min load (kW)")).to_contain_text("not below the rated 60")
    page.get_by_label("Min load (kW)").first.fill("")
    page.get_by_label("Name", exact=True).first.fill("fuel")
    expect(problem_at("Name")).to_contain_text("is taken")
    page.get_by_label("Name", exact=True).first.fill("")
    page.get_by_label("Remove: Fuel curve 1").first.click()
    page.get_by_label("Add a point before: Fuel curve 2").first.click()
    page.keyboard.type("45")
    page.get_by_label("Fuel curve 2 y").first.fill("13")
    press(page, "Save")
    expect(page.locator(".toasts")).to_contain_text("The changes are in force.")
    expected = CRLF.replace("= 1  #", "= 1.45  #").replace("  [10, 4],   # idle\r\n", "")
    assert bench.path.read_bytes().decode() == expected.replace("  [60,", "  [45, 13],\r\n  [60,")
    assert bench.daemon.site.prices.fuel_per_l == 1.45

    press(page, "Previous version")
    press(page, "Save")
    wait_for(
        lambda: page.wait_for_timeout(50) or bench.daemon.site.prices.fuel_per_l == 1, "the earlier site"
    )
    assert bench.path.read_bytes().decode() == CRLF
    expect(page.locator(".save-bar")).to_be_empty()
    press(page, "Start from a blank site")
    expect(page.locator(".save-bar")).to_contain_text("To correct: 2")
    press(page, "Discard")
    assert load_site(bench.path).format_version == 2


def test_a_replay_uses_the_site_as_it_is_now_and_a_failed_one_keeps_its_form(page, bench):
    Path("log.csv").write_text(log_text(2))
    look(page, bench, "replay").get_by_label("Log files").set_input_files("log.csv")
    with job_awaited(page):
        press(page, "Read the log")
    page.get_by_label("From").fill("2025-03-02T12:00")
    page.get_by_label("To", exact=True).fill("2025-03-02T00:00")
    page.get_by_label("EMS", exact=True).uncheck()
    page.get_by_label("SoC at the start").fill("20,5")
    with job_awaited(page):
        press(page, "Start the replay")
    expect(page.locator("main .notice")).to_contain_text(re.compile("“To” .* is not after “From”"))
    page.get_by_role("link", name="Change the choices").click()
    expect(page.get_by_label("SoC at the start")).to_have_value("20.5")
    page.get_by_label("To", exact=True).fill("2025-03-02T23:00")
    bench.path.write_text(TWO_GENSETS.replace("fuel_per_l = 1", "fuel_per_l = 7"))
    with job_awaited(page):
        press(page, "Start the replay")
    expect(page.locator(".contenders")).to_be_visible()
    bench.path.write_bytes(CRLF.encode())
    job = bench.console.jobs.newest_first()[0]
    score = page.request.get(f"{bench.url}/api/v1/jobs/{job.id}/result").json()["summary"]["controllers"]
    assert (
        score["load-following"]["costs"]["fuel"] == pytest.approx(7 * score["load-following"]["fuel_l"]) != 0
    )
    assert job.title == "log.csv · 2025-03-02 · load-following"


def test_a_study_says_whether_it_took_this_site_or_a_shipped_one(page, bench):
    cases = "".join(
        f'[[case]]\nname = "{site}"\nsite = "{site}"\nsynthetic_days = 1\n'
        for site in ("site.toml", "village")
    )
    Path("mine.toml").write_text(
        f'format_version = 1\nkind = "replays"\ncontrollers = ["load-following"]\n{cases}'
    )
    with job_awaited(page):
        look(page, bench, "studies").get_by_label("Upload and run").set_input_files("mine.toml")
    expect(page.locator("main")).to_contain_text(
        re.compile("is of site.toml as it is saved.*is of the shipped site village")
    )


def test_history_keeps_its_range_follows_the_clock_and_forgets_an_outage(page, bench):
    bench.run(10)
    page.route("**/history?*", lambda route: route.abort(), times=1)
    expect(look(page, bench, "history").locator("main .notice")).to_contain_text("does not answer")
    press(page, "Last month")
    expect(page.locator("main .notice")).to_have_count(0)
    expect(page.get_by_label("Through")).to_have_value("2026-05-31")
    page.get_by_label("Through").fill("2026-06-01")
    page.get_by_label("By", exact=True).select_option("day")
    link = page.get_by_role("link", name="CSV")
    expect(link).to_have_attribute("href", re.compile("from=2026-05-01&to=2026-06-02&span=day"))
    press(page, "Show")
    expect(page.get_by_role("img", name="Fuel", exact=True).locator(".xtick")).to_have_text(["2026-06-01"])
    page.reload()
    expect(page.get_by_label("Through")).to_have_value("2026-06-01")

    def tomorrow(route):
        now = route.fetch().json()
        now["status"]["time_s"] += 86400
        route.fulfill(json=now)

    page.route("**/v1/now", tomorrow)
    expect(page.locator("header time")).to_contain_text("2 Jun")
    press(page, "Today")
    expect(page.get_by_label("From")).to_have_value("2026-06-02")
    page.unroute_all(behavior="ignoreErrors")


def test_an_operator_meets_no_english_and_no_raw_name_in_spanish(page, bench):
    bench.cut("spare")
    bench.faults.sensors["battery", "power_kw"] = float("nan")
    bench.run(3)
    bench.act("acknowledge", alarm="device_silent:spare")
    press(look(page, bench, "operate"), "Español")
    expect(page.locator(".journal")).to_contain_text("Se reconoció «Un equipo no responde».")
    for name in ("operate", "now"):
        shown = look(page, bench, name).locator("main").inner_text()
        assert re.findall(r".*(?:\b(?:the|is|of|and|not|genset|battery)\b|[a-z]_[a-z]).*", shown) == []
    press(page, "English")
    expect(page.get_by_role("heading", level=1)).to_have_text("Now")
    del bench.faults.sensors["battery", "power_kw"]


def test_the_fleet_has_the_worst_first(page, bench):
    with Mosquitto(Path.cwd()) as broker:
        options = Options(
            site_path=bench.path, folder=Path("desk"), settings=Console(), fleet=Mqtt(port=broker.port)
        )
        rigs = {}
        for name in ("well", "<b>dark</b>", "gone"):
            settings = Mqtt(port=broker.port, prefix=f"chile/site-{len(rigs)}")
            mqtt = MqttConnection(settings)
            assert mqtt.wait_connected(60)
            site = site_with().replace(name=name, mqtt=settings)
            rig = rigs[name] = Rig(site, plan=partial(plan_to, run=False), folder=settings.prefix, mqtt=mqtt)
            rig.daemon.plans.source.saving = SAVING if name == "well" else None
            rig.plant.faults.auto_start_disarmed = "dark" in name
            rig.run(1)
        mqtt.publish("other/summary", "not ours", retain=True)
        rigs.pop("gone").daemon.close()
        with served(Context(options)) as url:
            page.goto(url)
            expect(page.locator(".member h2")).to_have_text(["gone", "<b>dark</b>", "well"])
            members = page.locator(".member")
            expect(members.nth(0)).to_contain_text("Silent")
            expect(members.nth(1)).to_contain_text(re.compile(r"Last heard \d+\ss ago.*60\s%.*backup start"))
            expect(members.nth(2)).to_contain_text(re.compile(r"Saving1,250\s*in 12 days"))
            page.goto("about:blank")
        for rig in rigs.values():
            rig.daemon.close()
