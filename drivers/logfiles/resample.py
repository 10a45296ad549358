"""Onto an even clock, without making or losing energy."""

from typing import NamedTuple

import numpy as np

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


def runs(first: Integers, lengths: Integers) -> Integers:
    """Every step of several runs of steps."""
    return np.repeat(first - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def fits(pieces: Pieces, clock: Clock) -> bool:
    """Whether the pieces are the clock's steps already."""
    if len(pieces.level) != clock.steps or pieces.start_s[0] != clock.start_s:
        return False
    return bool((pieces.length_s == clock.step_s).all())


def integrate(pieces: Pieces, clock: Clock) -> tuple[Floats, Floats]:
    """For each step: the mean level over the whole step, and the share of it that the pieces cover."""
    mean, covered = np.zeros(clock.steps), np.zeros(clock.steps)
    known = np.isfinite(pieces.level)
    start_s, length_s, level = pieces if known.all() else (part[known] for part in pieces)
    place = (start_s - clock.start_s) / clock.step_s
    first = (place + 1e-9).astype(np.int64)
    if (length_s == clock.step_s).all() and (place == first).all() and (first[-1:] < clock.steps).all():
        mean[first], covered[first] = level, 1
        return mean, covered
    # Pieces are cut at the steps' edges: in a running total one huge reading would drown the rest.
    end = place + length_s / clock.step_s
    spans = np.maximum(np.minimum(np.ceil(end - 1e-9).astype(np.int64), clock.steps) - first, 0)
    step, piece = runs(first, spans), np.repeat(np.arange(len(level)), spans)
    share = np.minimum(end[piece], step + 1) - np.maximum(place[piece], step)
    mean += np.bincount(step, share * level[piece], clock.steps)
    covered += np.bincount(step, share, clock.steps)
    return mean, covered
