from pathlib import Path

import pytest

from ems.hil.player import Performance
from ems.hil.script import load_script
from ems.hil.stage import Stage
from ems.hil.verdicts import judge
from models.errors import InputError
from models.snapshot import Commands
from tests.support import ROOT, run_ems

HEAD = 'format_version = 1\nsite = "bench"\nminutes = 4\nsteady_kw = { homes = 10, mill = 5, pv = 0 }\n'
EXPECT = '[[expect]]\nname = "x"\n'
FINE = EXPECT + 'plant = "bus.unserved_kw"\nequals = 0\n'
STEP = '[[fault]]\nkind = "load-step"\ntarget = "homes"\nvalue = 3\nfrom_min = 1.5\nto_min = 3\n'


def script_of(text):
    Path("mine.toml").write_text(text)
    return load_script("mine.toml")


def test_the_first_version_of_the_format_still_opens():
    scenario = load_script(str(ROOT / "tests/formats/v1/scenario.toml")).scenario
    assert [(fault.kind, fault.target) for fault in scenario.faults[1:]] == [("grid-down", "grid")] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "expect"),
        (HEAD.replace("= 1\n", "= 2\n", 1) + FINE, "newer"),
        (HEAD.replace("bench", "nowhere") + FINE, "site: nowhere: no such file"),
        (HEAD.replace("mill", "mil") + FINE, "steady_kw: the site has no 'mil'; use one of homes, mill, pv"),
        (HEAD + FINE.replace("unserved", "lost"), "number 1: plant: the site has no 'bus.lost_kw'"),
        (HEAD + EXPECT + 'order = "main.go"\nequals = 1\n', "order: the site has no 'main.go'"),
        (HEAD + EXPECT + 'plant = "main.running"\n', "give either `equals`"),
        (HEAD + FINE + 'alarm = "bus_dead"\n', "exactly one of"),
        (HEAD + FINE + "to_min = 9\n", "raise `minutes`"),
        (HEAD + FINE + "from_min = 2\nto_min = 2\n", "no time"),
        (HEAD + FINE + '[[fault]]\nkind = "genset-dead"\n', "target: missing; use one of main, spare"),
        (HEAD + FINE + '[[fault]]\nkind = "grid-down"\n', "nothing of that kind"),
        (HEAD + FINE + '[[fault]]\nkind = "load-step"\n', "needs a `value`"),
        (HEAD + FINE + '[[fault]]\nkind = "meteor"\n', "genset-dead"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place_and_remedy(text, message):
    with pytest.raises(InputError, match=r"mine\.toml") as refusal:
        script_of(text)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("expectation", "played_min", "result", "seen"),
    [
        ('plant = "homes.demand_kw"\nequals = 13\nfrom_min = 1.5\nto_min = 3', 4, "pass", "13"),
        ('plant = "homes.demand_kw"\nat_most = 12', 4, "fail", "13 at minute 1.50"),
        ('plant = "homes.demand_kw"\nat_least = 14\nwhen = "sometime"', 4, "fail", "10 to 13"),
        ('plant = "homes.demand_kw"\nat_least = 14\nwhen = "never"', 4, "pass", "10 to 13"),
        ('plant = "homes.demand_kw"\nat_least = 0', 2, "fail", "that time was not played through"),
        ('order = "mill.connect"\nequals = 1', 4, "pass", "1"),
        ('order = "main.run"\nequals = 0', 4, "fail", "no such order at minute 0.00"),
        ('alarm = "soc_low"\nwhen = "never"', 4, "fail", "active at minute 0.00"),
        ('alarm = "soc"\nwhen = "sometime"', 4, "fail", "not active (others: soc_low:battery)"),
    ],
)
def test_verdicts(expectation, played_min, result, seen):
    script = script_of(HEAD + STEP + EXPECT + expectation)
    stage = Stage(script, lambda: frozenset({"soc_low:battery"}), lockstep=True)
    stage.write(Commands({("mill", "connect"): 1}))
    for _ in range(played_min):
        stage.advance(60)
    (verdict,) = judge(script.scenario, Performance(stage.moments, "", True, "", 0))
    assert (verdict.result, verdict.seen) == (result, seen)


@pytest.mark.parametrize(("has_alarms", "result"), [(False, "skipped"), (True, "fail")])
def test_alarms_that_could_not_be_read_never_pass(has_alarms, result):
    script = script_of(HEAD + EXPECT + 'alarm = "bus_dead"\nwhen = "never"')
    stage = Stage(script, lambda: None, lockstep=True)
    stage.advance(240)
    assert judge(script.scenario, Performance(stage.moments, "", has_alarms, "", 0))[0].result == result


def test_a_template_can_be_played_from_any_folder():
    assert script_of(run_ems("hil", "dead-bus", "--template").out).site.name == "bench"
