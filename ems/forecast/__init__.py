"""Forecasts of demand, sun, wind and water use from the site's own history."""

from ems.forecast.persistence import persistence
from ems.forecast.quantile import profile, quantile
from ems.forecast.series import Forecaster

FORECASTERS: dict[str, Forecaster] = {"quantile": quantile, "profile": profile, "persistence": persistence}
PERFECT = "perfect"
"""No forecaster: it reads the log's future, so only a replay can have it."""


def register_forecaster(name: str, forecaster: Forecaster) -> None:
    """Offer a forecaster of your own under `name`."""
    if name in ("quantile", "profile", "persistence", PERFECT):
        raise ValueError(f"{name!r} is taken by a built-in forecast")
    FORECASTERS[name] = forecaster
