import pytest

from drivers.shipped import shipped
from drivers.tomlfile import load, parse
from models.electrical import circuit, copetti
from models.electrical.battery_model import BatteryModel
from models.electrical.unit import rest_and_drop_v
from models.errors import InputError
from tests.battery_rig import preset
from tests.support import ROOT

PUBLISHED = copetti.CopettiModel(cells=1, rate_loss=0, full_margin=1e-12, empty_margin=1e-12).coefficients()


@pytest.mark.parametrize(("current_a", "voltage_v"), [(10, 1.92753), (-10, 2.26667), (0, 2.025)])
def test_copettis_published_voltages_at_half_charge(current_a, voltage_v):
    modelled_v = copetti.rest_v(PUBLISHED, 0.5) - copetti.drop_v(PUBLISHED, 0.5, current_a, 100, 25)
    assert modelled_v == pytest.approx(voltage_v, abs=1e-4)


def test_copettis_capacity_follows_current_and_temperature():
    model = copetti.CopettiModel(cells=1).coefficients()
    assert copetti.reachable_share(model, 0.1, 25) == pytest.approx(1)
    assert copetti.reachable_share(model, 0, 5) == pytest.approx(1.67 * 0.9)


def test_an_rc_pair_follows_a_step_with_its_time_constant():
    pair = circuit.RcPair(time_constant_s=30, ohm=[0.02])
    tables = circuit.CircuitModel(soc=[0, 1], rest_v=[3, 4], series_ohm=[0.03, 0.01], pair=[pair]).tables()
    lagged_a = [0.0]
    circuit.relax(tables, lagged_a, 2, 30)
    assert circuit.rest_and_drop_v(tables, 0.25, 2, lagged_a, 25) == pytest.approx((3.25, 0.05 + 0.0252848))


@pytest.mark.parametrize("name", ["trojan-t105", "lfp", "nmc", "panasonic-18650pf"])
def test_each_preset_names_its_source_and_rests_within_its_limits(name):
    model = preset(name)
    empty_v, full_v = (rest_and_drop_v(model.unit(), soc, 0, [0] * 4, 25)[0] for soc in (0, 1))
    assert model.source
    assert model.min_v < empty_v < model.nominal_v < full_v <= model.max_v


@pytest.mark.parametrize(("kind", "capacity_ah"), [("circuit", 100), ("copetti", 225)])
def test_the_first_format_still_opens(kind, capacity_ah):
    model = load(ROOT / "tests" / "formats" / "v1" / f"battery-{kind}.toml", BatteryModel)
    assert getattr(model, kind) and model.capacity_ah == capacity_ah


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rest_v = [2.6,", "rest_v = [3.0,", "rest_v falls"),
        ("rest_v = [2.6,", "rest_v = [", "give as many"),
        ("full_v = 3.45", "full_v = 3.9", "above max_v"),
        ("[circuit]", "[copetti]\ncells = 1\n[circuit]", "either"),
        ("[1, 3500]", "[100, 3500]", "write 50 % as 0.5"),
        ("[1, 3500]", "[1, 9000]", "cycles must fall"),
    ],
)
def test_a_model_that_cannot_be_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse(shipped("batteries")["lfp"].read_text().replace(old, new), BatteryModel, "mine.toml", None)
