"""A Pyomo model turned once into matrices, so that each plan only changes numbers.

Whatever differs between plans is a `given` variable. It may stand alone or multiply a decision, so every
coefficient and bound is an affine function of the givens, and one sparse product updates them all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn
from scipy import sparse

from models.arrays import Floats, Integers

_GIVEN = "given"
Values = list[tuple[Any, ArrayLike]]
"""Pyomo variables, each with numbers for all its entries."""

# These cost more time than they save on a small problem that starts from a good plan.
_SLOW_HEURISTICS = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_detect_symmetry",
    "mip_allow_restart",
)


def given(*index: Any) -> Any:
    return pyo.Var(*index, doc=_GIVEN)


class Effort(NamedTuple):
    gap: float
    nodes: int | None
    """None searches until the gap is proven."""
    seconds: float = np.inf


@dataclass(frozen=True)
class Solution:
    program: "Program"
    x: Floats
    objective: float
    bound: float
    timed_out: bool = False

    def __getitem__(self, variable: Any) -> Floats:
        return self.x[self.program.columns(variable)]


class Program:
    def __init__(self, model: Any) -> None:
        self._places: dict[int, slice] = {}
        self._column_of: dict[int, int] = {}
        self._input_of: dict[int, int] = {}
        decisions: list[Any] = []
        for variable in model.component_objects(pyo.Var):
            known = self._input_of if variable.doc == _GIVEN else self._column_of
            self._places[id(variable)] = slice(len(known), len(known) + len(variable))
            for entry in variable.values():
                known[id(entry)] = len(known)
            decisions += [] if variable.doc == _GIVEN else variable.values()
        self._lower = np.array([-np.inf if v.lb is None else v.lb for v in decisions], dtype=float)
        self._upper = np.array([np.inf if v.ub is None else v.ub for v in decisions], dtype=float)
        self._integer = np.array([v.is_binary() for v in decisions], dtype=np.int32)
        self._inputs = np.append(np.full(len(self._input_of), np.nan), 1.0)
        self._compile(model)
        self._highs = highspy.Highs()
        for option, value in {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-9}.items():
            self._highs.setOptionValue(option, value)

    @property
    def has_binaries(self) -> bool:
        return bool(self._integer.any())

    def columns(self, variable: Any) -> slice:
        return self._places[id(variable)]

    def give(self, values: Values) -> None:
        """Set the givens, all of them."""
        for variable, numbers in values:
            self._inputs[self._places[id(variable)]] = np.ravel(numbers)
        if not np.isfinite(self._inputs).all():
            raise ValueError("a given of the MILP is missing or not finite")
        self._numbers = self._update @ self._inputs
        self._pass(np.zeros_like(self._integer), self._lower, self._upper)

    def relax(self, fixed: Values, seconds: float) -> Solution | None:
        """Solve as an LP with some variables fixed, warm from the last such solve."""
        lower, upper = self._bounds(fixed, 0)
        columns = np.flatnonzero(self._integer).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self._highs.setOptionValue("presolve", "off" if len(lower) < 5000 else "choose")
        if not self._run(seconds) or self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        objective = self._highs.getObjectiveValue()
        return Solution(self, np.array(self._highs.getSolution().col_value), objective, objective)

    def search(
        self, start: Solution | None, fixed: Values, from_step: int, effort: Effort
    ) -> Solution | None:
        """Branch and bound, with `fixed` holding from one step on."""
        highs = self._highs
        self._pass(self._integer, *self._bounds(fixed, from_step))
        highs.setOptionValue("presolve", "choose")
        highs.setOptionValue("mip_rel_gap", effort.gap)
        highs.setOptionValue("mip_max_nodes", effort.nodes or 2**31 - 1)
        for option in _SLOW_HEURISTICS:
            highs.setOptionValue(option, effort.nodes is None or start is None)
        if start is not None:
            highs.setSolution(len(start.x), np.arange(len(start.x), dtype=np.int32), start.x)
        found = self._run(effort.seconds)
        timed_out = highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        x, info = np.array(highs.getSolution().col_value), highs.getInfo()
        solution = Solution(self, x, info.objective_function_value, info.mip_dual_bound, timed_out)
        self._pass(np.zeros_like(self._integer), self._lower, self._upper)
        return solution if found else None

    def _run(self, seconds: float) -> bool:
        # HiGHS's clock runs on from one solve to the next.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))
        self._highs.run()
        return self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible

    def _bounds(self, fixed: Values, from_step: int) -> tuple[Floats, Floats]:
        lower, upper = self._lower.copy(), self._upper.copy()
        for variable, numbers in fixed:
            values = np.asarray(numbers, dtype=float)
            for bound in (lower, upper):
                bound[self.columns(variable)].reshape(values.shape)[..., from_step:] = values[..., from_step:]
        return lower, upper

    def _pass(self, integer: Any, lower: Floats, upper: Floats) -> None:
        rows, entries, columns = len(self._row_lower), len(self._indices), len(lower)
        matrix, constants, costs = np.split(self._numbers, [entries, entries + rows + 1])
        layout = (columns, rows, entries, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize))
        bounds = (lower, upper, self._row_lower - constants[:-1], self._row_upper - constants[:-1])
        entries_by_row = (self._starts, self._indices, matrix)
        self._highs.passModel(*layout, constants[-1], costs, *bounds, *entries_by_row, integer)

    def _terms(self, expression: Any) -> Iterable[tuple[int, int, float]]:
        """(column or -1, input, coefficient). The last input is the constant 1."""
        one, form = len(self._input_of), generate_standard_repn(expression, quadratic=True)
        if form.nonlinear_expr is not None:
            raise ValueError(f"not linear in its decisions: {expression}")
        yield -1, one, form.constant
        for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
            yield self._column_of.get(id(variable), -1), self._input_of.get(id(variable), one), factor
        for pair, factor in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            number, decision = pair if id(pair[0]) in self._input_of else pair[::-1]
            yield self._column_of[id(decision)], self._input_of[id(number)], factor

    def _compile(self, model: Any) -> None:
        """Build `_update`, whose rows give the matrix entries, then each row's constant, then the costs."""
        constraints = list(model.component_data_objects(pyo.Constraint))
        self._row_lower = np.array([-np.inf if c.lb is None else c.lb for c in constraints], dtype=float)
        self._row_upper = np.array([np.inf if c.ub is None else c.ub for c in constraints], dtype=float)
        bodies = [constraint.body for constraint in constraints] + [model.objective.expr]
        terms = np.array([(row, *term) for row, body in enumerate(bodies) for term in self._terms(body)])
        row, column, source = terms[:, :3].T.astype(np.int64)
        width, in_matrix = len(self._lower), (column >= 0) & (row < len(constraints))
        cells, entry = np.unique(row[in_matrix] * width + column[in_matrix], return_inverse=True)
        self._indices = (cells % width).astype(np.int32)
        self._starts = np.searchsorted(cells // width, np.arange(len(constraints))).astype(np.int32)
        target: Integers = len(cells) + np.where(column < 0, row, len(bodies) + column)
        target[in_matrix] = entry
        shape = (len(cells) + len(bodies) + width, len(self._inputs))
        self._update = sparse.csr_array((terms[:, 3], (target, source)), shape=shape)
