"""The sun's best guess: the season's, unless the weather has settled into spells."""

import numpy as np

from ems.forecast.history import DAYS
from ems.forecast.smoothing import fading_weights
from models.arrays import Floats

_RECORD_DAYS = 3.0
"""The half-life with which the two guesses' errors are compared."""
_YESTERDAYS_SHARE, _FADE_PER_H, _LASTS_A_DAY = 0.7, 0.75, 0.4
_BRIGHT_FROM, _DULL_FROM, _OVER = 1.02, 1.12, 0.1
"""How much more the season's guess must have erred before a spell is believed, and then believed in full."""


def with_spells(steady: Floats, nimble: Floats, days: Floats, outcomes: Floats) -> tuple[Floats, float]:
    """Each guess has a row for each day and one for now. With the blend comes the present spell's weight."""
    per_day, leads = days.shape[1], np.arange(steady.shape[1])
    yesterday = np.concatenate([days[:1], days])[:, leads % per_day]
    spell = nimble + _YESTERDAYS_SHARE * (1 - _FADE_PER_H ** (leads * 24 / per_day + 1)) * (
        yesterday - nimble
    )
    record = fading_weights(len(days), _RECORD_DAYS)
    by_season, by_spell = (
        record @ np.nansum(np.abs(outcomes[:, :per_day] - guesses[:-1, :per_day]), axis=1) + 1e-9
        for guesses in (steady, spell)
    )
    is_bright = (spell - steady)[:, :per_day].sum(axis=1) > 0
    # A few days say little of the season.
    least = np.where(is_bright, _BRIGHT_FROM, _DULL_FROM) - 4 * (1 / len(days) - 1 / DAYS)
    weights = ((by_season / by_spell - least) / _OVER).clip(0, 1)
    lasting = _LASTS_A_DAY ** (leads / per_day - 0.75).clip(min=0)
    return steady + np.outer(weights, lasting) * (spell - steady), weights.item(-1)


def with_breaks(futures: Floats, to_season: Floats, per_day: int) -> Floats:
    """Most past errors are those of a bright guess that failed. A dull one can fail only the other way."""
    ranks = futures[:, :per_day].sum(axis=1).argsort().argsort()
    shares = (3 * ranks / len(futures) - 1.8).clip(0, 1)
    return np.asarray(futures + np.outer(shares, to_season))
