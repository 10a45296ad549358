"""The default forecast: a best guess, with its own past errors laid on it."""

from dataclasses import replace

import numpy as np

from ems.forecast.errors import SCORES
from ems.forecast.opening import openings
from ems.forecast.routine import routine_futures
from ems.forecast.series import Series
from ems.forecast.smoothing import blurred, steps_per_hour
from ems.forecast.sun import sun_futures
from ems.forecast.weather import use_weather
from models.arrays import Floats
from models.spells import spells

_SPIKE_FACTOR, _SPIKE_RANK = 3.0, 3
"""A reading this far over the third highest day's peak is not believed."""
_NEVER_OVER = 1.5
"""No future passes the highest value on record by more than this factor."""
_NEVER_UNDER = 1.1
"""Nor the lowest by this, so a base load stays when the rest of a load falls away."""
_HIDDEN_DOUBT = 0.4
_UPWARDS = SCORES.clip(min=0) - SCORES.clip(min=0).mean()
_ODD_SHARE, _LONGEST_DROPOUT_DAYS = 0.1, 2


def quantile(series: Series, steps: int) -> Floats:
    futures = _from_history(series, steps)
    first = futures[:, 0].copy()
    if series.modelled is not None:
        use_weather(futures, series, series.modelled)
    if series.present is not None:
        futures[:, 0] = first
    return futures


def profile(series: Series, steps: int) -> Floats:
    """The mean of `quantile`'s futures."""
    return quantile(series, steps).mean(axis=0, keepdims=True)


def _from_history(series: Series, steps: int) -> Floats:
    series = series if series.clock_s is None else _without_dropouts(series)
    days = _without_spikes(series.days())
    opening = openings(series, days)
    futures = (sun_futures if series.is_solar else routine_futures)(series, days, opening, steps)
    if opening is not None:
        futures[:, 0] = series.present + series.left_share * (futures[:, 0] - opening[-1])
    futures = _bounded(futures, series, days)
    if series.guessed_share is not None:
        # A curtailed reading sets only a floor, and its estimate shows none of its own error.
        more = np.outer(_UPWARDS, np.resize(series.guessed_share, steps)[1:])
        futures[:, 1:] = np.minimum(
            futures[:, 1:] * (1 + _HIDDEN_DOUBT * more), futures[:, 1:].clip(series.high)
        )
    return futures


def _without_dropouts(series: Series) -> Series:
    """A load that is hardly ever off at that time reads nothing in a blackout, or from a dead meter."""
    days = series.past.reshape(-1, series.steps_per_day)
    if not (count := np.count_nonzero(is_off := days <= 0)):
        return series
    is_odd = (is_off & (is_off.sum(axis=0) <= _ODD_SHARE * np.isfinite(days).sum(axis=0))).ravel()
    longest = _LONGEST_DROPOUT_DAYS * days.shape[1]
    for start, end in spells(is_off.ravel()).tolist() if count > longest else ():
        is_odd[start:end] &= end - start <= longest
    return replace(series, past=np.where(is_odd, np.nan, series.past))


def _without_spikes(days: Floats) -> Floats:
    """One false reading would otherwise come back as a future for twelve weeks."""
    peaks = np.sort(days.max(axis=1))
    if len(days) < _SPIKE_RANK or peaks[-1] <= _SPIKE_FACTOR * peaks[-_SPIKE_RANK]:
        return days
    # A day that is high throughout is a new level.
    usual = np.maximum(peaks[-_SPIKE_RANK], np.quantile(days, 0.75, axis=1, keepdims=True))
    return np.where(days > _SPIKE_FACTOR * usual, usual, days)


def _bounded(futures: Floats, series: Series, days: Floats) -> Floats:
    present, first = series.present, futures[:, 0].copy()
    least, most = float(days.min()), max(float(days.max()), present or 0.0)
    low = min(series.low, least)
    if least > 0:
        low = max(min(least, np.inf if present is None else present) / (_NEVER_UNDER + 7 / len(days)), low)
    high = max(series.high, most) if series.high < np.inf else most * (_NEVER_OVER + 1 / len(days))
    ceiling: Floats | float = high
    if series.is_solar:
        # A clear sky bounds the sun, though it may not have been seen yet, and the days may be lengthening.
        top = days.max(axis=0)
        clear = top * (1 + 1.5 / len(days)) + 0.05 * blurred(top, steps_per_hour(len(top)))
        ceiling = np.minimum(clear, high).take(np.arange(futures.shape[1]), mode="wrap")
    np.minimum(np.maximum(futures, low, out=futures), ceiling, out=futures)
    if present is not None:
        futures[:, 0] = first.clip(min(low, present), high)
    return futures
