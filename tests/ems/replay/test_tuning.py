import tomllib

import pytest

from drivers.site_log import read_conditions
from drivers.tomlfile import load_site
from ems.control.rules import ThresholdRule
from ems.replay.comparison import replay
from ems.replay.screening import at_step
from ems.replay.tuning import in_words
from models.settings import Rules
from models.timing import DailyPeriod, parse_time_s
from sim.synthetic import synthetic_conditions
from tests.support import real_data

START_S = 1_700_006_400.0
RIVALS = ["tuned-rule", "load-following", "cycle-charging"]


def village(**genset):
    site = load_site("village")
    return site.replace(gensets=[site.gensets[0].replace(**genset)])


def scores(site, controllers, days=5):
    log = at_step(synthetic_conditions(site, START_S, days), site.planning.step_s)
    return replay(site, log, controllers).summary["controllers"]


SITES = {
    "setpoint": lambda: village(),
    "start-stop": lambda: village(lever="start-stop"),
    "timers": lambda: village(lever="charge-limit", min_run_min=120, min_rest_min=120).replace(
        reserve={"power_kw": 5, "energy_kwh": 10}
    ),
    "tariff": lambda: load_site("solar-home").replace(pv_arrays=[{"rated_kw": 1}]),
}


@pytest.mark.parametrize("name", SITES)
def test_it_beats_the_usual_rules_and_its_printed_thresholds_give_its_cost(name):
    site = SITES[name]()
    tuned, *usual = scores(site, RIVALS).values()
    assert tuned["cost"] < min(figures["cost"] for figures in usual)
    typed = tomllib.loads(tuned["note"].split("[rules]: ")[1].removesuffix(".").replace("; ", "\n"))
    assert Rules(**typed) == Rules(**tuned["rules"])
    assert scores(site.replace(rules=typed), ["rule"])["rule"]["cost"] == tuned["cost"]
    assert name != "start-stop" or "charge_kw" not in typed


def test_precharging_is_in_the_cheap_hours():
    rules = scores(SITES["tariff"](), ["tuned-rule"])["tuned-rule"]["rules"]
    assert rules["cheap_hours"] == [{"from": "00:00:00", "to": "06:00:00"}]
    assert rules["precharge_soc"] > 0.5


def test_the_closed_loop_decides_where_the_screen_simplifies():
    tuned, *usual = scores(load_site("huatacondo"), RIVALS, days=1).values()
    assert tuned["cost"] <= min(figures["cost"] for figures in usual)


def test_with_nothing_to_tune_it_is_load_following():
    tuned, following = scores(village().replace(batteries=[]), RIVALS[:2]).values()
    assert tuned["cost"] == following["cost"]
    assert "No threshold does better" in tuned["note"]


def test_the_village_benchmark():
    site = village()
    log = read_conditions(site, [real_data("el-espino/dispatch_inputs_2017H1.csv")])
    result = replay(site, log, ["tuned-rule"], start_s=parse_time_s("2017-01-15", "UTC", ""), soc=0.6)
    assert 5.651e6 < result.summary["controllers"]["tuned-rule"]["cost"] <= 5.992e6


def test_a_rule_in_words():
    rule = ThresholdRule(0.3, 0.55, 12, 8, 5, (DailyPeriod(start="23:00", end="06:30"),), 0.8, 3)
    assert in_words(rule) == (
        "Start the genset when the SoC is under 30% or net load is over 12 kW or the battery cannot carry "
        "the load, and stop it once the SoC has reached 55% and net load is down to 8 kW. Charge at 5 kW "
        "while it runs. Charge from the grid to 80% SoC from 23:00 to 06:30, importing at most 3 kW."
    )


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"start_load_kw": 5, "stop_load_kw": 9}, "stop_load_kw"),
        ({"precharge_soc": 0.5}, "needs cheap_hours"),
    ],
)
def test_thresholds_that_contradict_are_refused(rules, message):
    with pytest.raises(ValueError, match=message):
        Rules(**rules)
