import numpy as np
import pandas as pd
import pytest

from drivers.shipped import shipped
from drivers.tomlfile import load_site
from tests.battery_rig import bank, cycle, write_log
from tests.support import run_ems

T105 = ("trojan-t105", "--series", 96)


def age(tmp_path, *arguments):
    return run_ems("battery", "age", *arguments, "--out", tmp_path, "--json")


def daily_cycles(tmp_path, sign=1, **more):
    """Ten days, each from full down to a half at 5.4 kW and back, as a replay writes them."""
    power_kw = np.tile(np.repeat([5.4, -5.4], 12), 10)
    time = pd.date_range("2025-01-01", periods=240, freq="h", tz="UTC")
    columns = {"time": time, "soc": 1 - np.cumsum(power_kw) / 129.6, "battery_kw": sign * power_kw} | more
    pd.DataFrame(columns).dropna(axis=1, how="all").to_csv(tmp_path / "mpc.csv", index=False)
    return tmp_path / "mpc.csv"


def test_the_derived_tables_can_be_pasted_into_a_site(tmp_path):
    assert age(tmp_path, *T105, "--max-kw", 40).json()["derived"]["lifetime_kwh"] == pytest.approx(88_957.44)
    village = shipped("sites")["village"].read_text()
    before, after = village[: village.index("[battery.ageing]")], village[village.index("[[pv]]") :]
    (tmp_path / "site.toml").write_text(before + (tmp_path / "ageing.toml").read_text() + after)
    assert load_site(tmp_path / "site.toml").batteries[0].ageing.drouilhet.lifetime_kwh == 88_957.44


def test_an_audit_that_can_be_done_on_paper(tmp_path):
    result = age(tmp_path, *T105, daily_cycles(tmp_path), "--life-used", 0.5).json()
    rainflow = result["audits"]["rainflow"]
    life_days = 1 / (1 / 1200 + 1 / (8 * 365.25))
    assert {"drouilhet", "copetti", "zhao", "depth", "drouilhet-full"} < set(result["audits"])
    assert rainflow["life_days"] == pytest.approx(life_days, rel=0.01)
    replaced = pd.Timestamp(rainflow["replace_on"]) - pd.Timestamp("2025-01-01")
    assert replaced.days == pytest.approx(life_days / 2, abs=5)
    assert sum(result["histograms"]["cycles_by_depth"][9:11]) == 10
    assert sum(result["histograms"]["hours_by_soc"]) == 239
    assert "Depth of cycles" in (tmp_path / "ageing.html").read_text()


def test_a_log_of_soc_alone_gives_the_same_audit(tmp_path):
    both = age(tmp_path, *T105, daily_cycles(tmp_path)).json()["audits"]
    alone = age(tmp_path, *T105, daily_cycles(tmp_path, battery_kw=np.nan)).json()["audits"]
    for name, audit in both.items():
        assert alone[name]["life_lost"] == pytest.approx(audit["life_lost"])


def test_scaling_to_a_known_life(tmp_path):
    audits = age(tmp_path, *T105, daily_cycles(tmp_path), "--known-life-days", 973).json()["audits"]
    assert [audits[name]["life_days"] for name in ("drouilhet", "copetti", "zhao")] == pytest.approx(
        [973] * 3
    )


def test_a_site_is_audited_by_its_own_tables_at_the_terminals(tmp_path):
    result = age(tmp_path, "village", daily_cycles(tmp_path)).json()
    assert result["audits"]["drouilhet"]["life_lost"] == pytest.approx(119 * 5.4 / 0.95 * 1.0448 / 88_957.44)
    assert "--model" in result["warnings"][-1]
    assert (
        "rainflow"
        in age(tmp_path, "village", tmp_path / "mpc.csv", "--model", "trojan-t105").json()["audits"]
    )


def test_a_log_with_no_soc_is_tracked_first(tmp_path):
    run, flags = cycle(bank(), 8), (*T105, "--capacity-ah", 260)
    tracked = age(tmp_path, *flags, write_log(tmp_path / "log.csv", run, soc=None)).json()
    true = age(tmp_path, *flags, write_log(tmp_path / "log.csv", run, soc=run.true_soc)).json()
    assert tracked["audits"]["rainflow"]["life_lost"] == pytest.approx(
        true["audits"]["rainflow"]["life_lost"], rel=0.05
    )


def test_an_idle_battery_ages_by_the_calendar_alone(tmp_path):
    audits = age(tmp_path, *T105, daily_cycles(tmp_path, sign=0, soc=0.8)).json()["audits"]
    assert audits["drouilhet"] == {"life_lost": 0, "life_days": None, "replace_on": None}
    assert audits["rainflow"]["life_days"] == pytest.approx(8 * 365.25)


def test_a_bank_of_the_wrong_size_is_pointed_out(tmp_path):
    assert any(
        "130 kWh battery" in note
        for note in age(tmp_path, "trojan-t105", daily_cycles(tmp_path)).json()["warnings"]
    )


def test_bad_input_names_the_remedy(tmp_path):
    assert "--scale battery_kw=-1" in age(tmp_path, *T105, daily_cycles(tmp_path, sign=-1)).err
    assert "--role COLUMN=soc" in age(tmp_path, *T105, daily_cycles(tmp_path, soc=np.nan)).err
    assert "needs a log" in age(tmp_path, *T105, "--known-life-days", 973).err
    assert "[datasheet]" in age(tmp_path, "panasonic-18650pf").err
