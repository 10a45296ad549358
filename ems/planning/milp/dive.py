"""Most small MILPs are as cheap as their relaxation. Showing so takes far less than to start a search."""

from typing import NamedTuple

import highspy
import numpy as np

from models.arrays import Floats, Integers

_WHOLE, _EQUAL = 1e-7, 1e-9


class Proven(NamedTuple):
    x: Floats
    objective: float
    bound: float


def dive(highs: highspy.Highs, integers: Integers, gap: float) -> Proven | None:
    """Round one variable after another of the relaxation that `highs` holds, while that costs under `gap`."""
    if (bound := _optimum(highs)) is None:
        return None
    objective = bound
    for _ in range(len(integers) + 1):
        x = np.array(highs.getSolution().col_value)
        off = np.abs(x[integers] - np.rint(x[integers]))
        if off.max() <= _WHOLE:
            return Proven(x, objective, bound)
        column = int(integers[off.argmax()])
        _, _, lower, upper, _ = highs.getCol(column)
        for whole in (np.ceil(x[column]), np.floor(x[column])):
            highs.changeColBounds(column, whole, whole)
            found = _optimum(highs) if lower <= whole <= upper else None
            if found is not None and abs(found - bound) <= max(gap * abs(found), _EQUAL):
                objective = found
                break
        else:
            break
    return None


def _optimum(highs: highspy.Highs) -> float | None:
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None
