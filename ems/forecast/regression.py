"""A small regression for each lead, from the recent days and the last hours.

It foretells the departure from the usual value at that time of day. Its weights lean on fixed ones, so it
works from the first day, and large errors count for less than their squares, so one odd day does not bend it.
"""

from functools import lru_cache

import numpy as np

from ems.forecast.kernel import kernel
from ems.forecast.smoothing import blurred, fading_means, fading_weights, steps_per_hour
from models.arrays import Flags, Floats, Integers

_RECENT_DAYS, _USUAL_DAYS, _SLOW_DAYS, _FIT_DAYS = 1.5, 5.0, 21.0, 60.0
"""Half-lives."""
_LEADS_H = (0, 1, 2, 4, 7, 12, 18, 23, 36)
"""Those that are fitted. The weights of others are interpolated."""
_FADE_PER_H = 0.75
_ROUNDS = 3
_BY_TARGET = (0.03, 0.1, 0.25, 0.1, 0.25, 0.0)
"""The fixed weights of yesterday, the recent and the slow mean, the neighbouring hours, and the week's median
and highest."""
_BY_LEVEL = np.array([0.05, 0.05, 0.15, -0.25, 0])
"""Those of the last 3 h, 8 h and day, and of how far the slow and the recent mean lay off over that day."""
_LEANING_H = 100
"""They count for about as much history."""
_SMALL_ERROR = 0.7
"""As a share of the typical one. Larger errors count in proportion, which fits the median."""


class Predictors:
    """For every step of some whole days, and for the day that follows them."""

    def __init__(self, days: Floats, opening: Floats | None) -> None:
        """`opening` is what was measured as each step began, the present one included."""
        count, per_day = days.shape
        self._days, self._opening, self._per_hour = days, opening, steps_per_hour(per_day)
        recent, usual, slow = (fading_means(days, half) for half in (_RECENT_DAYS, _USUAL_DAYS, _SLOW_DAYS))
        targets = np.empty((len(_BY_TARGET), count + 1, per_day))
        targets[0, 0], targets[0, 1:], targets[1], targets[2] = days[0], days, recent, slow
        targets[3] = blurred(usual.ravel(), self._per_hour).reshape(usual.shape)
        _rank_weeks(days, np.empty((per_day, 8)), targets[4], targets[5])
        targets -= usual
        self._usual, self._by_target = usual, targets
        departure = days - usual[:-1]
        # Departures are compared by how large they tend to be at their time of day.
        spread = fading_weights(count, _SLOW_DAYS)[-1] @ np.abs(departure)
        self._spread = spread = spread + np.abs(usual[-1]) * (0.1 / count**2) + 1e-12
        self._per_spread = spread / (spread**2 + (0.05 * spread.max()) ** 2)
        self._sums = np.empty((days.size + 1, 4))
        _accumulate(departure, self._per_spread, targets[2], targets[1], self._sums)

    def fit(self, known: Flags) -> Floats:
        """A row of weights for each fitted lead."""
        return np.array([self._fit(lead_h, known) for lead_h in _LEADS_H])

    def predict(self, weights: Floats, steps: int) -> Floats:
        """What it would have said at this time on each of the days, and in the last row what it says now."""
        per_day, targets = self._days.shape[1], len(self._by_target)
        slots, by_lead = np.arange(steps) % per_day, weights.T @ _lead_shares(steps, self._per_hour)
        guesses = self._by_origin(np.arange(0, self._usual.size, per_day)).T @ by_lead[targets:]
        _add_targets(guesses, slots, self._spread, self._usual, self._by_target, by_lead)
        return guesses

    def _by_origin(self, origins: Integers) -> Floats:
        """The present, the last step, and then what `_BY_LEVEL` weighs."""
        rows, per_day = np.zeros((2 + len(_BY_LEVEL), len(origins))), len(self._spread)
        if self._opening is not None:
            rows[0] = (self._opening[origins] - self._usual.take(origins)) * self._per_spread[
                origins % per_day
            ]
        _recent_levels(self._sums, origins, self._per_hour, per_day, self._spread.sum(), rows[1:])
        return rows

    def _fit(self, lead_h: int, known: Flags) -> Floats:
        (_, per_day), size, lead = self._days.shape, self._days.size, lead_h * self._per_hour
        is_measured = self._opening is not None
        latest = _FADE_PER_H ** (lead_h + 1 - is_measured)
        by_latest = [latest * is_measured, latest * (not is_measured)]
        prior = np.array([*_BY_TARGET, *by_latest, *((1 - latest) * _BY_LEVEL)])
        origins = np.arange(size - lead - 1, 2 * per_day, -self._per_hour)
        origins = origins[known[origins + lead] & known[origins - 1]]
        if not len(origins):
            return prior
        at = origins + lead % per_day
        by_target = self._by_target.reshape(len(_BY_TARGET), -1)
        rows = np.concatenate([by_target[:, at], self._by_origin(origins) * self._spread[at % per_day]])
        missed = self._days.ravel()[origins + lead] - self._usual.take(at) - prior @ rows
        recency, change = 0.5 ** ((size - origins) / per_day / _FIT_DAYS), np.zeros(len(prior))
        # Errors at long leads go together, so those rows are worth less.
        stiffness = _LEANING_H * min(lead_h + 1, 6) / 6 * np.eye(len(prior))
        for _ in range(_ROUNDS):
            errors = np.abs(missed - change @ rows)
            typical = recency @ errors / recency.sum() + 1e-9 * self._spread.max()
            weighted = rows * (recency / np.maximum(errors, _SMALL_ERROR * typical))
            change = np.linalg.solve(weighted @ rows.T + typical * stiffness, weighted @ missed)
        return prior + change


@lru_cache(maxsize=16)
def _lead_shares(steps: int, per_hour: int) -> Floats:
    """How much each fitted lead counts for in each step."""
    return np.array([np.interp(np.arange(steps) / per_hour, _LEADS_H, own) for own in np.eye(len(_LEADS_H))])


@kernel
def _rank_weeks(days: Floats, week: Floats, median: Floats, highest: Floats) -> None:
    """Of the seven days before each. `week` keeps them in order for each time of day, with infinity last."""
    for slot in range(len(week)):
        for rank in range(8):
            week[slot, rank] = days[0, slot] if rank < 7 else np.inf
    for day in range(len(median)):
        for slot in range(len(week)):
            gone, new, below = days[max(day - 8, 0), slot], days[max(day - 1, 0), slot], -np.inf
            for rank in range(7):
                own, above = week[slot, rank], week[slot, rank + 1]
                stays = own if own < gone else above
                week[slot, rank], below = max(below, min(stays, new)), stays
            median[day, slot], highest[day, slot] = week[slot, 3], week[slot, 6]


@kernel
def _accumulate(departure: Floats, per_spread: Floats, slow: Floats, recent: Floats, sums: Floats) -> None:
    """Up to each step: of the departures by their spread and as they are, and of those of the two means."""
    step = 0
    sums[0, 0] = sums[0, 1] = sums[0, 2] = sums[0, 3] = 0.0
    for day in range(len(departure)):
        for slot in range(len(per_spread)):
            sums[step + 1, 0] = sums[step, 0] + departure[day, slot] * per_spread[slot]
            sums[step + 1, 1] = sums[step, 1] + departure[day, slot]
            sums[step + 1, 2] = sums[step, 2] + slow[day, slot]
            sums[step + 1, 3] = sums[step, 3] + recent[day, slot]
            step += 1


@kernel
def _recent_levels(
    sums: Floats, origins: Integers, per_hour: int, per_day: int, days_spread: float, rows: Floats
) -> None:
    """The first of the sums over three spans before each origin, and the others over a day."""
    for column in range(len(origins)):
        end = origins[column]
        for row in range(3):
            span = (1, 3 * per_hour, 8 * per_hour)[row]
            rows[row, column] = (sums[end, 0] - sums[max(end - span, 0), 0]) / span
            rows[3 + row, column] = (sums[end, 1 + row] - sums[max(end - per_day, 0), 1 + row]) / days_spread


@kernel
def _add_targets(
    guesses: Floats, slots: Integers, spread: Floats, usual: Floats, targets: Floats, by_lead: Floats
) -> None:
    """From departures in units of the spread to whole guesses."""
    for day in range(len(guesses)):
        for lead in range(len(slots)):
            slot = slots[lead]
            guess = usual[day, slot] + guesses[day, lead] * spread[slot]
            for target in range(len(_BY_TARGET)):
                guess += by_lead[target, lead] * targets[target, day, slot]
            guesses[day, lead] = guess
