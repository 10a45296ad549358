"""Futures of an array's power, from how long the sky tends to stay as it is."""

from functools import lru_cache
from math import exp, sqrt
from statistics import median

import numpy as np

from ems.forecast.clearness import Sky
from ems.forecast.error_kernel import move_as_proven
from ems.forecast.errors import by_origin, error_paths
from ems.forecast.kernel import kernel
from ems.forecast.opening import towards_opening
from ems.forecast.series import Series
from ems.forecast.smoothing import fading_weights
from models.arrays import Floats, Integers

_CLOUDS_H, _FRONTS_H = 2.0, 16.0
_DULL = ((0.25, _CLOUDS_H), (0.55, 12.0), (0.15, 200.0))
_BRIGHT = ((0.2, _CLOUDS_H), (0.65, 48.0), (0.1, 140.0))
"""Clouds, fronts and spells: the share of the variance of the sky's score that each has, and its hours.

Fine weather stays for longer than foul.
"""
_SHARES, _LASTS_H = np.array([_DULL, _BRIGHT]).transpose(2, 0, 1).copy()
"""By the kind of weather, and its part."""
_FLICKER, _TWILIGHT = 0.05, 0.003
"""Variance that tells nothing of later hours. A reading in poor light has more."""
_AGES_H = np.array([0, 1, 2, 3, 4, 6, 9, 12, 16, 20, 24, 36, 48, 72, 96, 144, 240, 384])
"""The past is averaged between these."""
_RECORD_DAYS = 3.0
"""The half-life with which the guess's errors are set beside those of repeating the last day."""
_LASTING_FROM, _LASTING_OVER = 1.8, 0.6
"""How much more the guess must have erred before a change is believed to last, and then believed in full."""
_OPTIMISM = 1.08
"""Errors to come exceed those of the days that the climate was learnt from."""


def sun_futures(series: Series, days: Floats, opening: Floats | None, steps: int) -> Floats:
    """`opening` is what was measured as each step began, the present one included."""
    per_day, idle = days.shape[1], min(median(days.min(axis=1).tolist()), 0.0)
    sky = Sky(series, np.maximum(days - idle, 0.0))
    firsts = np.zeros(len(days) + 1) if opening is None else np.maximum(opening[::per_day] - idle, 0.0)
    now, now_light, now_bright = sky.at_openings(firsts)
    now_light *= opening is not None
    guesses = _guessed_scores(sky, now, now_light.item(-1), max(steps, per_day))
    outcomes = by_origin(np.where(sky.seen > 0, sky.scores, np.nan), per_day, guesses.shape[1])
    # Some climates are more changeable still.
    _move_as_proven(guesses, guesses / 2, outcomes)
    guesses = _with_lasting_change(guesses, sky)
    guesses, outcomes = np.ascontiguousarray(guesses[:, :steps]), np.ascontiguousarray(outcomes[:, :steps])
    # Less sun goes with more load in what is only guessed, so that the two do not cancel.
    doubt = np.full(steps, -sky.unsettled - 1e-12)
    if opening is not None:
        held = np.where(now_light[:, np.newaxis] > 0, now[:, np.newaxis], guesses)
        _move_as_proven(guesses, held, outcomes)
        guesses[:, 0], doubt[0] = towards_opening(guesses[:, 0], held[:, 0], outcomes[:, 0]), 0.0
    errors = outcomes - guesses[:-1]
    np.putmask(errors, by_origin(sky.light[:-1], per_day, steps) == 0, 0.0)
    futures = sky.power_of(guesses[-1] + _OPTIMISM * error_paths(errors, per_day, doubt))
    if opening is not None:
        # The score leaves out what is measured in the dark, or beyond all that the site has had.
        scored = (
            sky.power_of(now[-1:, np.newaxis]).item() * (now_bright[-1] + 1e-12) / (sky.bright[-1, 0] + 1e-12)
        )
        futures[:, 0] += firsts[-1] - scored
    return np.asarray(futures + idle)


def _guessed_scores(sky: Sky, now: Floats, now_light: float, steps: int) -> Floats:
    """What it would have said at this time on each of the days, and in the last row what it says now.

    This is kriging: the best linear guess for weather like `_DULL` or `_BRIGHT`. Night shows nothing.
    """
    count, per_day = sky.seen.shape
    edges, ahead = _bands(per_day, steps)
    seen, bands = sky.seen.ravel(), len(edges)
    known, among, behind = np.empty((count + 1, bands)), np.zeros((2, bands, bands)), np.empty((2, bands, 3))
    known[:, 0] = now
    _average_bands(seen, sky.scores.ravel(), edges, per_day, np.zeros((len(seen) + 1, 2)), known)
    _covariances(seen, now_light, edges, 24 / per_day, np.empty(bands), among, behind)
    _solve_in_place(among, behind)
    if_dull, if_bright = known @ behind @ ahead
    # A site that has not shown its climate yet cannot tell what is bright for it.
    return np.where(if_bright > 0, if_bright + sky.unsettled * (if_dull - if_bright), if_dull)


@lru_cache(maxsize=16)
def _bands(per_day: int, steps: int) -> tuple[Integers, Floats]:
    """The edges of `_AGES_H` in steps, and what is left of each part of the weather in each step ahead."""
    step_h = 24 / per_day
    edges = np.unique(np.append(1, np.rint(_AGES_H / step_h))).astype(np.int64)
    return edges, np.exp(-(np.arange(steps) + 0.5) * step_h / _LASTS_H[..., np.newaxis])


@kernel
def _average_bands(
    seen: Floats, scores: Floats, edges: Integers, per_day: int, sums: Floats, known: Floats
) -> None:
    """For each day, the mean score in each band of age. The first column is left for the present."""
    for step in range(len(seen)):
        sums[step + 1, 0] = sums[step, 0] + seen[step]
        sums[step + 1, 1] = sums[step, 1] + seen[step] * scores[step]
    for day in range(len(known)):
        for band in range(1, len(edges)):
            start, end = max(day * per_day - edges[band], 0), max(day * per_day - edges[band - 1], 0)
            known[day, band] = (sums[end, 1] - sums[start, 1]) / (sums[end, 0] - sums[start, 0] + 1e-9)


@kernel
def _covariances(
    seen: Floats,
    now_light: float,
    edges: Integers,
    step_h: float,
    ages_h: Floats,
    among: Floats,
    behind: Floats,
) -> None:
    """Of the present and the bands: `among` them (given as zeros), and with each part of the weather now."""
    for band in range(len(edges)):
        total, first, second = 0.0 if band else now_light + 1e-9, 0.0, 0.0
        for back in range(edges[max(band - 1, 0)], edges[band]):
            weight, age_h = 1e-9 + (seen[-1 - back] if back < len(seen) else 0.0), (back + 0.5) * step_h
            total, first, second = total + weight, first + weight * age_h, second + weight * age_h * age_h
        ages_h[band] = age_h = first / total
        width_h = sqrt(max(second / total - age_h * age_h, 0.0))
        for kind in range(2):
            among[kind, band, band] = _FLICKER / max(total * step_h, 1.0) + _TWILIGHT / (total * total)
            for part in range(3):
                share, lasts_h = _SHARES[kind, part], _LASTS_H[kind, part]
                behind[kind, band, part] = share * exp(-age_h / lasts_h)
                among[kind, band, band] += share / (1 + width_h / lasts_h)
                for later in range(band):
                    among[kind, band, later] += share * exp((ages_h[later] - age_h) / lasts_h)
                    among[kind, later, band] = among[kind, band, later]


@kernel
def _solve_in_place(among: Floats, behind: Floats) -> None:
    """By elimination, as a call to LAPACK takes ten times as long. Covariances need no pivoting."""
    kinds, bands, parts = behind.shape
    for kind in range(kinds):
        for own in range(bands):
            for row in range(bands):
                times = 0.0 if row == own else among[kind, row, own] / among[kind, own, own]
                for column in range(own + 1, bands):
                    among[kind, row, column] -= times * among[kind, own, column]
                for part in range(parts):
                    behind[kind, row, part] -= times * behind[kind, own, part]
        for own in range(bands):
            for part in range(parts):
                behind[kind, own, part] /= among[kind, own, own]


def _with_lasting_change(guesses: Floats, sky: Sky) -> Floats:
    """Snow, a failed string or a settled season lasts, and shows itself by the guess's own misses."""
    count, per_day = sky.seen.shape
    had, guessed = sky.day_means(sky.clearness), sky.clearness_of(sky.day_means(guesses[:-1, :per_day]))
    last, is_seen = np.concatenate([had[:1], had]), sky.seen_by_day > 0
    # A day that was not seen can neither be repeated nor judged.
    follows_seen = np.concatenate([[False], is_seen])
    misses = np.abs(had - [guessed, last[:-1]]) * (is_seen & follows_seen[:-1])
    by_guess, by_last = misses @ fading_weights(count, _RECORD_DAYS).T + 1e-9
    belief = ((by_guess / by_last - _LASTING_FROM) / _LASTING_OVER).clip(0.0, 1.0) * follows_seen
    if not np.count_nonzero(belief):
        return guesses
    reach = _lasting_reach(per_day, guesses.shape[1])
    return guesses + belief[:, np.newaxis] * reach * (sky.score_of(last)[:, np.newaxis] - guesses)


@lru_cache(maxsize=16)
def _lasting_reach(per_day: int, steps: int) -> Floats:
    leads_h = (np.arange(steps) + 0.5) * 24 / per_day
    return -np.expm1(-leads_h / _CLOUDS_H) * np.exp(-(leads_h - 24).clip(min=0) / _FRONTS_H)


def _move_as_proven(guesses: Floats, others: Floats, outcomes: Floats) -> None:
    """Each lead goes towards another guess, as far as the site's past bears that out beyond chance."""
    move_as_proven(guesses, others, outcomes, np.zeros((4, guesses.shape[1])))
