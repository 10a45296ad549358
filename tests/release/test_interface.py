"""Today's product offers all that release 0.1 did. See `record.py`."""

import re
import subprocess
import sys

import pytest

import ems
from drivers.shipped import shipped
from tests.release import alarms, declared, live, printed
from tests.release.record import breaches, hold, released
from tests.support import run_ems

NAMES = released("names")


def test_commands_keep_their_arguments_and_flags():
    hold(released("commands"), declared.commands())


def test_files_keep_their_keys_and_defaults():
    hold(released("formats"), declared.formats())


def test_python_keeps_its_names_and_signatures():
    hold(released("python"), declared.signatures())


def test_the_console_keeps_its_routes():
    hold(released("routes"), declared.routes())


@pytest.mark.parametrize("case", printed.CASES)
def test_a_command_keeps_its_json_keys_files_and_columns(case):
    promised = {key: names for key, names in released("results").items() if key.startswith(f"{case}: ")}
    assert promised
    hold(promised, printed.printed(case))


def test_every_released_command_with_json_is_tried():
    tried = [f"ems {subject}" for subject in (*released("results"), *released("status"))]
    with_json = [name for name, flags in released("commands").items() if "--json" in flags]
    assert [name for name in with_json if not any(re.match(rf"{name}\b", one) for one in tried)] == []


def test_a_running_daemon_keeps_its_status_metrics_and_topics(tmp_path):
    seen = live.watch_a_daemon(tmp_path)
    hold(
        {f"{surface}: {key}": names for surface in seen for key, names in released(surface).items()},
        {f"{surface}: {key}": names for surface in seen for key, names in seen[surface].items()},
    )


@pytest.mark.parametrize("trouble", alarms.TROUBLES)
def test_a_trouble_raises_the_alarms_that_it_did(trouble):
    promised = released("alarms")[trouble]
    assert promised
    hold({trouble: promised}, alarms.raised(trouble))


def test_the_other_alarms_are_still_named():
    hold({"alarms": NAMES["other alarms"]}, {"alarms": alarms.spelt_in_the_source()})


def test_shipped_files_keep_their_names():
    folders = ("sites", "studies", "scenarios", "scenarios/sites", "devices", "batteries")
    hold({folder: NAMES[folder] for folder in folders}, {folder: shipped(folder) for folder in folders})


@pytest.fixture
def site_and_log():
    printed.lay_out_inputs()
    site = ems.load_site("site.toml")
    return site, ems.read_log(site, "log.csv")


@pytest.mark.parametrize(
    ("option", "name"),
    [
        *(("ageing", name) for name in NAMES["ageing models"]),
        *(("forecast", name) for name in NAMES["forecasts"]),
    ],
)
def test_a_plan_takes_each_ageing_model_and_forecast(option, name, site_and_log):
    assert ems.make_plan(*site_and_log, at="2025-03-03T22:00", **{option: name}).summary["steps"]


def test_a_controller_can_still_be_named_with_an_ageing_model(site_and_log):
    replay = ems.run_replay(*site_and_log, ["dp:depth"], start="2025-03-03T23:00")
    assert (list(replay.summary["controllers"]), "dp_depth" in replay.tables) == (["dp:depth"], True)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        *(("controller", name) for name in NAMES["controllers of a site"]),
        *(("forecast", name) for name in NAMES["forecasts of a site"]),
    ],
)
def test_a_site_file_takes_each_controller_and_forecast(key, name, tmp_path):
    printed.lay_out_inputs()
    path = tmp_path / "plain-site.toml"
    path.write_text(path.read_text().replace("planning = {", f'planning = {{ {key} = "{name}",'))
    assert run_ems("check", path, "--json").json()["valid"]


def test_a_program_with_plug_ins_finds_the_documented_attributes():
    """In a process of its own, as what it registers lasts."""
    printed.lay_out_inputs()
    ran = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stderr


OPTIONAL, REQUIRED = {"default": 1, "takes": ["integer"]}, {"required": True, "takes": ["integer"]}


@pytest.mark.parametrize(
    ("before", "now", "said"),
    [
        ({"a": OPTIONAL}, {"a": OPTIONAL, "b": OPTIONAL}, None),
        ({"a": REQUIRED}, {"a": OPTIONAL}, None),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"takes": ["number", "text"]}}, None),
        ({"a": OPTIONAL | {"choices": [1]}}, {"a": OPTIONAL}, None),
        (["a"], ["b", "a"], None),
        (["a"], ["b"], "a is gone"),
        ({"a": OPTIONAL}, {"b": OPTIONAL}, "a is gone"),
        ({"a": OPTIONAL}, {"a": REQUIRED}, "a is now required"),
        ({}, {"b": REQUIRED}, "b is now required"),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"default": 2}}, "a has changed its default from 1 to 2"),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"takes": ["text"]}}, "a no longer takes 'integer'"),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"choices": [1]}}, "a now takes only [1]"),
        ({"a": {"choices": [1, 2]}}, {"a": {"choices": [1]}}, "a no longer takes 2"),
    ],
)
def test_additions_pass_and_any_other_change_is_named(before, now, said):
    assert next(breaches({"x": before}, {"x": now}), None) == (said and f"x: {said}")
