"""How each day of the week, and a public holiday, differs from the others."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ems.forecast.smoothing import less_their_week
from models.arrays import Floats, Integers

THURSDAY, FRIDAY, SATURDAY, SUNDAY, HOLIDAY = range(3, 8)
_WEEKENDS = ((SATURDAY, SUNDAY), (SUNDAY,), (SATURDAY, FRIDAY), (FRIDAY,), (SATURDAY,), (THURSDAY, FRIDAY))
"""The last of each is the day that a holiday is most like."""
_OTHER_WEEKEND = 0.8
"""Saturday and Sunday are the rest days unless they explain less than this share of what others do."""
_BANDS = (0, 1, 7, 15, 27)
"""Cosines across the day, in groups from its mean to its finest detail."""
_HALF_LIFE_DAYS = 42.0


class Week(NamedTuple):
    effects: Floats
    """A row for each kind of day, from midnight."""
    optimism: float
    """By what share the errors on the days that it was learnt from are smaller than those to come."""


@lru_cache(maxsize=16)
def day_kinds(first_day: int, days: int, holidays: frozenset[int]) -> Integers:
    """Days are counted from 1 January 1970. Monday is 0."""
    numbers = range(first_day, first_day + days)
    return np.array([HOLIDAY if day in holidays else (day + THURSDAY) % 7 for day in numbers], dtype=np.int64)


def learn_week(days: Floats, kinds: Integers, known_share: Floats) -> Week:
    """First rest days against working days, and then each weekday against its like."""
    cosines, all_kinds = _cosines(days.shape[1]), np.arange(HOLIDAY + 1)
    weights = known_share * 0.5 ** (np.arange(len(days))[::-1] / _HALF_LIFE_DAYS)
    if not weights.any():
        return Week(np.zeros((len(all_kinds), days.shape[1])), 0.0)
    roots = np.sqrt(weights)[:, np.newaxis]
    left = roots * less_their_week(days @ cosines.T)

    def rests(weekend: tuple[int, ...]) -> Floats:
        return np.array([[float(kind in (*weekend, HOLIDAY))] for kind in all_kinds])

    def explained(weekend: tuple[int, ...]) -> float:
        design = (roots * less_their_week(rests(weekend)[kinds]))[:, 0]
        favour = 1.0 if weekend == _WEEKENDS[0] else _OTHER_WEEKEND
        return favour * float(((design @ left) ** 2).sum() / (design @ design + 1e-9))

    weekend, effects, optimism = max(_WEEKENDS, key=explained), np.zeros((len(all_kinds), len(cosines))), 0.0
    for marks in (rests(weekend), np.eye(HOLIDAY)[np.where(all_kinds == HOLIDAY, weekend[-1], all_kinds)]):
        design = roots * less_their_week(marks[kinds])
        sizes, leverage = _shrunk_fit(design, left, weights)
        effects, left, optimism = effects + marks @ sizes, left - design @ sizes, optimism + leverage
    return Week((effects - effects[:HOLIDAY].mean(axis=0)) @ cosines, optimism)


def _shrunk_fit(design: Floats, observed: Floats, weights: Floats) -> tuple[Floats, float]:
    """Least squares, of which each band keeps the share that chance would not explain (James and Stein).

    With it comes the share of a day's own noise that its fitted value holds.
    """
    sizes, _, rank, _ = np.linalg.lstsq(design, observed, rcond=1e-6)
    fitted, used = design @ sizes, float(rank * (weights @ weights) / weights.sum() ** 2 * 7 / 6)
    if used > 0.4:
        return np.zeros(sizes.shape), 0.0
    starts = [start for start in _BANDS if start < observed.shape[1]]
    explained, noise = (
        np.add.reduceat((part**2).sum(axis=0), starts) for part in (fitted, observed - fitted)
    )
    kept = (1 - noise * used / (1 - used) / (explained + 1e-300)).clip(min=0)
    leverage = used * float(kept @ noise / (noise.sum() + 1e-300))
    return sizes * kept.repeat(np.diff([*starts, observed.shape[1]])), leverage


@lru_cache
def _cosines(steps: int) -> Floats:
    rows = np.cos(np.pi * np.outer(np.arange(steps), np.arange(steps) + 0.5) / steps)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
