"""Fits an equivalent circuit. With the time constants fixed, that is a bounded linear problem."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from ems.battery.fit_rows import Rows
from models.arrays import Flags, Floats
from models.electrical.circuit import CircuitModel, RcPair
from models.electrical.unit import REFERENCE_DEGC

TIME_CONSTANTS_S = (2.0, 20.0, 200.0, 2000.0)
KNOTS = np.array([0, 0.02, *np.arange(1, 20) / 20, 0.975, 0.99, 1])
LEEWAY_PRICE = 0.02
SMOOTHING = 0.01
"""The price of a change in resistance from one knot to the next, beside the same error in every row."""


def time_constants_s(step_s: float) -> tuple[float, ...]:
    """A pair faster than the log cannot be told from the series resistance."""
    return tuple(lag_s for lag_s in TIME_CONSTANTS_S if lag_s >= step_s)


def fit_circuit(rows: Rows, lags_s: tuple[float, ...], slow: Flags) -> CircuitModel:
    """`slow` marks the rows of slow tests that stand beside faster logs."""
    leeway = _leeway(rows, slow)
    first, last = np.searchsorted(KNOTS, [rows.soc.min() + 0.005, rows.soc.max() - 0.005])
    knots = KNOTS[max(first - 1, 0) : last + 1]
    usual = CircuitModel.model_fields["resistance_per_degc"].default
    # Self-heating alone follows SoC too closely to show what temperature does.
    tried = np.arange(0.005, 0.06, 0.005) if np.ptp(np.percentile(rows.degc, [5, 95])) > 10 else [usual]
    solutions = {float(per_degc): _solve(rows, knots, per_degc, leeway) for per_degc in tried}
    per_degc = min(solutions, key=lambda tried_per_degc: solutions[tried_per_degc][1])
    rises_v, series_ohm, *pairs_ohm = solutions[per_degc][0]
    return CircuitModel(
        soc=knots.tolist(),
        rest_v=np.cumsum(rises_v).tolist(),
        series_ohm=series_ohm.tolist(),
        resistance_per_degc=per_degc,
        pair=tuple(
            RcPair(time_constant_s=lag_s, ohm=ohm.tolist())
            for lag_s, ohm in zip(lags_s, pairs_ohm, strict=True)
        ),
    )


def _leeway(rows: Rows, slow: Flags) -> Floats:
    """Columns that let a slow test lie a little off the curve of the faster ones.

    Hysteresis and ageing between tests shift it by some millivolts. Over its small current, that would
    otherwise be read as a large resistance.
    """
    shares = _shares(rows.soc, np.linspace(0, 1, 6)) * slow[:, None]
    return np.hstack(
        [
            sign * shares * side[:, None]
            for side in (rows.current_a < 0, rows.current_a >= 0)
            for sign in (1, -1)
        ]
    )


def _shares(soc: Floats, knots: Floats) -> Floats:
    """How much each knot counts at each SoC."""
    return np.column_stack([np.interp(soc, knots, one) for one in np.eye(len(knots))])


def _solve(rows: Rows, knots: Floats, per_degc: float, leeway: Floats) -> tuple[Floats, float]:
    """The tables, one to a row, and their mean error. The first holds the rises of the open-circuit curve."""
    count = len(knots)
    shares = _shares(rows.soc, knots)
    currents_a = np.vstack((rows.current_a, rows.lagged_a.T)) * np.exp(
        -per_degc * (rows.degc - REFERENCE_DEGC)
    )
    design = np.hstack([shares @ np.tri(count), *(-shares * amps[:, None] for amps in currents_a), leeway])
    steps = np.diff(np.eye(count), axis=0)
    typical_a = np.sqrt(np.mean(rows.current_a**2))
    # The curve's own smoothing only bridges knots that no row is near.
    bends = 1e-3 * steps[1:] / np.diff(knots, prepend=-1) * 0.05
    penalty = block_diag(
        bends, *[SMOOTHING * typical_a * steps] * len(currents_a), LEEWAY_PRICE * np.eye(leeway.shape[1])
    )
    weights = np.ones(len(design))
    for _ in range(4):
        weighted = np.column_stack((design, rows.voltage_v)) * np.sqrt(weights / weights.sum())[:, None]
        stacked = np.vstack((weighted, np.pad(penalty, ((0, 0), (0, 1)))))
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        solution, _ = nnls(triangle[:, :-1], triangle[:, -1], maxiter=10_000)
        errors_v = np.abs(design @ solution - rows.voltage_v)
        # Huber's weights, so that glitches and the collapse at empty do not bend the rest.
        weights = 1 / np.maximum(errors_v / (3 * np.median(errors_v) + 1e-9), 1)
    return solution[: count * (1 + len(currents_a))].reshape(-1, count), float(errors_v.mean())
