"""Lead-acid voltage, after Copetti, Lorenzo and Chenlo (1993). Volts are per 2 V cell."""

from collections.abc import Sequence
from typing import NamedTuple

from pydantic import Field

from models.schema import NonNegative, Positive, Section

POLARISATION_LAGS_S = (1800.0, 14400.0)
BLEND_C = 0.005
"""The published model jumps at zero current. We bridge the jump over this much charging current."""


class Coefficients(NamedTuple):
    """`CopettiModel` as plain numbers, which Numba can take."""

    full_rest_v: float
    rest_slope_v: float
    rest_bend_v: float
    discharge_kinetic: float
    discharge_knee: float
    discharge_knee_power: float
    discharge_ohmic: float
    discharge_per_degc: float
    charge_empty_v: float
    charge_slope_v: float
    charge_kinetic: float
    charge_knee: float
    charge_knee_power: float
    charge_ohmic: float
    charge_per_degc: float
    full_margin: float
    empty_margin: float
    quick_polarisation: float
    slow_polarisation: float
    rate_loss: float
    capacity_per_degc: float


class CopettiModel(Section):
    """Coefficients for one 2 V cell. Resistances are in volt-hours: volts per unit of C-rate."""

    cells: int = Field(ge=1)
    """2 V cells in the unit that this file describes."""
    full_rest_v: Positive = 2.085
    """Open-circuit voltage when full."""
    rest_slope_v: Positive = 0.12
    """How much lower that is when empty."""
    rest_bend_v: NonNegative = 0
    """A further fall, with the sixth power of the depth, as the acid runs out. Copetti's curve has none."""
    discharge_kinetic: NonNegative = 4
    """Resistance that fades as the current rises."""
    discharge_knee: NonNegative = 0.27
    """Resistance that grows as it empties."""
    discharge_knee_power: Positive = 1.5
    """How sharply it grows."""
    discharge_ohmic: NonNegative = 0.02
    """Constant resistance."""
    discharge_per_degc: NonNegative = 0.007
    """Share of the resistance lost per degree above 25."""
    charge_empty_v: Positive = 2
    """Voltage of a slow charge when empty."""
    charge_slope_v: NonNegative = 0.16
    """How much higher that is when full."""
    charge_kinetic: NonNegative = 6
    """Resistance that fades as the current rises."""
    charge_knee: NonNegative = 0.48
    """Resistance that grows as it fills."""
    charge_knee_power: Positive = 1.2
    """How sharply it grows."""
    charge_ohmic: NonNegative = 0.036
    """Constant resistance."""
    charge_per_degc: NonNegative = 0.025
    """Share of the resistance lost per degree above 25."""
    full_margin: Positive = 0.02
    """How far beyond full the charging resistance becomes infinite. It sets the tail current."""
    empty_margin: Positive = 0.005
    """How far beyond empty the discharging resistance becomes infinite."""
    quick_polarisation: NonNegative = 0
    """Resistance to the current of the last half hour: surface charge. Copetti's model has none."""
    slow_polarisation: NonNegative = 0
    """The same over four hours, as acid diffuses through the plates."""
    rate_loss: NonNegative = 0.67
    """How much of the capacity is out of reach at high current (Copetti's A)."""
    capacity_per_degc: NonNegative = 0.005
    """Share of the capacity gained per degree above 25."""

    def coefficients(self) -> Coefficients:
        return Coefficients(*(float(getattr(self, name)) for name in Coefficients._fields))


def rest_v(model: Coefficients, soc: float) -> float:
    return model.full_rest_v - model.rest_slope_v * (1 - soc) - model.rest_bend_v * (1 - soc) ** 6


def reachable_share(model: Coefficients, c_rate: float, degc: float) -> float:
    """Copetti's capacity at this current and temperature, over that at the ten-hour rate and 25 degC."""
    by_rate = (1 + model.rate_loss) / (1 + model.rate_loss * (10 * c_rate) ** 0.9)
    return by_rate * max(1 + model.capacity_per_degc * (degc - 25), 0.2)


def polarisation_v(model: Coefficients, lagged_a: Sequence[float], capacity_ah: float) -> float:
    return (model.quick_polarisation * lagged_a[0] + model.slow_polarisation * lagged_a[1]) / capacity_ah


def drop_v(model: Coefficients, soc: float, current_a: float, capacity_ah: float, degc: float) -> float:
    """How far the voltage lies below `rest_v`; negative while charging."""
    amps = abs(current_a)
    c_rate = amps / capacity_ah
    if current_a >= 0:
        reachable_soc = max(1 - (1 - soc) / reachable_share(model, c_rate, degc), 0.0)
        knee = model.discharge_knee / (reachable_soc + model.empty_margin) ** model.discharge_knee_power
        resistance = model.discharge_kinetic / (1 + amps**1.3) + knee + model.discharge_ohmic
        return c_rate * resistance * max(1 - model.discharge_per_degc * (degc - 25), 0.2)
    knee = model.charge_knee / (max(1 - soc, 0.0) + model.full_margin) ** model.charge_knee_power
    resistance = model.charge_kinetic / (1 + amps**0.86) + knee + model.charge_ohmic
    straight_rest_v = model.full_rest_v - model.rest_slope_v * (1 - soc)
    jump_v = model.charge_empty_v + model.charge_slope_v * soc - straight_rest_v
    warmth = max(1 - model.charge_per_degc * (degc - 25), 0.2)
    return -jump_v * min(c_rate / BLEND_C, 1.0) - c_rate * resistance * warmth
