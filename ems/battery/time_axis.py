"""Time in battery reports, whose logs may be dated or timed from zero, and very long."""

import numpy as np

from ems.battery.recording import is_dated
from ems.report.charts import clock_axis
from models.arrays import Floats

CHART_POINTS = 1500


def thinned(rows: int) -> slice:
    return slice(None, None, max(rows // CHART_POINTS, 1))


def time_axis(time_s: Floats, zone: str) -> tuple[list[str] | Floats, str]:
    """The values and the title."""
    return (clock_axis(time_s, zone), "") if is_dated(time_s) else (np.asarray(time_s / 3600), "hours")
