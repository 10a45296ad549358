"""Piecewise-linear curves."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Points = Sequence[tuple[float, float]]


class Segment(NamedTuple):
    low: float
    high: float
    slope: float
    intercept: float


def segments(points: Points) -> list[Segment]:
    """The straight pieces of a curve, with pieces on one line joined."""
    pieces: list[Segment] = []
    for (x0, y0), (x1, y1) in pairwise(points):
        slope = (y1 - y0) / (x1 - x0)
        if pieces and abs(pieces[-1].slope - slope) < 1e-12:
            pieces[-1] = pieces[-1]._replace(high=x1)
        else:
            pieces.append(Segment(x0, x1, slope, y0 - slope * x0))
    return pieces


def interpolate(points: Points, x: float) -> float:
    """The curve's value, level beyond its ends."""
    after = bisect_right(points, (x, float("inf")))
    if after == 0:
        return points[0][1]
    if after == len(points):
        return points[-1][1]
    (x0, y0), (x1, y1) = points[after - 1], points[after]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def clipped(points: Points, low: float, high: float) -> list[tuple[float, float]]:
    """The curve from `low` to `high`."""
    inner = [point for point in points if low + 1e-9 < point[0] < high - 1e-9]
    return [(low, interpolate(points, low)), *inner, (high, interpolate(points, high))]


def lower_of(first: Points, second: Points, low: float, high: float) -> list[tuple[float, float]]:
    """The lower of two curves from `low` to `high`."""
    corners = sorted({low, high, *(x for x, _ in [*first, *second] if low + 1e-9 < x < high - 1e-9)})
    for left, right in pairwise(list(corners)):
        gap_left = interpolate(first, left) - interpolate(second, left)
        gap_right = interpolate(first, right) - interpolate(second, right)
        if gap_left * gap_right < -1e-12:
            corners.append(left + (right - left) * gap_left / (gap_left - gap_right))
    return [(x, min(interpolate(first, x), interpolate(second, x))) for x in sorted(corners)]
