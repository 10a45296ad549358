"""An array's past as what bright days gave, times the clearness of the sky.

Clearness is handled as its normal score among the site's own. So a clear spell can only get duller, and
a dull one brighter, and a climate of clear and overcast days is not taken to be hazy.
"""

from statistics import NormalDist

import numpy as np

from ems.forecast.kernel import kernel
from ems.forecast.series import Series
from ems.forecast.smoothing import fading_means, fading_weights
from models.arrays import Floats

_BRIGHT_DAYS, _CLIMATE_DAYS = 5.0, 25.0
"""Half-lives."""
_DRIFT_DAYS, _DRIFT_DOUBT = 10.0, 0.1
_SETTLED_DAYS = 14
_DARK_SHARE, _MOST_CLEARNESS = 0.01, 2.0
_SCORES = np.linspace(-2.4, 2.4, 17)
_SCORE_STEP = _SCORES[1] - _SCORES[0]
_APART = 1e-9 * np.arange(len(_SCORES))
"""Equal knots, as of days under snow, would leave the way back to a score undefined."""
_RANKS = np.array([NormalDist().cdf(score) for score in _SCORES])
_ANY_CLIMATE = (1 + 0.45 * _SCORES).clip(min=0)
"""As shares of the mean, for a site that has not shown its own yet."""


class Sky:
    """Arrays have a row for each day. `bright` and `light` go by earlier days, and have one for the next."""

    def __init__(self, series: Series, days: Floats) -> None:
        self._days, self._recency = days, fading_weights(len(days), _BRIGHT_DAYS)
        cubes = days * days * days
        self.bright: Floats = fading_means(cubes * days, _BRIGHT_DAYS) / (
            fading_means(cubes, _BRIGHT_DAYS) + 1e-300
        )
        """A mean in which the brightest days count for most."""
        self._top = self.bright.max(axis=1, keepdims=True) + 1e-12
        self.light = self._light(self.bright)
        self._known = np.isfinite(series.past[-days.size :]).reshape(days.shape)
        self.seen: Floats = self.light[:-1] * self._known
        """How much each step told of the sky. The first day had nothing to be measured against."""
        self.seen[0] = 0
        self.clearness = _clearness(days, self.bright[:-1])
        self.seen_by_day = by_day = self.seen.sum(axis=1)
        self.unsettled = max(1 - float(by_day.sum() / (by_day.max() + 1e-12)) / _SETTLED_DAYS, 0.0)
        """From 1 with no history to 0 once the site has shown its climate."""
        if series.recall("climate", days) is None:
            series.kept["climate"] = self._learn_climate()
        self._climate: Floats = series.kept["climate"]
        scores, is_seen = self.score_of(self.clearness), np.sign(self.seen)
        above_day = (scores - self.day_means(scores)[:, np.newaxis]) * is_seen
        self._drift = fading_means(above_day, _DRIFT_DAYS) / (
            fading_means(is_seen, _DRIFT_DAYS) + _DRIFT_DOUBT
        )
        self.scores: Floats = scores - self._drift[:-1]
        """Less what each time of day has lately had over its day, as dawn has while the days lengthen."""

    def day_means(self, values: Floats) -> Floats:
        """By how much each step told."""
        return np.vecdot(self.seen, values) / (self.seen_by_day + 1e-12)

    def score_of(self, clearness: Floats) -> Floats:
        scores = np.empty(clearness.shape)
        _to_scores(clearness.ravel(), self._climate + _APART, scores.ravel())
        return scores

    def clearness_of(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, _SCORES, self._climate))

    def power_of(self, scores: Floats) -> Floats:
        """A row for each future. What a meter shows in the dark owes nothing to the sky."""
        power, dark = np.empty(scores.shape), self._recency[-1] @ self._days
        _to_power(scores, self._climate, self._drift[-1], self.bright[-1], self.light[-1], dark, power)
        return power

    def at_openings(self, firsts: Floats) -> tuple[Floats, Floats, Floats]:
        """The score, the light and a bright day's power at the instant when each day's first step began."""
        began, meant = (self._recency @ (self._known[:, 0] * kw) for kw in (firsts[:-1], self._days[:, 0]))
        bright = self.bright[:, 0] * (began + 1e-12) / (meant + 1e-12)
        scores = self.score_of(_clearness(firsts, bright)) - self._drift[:, 0]
        return scores, self._light(bright[:, np.newaxis])[:, 0], bright

    def _light(self, bright: Floats) -> Floats:
        light = bright / self._top
        return light * (light > _DARK_SHARE)

    def _learn_climate(self) -> Floats:
        """The clearness that goes with each of `_SCORES`."""
        weights = (self.seen * fading_weights(len(self.seen), _CLIMATE_DAYS)[-1, :, np.newaxis]).ravel()
        order = np.argsort(self.clearness, axis=None)
        below = weights[order].cumsum()
        own = np.interp(_RANKS * below[-1], below, self.clearness.ravel()[order])
        usual = (own.mean() if self.seen.any() else 1.0) * _ANY_CLIMATE
        return np.asarray(own + (usual - own) * self.unsettled**2)


@kernel
def _to_scores(clearness: Floats, knots: Floats, scores: Floats) -> None:
    """`np.interp`, but to add up the stretches that a value has passed is quicker than to search for it."""
    for step in range(len(scores)):
        scores[step] = _SCORES[0]
    for knot in range(len(knots) - 1):
        low, per_width = knots[knot], 1 / (knots[knot + 1] - knots[knot])
        for step in range(len(scores)):
            scores[step] += _SCORE_STEP * min(max((clearness[step] - low) * per_width, 0.0), 1.0)


@kernel
def _to_power(
    scores: Floats, climate: Floats, drift: Floats, bright: Floats, light: Floats, dark: Floats, power: Floats
) -> None:
    for lead in range(scores.shape[1]):
        slot = lead % len(light)
        for row in range(len(scores)):
            if light[slot] == 0:
                power[row, lead] = dark[slot]
                continue
            # The knots are even, so nothing needs to be searched for.
            place = (scores[row, lead] + drift[slot] - _SCORES[0]) / _SCORE_STEP
            place = min(max(place, 0.0), len(climate) - 1 - 1e-12)
            below = int(place) if place > 0 else 0
            clearness = climate[below] + (climate[below + 1] - climate[below]) * (place - below)
            power[row, lead] = clearness * bright[slot]


def _clearness(given: Floats, bright: Floats) -> Floats:
    return np.minimum(given / (bright + 1e-12), _MOST_CLEARNESS)
