"""Fits Copetti's coefficients, each held loosely to its usual value where the log says nothing of it."""

import numpy as np
from scipy.optimize import least_squares

from ems.battery.fit_rows import Rows
from models.arrays import Floats
from models.electrical.copetti import BLEND_C, Coefficients, CopettiModel
from models.electrical.unit import Unit

ERROR_V = 0.005
"""Per cell. Larger errors count less and less, as surface charge causes many that the model cannot follow."""
INDEPENDENT_ROWS = 200
"""Neighbouring rows err alike, so a log weighs as this many against the usual values."""
LEEWAY = {
    "full_rest_v": 0.03,
    "charge_empty_v": 0.05,
    "discharge_knee_power": 0.3,
    "charge_knee_power": 0.3,
    "discharge_per_degc": 0.1,
    "charge_per_degc": 0.1,
    "capacity_per_degc": 0.1,
}
"""Standard deviations of the logarithms; 1 for the others."""


def fit_copetti(rows: Rows, unit: Unit) -> CopettiModel:
    """`unit` gives the size, and the coefficients to start from."""
    usual = np.array(unit.copetti)
    leeway = np.array([LEEWAY.get(name, 1.0) for name in Coefficients._fields])
    # The charging branch is the rougher one.
    error_v = ERROR_V * unit.lead_cells * np.where(rows.current_a < 0, 3, 1)

    # Rests are few, but they alone show the open-circuit voltage: each kind of row gets an equal say.
    kind = np.digitize(rows.current_a / unit.capacity_ah, (-BLEND_C, BLEND_C))
    weight = np.sqrt(INDEPENDENT_ROWS / 3 / np.maximum(np.bincount(kind)[kind], 30))

    def coefficients(shifts: Floats) -> Coefficients:
        return Coefficients._make((usual * np.exp(shifts * leeway)).tolist())

    def misfit(shifts: Floats) -> Floats:
        errors = (rows.modelled_v(unit._replace(copetti=coefficients(shifts)))[0] - rows.voltage_v) / error_v
        softened = np.sign(errors) * np.sqrt(2 * (np.hypot(1, errors) - 1))
        return np.concatenate((softened * weight, shifts))

    found = least_squares(misfit, np.zeros(len(usual)), bounds=(-7, 7), ftol=1e-3, max_nfev=40)
    return CopettiModel(cells=unit.lead_cells, **coefficients(found.x)._asdict())
