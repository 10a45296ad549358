"""A charge limit that falls as the battery fills, followed through a step.

`points` are (stored kWh, kWh stored per hour), level beyond their ends.
"""

from itertools import pairwise
from math import exp, inf, log

from models.curves import Points, interpolate

_CHORD_ERROR = 0.005
"""Of the highest rate: how far `mean_rates` may be from the truth between its points."""


def filled_kwh(points: Points, stored_kwh: float, hours: float) -> float:
    """Where charging at the limit leads. Along a slope the approach is exponential."""
    for corner_kwh, corner_rate in (*points, (inf, points[-1][1])):
        if corner_kwh <= stored_kwh:
            continue
        rate = interpolate(points, stored_kwh)
        if rate <= 0:
            break
        slope = (corner_rate - rate) / (corner_kwh - stored_kwh)
        if level := abs(corner_rate - rate) < 1e-9 * rate:
            needs_h = (corner_kwh - stored_kwh) / rate
        else:
            needs_h = log(corner_rate / rate) / slope if corner_rate > 0 else inf
        if needs_h >= hours:
            return stored_kwh + rate * (hours if level else (exp(slope * hours) - 1) / slope)
        stored_kwh, hours = corner_kwh, hours - needs_h
    return stored_kwh


def mean_rates(points: Points, hours: float) -> Points:
    """The mean rate of a step at the limit, against the energy at its start."""

    def mean_rate(stored_kwh: float) -> float:
        return (filled_kwh(points, stored_kwh, hours) - stored_kwh) / hours

    def between(low_kwh: float, high_kwh: float) -> list[float]:
        middle_kwh = (low_kwh + high_kwh) / 2
        if abs(mean_rate(middle_kwh) - (mean_rate(low_kwh) + mean_rate(high_kwh)) / 2) <= allowed:
            return []
        return [*between(low_kwh, middle_kwh), middle_kwh, *between(middle_kwh, high_kwh)]

    allowed, (first_kwh, _), (last_kwh, _) = _CHORD_ERROR * max(r for _, r in points), points[0], points[-1]
    # The curve also bends where a step would just end on a corner.
    mirrored = [(-stored_kwh, rate) for stored_kwh, rate in reversed(points)]
    reaching = (-filled_kwh(mirrored, -stored_kwh, hours) for stored_kwh, _ in points[1:])
    corners = [first_kwh]
    for stored_kwh in sorted([*(kwh for kwh, _ in points), *reaching]):
        if min(stored_kwh - corners[-1], last_kwh - stored_kwh) > 1e-4 * last_kwh:
            corners.append(stored_kwh)
    corners.append(last_kwh)
    corners += [kwh for pair in pairwise(corners) for kwh in between(*pair)]
    return tuple((stored_kwh, mean_rate(stored_kwh)) for stored_kwh in sorted(corners))
