"""Onto an even clock without making or losing energy, and what is done about the gaps that remain."""

from typing import NamedTuple

import numpy as np

from drivers.logfiles.dates import DAY_S
from models.arrays import Floats, Integers


class Clock(NamedTuple):
    start_s: float
    step_s: float
    steps: int


class Pieces(NamedTuple):
    """Intervals in order that do not overlap, each with a constant level."""

    start_s: Floats
    length_s: Floats
    level: Floats


class Gaps(NamedTuple):
    first: Integers
    steps: Integers

    def where(self, chosen: np.ndarray) -> "Gaps":
        return Gaps(self.first[chosen], self.steps[chosen])

    def rows(self) -> Integers:
        starts = np.cumsum(self.steps) - self.steps
        return np.repeat(self.first - starts, self.steps) + np.arange(self.steps.sum())


def integrate(pieces: Pieces, clock: Clock) -> tuple[Floats, Floats]:
    """For each step: the mean level over the whole step, and the share of it that the pieces cover."""
    mean, covered = np.zeros(clock.steps), np.zeros(clock.steps)
    known = np.isfinite(pieces.level)
    start_s, length_s, level = pieces if known.all() else (part[known] for part in pieces)
    place = (start_s - clock.start_s) / clock.step_s
    first = np.floor(place + 1e-9).astype(np.int64)
    if (length_s == clock.step_s).all() and (place == first).all():
        mean[first], covered[first] = level, 1
        return mean, covered
    # Cutting each piece at the steps' edges avoids a running total, in which one huge reading would drown the rest.
    end = place + length_s / clock.step_s
    spans = np.maximum(np.minimum(np.ceil(end - 1e-9).astype(np.int64), clock.steps) - first, 0)
    step, piece = Gaps(first, spans).rows(), np.repeat(np.arange(len(level)), spans)
    share = np.minimum(end[piece], step + 1) - np.maximum(place[piece], step)
    return mean + np.bincount(step, share * level[piece], clock.steps), covered + np.bincount(
        step, share, clock.steps
    )


def find_gaps(values: Floats) -> Gaps:
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    return Gaps(edges[::2], edges[1::2] - edges[::2])


def interpolate(values: Floats, gaps: Gaps) -> None:
    """Fill gaps with a straight line between their neighbours, or with the one neighbour at an end."""
    if len(gaps.first) and len(known := np.flatnonzero(np.isfinite(values))):
        rows = gaps.rows()
        values[rows] = np.interp(rows, known, values[known])


def are_nights(values: Floats, gaps: Gaps, clock: Clock) -> np.ndarray:
    """Which gaps in a PV series are an inverter asleep: from dusk to dawn, around the middle of the night."""
    lit = np.flatnonzero(values > 0)
    if not len(lit) or not len(gaps.first) or clock.step_s > 3600:
        return np.zeros(len(gaps.first), bool)
    turn = np.exp(2j * np.pi * lit * clock.step_s / DAY_S)
    noon_s = np.angle((turn * values[lit]).sum()) / (2 * np.pi) * DAY_S
    begins_s = (gaps.first * clock.step_s - noon_s) % DAY_S
    ends_s = begins_s + gaps.steps * clock.step_s
    padded = np.concatenate([[0], values, [0]])
    edges = np.array([padded[gaps.first], padded[gaps.first + gaps.steps + 1]]) / np.quantile(
        values[lit], 0.99
    )
    over_midnight = (begins_s <= DAY_S / 2) & (ends_s >= DAY_S / 2)
    in_the_dark = over_midnight | (edges.min(axis=0) <= 0.001)
    return in_the_dark & (edges.max(axis=0) <= 0.2) & (begins_s >= 7200) & (ends_s <= DAY_S - 7200)
