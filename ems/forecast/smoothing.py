"""Means over days and over neighbouring steps. Arrays have a row for each day."""

from functools import lru_cache

import numpy as np

from ems.forecast.kernel import kernel
from models.arrays import Floats


@lru_cache(maxsize=16)
def fading_weights(days: int, half_life_days: float) -> Floats:
    """Row d weighs the days before day d, the latest most. The last row is for the day to come."""
    age = np.subtract.outer(np.arange(days + 1), np.arange(days))
    weights = np.where(age > 0, 0.5 ** (age.clip(min=0) / half_life_days), 0.0)
    weights[0, 0] = 1
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def fading_means(days: Floats, half_life_days: float) -> Floats:
    """`fading_weights` times the days, in one pass."""
    _fade(days, 0.5 ** (1 / half_life_days), means := np.empty((len(days) + 1, days.shape[1])))
    return means


@kernel
def _fade(days: Floats, fading: float, means: Floats) -> None:
    weight = 0.0
    for slot in range(days.shape[1]):
        means[0, slot] = days[0, slot]
    for day in range(len(days)):
        weight = 1 + fading * weight
        for slot in range(days.shape[1]):
            means[day + 1, slot] = (1 - 1 / weight) * means[day, slot] + 1 / weight * days[day, slot]


def steps_per_hour(per_day: int) -> int:
    """In whole steps, and at least one."""
    return max(round(per_day / 24), 1)


def trailing_sums(values: Floats, steps: int) -> Floats:
    """Of the steps before each place, and before the end."""
    sums = np.concatenate([np.zeros(steps + 1), values.cumsum()])
    return np.asarray(sums[steps:] - sums[:-steps])


def blurred(values: Floats, reach: int) -> Floats:
    """Each step's mean with those up to `reach` to either side."""
    _blur(values, reach, means := np.empty(len(values)))
    return means


@kernel
def _blur(values: Floats, reach: int, means: Floats) -> None:
    # Two sums of the same terms leave exactly nothing where there is nothing, as one moving sum would not.
    last, ahead, behind = len(values) - 1, 0.0, 0.0
    for step in range(-2 * reach, last + 1):
        ahead += values[min(max(step + reach, 0), last)]
        behind += values[max(step - reach - 1, 0)] if step > 0 else 0.0
        means[max(step, 0)] = (ahead - behind) / (2 * reach + 1)


def less_their_week(days: Floats) -> Floats:
    """Each day's departure from the seven about it, which takes level and season out."""
    return np.asarray(days - _week_weights(len(days)) @ days)


@lru_cache(maxsize=4)
def _week_weights(days: int) -> Floats:
    near = np.abs(np.subtract.outer(np.arange(days), np.arange(days))) <= 3
    return np.asarray(near / near.sum(axis=1, keepdims=True))
