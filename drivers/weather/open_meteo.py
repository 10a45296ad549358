"""Open-Meteo's forecast API, and its JSON wherever that comes from."""

import json
from datetime import UTC, datetime
from math import ceil
from typing import Any

import numpy as np

from drivers.web_request import web_request
from models.conditions import Conditions
from models.site import Site
from models.snapshot import WEATHER
from models.timing import DAY_S, HOUR_S

_VARIABLES = {
    "shortwave_radiation": ("irradiance_w_m2", -10, 1600),
    "wind_speed_10m": ("wind_m_s", 0, 120),
    "temperature_2m": ("air_degc", -95, 65),
}
"""Our name for each, and what it can be."""
_SCALE_AND_OFFSET = {
    "km/h": (1 / 3.6, 0.0),
    "mp/h": (0.44704, 0.0),
    "mph": (0.44704, 0.0),
    "kn": (1852 / 3600, 0.0),
    "°F": (5 / 9, -160 / 9),
}


def fetch(site: Site, url: str, past_s: float) -> Conditions:
    assert site.location
    query = {
        "latitude": site.location.latitude_deg,
        "longitude": site.location.longitude_deg,
        "hourly": ",".join(_VARIABLES),
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        "past_days": ceil(past_s / DAY_S),
        # Days count from midnight, and the spare ones bridge an outage.
        "forecast_days": ceil(site.planning.horizon_h / 24) + 4,
    }
    return parse(web_request(url, query))


def parse(payload: bytes) -> Conditions:
    """Raises ValueError for anything but an hourly forecast."""
    try:
        return _conditions(json.loads(payload))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError):
        raise ValueError(f"it is not Open-Meteo's JSON with hourly {' or '.join(_VARIABLES)}") from None


def _conditions(forecast: dict[str, Any]) -> Conditions:
    hourly, offset_s = forecast["hourly"], forecast.get("utc_offset_seconds", 0)
    time_s = np.array([_time_s(stamp, offset_s) for stamp in hourly["time"]])
    if len(time_s) < 2 or not (np.diff(time_s) == HOUR_S).all():
        raise ValueError
    series = {}
    for variable, (quantity, lowest, highest) in _VARIABLES.items():
        if variable in hourly:
            unit = forecast.get("hourly_units", {}).get(variable, "km/h" * (quantity == "wind_m_s"))
            scale, offset = _SCALE_AND_OFFSET.get(unit, (1.0, 0.0))
            values = np.array(hourly[variable], dtype=float).reshape(len(time_s)) * scale + offset
            values[(values < lowest) | (values > highest)] = np.nan
            # Radiation is the mean of the hour before its stamp; the others hold at their stamp.
            is_mean = quantity == "irradiance_w_m2"
            series[WEATHER, quantity] = values[1:].clip(min=0) if is_mean else (values[:-1] + values[1:]) / 2
    if not np.isfinite(list(series.values())).any():
        raise ValueError
    return Conditions(float(time_s[0]), HOUR_S, series)


def _time_s(stamp: str | float, offset_s: float) -> float:
    if not isinstance(stamp, str):
        return float(stamp)
    instant = datetime.fromisoformat(stamp)
    return instant.timestamp() if instant.tzinfo else instant.replace(tzinfo=UTC).timestamp() - offset_s
