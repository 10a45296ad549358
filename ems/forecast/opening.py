"""What the measurement of the present says of the rest of its step."""

from statistics import fmean

import numpy as np

from ems.forecast.series import Series
from models.arrays import Floats

_RAMP_DAYS = 14


def openings(series: Series, days: Floats) -> Floats | None:
    """What was measured as each step began, the present one included. None with no measurement now."""
    if series.present is None:
        return None
    opening = np.empty(days.size + 1)
    past = days.ravel() if series.strayed is None else days.ravel() - series.strayed[-days.size :]
    past = past.clip(days.min(), days.max(), out=opening[:-1])
    opening[-1] = series.present * _before_ramp(past[:: days.shape[1]], days[:, 0], series.left_share)
    return opening


def _before_ramp(firsts: Floats, means: Floats, left_share: float) -> float:
    """What the present step began at, for each unit that is measured now. At dawn that is much less."""
    first, mean = (max(fmean(values[-_RAMP_DAYS:].tolist()), 0.0) for values in (firsts, means))
    now = max(first + 2 * (1 - left_share) * (mean - first), 0.0)
    return (first + 0.02 * mean + 1e-12) / (now + 0.02 * mean + 1e-12)


def towards_opening(guesses: Floats, firsts: Floats, outcomes: Floats) -> Floats:
    """By as much as a step's first measurement has told of its mean at this time of day."""
    told, missed = (firsts - guesses)[:-1], outcomes - guesses[:-1]
    known = np.isfinite(missed)
    told, missed = told[known], missed[known]
    share = min(max(float((told @ missed + 1e-18) / (told @ told + 1e-18)), 0.0), 1.0)
    return np.asarray(guesses + share * (firsts - guesses))
