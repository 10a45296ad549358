"""The filter's correction by the terminal voltage."""

import math

from ems.estimation.belief import (
    CHARGE_RESISTANCE,
    DEGC,
    FILLED,
    GATE_SIGMAS,
    LASTING_ERROR,
    MISFIT,
    OFFSET,
    OUTLIERS,
    PASSING_ERROR,
    REJECTED_IN_A_ROW,
    REJECTED_S,
    RESISTANCE,
    SOC,
    TILT_ERROR,
    UNKNOWN_SIGMA,
    UNSETTLED_V,
    Belief,
    Sample,
    absorb,
    clear,
    project,
    restart_soc,
    sigma_of,
)
from models.electrical.unit import Unit, rest_and_drop_v

CURVE_SIGMA = 0.01
"""How far along the SoC axis a steep part of the curve may lie from where the model has it."""
LASTING_SHARE = 0.7
"""The part of the voltage error that stays for months, relative to the part that passes."""

MISFIT_S = 86400.0
LOST_S, LOST_READINGS = 300.0, 4
"""After this long and this many outliers in a row, the SoC is sought afresh."""
END_SOC = 0.005
SURE_SIGMA = 0.05
FILLED_SOC = 0.97


def use_voltage(unit: Unit, belief: Belief, sample: Sample, crowding: float) -> None:
    memory = belief.memory
    if belief.mean[SOC] < FILLED_SOC or sigma_of(belief, SOC) > SURE_SIGMA:
        memory[FILLED] = 0.0
    if is_floating(unit, belief, sample) or correct_by_voltage(unit, belief, sample, crowding):
        memory[REJECTED_S], memory[REJECTED_IN_A_ROW] = 0.0, 0.0
        return
    memory[OUTLIERS] += 1
    memory[REJECTED_S] += sample.elapsed_s
    memory[REJECTED_IN_A_ROW] += 1
    if memory[REJECTED_S] >= LOST_S and memory[REJECTED_IN_A_ROW] >= LOST_READINGS:
        # Outliers do not last: it is we who are wrong.
        restart_soc(belief, belief.mean[SOC], UNKNOWN_SIGMA)


def is_floating(unit: Unit, belief: Belief, sample: Sample) -> bool:
    """Once lead-acid is full, a high voltage is the charger's or a surface charge, and says nothing.

    A low one is still heeded, or a dead current sensor would leave the battery full for ever.
    """
    if not (unit.lead_cells and belief.memory[FILLED]):
        return False
    discharge_a = max(sample.current_a, 0.0)
    rest_v, drop_v = rest_and_drop_v(unit, FILLED_SOC, discharge_a, belief.lagged_a, belief.memory[DEGC])
    return sample.voltage_v > rest_v - max(drop_v, 0.0)


def correct_by_voltage(unit: Unit, belief: Belief, sample: Sample, crowding: float) -> bool:
    """False if the voltage is rejected."""
    mean, memory = belief.mean, belief.memory
    current_a = sample.current_a - mean[OFFSET] * unit.capacity_ah
    surprise_v, variance, noise_variance, drop_v = compare(
        unit, belief, current_a, sample.voltage_v, crowding
    )
    learn_misfit(belief, surprise_v, variance + noise_variance, sample.elapsed_s)
    if surprise_v**2 > GATE_SIGMAS**2 * (variance + noise_variance):
        return False
    # A voltage beyond that of empty or full is the model's fault; the other states must not take the blame.
    beyond = mean[SOC] < END_SOC if surprise_v < 0 else mean[SOC] > 1 - END_SOC
    if not beyond or sigma_of(belief, SOC) > SURE_SIGMA:
        # Voltage cannot vouch for its own curve: only a full charge or a BMS corrects that.
        absorb(belief, surprise_v, variance + noise_variance * crowding, LASTING_ERROR)
    if unit.lead_cells and drop_v < 0:
        # A real battery keeps more of its surface charge, and less predictably, than the model does.
        memory[UNSETTLED_V] = max(-drop_v, memory[UNSETTLED_V])
    return True


def compare(
    unit: Unit, belief: Belief, current_a: float, voltage_v: float, crowding: float
) -> tuple[float, float, float, float]:
    """The surprise, its variance from the states and from noise, and the modelled drop. Sets `slopes`.

    The curve is made straight again about each better SoC, so that a start far from the truth is safe.
    """
    mean, slopes = belief.mean, belief.slopes
    soc, sigma = min(max(mean[SOC], 0.0), 1.0), sigma_of(belief, SOC)
    surprise_v = variance = noise_variance = drop_v = 0.0
    resistance = CHARGE_RESISTANCE if unit.lead_cells and current_a < 0 else RESISTANCE
    clear(slopes)
    for _ in range(12):
        modelled_v, drop_v, slope, bend_v = linearise(unit, belief, soc, sigma, current_a, mean[resistance])
        load_error_v = unit.drop_sigma * max(abs(drop_v), belief.memory[UNSETTLED_V])
        error_v = math.hypot(unit.voltage_sigma_v, CURVE_SIGMA * slope)
        slopes[SOC], slopes[resistance], slopes[PASSING_ERROR] = slope, -drop_v, error_v
        slopes[LASTING_ERROR] = unit.voltage_sigma_v * LASTING_SHARE
        slopes[TILT_ERROR] = unit.voltage_sigma_v * (soc - 0.5)
        for error in (LASTING_ERROR, TILT_ERROR, PASSING_ERROR):
            modelled_v += slopes[error] * mean[error]
        surprise_v = voltage_v - modelled_v - slope * (mean[SOC] - soc)
        variance, noise_variance = project(belief), error_v**2 + bend_v**2 + load_error_v**2
        gain = belief.spread[SOC] / (variance + noise_variance * crowding)
        better_soc = min(max(mean[SOC] + gain * surprise_v, 0.0), 1.0)
        better_sigma = math.sqrt(max(belief.covariance[SOC] - gain * belief.spread[SOC], 0.0))
        if abs(better_soc - soc) < 0.003 and better_sigma > 0.8 * sigma:
            break
        soc, sigma = (soc + better_soc) / 2, (sigma + better_sigma) / 2
    return surprise_v, variance, noise_variance, drop_v


def learn_misfit(belief: Belief, surprise_v: float, variance: float, seconds: float) -> None:
    """Keep a running mean of the squared error that the physics leaves, in the model file's own sigmas."""
    squared = min(surprise_v**2 / variance, GATE_SIGMAS**2) + belief.mean[PASSING_ERROR] ** 2
    belief.memory[MISFIT] += (squared - belief.memory[MISFIT]) * min(seconds / MISFIT_S, 0.02)


def linearise(
    unit: Unit, belief: Belief, soc: float, sigma: float, current_a: float, resistance: float
) -> tuple[float, float, float, float]:
    """The voltage, the drop in it, its slope over the likely SoCs, and how far it bends from that line.

    A chord is used, not the tangent, so that one steep spot on a flat curve cannot pass for knowledge.
    """
    reach = max(1.7 * sigma, 0.005)
    low, high = max(soc - reach, 0.0), min(soc + reach, 1.0)
    degc = belief.memory[DEGC]
    rest_v, drop_v = rest_and_drop_v(unit, low, current_a, belief.lagged_a, degc)
    low_v = rest_v - resistance * drop_v
    rest_v, drop_v = rest_and_drop_v(unit, high, current_a, belief.lagged_a, degc)
    slope = (rest_v - resistance * drop_v - low_v) / (high - low)
    rest_v, drop_v = rest_and_drop_v(unit, soc, current_a, belief.lagged_a, degc)
    voltage_v = rest_v - resistance * drop_v
    return voltage_v, drop_v, slope, low_v + slope * (soc - low) - voltage_v
