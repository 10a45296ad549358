"""The residual load-duration curve, and staircases that stand for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ems.studies.series import YEAR_H
from models.arrays import Floats


@dataclass(frozen=True)
class Slices:
    """Levels of load, and the hours of a year that each stands for. A duration curve has the peak first."""

    level_mw: Floats
    hours: Floats

    @classmethod
    def in_order(cls, hourly_mw: Floats) -> "Slices":
        return cls(hourly_mw, np.full(len(hourly_mw), YEAR_H / len(hourly_mw)))

    @classmethod
    def of_layers(cls, layers: Sequence[tuple[float, float]]) -> "Slices":
        height_mw, present_h = np.array(layers, dtype=float).T
        return cls(height_mw.cumsum()[::-1], np.diff(present_h[::-1], prepend=0.0))

    @property
    def reach_h(self) -> Floats:
        """The hours at or above each level, which is how long its layer lasts."""
        return self.hours.cumsum()

    def duration_curve(self) -> "Slices":
        falling, which = np.unique(-self.level_mw, return_inverse=True)
        return Slices(-falling, np.bincount(which, self.hours).astype(float))

    def means_between(self, edges_h: Floats) -> "Slices":
        energy_mwh = np.interp(edges_h, [0, *self.reach_h], [0, *(self.level_mw * self.hours).cumsum()])
        return Slices(np.diff(energy_mwh) / np.diff(edges_h), np.diff(edges_h))

    def equal_blocks(self, count: int) -> "Slices":
        return self.means_between(np.linspace(0, self.reach_h[-1], count + 1))

    def free_blocks(self, count: int) -> "Slices":
        """The staircase of least squared error, by dynamic programming over where its steps fall."""
        size, count = len(self.hours), min(count, len(self.hours))
        edges_h = np.concatenate([[0.0], self.reach_h])
        sums = np.concatenate([[0.0], (self.hours * (self.level_mw - self.level_mw.mean())).cumsum()])
        # The error is least where the blocks' means explain most: the sum of hours times mean squared.
        explained = np.full((count + 1, size + 1), -np.inf)
        explained[0, 0] = 0
        starts = np.zeros((count, size + 1), dtype=int)
        for end in range(1, size + 1):
            options = explained[:-1, :end] + (sums[end] - sums[:end]) ** 2 / (edges_h[end] - edges_h[:end])
            starts[:, end] = options.argmax(axis=1)
            explained[1:, end] = options[np.arange(count), starts[:, end]]
        cuts = [size]
        for row in starts[::-1]:
            cuts.append(row[cuts[-1]])
        return self.means_between(edges_h[cuts[::-1]])
