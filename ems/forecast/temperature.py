"""How a load answers the air's temperature, where it does."""

import numpy as np

from ems.forecast.smoothing import less_their_week, trailing_sums
from models.arrays import Flags, Floats

_HEATS_UNDER_DEGC, _COOLS_OVER_DEGC = 17.0, 21.0
_LEAST_DAYS = 7


def degrees(air_degc: Floats, per_day: int) -> Floats:
    """Rows for heating and for cooling: by the air now, and by the last day's, as buildings lag."""
    known = np.flatnonzero(np.isfinite(air_degc))
    if not len(known):
        return np.zeros((4, len(air_degc)))
    filled = np.interp(np.arange(len(air_degc)), known, air_degc[known])
    end = int(known[-1]) + 1
    filled[end:] = np.resize(filled[max(end - per_day, 0) : end], len(filled) - end)
    both = np.array([filled, filled[0] + trailing_sums(filled - filled[0], per_day)[1:] / per_day])
    return np.concatenate([_HEATS_UNDER_DEGC - both, both - _COOLS_OVER_DEGC]).clip(min=0)


def learn_slopes(days: Floats, rows: Floats, known: Flags) -> Floats:
    """Per degree of each row. Each half of the days must bear out what the other half shows."""
    nothing = np.zeros(len(rows))
    if known.sum() < _LEAST_DAYS * days.shape[1]:
        return nothing
    causes = np.array([less_their_week(row.reshape(days.shape))[known] for row in rows])
    effect = less_their_week(days)[known]
    first, second = np.array_split(np.arange(len(effect)), 2)
    foretold = np.concatenate(
        [_ridge(causes[:, a], effect[a]) @ causes[:, b] for a, b in ((second, first), (first, second))]
    )
    borne_out = float(foretold @ effect / (foretold @ foretold + 1e-12))
    return _ridge(causes, effect) * min(max(borne_out, 0.0), 1.0)


def _ridge(causes: Floats, effect: Floats) -> Floats:
    """A row that varies by less than half a degree says little."""
    gram = causes @ causes.T + 0.25 * len(effect) * np.eye(len(causes))
    return np.asarray(np.linalg.solve(gram, causes @ effect))
