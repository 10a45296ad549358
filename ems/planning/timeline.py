"""The steps of a plan: short where it acts, longer where it only looks."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from models.arrays import Floats, Integers
from models.settings import Planning
from models.timing import HOUR_S

DETAIL_H = 2.0
"""The near hours, in which every decision is left to the solver."""
LOOK_BEYOND_H = 24.0
"""The dynamic programme looks this far past the horizon, to value what a plan leaves."""
_DOUBLING_H = 4.0


@dataclass(frozen=True)
class Timeline:
    step_s: float
    edges: Integers
    """Where each step begins, and the last one ends, in planning steps from now."""
    near: int
    """How many steps are near."""
    planned: int
    """How many lie within the horizon."""

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) * self.step_s / HOUR_S

    def means(self, values: Floats) -> Floats:
        """From planning steps, along the last axis, to these steps."""
        if self.edges[-1] == len(self.edges) - 1:
            return values
        return np.add.reduceat(values, self.edges[:-1], axis=-1) / np.diff(self.edges)


def timeline_for(planning: Planning, horizon_h: float, look_beyond: bool) -> Timeline:
    per_hour = 60 / planning.step_min
    horizon = max(1, round(horizon_h * per_hour))
    near = min(ceil(DETAIL_H * per_hour), horizon)
    longest = max(1, planning.longest_step_min // planning.step_min)
    edges = list(range(near + 1))
    while edges[-1] < horizon:
        grown = longest if edges[-1] >= near + _DOUBLING_H * per_hour else min(longest, max(2, longest // 2))
        edges.append(min(edges[-1] + grown, horizon))
    planned = len(edges) - 1
    while look_beyond and edges[-1] < horizon + LOOK_BEYOND_H * per_hour:
        edges.append(edges[-1] + max(longest, round(per_hour)))
    return Timeline(planning.step_s, np.array(edges), near, planned)
