"""The filter between readings: charge is counted, and every doubt grows."""

import math

from ems.estimation.belief import (
    CHARGE_RESISTANCE,
    FILLED,
    HELD_A,
    LASTING_ERROR,
    OFFSET,
    PASSING_ERROR,
    REPORT_ERROR,
    RESISTANCE,
    SHRINKAGE,
    SOC,
    STATES,
    TILT_ERROR,
    UNKNOWN_SIGMA,
    UNSETTLED_V,
    Belief,
    sigma_of,
)
from models.electrical.circuit import relax
from models.electrical.unit import Unit, soc_per_ah

# Random walks, as the standard deviation reached in a day.
SOC_WALK = 0.003
OFFSET_WALK_C = 0.0001
SHRINKAGE_WALK = 0.005
RESISTANCE_WALK = 0.02

COUNTING_SIGMA = 0.01
"""Error of counting one whole capacity."""
GASSING_SOC, GASSING_SIGMA = 0.9, 0.1
"""The same near full, where lead-acid stores an unknown share. Else the loss would pass for an offset."""
HOLDING_SIGMA = 0.1
"""Share of a change in current that may have come before it was read."""
UNSEEN_C = 0.1
"""The current that may flow while none is read."""

# How fast each error is forgotten.
LASTING_S = 90 * 86400.0
TILT_S = 1000 * 86400.0
PASSING_S = 12 * 3600.0
PASSING_SOC = 0.3
REPORT_S = 3 * 86400.0
SETTLING_S = 1800.0


def predict(unit: Unit, belief: Belief, seconds: float, next_a: float) -> None:
    """Count the held current's charge, and let every uncertainty grow."""
    mean, covariance, held_a = belief.mean, belief.covariance, belief.memory[HELD_A]
    hours, days = seconds / 3600, seconds / 86400
    if math.isnan(held_a):
        relax(unit.circuit, belief.lagged_a, 0.0, seconds)
        # An unseen current may keep its sign, so it is sigma and not the variance that grows evenly.
        sigma = sigma_of(belief, SOC)
        moved = UNSEEN_C * hours
        soc_variance = (sigma + moved) ** 2 - sigma**2
    else:
        current_a = held_a - mean[OFFSET] * unit.capacity_ah
        moved = count(unit, belief, current_a, hours)
        jump_a = 0.0 if math.isnan(next_a) else next_a - held_a
        relax(unit.circuit, belief.lagged_a, current_a + jump_a / 2, seconds)
        mistimed = HOLDING_SIGMA * jump_a * hours / unit.capacity_ah
        soc_variance = SOC_WALK**2 * days + COUNTING_SIGMA**2 * moved + mistimed**2
        if unit.lead_cells and current_a < 0 and mean[SOC] > GASSING_SOC and not belief.memory[FILLED]:
            soc_variance += GASSING_SIGMA**2 * -current_a * hours / unit.capacity_ah
    belief.memory[UNSETTLED_V] *= math.exp(-seconds / SETTLING_S)
    covariance[SOC] += min(soc_variance, max(UNKNOWN_SIGMA**2 - covariance[SOC], 0.0))
    covariance[OFFSET * (STATES + 1)] += OFFSET_WALK_C**2 * days
    covariance[SHRINKAGE * (STATES + 1)] += SHRINKAGE_WALK**2 * days
    for state in (RESISTANCE, CHARGE_RESISTANCE):
        covariance[state * (STATES + 1)] += RESISTANCE_WALK**2 * days
    fade(belief, LASTING_ERROR, seconds / LASTING_S)
    fade(belief, TILT_ERROR, seconds / TILT_S)
    fade(belief, PASSING_ERROR, seconds / PASSING_S + moved / PASSING_SOC)
    fade(belief, REPORT_ERROR, seconds / REPORT_S)


def count(unit: Unit, belief: Belief, current_a: float, hours: float) -> float:
    """Move the SoC, and carry the doubt about offset and capacity into it. Returns the distance moved."""
    mean, covariance = belief.mean, belief.covariance
    per_a = hours * soc_per_ah(unit, current_a)
    by_shrinkage = -current_a * per_a
    by_offset = unit.capacity_ah * per_a * mean[SHRINKAGE]
    change = by_shrinkage * mean[SHRINKAGE]
    if mean[SOC] + change > 1:
        # What does not fit makes gas, and says nothing of offset or capacity.
        stored = max(1 - mean[SOC], 0.0) / change
        change, by_shrinkage, by_offset = change * stored, by_shrinkage * stored, by_offset * stored
    mean[SOC] += change
    for column in range(STATES):
        covariance[column] += (
            by_offset * covariance[OFFSET * STATES + column]
            + by_shrinkage * covariance[SHRINKAGE * STATES + column]
        )
    covariance[SOC] += by_offset * covariance[OFFSET] + by_shrinkage * covariance[SHRINKAGE]
    for row in range(1, STATES):
        covariance[row * STATES] = covariance[row]
    return abs(change)


def fade(belief: Belief, state: int, lifetimes: float) -> None:
    """A Gauss-Markov step for a state whose variance settles at 1."""
    kept, covariance = math.exp(-lifetimes), belief.covariance
    belief.mean[state] *= kept
    for other in range(STATES):
        covariance[state * STATES + other] *= kept
        covariance[other * STATES + state] *= kept
    covariance[state * (STATES + 1)] += 1 - kept**2
