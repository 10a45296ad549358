"""What a load owes to the kind of day and to the temperature, learnt so that it can be taken out."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np

from ems.forecast.series import Series
from ems.forecast.temperature import degrees, learn_slopes
from ems.forecast.week import Week, day_kinds, learn_week
from models.arrays import Flags, Floats, Integers
from models.timing import DAY_S


@dataclass(frozen=True)
class Habits:
    """Loads vary by shares rather than by amounts, so they are forecast as logarithms."""

    offset: float
    """Added first, so that a load which is often off does not look wilder than it is."""
    week: Week
    slopes: Floats

    @classmethod
    def learn(cls, series: Series, days: Floats, known: Flags) -> Self:
        offset, per_day = offset_for(days), days.shape[1]
        kinds, slot = _calendar(series, days.size, 0)
        first = -slot % per_day
        whole = slice(first, days.size - slot * bool(first))
        logs = np.log(days.ravel().clip(min=0) + offset)[whole].reshape(-1, per_day)
        kinds, seen = kinds[bool(first) :][: len(logs)], known[whole].reshape(logs.shape)
        week = learn_week(logs, kinds, seen.mean(axis=1))
        if series.air_degc is None or not len(logs):
            return cls(offset, week, np.zeros(0))
        air_degc = series.air_degc[len(series.past) - days.size :]
        seen = seen & np.isfinite(air_degc[whole]).reshape(logs.shape)
        slopes = learn_slopes(logs - week.effects[kinds], degrees(air_degc, per_day)[:, whole], seen)
        return cls(offset, week, slopes)

    def effect(self, series: Series, past: int, steps: int) -> Floats:
        """On the logarithm, for some steps before the present and some from it on."""
        kinds, slot = _calendar(series, past, steps)
        effect = self.week.effects.take(kinds, axis=0).ravel()[slot : slot + past + steps]
        if series.air_degc is None or not self.slopes.any():
            return effect
        air_degc = series.air_degc[len(series.past) - past :][: past + steps]
        return np.asarray(effect + self.slopes @ degrees(air_degc, series.steps_per_day))

    def taken_out(self, values: Floats, effect: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(values, 0.0) + self.offset) - effect)

    def put_back(self, logs: Floats, effect: Floats) -> Floats:
        return np.asarray(np.exp(logs + effect) - self.offset)


def offset_for(days: Floats) -> float:
    apart = days.ravel() - days.sum() / days.size
    return max(0.3 * sqrt(apart @ apart / days.size), 0.1 * float(np.abs(days).sum()) / days.size, 1e-6)


def _calendar(series: Series, past: int, steps: int) -> tuple[Integers, int]:
    """The kind of each day that the steps touch, and the place of the first step in its day."""
    assert series.clock_s is not None
    per_day = series.steps_per_day
    first_day, slot = divmod(int(series.clock_s / DAY_S * per_day + 1e-6) - past, per_day)
    return day_kinds(first_day, -(-(slot + past + steps) // per_day), series.holidays), slot
