"""The extended Kalman filter, for one unit of a bank. docs/battery.md has its equations.

It uses only floats, tuples and indexing: the daemon runs it as plain Python on lists, and
`ems battery track` compiles the very same functions with Numba and runs them on arrays.
Unknown readings are NaN.
"""

import math
from typing import NamedTuple

from models.electrical.circuit import MAX_PAIRS, relax
from models.electrical.unit import REFERENCE_DEGC, Unit, rest_and_drop_v, soc_per_ah

# What is estimated. The errors of the model and of the BMS are states because they persist: taken for
# fresh noise at every reading they would average away, and the filter would be sure and wrong.
SOC = 0
OFFSET = 1  # of the current sensor, in capacities per hour
SHRINKAGE = 2  # nominal over real capacity, in which counting is linear
REPORT_ERROR = 3  # of the BMS's SoC, in units of its standard error
PASSING_ERROR = 4  # of the modelled voltage, likewise
RESISTANCE = 5  # real over modelled
LASTING_ERROR = 6  # of the open-circuit curve's level
TILT_ERROR = 7  # of its slope, which would otherwise pass for a change of capacity
STATES = 8

# What is remembered between readings.
HELD_A, LAST_V, DEGC = 0, 1, 2
UNSETTLED_V = 3  # the fading peak of lead-acid's charging voltage
FULL_S = 4  # how long it has looked full
FILLED = 5  # 1 from a confirmed full charge until it discharges
REJECTED_S, REJECTED_IN_A_ROW = 6, 7
MISFIT = 8
OUTLIERS, FULL_CHARGES = 9, 10
MEMORIES = 11

UNKNOWN_SIGMA = 0.3
"""Of a SoC that could be anything."""
OFFSET_SIGMA_C = 0.003
RESISTANCE_SIGMA = 0.2
CURVE_SIGMA = 0.01
"""How far along the SoC axis a steep part of the curve may lie from where the model has it."""
LASTING_SHARE = 0.7
"""The part of the voltage error that stays for months, relative to the part that passes."""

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
INDEPENDENT_S = 600.0
"""Readings closer together than this share their noise, so reading faster adds no certainty."""

MISFIT_S = 86400.0
MAX_MISFIT = 3.0
"""Beyond this the model is not that of the battery. One that fits stays below 1."""
GATE_SIGMAS = 4.0
LOST_S, LOST_READINGS = 300.0, 4
END_SOC = 0.005
SPIKE_C, MAX_C = 0.5, 30.0
FULL_HOLD_S = 600.0
FILLED_SOC = 0.97
SURE_SIGMA = 0.05
FULL_SOC, FULL_SIGMA = 0.99, 0.01


class Belief(NamedTuple):
    mean: list[float]
    covariance: list[float]
    """Row after row."""
    memory: list[float]
    lagged_a: list[float]
    slopes: list[float]
    """Scratch: the row of the Jacobian in use."""
    spread: list[float]
    """Scratch: the covariance times `slopes`."""


class Sample(NamedTuple):
    elapsed_s: float
    current_a: float
    voltage_v: float
    degc: float
    reported_soc: float


def first_belief(unit: Unit, soc: float, sigma: float) -> Belief:
    sigmas = (sigma, OFFSET_SIGMA_C, unit.capacity_sigma, 1.0, 1.0, RESISTANCE_SIGMA, 1.0, 1.0)
    covariance = [0.0] * STATES**2
    covariance[:: STATES + 1] = [each**2 for each in sigmas]
    memory = [0.0] * MEMORIES
    memory[HELD_A], memory[DEGC] = math.nan, REFERENCE_DEGC
    mean = [0.0] * STATES
    mean[SOC], mean[SHRINKAGE], mean[RESISTANCE] = soc, 1.0, 1.0
    return Belief(mean, covariance, memory, [0.0] * MAX_PAIRS, [0.0] * STATES, [0.0] * STATES)


def sigma_of(belief: Belief, state: int) -> float:
    return math.sqrt(max(belief.covariance[state * (STATES + 1)], 0.0))


def stated_sigma(belief: Belief) -> float:
    """The SoC's sigma, widened by as much as the model has lately been worse than its file admits."""
    return min(sigma_of(belief, SOC) * math.sqrt(max(belief.memory[MISFIT], 1.0)), UNKNOWN_SIGMA)


def is_plausible_v(unit: Unit, voltage_v: float) -> bool:
    return 0.7 * unit.min_v <= voltage_v <= 1.2 * unit.max_v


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
    mean[RESISTANCE] = min(max(mean[RESISTANCE], 0.2), 6.0)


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
    covariance[RESISTANCE * (STATES + 1)] += RESISTANCE_WALK**2 * days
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


def use_voltage(unit: Unit, belief: Belief, sample: Sample, crowding: float) -> None:
    memory = belief.memory
    if belief.mean[SOC] < FILLED_SOC or sigma_of(belief, SOC) > SURE_SIGMA:
        memory[FILLED] = 0.0
    # Once lead-acid is full its voltage is the charger's, or a surface charge, and says nothing of the SoC.
    floating = unit.lead_cells > 0 and memory[FILLED] > 0
    if floating or correct_by_voltage(unit, belief, sample, crowding):
        memory[REJECTED_S], memory[REJECTED_IN_A_ROW] = 0.0, 0.0
        return
    memory[OUTLIERS] += 1
    memory[REJECTED_S] += sample.elapsed_s
    memory[REJECTED_IN_A_ROW] += 1
    if memory[REJECTED_S] >= LOST_S and memory[REJECTED_IN_A_ROW] >= LOST_READINGS:
        # Outliers do not last: it is we who are wrong.
        restart_soc(belief, belief.mean[SOC], UNKNOWN_SIGMA)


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
    charging_lead = unit.lead_cells > 0 and drop_v < 0
    # A voltage beyond that of empty or full is the model's fault; the other states must not take the blame.
    beyond = mean[SOC] < END_SOC if surprise_v < 0 else mean[SOC] > 1 - END_SOC
    if not beyond or sigma_of(belief, SOC) > SURE_SIGMA:
        # Voltage cannot vouch for its own curve, nor a charger's held voltage for lead-acid's resistance.
        learnt = RESISTANCE if charging_lead else LASTING_ERROR
        absorb(belief, surprise_v, variance + noise_variance * crowding, learnt)
    if charging_lead:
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
    clear(slopes)
    for _ in range(12):
        modelled_v, drop_v, slope, bend_v = linearise(unit, belief, soc, sigma, current_a)
        load_error_v = unit.drop_sigma * max(abs(drop_v), belief.memory[UNSETTLED_V])
        error_v = math.hypot(unit.voltage_sigma_v, CURVE_SIGMA * slope)
        slopes[SOC], slopes[RESISTANCE], slopes[PASSING_ERROR] = slope, -drop_v, error_v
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
    unit: Unit, belief: Belief, soc: float, sigma: float, current_a: float
) -> tuple[float, float, float, float]:
    """The voltage, the drop in it, its slope over the likely SoCs, and how far it bends from that line.

    A chord is used, not the tangent, so that one steep spot on a flat curve cannot pass for knowledge.
    """
    reach = max(1.7 * sigma, 0.005)
    low, high = max(soc - reach, 0.0), min(soc + reach, 1.0)
    resistance, degc = belief.mean[RESISTANCE], belief.memory[DEGC]
    rest_v, drop_v = rest_and_drop_v(unit, low, current_a, belief.lagged_a, degc)
    low_v = rest_v - resistance * drop_v
    rest_v, drop_v = rest_and_drop_v(unit, high, current_a, belief.lagged_a, degc)
    slope = (rest_v - resistance * drop_v - low_v) / (high - low)
    rest_v, drop_v = rest_and_drop_v(unit, soc, current_a, belief.lagged_a, degc)
    voltage_v = rest_v - resistance * drop_v
    return voltage_v, drop_v, slope, low_v + slope * (soc - low) - voltage_v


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


def restart_soc(belief: Belief, soc: float, sigma: float) -> None:
    """Forget the SoC, but keep what is known of the sensor and the battery."""
    for other in range(STATES):
        belief.covariance[other] = belief.covariance[other * STATES] = 0.0
    belief.mean[SOC], belief.covariance[SOC] = soc, sigma**2


def clear(values: list[float]) -> None:
    for state in range(STATES):
        values[state] = 0.0


def project(belief: Belief) -> float:
    """Set `spread` to P h, and return h' P h."""
    covariance, slopes, spread = belief.covariance, belief.slopes, belief.spread
    variance = 0.0
    for row in range(STATES):
        total = 0.0
        for column in range(STATES):
            total += covariance[row * STATES + column] * slopes[column]
        spread[row] = total
        variance += total * slopes[row]
    return variance


def absorb(belief: Belief, surprise: float, variance: float, learnt: int) -> None:
    """The Kalman update of the first `learnt` states by one number, after `project`.

    The others are only allowed for (Schmidt, 1966): their doubt widens the result, but they do not move.
    """
    covariance, spread, weight = belief.covariance, belief.spread, 1 / variance
    for row in range(STATES):
        if row < learnt:
            belief.mean[row] += spread[row] * surprise * weight
        for column in range(STATES if row < learnt else learnt):
            covariance[row * STATES + column] -= spread[row] * spread[column] * weight
