"""The extended Kalman filter, for one unit of a bank. docs/battery.md has its equations.

It and the modules that it calls use only floats, tuples and indexing. The daemon runs them as plain
Python on lists; `ems battery track` compiles the very same functions with Numba and runs them on arrays.
Unknown readings are NaN.
"""

import math

from ems.estimation.belief import (
    CHARGE_RESISTANCE,
    DEGC,
    FILLED,
    FULL_CHARGES,
    FULL_S,
    GATE_SIGMAS,
    HELD_A,
    LAST_V,
    OFFSET,
    OUTLIERS,
    REPORT_ERROR,
    RESISTANCE,
    SHRINKAGE,
    SOC,
    STATES,
    Belief,
    Sample,
    absorb,
    clear,
    project,
    restart_soc,
)
from ems.estimation.prediction import predict
from ems.estimation.voltage import use_voltage
from models.electrical.unit import Unit, rest_and_drop_v

INDEPENDENT_S = 600.0
"""Readings closer together than this share their noise, so reading faster adds no certainty."""

SPIKE_C, MAX_C = 0.5, 30.0
FULL_HOLD_S = 600.0
FULL_SOC, FULL_SIGMA = 0.99, 0.01


def step(unit: Unit, belief: Belief, sample: Sample, hold_s: float, report_sigma: float) -> None:
    """Take one reading. A current is not held over more than `hold_s`; a `report_sigma` of 0 fuses no BMS."""
    memory = belief.memory
    current_a = sample.current_a if abs(sample.current_a) <= MAX_C * unit.capacity_ah else math.nan
    if -40 <= sample.degc <= 80:
        memory[DEGC] = sample.degc
    if sample.elapsed_s > hold_s:
        memory[HELD_A], memory[FULL_S], memory[FILLED] = math.nan, 0.0, 0.0
    if is_spike(unit, belief, sample):
        memory[OUTLIERS] += 1
        current_a = memory[HELD_A]
        sample = Sample(sample.elapsed_s, current_a, sample.voltage_v, sample.degc, sample.reported_soc)
    # A first reading is news however soon it comes; the same instant read again is not.
    fresh_s = max(sample.elapsed_s, INDEPENDENT_S) if math.isnan(memory[HELD_A]) else sample.elapsed_s
    predict(unit, belief, sample.elapsed_s, current_a)
    if fresh_s > 0:
        crowding = max(INDEPENDENT_S / fresh_s, 1.0)
        if is_plausible_v(unit, sample.voltage_v) and not math.isnan(current_a):
            use_voltage(unit, belief, sample, crowding)
            watch_for_full(unit, belief, sample)
        if report_sigma > 0 and 0 <= sample.reported_soc <= 1:
            use_report(belief, sample.reported_soc, report_sigma, crowding)
    memory[HELD_A] = current_a
    mean = belief.mean
    mean[SOC] = min(max(mean[SOC], 0.0), 1.0)
    mean[SHRINKAGE] = min(max(mean[SHRINKAGE], 0.7), 3.0)
    for state in (RESISTANCE, CHARGE_RESISTANCE):
        mean[state] = min(max(mean[state], 0.2), 6.0)


def is_plausible_v(unit: Unit, voltage_v: float) -> bool:
    return 0.7 * unit.min_v <= voltage_v <= 1.2 * unit.max_v


def is_spike(unit: Unit, belief: Belief, sample: Sample) -> bool:
    """A lone leap of the current that the voltage knows nothing of is the current sensor's fault."""
    memory = belief.memory
    last_v, memory[LAST_V] = memory[LAST_V], sample.voltage_v
    if not abs(sample.current_a - memory[HELD_A]) > SPIKE_C * unit.capacity_ah:
        return False
    soc, degc = belief.mean[SOC], memory[DEGC]
    before_v = rest_and_drop_v(unit, soc, memory[HELD_A], belief.lagged_a, degc)[1]
    after_v = rest_and_drop_v(unit, soc, sample.current_a, belief.lagged_a, degc)[1]
    if not abs(sample.voltage_v - last_v) < 0.1 * abs(after_v - before_v):
        return False
    # With nothing to compare with, a second such reading is believed.
    memory[LAST_V] = math.nan
    return True


def watch_for_full(unit: Unit, belief: Belief, sample: Sample) -> None:
    """A high voltage held with next to no current confirms a full charge."""
    memory, mean = belief.memory, belief.mean
    c_rate = sample.current_a / unit.capacity_ah - mean[OFFSET]
    if sample.voltage_v < unit.full_v or abs(c_rate) > unit.tail_c:
        memory[FULL_S] = 0.0
        return
    # The clock starts at the first such reading, so that one alone confirms nothing.
    memory[FULL_S] += sample.elapsed_s if memory[FULL_S] else 1e-9
    if memory[FULL_S] < FULL_HOLD_S:
        return
    memory[FULL_S] = 1e-9
    memory[FULL_CHARGES] += 1 - memory[FILLED]
    memory[FILLED] = 1.0
    clear(belief.slopes)
    belief.slopes[SOC] = 1.0
    surprise, variance = max(FULL_SOC - mean[SOC], 0.0), project(belief) + FULL_SIGMA**2
    if surprise**2 > GATE_SIGMAS**2 * variance:
        restart_soc(belief, FULL_SOC, FULL_SIGMA)
    else:
        absorb(belief, surprise, variance, STATES)


def use_report(belief: Belief, reported_soc: float, report_sigma: float, crowding: float) -> None:
    clear(belief.slopes)
    belief.slopes[SOC], belief.slopes[REPORT_ERROR] = 1.0, report_sigma
    surprise = reported_soc - belief.mean[SOC] - report_sigma * belief.mean[REPORT_ERROR]
    variance = project(belief)
    # A leap is weighed down and not refused: a glitch then moves little, and a recalibration wins in time.
    noise_variance = max(report_sigma**2, surprise**2) * crowding
    absorb(belief, surprise, variance + noise_variance, STATES)
