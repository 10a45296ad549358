"""Tomorrow is like yesterday."""

import numpy as np

from ems.forecast.series import Series
from models.arrays import Floats


def persistence(series: Series, steps: int) -> Floats:
    future = np.resize(series.days()[-1], steps)
    if series.present is not None:
        future[0] = series.present
    return future[np.newaxis]
