"""A small regression for each lead, from the recent days and the last hours.

It foretells the departure from the usual value at that time of day. Its weights lean on fixed ones, so it
works from the first day, and large errors count for less than their squares, so one odd day does not bend it.
"""

from typing import NamedTuple

import numpy as np

from ems.forecast.smoothing import blurred, fading_weights, trailing_sums
from models.arrays import Flags, Floats

_RECENT_DAYS, _USUAL_DAYS, _SLOW_DAYS, _FIT_DAYS, _CLIMATE_DAYS = 1.5, 5.0, 21.0, 60.0, 84.0
"""Half-lives."""
_LEADS_H = (0, 1, 2, 4, 7, 12, 18, 23, 36)
"""Those that are fitted. The weights of others are interpolated."""
_FADE_PER_H = 0.75
_ROUNDS = 3


class Leaning(NamedTuple):
    """What a fit believes before it has seen any history."""

    by_target: tuple[float, ...]
    """Weights of yesterday, the recent and the slow mean, the neighbouring hours, the week's median and
    highest, and the season's sun."""
    by_level: tuple[float, ...]
    """Of the last 3 h, 8 h and day, and of how far the slow and the recent mean lay off over that day."""
    hours: float
    """These count for about as much history."""
    small_error: float
    """As a share of the typical one. Larger errors count in proportion, which fits the median."""


NIMBLE = Leaning((0.03, 0.1, 0.25, 0.1, 0.25, 0, 0), (0.05, 0.05, 0.15, -0.25, 0), 100, 0.7)
STEADY = Leaning((0, 0, 0, 0.1, 0, 0, 0.8), (0.05, 0, 0.05, 0, 0), 10_000, 2.0)
"""For the mean of the sun. Twelve weeks say little of how long weather lasts."""


class Predictors:
    """For every step of some whole days, and for the day that follows them."""

    def __init__(self, days: Floats, opening: Floats | None, is_solar: bool) -> None:
        """`opening` is what was measured as each step began, the present one included."""
        count, per_day = days.shape
        self._days, self._has_opening = days, opening is not None
        hour = self._per_hour = max(round(per_day / 24), 1)
        recent, usual, slow = (
            (fading_weights(count, half_life) @ days).ravel()
            for half_life in (_RECENT_DAYS, _USUAL_DAYS, _SLOW_DAYS)
        )
        earlier = np.concatenate([days[:1].repeat(7, axis=0), days]).ravel()
        week = np.column_stack([earlier[day * per_day :][: len(usual)] for day in range(7)])
        week.sort(axis=1)
        season = _seasons_sun(days, hour) if is_solar else usual
        targets = [earlier[6 * per_day :], recent, slow, blurred(usual, hour), week[:, 3], week[:, 6], season]
        self._usual, self._by_target = usual, np.array(targets) - usual
        departure = days.ravel() - usual[: days.size]
        # Departures are compared by how large they tend to be at their time of day. At dawn that is tiny.
        spread = fading_weights(count, _SLOW_DAYS)[-1] @ np.abs(departure).reshape(days.shape)
        if is_solar:
            # A cloud takes the same share at any hour.
            shape = season[-per_day:].clip(min=0)
            spread = shape * spread.sum() / (shape.sum() + 1e-12)
        self._spread = spread = spread + np.abs(usual[-per_day:]) * 0.1 / count**2 + 1e-12
        per_spread = np.tile(spread / (spread**2 + (0.05 * spread.max()) ** 2), count + 1)[: days.size + 1]
        scored, drifts = departure * per_spread[:-1], self._by_target[[2, 1], : days.size]
        self._by_origin = np.array(
            [
                0 * per_spread if opening is None else (opening - usual[: days.size + 1]) * per_spread,
                np.append(0, scored),
                *(trailing_sums(scored, hours * hour) / (hours * hour) for hours in (3, 8)),
                *(trailing_sums(values, per_day) / spread.sum() for values in (departure, *drifts)),
            ]
        )

    def fit(self, known: Flags, leaning: Leaning) -> Floats:
        """A row of weights for each fitted lead."""
        return np.array([self._fit(lead_h, known, leaning) for lead_h in _LEADS_H])

    def predict(self, weights: Floats, steps: int) -> Floats:
        """What it would have said at this time on each of the days, and in the last row what it says now."""
        per_day, targets = self._days.shape[1], len(self._by_target)
        slots = np.arange(steps) % per_day
        place = np.interp(np.arange(steps) / self._per_hour, _LEADS_H, np.arange(len(_LEADS_H)))
        by_lead = weights.T @ (1 - np.abs(place - np.arange(len(_LEADS_H))[:, np.newaxis])).clip(min=0)
        guesses = self._by_origin[:, ::per_day].T @ by_lead[targets:] * self._spread[slots]
        usual, by_target = self._usual.reshape(-1, per_day), self._by_target.reshape(targets, -1, per_day)
        for first in range(0, steps, per_day):
            day = by_lead[:targets, first : first + per_day]
            width = day.shape[1]
            guesses[:, first : first + width] += usual[:, :width] + np.einsum(
                "pdl,pl->dl", by_target[..., :width], day
            )
        return np.asarray(guesses)

    def _fit(self, lead_h: int, known: Flags, leaning: Leaning) -> Floats:
        (_, per_day), size, lead = self._days.shape, self._days.size, lead_h * self._per_hour
        latest = _FADE_PER_H ** (lead_h + 1 - self._has_opening)
        by_latest = [latest * self._has_opening, latest * (not self._has_opening)]
        prior = np.array([*leaning.by_target, *by_latest, *((1 - latest) * np.array(leaning.by_level))])
        origins = np.arange(size - lead - 1, 2 * per_day, -self._per_hour)
        origins = origins[known[origins + lead] & known[origins - 1]]
        if not len(origins):
            return prior
        at = origins + lead % per_day
        rows = np.concatenate(
            [self._by_target[:, at], self._by_origin[:, origins] * self._spread[at % per_day]]
        )
        missed = self._days.ravel()[origins + lead] - self._usual[at] - prior @ rows
        recency, change = 0.5 ** ((size - origins) / per_day / _FIT_DAYS), np.zeros(len(prior))
        # Errors at long leads go together, so those rows are worth less. The last hours differ in every row.
        stiffness = np.full(len(prior), leaning.hours * min(lead_h + 1, 6) / 6)
        stiffness[len(leaning.by_target) :][:2] *= NIMBLE.hours / leaning.hours
        for _ in range(_ROUNDS):
            errors = np.abs(missed - change @ rows)
            typical = recency @ errors / recency.sum() + 1e-9 * self._spread.max()
            weighted = rows * (recency / np.maximum(errors, leaning.small_error * typical))
            change = np.linalg.solve(weighted @ rows.T + typical * np.diag(stiffness), weighted @ missed)
        return prior + change


def _seasons_sun(days: Floats, per_hour: int) -> Floats:
    """The best of the last 16 days, which follows the season, at the share of it that days have had."""
    best = np.concatenate([days[:1], days])
    for back in (1, 2, 4, 8):
        best[back:] = np.maximum(best[back:], best[:-back])
    had, could = blurred(
        fading_weights(len(days), _CLIMATE_DAYS) @ np.array([days, np.maximum(best[:-1], days)]), per_hour
    )
    return np.asarray((best * ((had + 1e-12) / (np.abs(could) + 1e-12)).clip(0, 1)).ravel())
