import numpy as np
import pytest
from pytest import approx

from models.battery import Battery
from models.curves import interpolate
from models.taper import filled_kwh, mean_rates

STEPS = [[0, 10], [10, 10], [10, 8], [14, 8], [14, 4], [18, 4], [18, 2], [20, 2]]
SLOPES = [[0, 10], [12, 10], [18, 3], [20, 0]]


def battery(taper):
    sizes = {"capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    return Battery(**sizes, charge_efficiency=1, charge_taper=taper)


def test_a_step_is_written_as_two_points_and_crossed_within_an_hour():
    """0.1 h at 10 kW, 0.5 h at 8 kW and 0.4 h at 4 kW."""
    assert battery(STEPS).charge_limit_kw(9, 1) == approx(6.6, abs=1e-4)


def test_points_out_of_order_are_still_refused():
    with pytest.raises(ValueError, match="9 comes after 10"):
        battery([[10, 8], [9, 4]])


@pytest.mark.parametrize("taper", [STEPS, SLOPES])
def test_one_long_step_fills_as_many_short_ones_do(taper):
    points, stored_kwh = battery(taper).filling_points, 7.0
    for _ in range(20_000):
        stored_kwh += interpolate(points, stored_kwh) * 1e-4
    assert filled_kwh(points, 7, 2) == approx(stored_kwh, abs=2e-3)


@pytest.mark.parametrize("hours", [1 / 60, 0.25, 1, 4])
@pytest.mark.parametrize("taper", [STEPS, SLOPES])
def test_the_planners_curve_is_within_a_percent_of_the_rating(taper, hours):
    points = battery(taper).filling_points
    curve = mean_rates(points, hours)
    for stored_kwh in np.linspace(0, 20, 201).tolist():
        exact_kw = (filled_kwh(points, stored_kwh, hours) - stored_kwh) / hours
        assert interpolate(curve, stored_kwh) == approx(exact_kw, abs=0.1)
