"""Turns a forecast's own past errors into equally likely futures.

Member m of every series is the error made m days ago, at this time of day and over the same leads. So
errors go together in time, and between load and sun, as they really did.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ems.forecast.error_kernel import lay_out, rescale, usable_days
from ems.forecast.history import DAYS
from ems.forecast.smoothing import steps_per_hour
from models.arrays import Flags, Floats, Integers

MEMBERS = DAYS
SCORES = np.array([NormalDist().inv_cdf((rank * 23 % MEMBERS + 0.5) / MEMBERS) for rank in range(MEMBERS)])
"""Normal scores, in an order that does not follow the days'."""
_BIAS_DAYS = 10
"""After so many days, half of the errors' mean is taken for a bias of the guess."""
_SIGMAS_PER_ERROR = 1.25


def by_origin(values: Floats, per_day: int, steps: int) -> Floats:
    """A row for each day, with the steps that followed its start. NaN where they are still to come."""
    padded = np.empty(values.size + steps)
    padded[: values.size], padded[values.size :] = values.ravel(), np.nan
    overlapping = (per_day * padded.itemsize, padded.itemsize)
    return np.ndarray((values.size // per_day, steps), buffer=padded, strides=overlapping).copy()


def member_days(usable: Flags) -> Integers:
    """The day behind each member. One that cannot have its own shares another's."""
    days, own = np.flatnonzero(usable)[::-1], len(usable) - 1 - np.arange(MEMBERS)
    return np.where((own >= 0) & usable[own.clip(min=0)], own, np.resize(days, MEMBERS))


def error_paths(errors: Floats, per_day: int, doubt: Floats, about_median: bool = False) -> Floats:
    """From a row of errors for each day, NaN where unknown. `doubt` is a deviation that they do not show.

    Each is rescaled from the size that errors had before it to the size that they have now. A band that has
    been missed therefore widens, and one that was too wide narrows. A guess that was fitted to be the median
    stays so with `about_median`.
    """
    usable = usable_days(errors, per_day, np.empty(len(errors), dtype=bool))
    if not np.count_nonzero(usable):
        # One day without error stands in, which leaves the doubt alone.
        errors, usable = np.zeros((1, len(doubt))), np.ones(1, dtype=bool)
    count = len(paths := errors.compress(usable, axis=0))
    sizes, near = np.empty((2, count + 1, len(doubt)))
    rescale(paths, per_day, steps_per_hour(per_day), sizes, near)
    if about_median:
        ranked = np.sort(paths, axis=0)
        centre = (ranked[count // 2] + ranked[(count - 1) // 2]) / 2
    else:
        centre = paths.sum(axis=0) / (count * (1 + (count / _BIAS_DAYS) ** 2))
    # A few days show only some of the ways in which a guess goes wrong.
    unseen = np.copysign(np.hypot(doubt, 3 * _SIGMAS_PER_ERROR / (1 + count) * sizes[-1]), doubt.sum())
    members = np.empty((MEMBERS, len(doubt)))
    lay_out(paths, _member_rows(usable.tobytes()), centre, SCORES, unseen, members)
    return members


@lru_cache(maxsize=16)
def _member_rows(flags: bytes) -> Integers:
    """Among the usable days."""
    usable = np.frombuffer(flags, dtype=bool)
    return np.asarray((np.cumsum(usable) - 1)[member_days(usable)])
