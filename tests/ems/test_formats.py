"""Samples of the first site and result formats. Never edit them: every later release must still open them."""

import json

from pytest import approx

import ems
from sim.synthetic import synthetic_conditions
from tests.sites import MIDNIGHT_S
from tests.support import ROOT

SAMPLES = ROOT / "tests/formats/v1"


def keys_in(value, path=""):
    if isinstance(value, list):
        return set().union(*(keys_in(item, path) for item in value))
    if isinstance(value, dict):
        return {f"{path}.{key}" for key in value}.union(
            *(keys_in(item, f"{path}.{key}") for key, item in value.items())
        )
    return set()


def test_a_site_of_version_1_opens_whole_and_can_be_planned():
    site = ems.load_site(SAMPLES / "site.toml")
    assert list(site.asset_kinds.values()) == [
        "bus",
        "genset",
        "battery",
        "battery",
        "pv",
        "wind",
        "load",
        "pump",
        "grid",
        "fuel",
    ]
    assert (
        site.gensets[0].min_kw,
        site.batteries[0].ageing.zhao.zone_weights[0],
        site.grid.tariff[0].weekdays,
    ) == (9, approx(0.7855), (6, 7))
    plan = ems.make_plan(site, synthetic_conditions(site, MIDNIGHT_S, 2), at="2024-01-02")
    assert plan.summary["source"] == "milp"


def test_results_keep_every_key_that_version_1_had():
    site = ems.load_site("village")
    log = synthetic_conditions(site, MIDNIGHT_S, 2)
    now = {"plan": ems.make_plan(site, log), "replay": ems.run_replay(site, log, "dp,hindsight")}
    for name, result in now.items():
        assert keys_in(json.loads((SAMPLES / f"{name}-summary.json").read_text())) <= keys_in(result.summary)
