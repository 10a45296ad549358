"""How good the forecasts were, beside persistence."""

from typing import Any

import numpy as np

from ems.forecast.futures import SiteForecaster
from ems.forecast.history import forecast_points
from ems.replay.single_plan import request_at
from models.conditions import Conditions
from models.site import Site
from models.state import initial_state
from models.timing import DAY_S, HOUR_S

_MOST_ORIGINS = 150
_ORIGIN_STRIDE_H = 7
"""It shares no factor with 24, so forecasts are made at every hour of the day."""


def forecast_skill(
    site: Site, conditions: Conditions, start_s: float, method: str
) -> dict[str, dict[str, Any]]:
    """By asset, over the day after each of a sample of plans.

    `error` is the mean absolute error of the forecast's median, in the series' own unit. `coverage` is how
    often the truth lay between the 10 % and 90 % quantiles, in the steps where they differ: ideally 0.8.
    """
    step_s, state = site.planning.step_s, initial_state(site)
    steps = round(DAY_S / step_s)
    origins_s = np.arange(
        site.steps.start_s(start_s) + step_s, conditions.end_s - step_s, _ORIGIN_STRIDE_H * HOUR_S
    )
    origins_s = origins_s[
        np.unique(np.linspace(0, len(origins_s) - 1, min(len(origins_s), _MOST_ORIGINS)).astype(int))
    ]
    ours, naive = SiteForecaster(site, method), SiteForecaster(site, "persistence")
    rows: dict[str, list[np.ndarray]] = {}
    for origin_s in origins_s.tolist():
        request = request_at(site, conditions, origin_s, state)
        futures, yesterday = ours.futures(request, steps + 1), naive.futures(request, steps + 1)
        for point in forecast_points(site):
            truth = conditions.means(point, request.start_s + step_s * np.arange(steps + 2))
            low, median, high = np.quantile(futures[point], [0.1, 0.5, 0.9], axis=0)
            table = np.array([truth, median, yesterday[point][0], low, high])[:, 1:]
            rows.setdefault(point[0], []).append(table[:, np.isfinite(table[0])])
    skill = {}
    for name, tables in rows.items():
        truth, median, persistent, low, high = np.hstack(tables)
        uncertain = high - low > 1e-3 * np.abs(truth).max(initial=0)
        if len(truth):
            skill[name] = {
                "error": float(np.abs(median - truth).mean()),
                "persistence_error": float(np.abs(persistent - truth).mean()),
                "coverage": float(((low <= truth) & (truth <= high))[uncertain].mean())
                if uncertain.any()
                else None,
            }
    return skill
