import csv
import json
from pathlib import Path

import pytest

from drivers.shipped import shipped
from ems.studies import load_study, parse_study, run_study
from models.errors import InputError
from tests.ems.studies.helpers import text_of
from tests.support import ROOT, run_ems


@pytest.mark.parametrize("name", shipped("studies"))
def test_every_example_is_valid_and_needs_no_other_file(name):
    printed = run_ems("study", name, "--template").out
    assert parse_study(printed, name, None) == load_study(name)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/formats/v1").glob("study-*.toml")), ids=lambda path: path.stem
)
def test_a_study_of_version_1_opens(path):
    assert load_study(path).kind in path.stem


def test_json_and_files():
    printed = run_ems("study", "mix-teaching", "--json").json()
    folder = Path("ems-out/mix-teaching")
    assert printed["report"] == str(folder / "report.html")
    assert json.loads((folder / "summary.json").read_text()).items() <= printed.items()
    assert f'<p class="answer">{printed["answer"]}' in (folder / "report.html").read_text()
    rows = list(csv.DictReader((folder / "technologies.csv").read_text().splitlines()))
    assert float(rows[0]["capacity_mw"]) == pytest.approx(9700.2, abs=0.05)
    assert not (folder / "checkpoint.jsonl").exists()


def test_the_terminal_opens_with_the_answer_and_names_stay_text():
    Path("mine.toml").write_text(text_of("mix-teaching", {"generator.0.name": "=1+1 <b>[red]"}))
    outcome = run_ems("study", "mine.toml", "--out", "here")
    assert outcome.out.startswith("Build 9,700 MW of =1+1 <b>[red],")
    assert "100%" in outcome.err
    assert "1+1 <b>" not in Path("here/report.html").read_text()
    assert "'=1+1" in Path("here/technologies.csv").read_text()


def test_an_interrupted_study_resumes():
    def interrupt(_, done):
        if done > 0.5:
            raise KeyboardInterrupt

    Path("mine.toml").write_text(
        text_of("project-standalone", {"calendar.operating_years": 1, "variant": None})
    )
    with pytest.raises(KeyboardInterrupt):
        run_study(load_study("mine.toml"), interrupt, checkpoint=Path("ems-out/mine/checkpoint.jsonl"))
    resumed, afresh = (run_ems("study", "mine.toml", "--json").json() for _ in range(2))
    assert (resumed["resumed_jobs"], afresh["resumed_jobs"]) == (2, 0)
    assert resumed["candidates"] == afresh["candidates"]


def test_files_are_found_beside_the_study_and_an_upload_may_name_none():
    text = text_of("wind-day", {"price": {"file": "prices.csv"}})
    assert parse_study(text, "mine", Path("folder")).price.file == (Path("folder/prices.csv"),)
    with pytest.raises(InputError, match=r"price.file.*cannot name a file"):
        parse_study(text, "upload", None)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("wind-day", {"kind": "wind"}, "kind: 'wind' is not a kind"),
        ("wind-day", {"format_version": 2}, "upgrade"),
        ("wind-day", {"discount_rate": 10}, "discount_rate: should be less than or equal to 1"),
        ("wind-day", {"battery.life_year": 3}, "did you mean `life_years`"),
        ("wind-day", {"battery.round_trip_efficiency": 0.8}, "or both `charge_efficiency`"),
        ("wind-day", {"battery.preset": "lithium"}, "lithium-ion"),
        ("wind-day", {"search.power_mw.step": 1e-9}, "search.power_mw: this range has more than 500"),
        ("wind-day", {"search.power_mw.step": 0}, "search.power_mw: `step`"),
        ("wind-day", {"search.duration_h.step": 0.01}, "search: these are 20,301 sizes"),
        ("wind-day", {"price": {"file": "absent.csv"}}, "price: absent.csv"),
        ("wind-day", {"price.file": "prices.csv"}, "price: give one of"),
        ("wind-day", {"farm.output.values": [-1, 5]}, "farm.output: -1 is negative"),
        ("wind-day", {"farm.turbines": 3}, "`turbines` goes with `speed`"),
        ("mix-teaching", {"scenario.0.slices": [[1460, 28_453]]}, "scenario[1]: the `slices` last 28453"),
        ("mix-teaching", {"scenario": None}, "hourly `demand`"),
        ("mix-teaching", {"storage.0.name": "Thermal 1"}, "taken twice"),
        ("mix-hourly", {"solar.scale": 1000}, "solar.scale"),
        ("flow-battery", {"paths": 10**9}, "paths:"),
        ("flow-battery", {"paths": 200_000, "options.last_date": 10}, "`paths` is too many"),
        ("flow-battery", {"demand.low_correlation": [[1, 1, -1], [1, 1, 1], [-1, 1, 1]]}, "contradict"),
        ("flow-battery", {"season.1.peak_mw": [1, 2]}, "season[2].peak_mw"),
        ("flow-battery", {"options.relocate_to_bus": 4}, "options.relocate_to_bus"),
        ("flow-battery", {"line": [{"from": 1, "to": 2}]}, "no `line` leads to bus 3"),
        ("flow-battery", {"generator.0.min_mw": 500, "generator.1.min_mw": 200}, "min_mw"),
        ("project-standalone", {"options.battery_sells": False}, "`options.battery_sells` has no effect"),
        ("project-standalone", {"sizes.power_mw": list(range(1, 500))}, "years to dispatch"),
        ("project-standalone", {"calendar.detail_year": 2024}, "from 2025 to 2044"),
        ("project-hybrid", {"generation": None}, "needs `generation`"),
    ],
)
def test_bad_input_names_its_key(name, changes, message):
    Path("mine.toml").write_text(text_of(name, changes))
    outcome = run_ems("study", "mine.toml", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
