"""Futures of a load, or of the wind: the regression's guess, with its own past errors laid on it."""

from dataclasses import dataclass

import numpy as np

from ems.forecast.errors import by_origin, error_paths
from ems.forecast.habits import Habits, offset_for
from ems.forecast.history import DAYS
from ems.forecast.opening import towards_opening
from ems.forecast.regression import Predictors
from ems.forecast.series import Series
from models.arrays import Floats

_FIRST_DAY_SPREAD = 0.3
_OPTIMISM = 0.082
"""Errors to come exceed those that were fitted to, and more so as history outweighs the fixed weights."""


@dataclass
class _Learnt:
    habits: Habits | None
    weights: dict[bool, Floats]
    """Of the regression, by whether the present is measured."""


def routine_futures(series: Series, days: Floats, opening: Floats | None, steps: int) -> Floats:
    """`opening` is what was measured as each step began, the present one included."""
    per_day, flat, known = days.shape[1], days.ravel(), np.isfinite(series.past[-days.size :])
    learnt = _learnt(series, days)
    if habits := learnt.habits:
        effect = habits.effect(series, days.size, steps)
        flat = habits.taken_out(flat, effect[: days.size])
        opening = None if opening is None else habits.taken_out(opening, effect[: days.size + 1])
    predictors = Predictors(flat.reshape(days.shape), opening)
    if (is_measured := opening is not None) not in learnt.weights:
        learnt.weights[is_measured] = predictors.fit(known)
    guesses = predictors.predict(learnt.weights[is_measured], steps)
    outcomes = by_origin(np.where(known, flat, np.nan), per_day, steps)
    # The first day had nothing before it to be forecast from.
    outcomes[0] = np.nan
    # More load and less wind go together in what is only guessed, so that the two do not cancel.
    doubt = np.full(steps, _FIRST_DAY_SPREAD) if habits else -_FIRST_DAY_SPREAD * np.abs(guesses[-1])
    doubt /= max(np.count_nonzero(known) // per_day, 1)
    if opening is not None:
        guesses[:, 0] = towards_opening(guesses[:, 0], opening[::per_day], outcomes[:, 0])
        doubt[0] = 0.0
    futures = guesses[-1] + error_paths(outcomes - guesses[:-1], per_day, doubt, about_median=True)
    optimism = _OPTIMISM * len(days) / DAYS
    if habits:
        futures, optimism = habits.put_back(futures, effect[days.size :]), optimism + habits.week.optimism
    return (1 + optimism) * futures - optimism / len(futures) * futures.sum(axis=0)


def _learnt(series: Series, days: Floats) -> _Learnt:
    """It serves for the day, unless the load has changed its level."""
    learnt: _Learnt | None = series.recall("routine", days)
    if learnt is None or (learnt.habits and not 0.7 < offset_for(days) / learnt.habits.offset < 1.4):
        known = np.isfinite(series.past[-days.size :])
        habits = None if series.clock_s is None else Habits.learn(series, days, known)
        learnt = series.kept["routine"] = _Learnt(habits, {})
    return learnt
