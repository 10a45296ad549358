"""Each recent day is one possible future, moved towards what is being measured now.

Row d of every series comes from the same day, so errors of load and sun stay correlated as they were.
"""

from statistics import NormalDist

import numpy as np

from ems.forecast.history import DAYS
from ems.forecast.series import Series
from models.arrays import Floats
from models.timing import HOUR_S

MEMBERS = DAYS
_PRIOR_FADE_PER_H = 0.85
_PRIOR_DAY_TO_DAY = 0.3
_FIRST_DAY_SPREAD = 0.3
_MEMBER = np.arange(MEMBERS)
# Normal scores in an order that does not follow the days'.
_SCORES = np.array([NormalDist().inv_cdf((rank * 23 % MEMBERS + 0.5) / MEMBERS) for rank in range(MEMBERS)])


def quantile(series: Series, steps: int) -> Floats:
    futures = _from_recent_days(series, steps)
    first = futures[:, 0].copy()
    if series.modelled is not None:
        _use_weather(futures, series, series.modelled)
    if series.present is not None:
        futures[:, 0] = first
    return futures


def profile(series: Series, steps: int) -> Floats:
    """The mean of `quantile`'s futures: the recent days' profile, corrected by the present."""
    return quantile(series, steps).mean(axis=0, keepdims=True)


def _from_recent_days(series: Series, steps: int) -> Floats:
    days = series.days()
    count, per_day = days.shape
    mean = days.mean(axis=0)
    anomaly = days - mean
    # With few days, the spread that they show is too small.
    unseen = _FIRST_DAY_SPREAD * np.abs(mean) / count
    spread = np.sqrt((anomaly**2).mean(axis=0) + unseen**2) + 1e-12
    starts = (count - 1 - _MEMBER % count)[:, np.newaxis] * per_day
    leads = np.arange(steps)
    slots = leads % per_day
    flat = days.ravel()
    futures = flat.take(starts + leads, mode="wrap") + np.outer(_SCORES, unseen[slots])

    lag = int(series.present is None)
    latest = flat[-1] if series.present is None else series.present
    strayed = np.zeros(days.size) if series.strayed is None or lag else series.strayed[-days.size :]
    their_latest = flat[starts[:, 0] - 1] if lag else futures[:, 0] - strayed[starts[:, 0]]
    surprise = (latest - their_latest) * _lasting_share(anomaly.ravel(), strayed)
    first = futures[:, 0] + surprise
    # At dawn a tiny spread would make any difference look huge.
    softened = spread[-lag] / (spread[-lag] ** 2 + (0.15 * spread.max()) ** 2)
    fade = _fade(anomaly.ravel(), np.tile(spread, count), steps + lag, series.step_s)[lag:]

    levels = anomaly.sum(axis=1) / spread.sum()
    their_levels = levels[starts[:, 0] // per_day - 1]
    carried = _day_to_day(levels) ** (1 + leads / per_day / 2)
    differences = np.array([surprise * softened, levels[-1] - their_levels])
    futures += differences.T @ (np.array([fade, carried * (1 - fade)]) * spread[slots])
    low, high = min(series.low, flat.min()), max(series.high, flat.max())
    futures.clip(low, high, out=futures)
    if not lag:
        futures[:, 0] = first.clip(min(low, latest), max(high, latest))
    return futures


def _lasting_share(anomaly: Floats, strayed: Floats) -> float:
    """How much of a surprise at a step's start is left in its mean. A kettle does not last."""
    at_start = anomaly - strayed
    return float(np.clip((at_start @ anomaly + 1e-12) / (at_start @ at_start + 1e-12), 0, 1))


def _fade(anomaly: Floats, spread: Floats, leads: int, step_s: float) -> Floats:
    """How much of an error is left after each lead: its autocorrelation, leaning on a prior at first."""
    seen, possible = (
        np.correlate(np.append(values, np.zeros(leads - 1)), values) for values in (anomaly, spread)
    )
    prior = _PRIOR_FADE_PER_H ** (np.arange(leads) * step_s / HOUR_S)
    weight = possible[0] * 48 * HOUR_S / (len(anomaly) * step_s)
    fade = (seen + weight * prior) / (possible + weight)
    fade[0] = 1
    return np.minimum.accumulate(fade).clip(min=0)


def _day_to_day(levels: Floats) -> float:
    """Even twelve weeks measure this only about as well as it is known beforehand."""
    variance, prior_days = float(levels @ levels), DAYS
    if variance < 1e-12:
        return _PRIOR_DAY_TO_DAY
    seen = float(levels[1:] @ levels[:-1]) / variance
    pull = (_PRIOR_DAY_TO_DAY - seen) * prior_days / (len(levels) + prior_days)
    # A load that follows the seasons is far from the prior, and plainly so: pull by a standard error at most.
    error = (1 - seen**2) / len(levels) ** 0.5
    return min(max(seen + min(max(pull, -error), error), 0), 0.95)


def _use_weather(futures: Floats, series: Series, modelled: Floats) -> None:
    """Where there is weather, the futures are what the site gave when the weather implied the same."""
    implied_past, implied = modelled[: len(series.past)], modelled[len(series.past) :]
    covered = np.isfinite(implied)
    paired = np.isfinite(implied_past) & np.isfinite(series.past)
    if not covered.any():
        return
    if paired.sum() < 4 * MEMBERS:
        ensemble = np.outer(1 + _FIRST_DAY_SPREAD * _SCORES, np.nan_to_num(implied))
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
        alike = alike[((_SCORES.argsort().argsort() + 0.5) * width / MEMBERS).astype(int)]
        ensemble, usual_latest = alike[:, 1:], float(alike[:, 0].mean())
    lag = int(series.present is None)
    mean = ensemble.mean(axis=0)
    error = series.past[-1] - usual_latest if series.present is None else series.present - mean[0]
    if np.isfinite(error) and np.isfinite(implied_past[-1] if lag else implied[0]):
        fade = (_PRIOR_FADE_PER_H**2) ** ((np.arange(len(mean)) + lag) * series.step_s / HOUR_S)
        spread = ensemble.std(axis=0)
        reach = np.minimum(1, spread / (spread[0] + 1e-9))
        # The error may as well vanish as grow, so a large one widens the spread too.
        doubt = np.sqrt(1 - fade**2)
        ensemble = (
            mean + fade * reach * (error + abs(error) * np.outer(_SCORES, doubt)) + (ensemble - mean) * doubt
        )
    low = min(series.low, float(np.nanquantile(series.past, 0.01)) if paired.any() else 0.0)
    futures[:, covered] = np.clip(ensemble, low, series.high)[:, covered]
