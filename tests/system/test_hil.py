"""`ems hil` against a real `ems run`, over Modbus TCP."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from xml.etree import ElementTree

import pytest

from drivers.shipped import shipped
from ems.hil.player import Hookup, play
from ems.hil.script import load_script
from ems.hil.verdicts import judge
from tests.daemon_rig import ems_process
from tests.support import free_port, run_ems

SHORT = """format_version = 1
site = "bench"
minutes = 2
soc = 0.1
steady_kw = { homes = 10, mill = 5, pv = 0 }
[[expect]]
name = "It starts"
when = "sometime"
order = "main.run"
equals = 1
"""


@pytest.mark.parametrize("name", shipped("scenarios"))
def test_each_shipped_scenario_passes(name):
    outcome = run_ems("hil", name, "--json")
    assert outcome.code == 0, outcome.out + outcome.err
    assert {expectation["result"] for expectation in outcome.json()["expectations"]} == {"pass"}


def test_a_wrong_expectation_fails_and_its_text_stays_text():
    name = "<script>It & stays off</script>"
    Path("wrong.toml").write_text(f'{SHORT}[[expect]]\nname = "{name}"\nplant = "main.running"\nequals = 0\n')
    outcome = run_ems("hil", "wrong.toml", "--out", "out")
    assert (outcome.code, "FAIL: 1 of 2" in outcome.out) == (1, True)
    suite = ElementTree.parse("out/junit.xml").getroot()[0]
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert [case.get("name") for case in suite if case.find("failure") is not None] == [name]
    assert name not in Path("out/report.html").read_text()


def test_it_plays_in_real_time_against_a_controller_that_the_user_starts():
    Path("short.toml").write_text(SHORT)
    script, told = load_script("short.toml"), SimpleQueue()
    hookup = Hookup(attach=True, port=free_port(), speed=30, state=Path("state").resolve())
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(play, script, hookup, told.put, lambda _: None)
        arguments = told.get(timeout=60).partition("such as: ems ")[2].split()
        with ems_process("log", *arguments, "--metrics-port", 0, "--web-port", 0):
            performance = playing.result()
    assert [verdict.result for verdict in judge(script.scenario, performance)] == ["pass"]


def test_a_controller_that_cannot_start_is_bad_input():
    site = shipped("scenarios/sites")["bench"].read_text()
    Path("site.toml").write_text(site.replace("load-following", "hindsight"))
    Path("short.toml").write_text(SHORT.replace('"bench"', '"site.toml"'))
    outcome = run_ems("hil", "short.toml")
    assert (outcome.code, "cannot run a site" in outcome.err) == (2, True)
