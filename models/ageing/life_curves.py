"""Curves through a datasheet's points: cycle life against depth, and capacity against current."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from models.arrays import Floats
from models.curves import Points
from models.electrical.bank import Bank
from models.electrical.datasheet import Datasheet


def cycles_at(datasheet: Datasheet, depth: ArrayLike) -> Floats:
    """Straight lines between the points on logarithmic axes, continued beyond both ends."""
    depths, cycles = np.log(datasheet.cycle_life).T
    slopes = np.diff(cycles) / np.diff(depths)
    asked = np.log(np.maximum(depth, 1e-12))
    # Continued more gently than this, ripple too small to matter would cost more per kWh than real cycles.
    shallower = min(slopes[0], -1) * np.minimum(asked - depths[0], 0)
    deeper = slopes[-1] * np.maximum(asked - depths[-1], 0)
    return np.exp(np.interp(asked, depths, cycles) + shallower + deeper)


def drouilhet_shape(datasheet: Datasheet, usual_depth: float) -> tuple[float, float]:
    """u0 and u1 of L(D) = Ln (Dn/D)^u0 exp(u1 (1 - D/Dn)). Neither may be negative, or shallow is dear."""
    depths, cycles = np.array(datasheet.cycle_life, dtype=float).T
    terms = np.column_stack((np.log(depths / usual_depth), depths / usual_depth - 1))
    u0, u1 = nnls(terms, np.log(cycles_at(datasheet, usual_depth) / cycles))[0]
    return float(u0), float(u1)


def power_law(datasheet: Datasheet) -> tuple[float, float]:
    """The cycles at full depth and the exponent that fit best, within what a convex plan can use."""
    depths, cycles = np.log(datasheet.cycle_life).T
    exponent = float(np.clip(-np.polyfit(depths, cycles, 1)[0], 1, 4))
    return float(np.exp(np.mean(cycles + exponent * depths))), exponent


def capacity_polynomial(points: Points) -> Floats:
    """Ah as a quadratic in A, highest power first; a line if there are only two points."""
    amps, amp_hours = np.array(points, dtype=float).T
    return np.polyfit(amps, amp_hours, min(2, len(points) - 1))


def capacity_ah_at(points: Points, current_a: Floats) -> Floats:
    """The quadratic as far as the datasheet goes. It turns upward after that, so Peukert's law takes over."""
    (slower_a, slower_ah), (last_a, last_ah) = points[-2:]
    peukert = np.log(slower_ah / last_ah) / np.log(last_a / slower_a) if slower_a > 0 else 0.0
    within_ah = np.maximum(
        np.polyval(capacity_polynomial(points), np.minimum(current_a, last_a)), last_ah / 2
    )
    return within_ah * (last_a / np.maximum(current_a, last_a)) ** peukert


def effective_kw(bank: Bank, datasheet: Datasheet, discharge_kw: Floats) -> Floats:
    """Discharge, scaled by the nominal capacity over the capacity at that current."""
    if datasheet.capacity is None:
        return discharge_kw
    current_a = 1000 * discharge_kw / bank.nominal_v / bank.parallel
    return discharge_kw * bank.model.capacity_ah / capacity_ah_at(datasheet.capacity, current_a)


def effective_power_points(bank: Bank, datasheet: Datasheet, max_kw: float) -> tuple[Points, float]:
    """Up to three convex pieces from the origin that follow `effective_kw`, and their largest error in kW."""
    power_kw = np.linspace(0, max_kw, 201)
    curve_kw = effective_kw(bank, datasheet, power_kw)

    def fitted(corners_kw: tuple[float, ...]) -> tuple[Points, float]:
        # A sum of ramps with non-negative slopes is convex.
        ramps = np.maximum(power_kw[:, None] - np.array([0, *corners_kw]), 0)
        slopes = nnls(ramps, curve_kw)[0]
        line_kw = ramps @ slopes
        kept_kw = [
            0.0,
            *(kw for kw, slope in zip(corners_kw, slopes[1:], strict=True) if slope > 1e-3),
            max_kw,
        ]
        points = [(kw, float(np.interp(kw, power_kw, line_kw))) for kw in kept_kw]
        return points, float(np.abs(line_kw - curve_kw).max())

    return min(map(fitted, combinations(power_kw[5:-1:5].tolist(), 2)), key=lambda found: found[1])
