"""A linear programme in non-negative variables, written a whole array of rows at a time."""

from typing import Any, NamedTuple

import numpy as np
import piqp  # type: ignore[import-untyped]
from scipy import sparse
from scipy.optimize import linprog

from models.arrays import Floats, Integers
from models.errors import InputError

LARGE = 5000
"""Variables. A rating appears in every hour's rows, and over a year of hours that costs HiGHS minutes."""

Term = tuple[Any, Any]
"""Coefficients and the variables that they multiply, which broadcast against the rows."""


class Rows:
    def __init__(self) -> None:
        self._entries: list[tuple[Any, Any, Any]] = []
        self.sides = np.zeros(0)

    def add(self, shape: tuple[int, ...], terms: list[Term], side: Any = 0.0) -> None:
        rows = len(self.sides) + np.arange(np.prod(shape)).reshape(shape)
        for coefficients, variables in terms:
            values, row, column = np.broadcast_arrays(coefficients, rows, variables)
            self._entries.append((values.ravel(), row.ravel(), column.ravel()))
        self.sides = np.append(self.sides, np.broadcast_to(side, shape))

    def matrix(self, width: int) -> Any:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csc_matrix((values, (rows, columns)), shape=(len(self.sides), width))


class Solution(NamedTuple):
    values: Floats
    reduced_costs: Floats
    duals: Floats
    """Of the equalities."""


class Linear:
    def __init__(self) -> None:
        self.equal, self.at_most, self.width = Rows(), Rows(), 0

    def variables(self, *shape: int) -> Integers:
        new = self.width + np.arange(np.prod(shape)).reshape(shape)
        self.width += new.size
        return new

    def minimise(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """The variables should be scaled to about 1."""
        equal, at_most = self.equal.matrix(self.width), self.at_most.matrix(self.width)
        if self.width > LARGE:
            solver, no_curvature = piqp.SparseSolver(), sparse.csc_matrix((self.width, self.width))
            solver.setup(
                no_curvature, cost, equal, self.equal.sides, at_most, None, self.at_most.sides, lower, upper
            )
            if solver.solve() == piqp.PIQP_SOLVED:
                inner = solver.result
                # An interior point never quite reaches zero.
                return Solution(np.where(inner.x > 1e-6, inner.x, 0.0), inner.z_bl - inner.z_bu, -inner.y)
        bounds: Any = np.column_stack([lower, upper])
        method: Any = "highs-ipm" if self.width > LARGE else "highs-ds"
        found = linprog(
            cost,
            A_ub=at_most,
            b_ub=self.at_most.sides,
            A_eq=equal,
            b_eq=self.equal.sides,
            bounds=bounds,
            method=method,
        )
        if not found.success:
            raise InputError(
                f"the mix cannot be solved ({found.message}); check the units of loads and costs"
            )
        reduced_costs = found.lower.marginals + found.upper.marginals
        return Solution(np.where(found.x > 1e-10, found.x, 0.0), reduced_costs, found.eqlin.marginals)
