"""The compiled loops, against the plain ways to say the same."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numba.core.event import install_recorder
from numpy.lib.stride_tricks import sliding_window_view
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

from ems.forecast import FORECASTERS
from ems.forecast.clearness import Sky
from ems.forecast.errors import by_origin
from ems.forecast.regression import Predictors
from ems.forecast.series import Series
from ems.forecast.smoothing import blurred, fading_means, fading_weights
from sim.synthetic import synthetic_conditions
from tests.ems.forecast.test_forecasts import SUN_KW, futures, site_with
from tests.sites import MIDNIGHT_S
from tests.support import ROOT


def random_days(count):
    """With many equal values."""
    return np.random.default_rng(count).integers(0, 6, (count, 24)) / 5


@pytest.mark.parametrize("count", [1, 2, 30])
def test_fading_means_are_those_of_the_weights(count):
    assert fading_means(random_days(count), 4.0) == approx(fading_weights(count, 4.0) @ random_days(count))


@pytest.mark.parametrize("reach", [1, 4, 30])
def test_a_blur_repeats_the_ends(reach):
    values = random_days(1)[0]
    windows = sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)
    assert blurred(values, reach) == approx(windows.mean(axis=1))


def test_rows_by_origin_overlap_and_end_unknown():
    np.testing.assert_array_equal(by_origin(np.arange(4.0), 2, 3), [[0, 1, 2], [2, 3, np.nan]])


@pytest.mark.parametrize("count", [1, 5, 30])
def test_each_weight_of_the_regression_picks_its_own_predictor(count):
    days = random_days(count)
    weeks = sliding_window_view(np.pad(days, ((7, 0), (0, 0)), "edge"), 7, axis=0)
    plain = {
        0: weeks[..., -1],
        2: fading_weights(count, 21.0) @ days,
        4: np.median(weeks, 2),
        5: weeks.max(2),
    }
    for column, expected in plain.items():
        weights = np.zeros((9, 13))
        weights[:, column] = 1
        assert Predictors(days, None).predict(weights, 48) == approx(np.tile(expected, 2))


def test_a_score_gives_back_the_power_that_it_came_from():
    days = SUN_KW * np.random.default_rng(0).uniform(0.2, 1, (30, 1))
    sky = Sky(Series(3600.0, days.ravel(), None, lambda: SUN_KW), days)
    clearness = np.array([[0.5], [0.7], [0.9]])
    assert sky.power_of(sky.score_of(clearness).repeat(48, axis=1)) == approx(
        clearness * np.tile(sky.bright[-1], 2), abs=1e-6
    )
    assert sky.power_of(np.full((1, 24), 9.0))[0] == approx(sky.clearness_of(np.array(9.0)) * sky.bright[-1])


def test_a_forecast_has_one_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["filepath"] == numpys}

    def counting(series, steps):
        return np.full((1, steps), threads().pop())

    monkeypatch.setitem(FORECASTERS, "counting", counting)
    site, numpys = site_with(), next(p["filepath"] for p in threadpool_info() if p["user_api"] == "blas")
    with threadpool_limits(2, "blas"):
        found = futures(site, synthetic_conditions(site, MIDNIGHT_S, 1), 0, "counting")
        assert found["load", "demand_kw"].max() == 1 and threads() == {2}


def compilations_after_the_first_forecast():
    site = site_with(wind=[{"rated_kw": 5}], timezone="Europe/Oslo")
    log = synthetic_conditions(site, MIDNIGHT_S, 10)
    gaps = np.where(np.arange(len(log)) % 100 < 30, np.nan, 1)
    gappy = replace(log, series={point: values * gaps for point, values in log.series.items()})
    with install_recorder("numba:compiler_lock") as first:
        futures(site, log, 0)
    with install_recorder("numba:compiler_lock") as later:
        for hour, steps in ((0, 1), (5, 6), (30, 24), (24 * 9, 1), (24 * 9 + 5, 72)):
            futures(site, log, hour, steps=steps)
            futures(site, gappy, hour, steps=steps)
    assert first.buffer and not later.buffer


def test_a_sites_first_forecast_compiles_all_that_later_ones_need():
    """The daemon allows time and memory for compiling only then."""
    code = "from tests.ems.forecast.test_kernels import compilations_after_the_first_forecast as run; run()"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
