import numpy as np
import pytest

from models.ageing.audit import by_calendar, by_full_drouilhet, by_law, by_rainflow
from models.ageing.calibration import derive, life_lost, scaled_to_life
from models.ageing.depth import Depth
from models.ageing.law import Layers
from models.ageing.life_curves import capacity_polynomial, cycles_at, effective_kw
from models.ageing.usage import Usage
from models.electrical.bank import Bank
from models.electrical.datasheet import Datasheet
from tests.battery_rig import preset, rms

HUATACONDO = Bank(preset("trojan-t105"), 96)
T105 = HUATACONDO.model.datasheet


def hourly(soc, degc=25.0, capacity_kwh=HUATACONDO.capacity_kwh):
    soc = np.array(soc, dtype=float)
    hours = np.ones(len(soc) - 1)
    return Usage(3600 * np.cumsum(hours), hours, -np.diff(soc) * capacity_kwh, soc, degc * hours)


def test_the_t105s_datasheet_gives_retamals_figures():
    assert derive(HUATACONDO, T105, 40, None, None).lifetime_kwh == pytest.approx(88_957.44, abs=0.005)
    assert capacity_polynomial(T105.capacity) == pytest.approx([0.01251, -2.368, 252.7], rel=4e-4)


def test_our_pieces_are_closer_to_the_curve_than_the_published_ones():
    power_kw = np.linspace(0, 40, 401)
    curve_kw = effective_kw(HUATACONDO, T105, power_kw)
    published_kw = np.max([1.0448 * power_kw, 1.465 * power_kw - 4.202, 1.8765 * power_kw - 14.49], axis=0)
    points = derive(HUATACONDO, T105, 40, None, None).ageing.drouilhet.effective_power
    ours_kw = np.interp(power_kw, *np.transpose(points))
    assert len(points) == 4
    assert np.abs(ours_kw - curve_kw).max() < np.abs(published_kw - curve_kw).max() < 1.2
    assert rms(ours_kw - curve_kw) < rms(published_kw - curve_kw)


def test_beyond_the_datasheet_faster_is_still_dearer():
    power_kw = np.linspace(1, 200, 200)
    assert np.all(np.diff(effective_kw(HUATACONDO, T105, power_kw) / power_kw) > 0)


def test_rainflow_finds_a_small_cycle_inside_a_large_one():
    usage = hourly([1, 0.7, 0.4, 0.4, 0.686, 0.2, 1])
    assert by_rainflow(usage, T105).sum() == pytest.approx(1 / 400 + 1 / 2400)
    assert usage.full_cycles == pytest.approx(1.086)


@pytest.mark.parametrize(("soc", "life"), [([1, 0.8, 0.5], 0.5 / 1200), ([0.5, 0.5, 0.5], 0)])
def test_rainflow_with_no_turn(soc, life):
    assert by_rainflow(hourly(soc), T105).sum() == pytest.approx(life)


def test_heat_shortens_both_lives_and_cold_lengthens_only_the_calendars():
    mild, hot, cold = (hourly([1, 0.5, 1], degc) for degc in (25.0, 35.0, 15.0))
    assert [by_rainflow(each, T105).sum() * 1200 for each in (mild, hot, cold)] == pytest.approx([1, 2, 1])
    assert [by_calendar(each, T105).sum() * 4 * 8766 for each in (mild, hot, cold)] == pytest.approx(
        [1, 2, 0.5]
    )


def test_full_drouilhet_at_the_usual_depth_is_one_rated_cycle_and_deeper_costs_more_per_kwh():
    any_rate = T105.replace(capacity=None)
    usual, deep = (
        by_full_drouilhet(
            hourly([1, 1 - depth / 2, 1 - depth, 1]), HUATACONDO, any_rate, 0.286, 88_957.44
        ).sum()
        for depth in (0.286, 0.572)
    )
    assert usual == pytest.approx(1 / 2400)
    assert deep == pytest.approx(2 * np.exp(0.987) / 2400, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("layers", "tolerance"), [(8, 0.1), (32, 0.01)])
def test_the_planners_depth_model_agrees_with_rainflow(seed, layers, tolerance):
    chance = np.random.default_rng(seed)
    phase = np.cumsum(chance.uniform(0.1, 0.45, 24 * 60))
    soc = (
        0.55 + np.repeat(chance.uniform(0.15, 0.4, 60), 24) * np.sin(phase) + chance.normal(0, 0.01, 24 * 60)
    )
    usage = hourly([1, *soc.clip(0, 1), 1])
    square_law = Datasheet(cycle_life=[[0.1, 300_000], [1, 3000]])
    law = Depth(full_cycles=3000, exponent=2, layers=layers).law(100)
    planned = by_law(law, usage, 100).sum()
    assert planned == pytest.approx(by_rainflow(usage, square_law).sum(), rel=tolerance)
    assert planned == pytest.approx(
        law.life_lost(usage.terminal_kw, usage.soc[1:], 1, Layers(law, 100, 1)).sum()
    )


def test_a_datasheet_that_follows_a_power_law_gives_it_back():
    datasheet = Datasheet(cycle_life=[[0.25, 32_000], [0.5, 8000], [1, 2000]])
    depth = derive(Bank(preset("nmc")), datasheet, 1, None, None).ageing.depth
    assert (depth.full_cycles, depth.exponent) == pytest.approx((2000, 2))
    assert cycles_at(datasheet, 0.1) == pytest.approx(200_000)


@pytest.mark.parametrize("name", ["drouilhet", "copetti", "zhao", "depth", "throughput"])
def test_each_model_is_scaled_to_a_known_life(name):
    usage = hourly(0.75 + 0.2 * np.cos(np.arange(241) * np.pi / 12))
    derived = derive(HUATACONDO, T105, 40, None, usage)
    scaled = scaled_to_life(derived.ageing, usage, 129.6, 973)
    assert derived.usual_depth == pytest.approx(0.4)
    assert life_lost(scaled, name, usage, 129.6) == pytest.approx(10 / 973)
