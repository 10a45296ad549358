"""Futures of sun and wind where there is a weather forecast."""

import numpy as np

from ems.forecast.errors import MEMBERS, SCORES, by_origin, member_days
from ems.forecast.series import Series
from models.arrays import Floats, Integers
from models.timing import HOUR_S

_FADE_PER_H = 0.72
_UNPROVEN_SPREAD = 0.3
_WIDENING = 1.15
"""Neighbouring hours share their errors, so those with like weather show too few different ones."""


def use_weather(futures: Floats, series: Series, modelled: Floats) -> None:
    """Where there is weather, the futures are what the site gave when the weather implied the same."""
    implied_past, implied = modelled[: len(series.past)], modelled[len(series.past) :]
    covered = np.isfinite(implied)
    paired = np.isfinite(implied_past) & np.isfinite(series.past)
    if not covered.any():
        return
    if paired.sum() < 4 * MEMBERS:
        ensemble = np.outer(1 + _UNPROVEN_SPREAD * SCORES, np.nan_to_num(implied))
        usual_latest = float(np.nan_to_num(implied_past[-1]))
    else:
        order = np.argsort(implied_past[paired], kind="stable")
        causes, outcomes = implied_past[paired][order], series.past[paired][order]
        width = max(MEMBERS, len(causes) // 16)
        wanted = np.nan_to_num(np.append(implied_past[-1], implied))
        middle = (np.searchsorted(causes, wanted) + np.searchsorted(causes, wanted, side="right")) // 2
        first = np.clip(middle - width // 2, 0, len(causes) - width)
        near = first + np.arange(width)[:, np.newaxis]
        gain = max(float(outcomes @ causes) / max(float(causes @ causes), 1e-12), 0.0)
        alike = np.sort(outcomes[near] + gain * (wanted - causes[near]), axis=0)
        alike = alike[((np.arange(MEMBERS) + 0.5) * width / MEMBERS).astype(int)]
        ranks = _ranks(series.past - gain * implied_past, series.steps_per_day, len(implied))
        ensemble, usual_latest = np.take_along_axis(alike[:, 1:], ranks, axis=0), float(alike[:, 0].mean())
        ensemble += (_WIDENING - 1) * (ensemble - ensemble.mean(axis=0))
    lag = int(series.present is None)
    mean = ensemble.mean(axis=0)
    error = series.past[-1] - usual_latest if series.present is None else series.present - mean[0]
    if np.isfinite(error) and np.isfinite(implied_past[-1] if lag else implied[0]):
        fade = _FADE_PER_H ** ((np.arange(len(mean)) + lag) * series.step_s / HOUR_S)
        spread = ensemble.std(axis=0)
        reach = np.minimum(1, spread / (spread[0] + 1e-9))
        # The error may as well vanish as grow, so a large one widens the spread too.
        doubt = np.sqrt(1 - fade**2)
        ensemble = (
            mean + fade * reach * (error + abs(error) * np.outer(SCORES, doubt)) + (ensemble - mean) * doubt
        )
    low = min(series.low, float(np.nanquantile(series.past, 0.01)) if paired.any() else 0.0)
    futures[:, covered] = np.clip(ensemble, low, series.high)[:, covered]


def _ranks(errors: Floats, per_day: int, steps: int) -> Integers:
    """The order of the members in each step is that of the errors on their days (the Schaake shuffle)."""
    paths = by_origin(errors, per_day, steps)
    usable = np.isfinite(paths[:, :per_day]).sum(axis=1) > 0
    paths = np.nan_to_num(paths[member_days(usable)]) + 1e-9 * SCORES[:, np.newaxis]
    return np.asarray(paths.argsort(axis=0).argsort(axis=0))
