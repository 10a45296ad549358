"""The default forecast: a regression's best guess, with its own past errors laid on it."""

from dataclasses import dataclass

import numpy as np

from ems.forecast.errors import by_origin, error_paths
from ems.forecast.habits import Habits, offset_for
from ems.forecast.history import DAYS
from ems.forecast.regression import NIMBLE, STEADY, Leaning, Predictors
from ems.forecast.series import Series
from ems.forecast.smoothing import blurred
from ems.forecast.sun import with_breaks, with_spells
from ems.forecast.weather import use_weather
from models.arrays import Floats

_FIRST_DAY_SPREAD = 0.3
_WIDENING = 0.082
"""Errors to come exceed those that were fitted to, and more so as history outweighs the fixed weights."""
_SPIKE_FACTOR, _SPIKE_RANK = 3.0, 3
"""A reading this far over the third highest day's peak is not believed."""
_NEVER_OVER = 1.5
"""No future passes the highest value on record by more than this factor."""


@dataclass
class _Learnt:
    habits: Habits | None
    weights: dict[tuple[Leaning, bool], Floats]
    """Of the regression, with a measurement of the present and without."""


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
    days = _without_spikes(series.days())
    per_day, flat, present = days.shape[1], days.ravel(), series.present
    known = np.isfinite(series.past[-days.size :])
    # In the first week every hour adds much to what is known.
    learnt = series.kept.get("quantile") if len(days) > 7 else None
    if learnt is None or (learnt.habits and not 0.7 < offset_for(days) / learnt.habits.offset < 1.4):
        habits = None if series.clock_s is None else Habits.learn(series, days, known)
        learnt = series.kept["quantile"] = _Learnt(habits, {})
    opening = None
    if present is not None:
        opening = np.append(flat if series.strayed is None else flat - series.strayed[-days.size :], present)
        opening[:-1] = opening[:-1].clip(days.min(), days.max())
        opening[-1] = present = present * _before_ramp(opening[:-1:per_day], days[:, 0], series.left_share)
    if habits := learnt.habits:
        effect = habits.effect(series, days.size, steps)
        flat = habits.taken_out(flat, effect[: days.size])
        opening = None if opening is None else habits.taken_out(opening, effect[: days.size + 1])
    predictors = Predictors(flat.reshape(days.shape), opening, series.is_solar)

    def guessed(leaning: Leaning) -> Floats:
        if (key := (leaning, present is None)) not in learnt.weights:
            learnt.weights[key] = predictors.fit(known, leaning)
        return predictors.predict(learnt.weights[key], steps)

    outcomes = by_origin(np.where(known, flat, np.nan), per_day, steps)
    # The first day had nothing before it to be forecast from.
    outcomes[0] = np.nan
    guesses, as_median = guessed(NIMBLE), 1.0
    to_season = np.zeros(steps)
    if series.is_solar:
        steady = guessed(STEADY)
        guesses, as_median = with_spells(steady, guesses, days, outcomes)
        to_season[1:] = (steady - guesses)[-1, 1:]
    # More load and less sun go together in what is only guessed, so that the two do not cancel.
    spread = np.full(steps, _FIRST_DAY_SPREAD) if habits else -_FIRST_DAY_SPREAD * np.abs(guesses[-1])
    if opening is not None:
        guesses[:, 0] = _towards_opening(guesses[:, 0], opening[::per_day], outcomes[:, 0])
        spread[0] = 0.0
    futures = guesses[-1] + error_paths(outcomes - guesses[:-1], per_day, spread, as_median)
    if to_season[:per_day].sum() > 0:
        futures = with_breaks(futures, to_season, per_day)
    if habits:
        futures = habits.put_back(futures, effect[days.size :])
    widening = 1 + _WIDENING * len(days) / DAYS + (habits.week.optimism if habits else 0.0)
    # The first days show only some of the ways in which a guess goes wrong.
    widening += max(1 / len(days) - 1 / 7, 0.0)
    futures += (widening - 1) * (futures - futures.mean(axis=0))
    if present is not None and series.present is not None:
        futures[:, 0] = series.present + series.left_share * (futures[:, 0] - present)
    return _bounded(futures, series, days)


def _without_spikes(days: Floats) -> Floats:
    """One false reading would otherwise come back as a future for twelve weeks."""
    peaks = np.sort(days.max(axis=1))
    if len(days) < _SPIKE_RANK or peaks[-1] <= _SPIKE_FACTOR * peaks[-_SPIKE_RANK]:
        return days
    # A day that is high throughout is a new level.
    usual = np.maximum(peaks[-_SPIKE_RANK], np.quantile(days, 0.75, axis=1, keepdims=True))
    return np.where(days > _SPIKE_FACTOR * usual, usual, days)


def _before_ramp(openings: Floats, means: Floats, left_share: float) -> float:
    """What the present step began at, for each unit that is measured now. At dawn that is much less."""
    opening, mean = max(float(openings[-14:].mean()), 0.0), max(float(means[-14:].mean()), 0.0)
    now = max(opening + 2 * (1 - left_share) * (mean - opening), 0.0)
    return (opening + 0.2 * mean + 1e-12) / (now + 0.2 * mean + 1e-12)


def _towards_opening(guesses: Floats, openings: Floats, outcomes: Floats) -> Floats:
    """By as much as a step's first measurement has told of its mean at this time of day."""
    told, missed = (openings - guesses)[:-1], outcomes - guesses[:-1]
    told, missed = told[np.isfinite(missed)], missed[np.isfinite(missed)]
    share = min(max(float((told @ missed + 1e-18) / (told @ told + 1e-18)), 0.0), 1.0)
    return np.asarray(guesses + share * (openings - guesses))


def _bounded(futures: Floats, series: Series, days: Floats) -> Floats:
    present, first = series.present, futures[:, 0].copy()
    low, most = min(series.low, float(days.min())), max(float(days.max()), present or 0.0)
    high = max(series.high, most) if series.high < np.inf else most * (_NEVER_OVER + 1 / len(days))
    ceiling = np.full(days.shape[1], high)
    if series.is_solar:
        # A clear sky bounds the sun, though it may not have been seen yet, and the days may be lengthening.
        top = days.max(axis=0)
        ceiling = top * (1 + 1.5 / len(days)) + 0.05 * blurred(top, max(len(top) // 24, 1))
    futures.clip(low, np.resize(np.minimum(ceiling, high), futures.shape[1]), out=futures)
    if present is not None:
        futures[:, 0] = first.clip(min(low, present), high)
    return futures
