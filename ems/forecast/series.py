"""One series as a forecaster sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.timing import DAY_S


@dataclass(frozen=True)
class Series:
    """All arrays are at the planning step. The first step to forecast is the present one."""

    step_s: float
    past: Floats
    """Whole days that end now, NaN where unknown."""
    present: float | None
    typical: Callable[[], Floats]
    """A guess at the next day that needs no history."""
    low: float = 0.0
    high: float = np.inf
    modelled: Floats | None = None
    """What the weather implies over the past and the steps ahead, NaN where there is none."""
    strayed: Floats | None = None
    """By how much each past step's mean differed from the measurement at its start."""

    @property
    def steps_per_day(self) -> int:
        return round(DAY_S / self.step_s)

    def days(self) -> Floats:
        """The past as a row for each day since the first reading, oldest first, with gaps filled."""
        days = self.past.reshape(-1, self.steps_per_day)
        known = np.isfinite(days)
        if known.all():
            return days
        first = int(known.any(axis=1).argmax()) if known.any() else len(days) - 1
        days, known = days[first:], known[first:]
        counts = known.sum(axis=0)
        usual = np.where(known, days, 0).sum(axis=0) / np.maximum(counts, 1)
        if not counts.all():
            usual = np.where(counts > 0, usual, self._scaled_typical(usual, counts > 0))
        return np.where(known, days, usual)

    def _scaled_typical(self, usual: Floats, seen: np.ndarray) -> Floats:
        """The guess, brought to the level of what little has been seen."""
        typical = self.typical()
        measured, guessed = usual[seen].sum(), typical[seen].sum()
        if self.present is not None:
            measured, guessed = measured + self.present, guessed + typical[0]
        doubt = 0.25 * typical.max()
        return typical * (measured + doubt) / (guessed + doubt) if doubt > 0 else typical


Forecaster = Callable[[Series, int], Floats]
"""Given a series and a number of steps, equally likely futures: one row each."""


def uncurtailed(past: Floats, curtailed: Floats, series: Series) -> Floats:
    """A curtailed reading says only that there was at least that much sun.

    It is replaced by the mean of the free readings at that time of day which were no lower, or failing
    those by a typical day at the level of the free readings.
    """
    days, cut = past.reshape(-1, series.steps_per_day), curtailed.reshape(-1, series.steps_per_day) > 0.25
    free = np.isfinite(days) & ~cut
    typical = np.broadcast_to(series.typical(), days.shape)
    level = (days[free].sum() + typical.max()) / (typical[free].sum() + typical.max() + 1e-9)
    rows, slots = np.nonzero(cut)
    higher = free[:, slots] & (days[:, slots] >= days[rows, slots])
    counts = higher.sum(axis=0)
    guess = np.where(higher, days[:, slots], 0).sum(axis=0) / np.maximum(counts, 1)
    guess = np.where(counts >= 3, guess, np.minimum(level * typical[rows, slots], series.high))
    restored = days.copy()
    restored[rows, slots] = np.maximum(days[rows, slots], guess)
    return restored.ravel()
