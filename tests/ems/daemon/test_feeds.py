"""Weather and prices, from their source to the planner's request."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from drivers.weather.open_meteo import parse
from models.errors import InputError
from tests.daemon_rig import START_S, Rig, plan_to, site_with, steady
from tests.servers import OpenMeteo

SUN, WIND, SPOT = ("weather", "irradiance_w_m2"), ("weather", "wind_m_s"), ("grid", "spot_per_kwh")
PLACE = "[telemetry]\ncommit_s = 3600\n[location]\nlatitude_deg = -21\nlongitude_deg = -69\n"


def rig_with(*tables):
    site = site_with(PLACE, *tables, ideal=True)
    return Rig(site, plan=lambda request: plan_to(request, run=False), conditions=steady(site, 0.1, days=9))


def at(conditions, point, time_s):
    return conditions.means(point, np.array([time_s, time_s + 900]))[0]


def test_a_forecast_outage_backs_off_keeps_the_cache_and_shows_its_age():
    rig = None
    with OpenMeteo(lambda: rig.time_s()) as service:
        rig = rig_with(f'[weather]\nopen_meteo_url = "{service.url}?apikey=secret"')
        rig.run(61, cycle_s=60)
        weather = rig.requests[0].weather
        assert at(weather, SUN, START_S + 12 * 3600) == service.radiation_w_m2(START_S + 13 * 3600) > 0
        assert at(weather, WIND, START_S - 29 * 86400) == pytest.approx(5)
        assert [int(query["past_days"]) for _, query in service.asked] == [30, 1]
        service.refuses = True
        rig.run(10 * 60, cycle_s=120)
        waits_s = np.diff([time_s for time_s, _ in service.asked[2:]])
        assert (np.diff(waits_s) >= 0).all()
        assert len(waits_s) < 12
        text = rig.alarms["forecast_old"].text
        assert "10 hours old" in text
        assert "429: Daily API request limit exceeded" in text
        assert "secret" not in text
        rig.start()
        rig.run(1)
        assert rig.daemon.status["feeds"]["weather"]["age_s"] == pytest.approx(10 * 3600, abs=300)
        for time_s in (START_S - 28.5 * 86400, START_S + 36 * 3600):
            assert at(rig.requests[-1].weather, SUN, time_s) == pytest.approx(at(weather, SUN, time_s))
        rig.plant.advance(6 * 86400)
        rig.run(1)
        assert "has run out" in rig.alarms["forecast_old"].text
        assert np.isnan(at(rig.requests[-1].weather, SUN, rig.time_s()))
        service.refuses = False
        rig.run(10)
        assert "forecast_old" not in rig.alarms
        assert np.isfinite(rig.daemon.feeds["weather"].conditions.series[SUN][: 24 * 33]).all()


def test_local_times_and_other_units_are_understood():
    forecast = {
        "utc_offset_seconds": -4 * 3600,
        "hourly_units": {"temperature_2m": "°F"},
        "hourly": {
            "time": ["2026-05-31T20:00", "2026-06-01T01:00Z", "2026-05-31T22:00"],
            "wind_speed_10m": [18, 54, None],
            "temperature_2m": [50, 50, 9999],
        },
    }
    weather = parse(json.dumps(forecast).encode())
    assert weather.start_s == START_S
    assert np.array(list(weather.series.values())) == pytest.approx(np.array([[10, np.nan]] * 2), nan_ok=True)


@pytest.mark.parametrize(
    "payload",
    [
        b"<html>",
        b"[]",
        b'{"hourly": {"time": [0, 3600]}}',
        b'{"hourly": {"time": [0, 3600], "temperature_2m": [1]}}',
    ],
)
def test_what_is_no_forecast_is_refused(payload):
    with pytest.raises(ValueError, match="not Open-Meteo's JSON"):
        parse(payload)


def test_prices_come_from_a_file_and_outlast_its_replacement_and_its_damage():
    def publish(day, price):
        rows = "".join(f"2026-06-{day:02} {hour:02}:00;{price},5\r\n" for hour in range(24))
        Path("spot.csv").write_text(f"time;EUR/MWh\r\n{rows}", encoding="utf-8-sig")
        os.utime("spot.csv", (day, day))

    rig = rig_with(
        '[grid]\nmax_import_kw = 9\nspot_file = "spot.csv"\nspot_column = "EUR/MWh"\nspot_scale = 1e-3'
    )
    rig.run(6)
    assert "spot.csv: No such file" in rig.alarms["prices_missing"].text
    for day, price in ((1, 80), (2, -20)):
        publish(day, price)
        rig.run(5)
    Path("spot.csv").write_text("")
    rig.run(46, cycle_s=60)
    spot = rig.requests[-1].spot
    assert [at(spot, SPOT, START_S + 3600 * hour) for hour in (3, 27)] == pytest.approx([0.0805, -0.0205])
    assert "spot.csv" in rig.daemon.status["feeds"]["spot"]["problem"]
    assert not rig.alarms
    assert rig.entries("step")[-1].body["grid.import_per_kwh"] == pytest.approx(0.0805)


@pytest.mark.parametrize("table", ['file = "a.csv"', 'mqtt_topic = "a"', 'mqtt_topic = "a"\nfile = "b"'])
def test_a_source_that_cannot_work_is_refused_at_the_start(table):
    with pytest.raises(InputError, match="weather"):
        rig_with(f"[weather]\n{table}")
