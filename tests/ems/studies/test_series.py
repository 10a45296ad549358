from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from ems.studies.series import Series, SeriesReader
from models.errors import InputError


def log(start, values, step_min=60, heading="load_kw", **settings):
    stamps = np.datetime64(start, "m") + np.arange(len(values)) * step_min
    rows = (f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True) if value == value)
    Path("log.csv").write_text("\n".join([f"time,{heading}", *rows]))
    return Series(file="log.csv", **settings)


def read(series):
    reader = SeriesReader()
    return reader.power_mw(series, "demand", "load"), " ".join(reader.warnings)


def test_values_repeat_and_a_matrix_follows_the_months():
    assert read(Series(values=[1, 2, 3], scale=2))[0].of_year(2024)[-4:] == approx([6, 2, 4, 6])
    matrix = [[100 * month + hour for month in range(12)] for hour in range(24)]
    assert read(Series(by_month=matrix))[0].of_year(2024)[[0, 31 * 24 + 5, 60 * 24]] == approx([0, 105, 200])


def test_a_year_from_july_keeps_its_dates():
    hourly, _ = read(log("2021-07-01", np.arange(8760) + 1.0))
    assert hourly.years == range(2021, 2022)
    for year in (2021, 2030):
        assert 1000 * hourly.of_year(year)[[0, 181 * 24]] == approx([184 * 24 + 1, 1])


def test_a_short_log_is_averaged_to_hours_and_repeats_at_its_own_time_of_day():
    hourly, warnings = read(log("2024-03-05T06:00", np.tile(np.arange(48) * 1000.0, 2), step_min=30))
    assert hourly.of_year(2001)[[6, 7, 30]] == approx([0.5, 2.5, 0.5])
    assert "only 2 days" in warnings


def test_a_gap_takes_the_usual_value_of_its_hour():
    values = np.tile(np.arange(24) * 1000.0, 365)
    values[100:200] = np.nan
    hourly, warnings = read(log("2023-01-01", values))
    assert hourly.of_year(2023)[96:216] == approx(np.tile(np.arange(24), 5))
    assert "100 missing hours" in warnings


def test_a_price_per_kwh_is_converted():
    series = log("2024-01-01", [0.05] * 48, heading="price (EUR/kWh)")
    assert SeriesReader().price(series, "price").of_year(2024) == approx(50)


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        ([1] * 10, {}, "at least a day"),
        ([1] * 30 + [np.nan] * 30 + [1] * 30, {}, "no value"),
        ([-5] * 48, {}, "negative"),
        ([1] * 48, {"column": "sun"}, "sun"),
        ([1] * 48, {"heading": "load"}, r"\[demand.log"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_by_its_key(values, settings, message):
    with pytest.raises(InputError, match=f"^demand: .*{message}"):
        read(log("2024-01-01", values, **settings))
