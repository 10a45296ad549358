"""One series as a forecaster sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ems.forecast.smoothing import fading_weights
from models.arrays import Floats
from models.timing import DAY_S

_FILL_HALF_LIFE_DAYS = 4.0


@dataclass(frozen=True)
class Series:
    """All arrays are at the planning step. The first step to forecast is the present one."""

    step_s: float
    past: Floats
    """Whole days that end now, NaN where unknown. Those of a load are on the site's clock."""
    present: float | None
    typical: Callable[[], Floats]
    """A guess at the next day that needs no history."""
    low: float = 0.0
    high: float = np.inf
    modelled: Floats | None = None
    """What the weather implies over the past and the steps ahead, NaN where there is none."""
    strayed: Floats | None = None
    """By how much each past step's mean differed from the measurement at its start."""
    left_share: float = 1.0
    """Of the present step."""
    is_solar: bool = False
    clock_s: float | None = None
    """The present step's start on the site's clock. None for sun and wind, which keep no habits."""
    holidays: frozenset[int] = frozenset()
    """As days since 1970."""
    air_degc: Floats | None = None
    """Over the past and the steps ahead, NaN where there is none."""
    guessed_share: Floats | None = None
    """For each step of the next day: how much of its last week is an estimate of what curtailment hid."""
    kept: dict[str, Any] = field(default_factory=dict)
    """For what a forecaster has fitted to this series. It is emptied once a day."""

    @property
    def steps_per_day(self) -> int:
        return round(DAY_S / self.step_s)

    def days(self) -> Floats:
        """A row for each day since the first reading, oldest first. Gaps are filled from the days before."""
        days = self.past.reshape(-1, self.steps_per_day)
        known = np.isfinite(days)
        if known.all():
            return days
        first = int(known.argmax()) // days.shape[1] if known.any() else len(days) - 1
        days, known = days[first:], known[first:]
        counts, values = known.sum(axis=0), np.where(known, days, 0.0)
        usual = values.sum(axis=0) / np.maximum(counts, 1)
        if not counts.all():
            usual = np.where(counts > 0, usual, self._scaled_typical(usual, counts > 0))
        gaps = ~known.all(axis=1)
        weights = fading_weights(len(days), _FILL_HALF_LIFE_DAYS)[:-1][gaps]
        fill = (weights @ values + 1e-9 * usual) / (weights @ known + 1e-9)
        values[gaps] = np.where(known[gaps], values[gaps], fill)
        return values

    def recall(self, name: str, days: Floats) -> Any:
        """What was kept under this name. Nothing is in the first week, when every hour adds much."""
        return self.kept.get(name) if len(days) > 7 else None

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
