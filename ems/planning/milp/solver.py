"""A fast path from an ordinary Pyomo model to HiGHS, for solving it again and again with new numbers.

The model is read once, as it then stands. Every coefficient and bound is a polynomial in its mutable
parameters, so one sum of products updates them all. What cannot be read in that way is refused.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike, NDArray
from pyomo.core import expr
from pyomo.repn import generate_standard_repn

from ems.planning.milp.dive import dive
from models.arrays import Floats

Values = list[tuple[Any, ArrayLike]]
"""Pyomo components, each with numbers for all its entries."""
_Polynomial = dict[tuple[int, ...], float]
"""A factor for each product of parameters."""
_UNDERSTOOD = {pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression}
_UNDERSTOOD |= {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix}

# These cost more time than they save on a small problem.
_FOR_LARGE_PROBLEMS = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_detect_symmetry",
    "mip_allow_restart",
)


class UnsupportedModelError(ValueError):
    """Use one of Pyomo's own solver interfaces for this model."""


class Effort(NamedTuple):
    gap: float = 0.0
    nodes: int | None = None
    """None searches until the gap is proven."""
    seconds: float = inf


@dataclass(frozen=True)
class Solution:
    solver: "Solver"
    x: Floats
    objective: float
    bound: float
    timed_out: bool = False

    def __getitem__(self, variable: Any) -> Floats:
        return self.x[self.solver.places[id(variable)]]

    @property
    def gap(self) -> float:
        return min(abs(self.objective - self.bound) / max(abs(self.objective), 1e-9), 1.0)


class Solver:
    def __init__(self, model: Any) -> None:
        if strange := model.collect_ctypes(active=True) - _UNDERSTOOD:
            raise UnsupportedModelError(f"it has a {min(kind.__name__ for kind in strange)}")
        self._model = model
        self.places: dict[int, slice] = {}
        variables = self._listed(model.component_objects(pyo.Var))
        self._parameters = self._listed(p for p in model.component_objects(pyo.Param) if p.mutable)
        self._column_of = {id(variable): column for column, variable in enumerate(variables)}
        self._input_of = {id(parameter): index for index, parameter in enumerate(self._parameters)}
        self._inputs = np.array([*(pyo.value(p, exception=False) for p in self._parameters), 1], dtype=float)
        if not all(variable.is_continuous() or variable.is_integer() for variable in variables):
            raise UnsupportedModelError("a variable is neither real nor integer")
        self._integer = np.array([variable.is_integer() for variable in variables], dtype=np.int32)
        self._compile(variables)
        self._highs = highspy.Highs()
        for option, value in {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-9}.items():
            self._highs.setOptionValue(option, value)

    def give(self, values: Values) -> None:
        """New values for parameters. The model itself gets them only in `update_model`, which is slow."""
        for parameter, numbers in values:
            self._inputs[self.places[id(parameter)]] = np.asarray(numbers).ravel()

    def update_model(self) -> Any:
        for parameter, value in zip(self._parameters, self._inputs.tolist(), strict=False):
            parameter.set_value(value)
        return self._model

    def write(self, path: Path) -> None:
        from pyomo.repn.plugins.lp_writer import LPWriter

        with path.open("w") as file:
            LPWriter().write(self.update_model(), file, symbolic_solver_labels=True)

    def solve(self, effort: Effort, hint: Values | None = None) -> Solution | None:
        """None if no solution was found. `hint` gives some variables values to start from."""
        highs, thorough, began_s = self._highs, effort.nodes is None, self._highs.getRunTime()
        if not np.isfinite(self._inputs).all():
            raise ValueError("a parameter of the MILP is missing or not finite")
        terms = self._factors * self._inputs.take(self._products).prod(axis=0)
        numbers = np.asarray(np.bincount(self._rows, terms, self._sections[-1].stop), dtype=float)
        is_mip, seconds = np.count_nonzero(self._integer) > 0, max(effort.seconds, 0.0)
        # To presolve a small LP takes longer than to solve it.
        highs.setOptionValue("presolve", "choose" if thorough else "off")
        # HiGHS times a MIP from its own start, but an LP from the first solve of all.
        if is_mip and not thorough:
            highs.setOptionValue("time_limit", began_s + seconds)
            self._pass(numbers, 0 * self._integer)
            if found := dive(highs, np.flatnonzero(self._integer), effort.gap):
                return Solution(self, *found)
            seconds = max(began_s + seconds - highs.getRunTime(), 0.0)
            highs.setOptionValue("presolve", "choose")
        highs.setOptionValue("time_limit", seconds + (0 if is_mip else began_s))
        self._pass(numbers, self._integer)
        if is_mip:
            highs.setOptionValue("mip_rel_gap", effort.gap)
            highs.setOptionValue("mip_max_nodes", effort.nodes or 2**31 - 1)
            for option in _FOR_LARGE_PROBLEMS:
                highs.setOptionValue(option, thorough)
        if hint:
            columns = np.r_[tuple(self.places[id(variable)] for variable, _ in hint)].astype(np.int32)
            values = np.concatenate([np.ravel(values) for _, values in hint]).astype(float)
            highs.setSolution(len(columns), columns, values)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible or status in _UNBOUNDED:
            return None
        objective, x = info.objective_function_value, np.array(highs.getSolution().col_value)
        bound = info.mip_dual_bound if is_mip else objective
        return Solution(self, x, objective, bound, status == highspy.HighsModelStatus.kTimeLimit)

    def _pass(self, numbers: Floats, integer: NDArray[np.int32]) -> None:
        matrix, row_lower, row_upper, lower, upper, costs, offset = (numbers[part] for part in self._sections)
        layout = (len(lower), len(row_lower), len(matrix), int(highspy.MatrixFormat.kRowwise), self._sense)
        bounds = (lower, upper, row_lower, row_upper)
        self._highs.passModel(
            *layout, offset[0], costs, *bounds, self._starts, self._indices, matrix, integer
        )

    def _listed(self, components: Iterable[Any]) -> list[Any]:
        entries: list[Any] = []
        for component in components:
            own = list(component.values())
            self.places[id(component)] = slice(len(entries), len(entries) + len(own))
            entries += own
        return entries

    def _compile(self, variables: list[Any]) -> None:
        objectives = list(self._model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise UnsupportedModelError(f"it has {len(objectives)} active objectives")
        self._sense = int(
            highspy.ObjSense.kMinimize if objectives[0].is_minimizing() else highspy.ObjSense.kMaximize
        )
        matrix: list[Any] = []
        indices: list[int] = []
        row_lower, row_upper, starts = [], [], []
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            low, body, high = constraint.to_bounded_expression()
            constant, terms = self._linear(body)
            starts.append(len(matrix))
            indices += terms
            matrix += terms.values()
            row_lower.append(-inf if low is None else low - constant)
            row_upper.append(inf if high is None else high - constant)
        bounds = [(v.value, v.value) if v.fixed else (v.lower, v.upper) for v in variables]
        lower, upper = (
            [far if b[end] is None else b[end] for b in bounds] for end, far in enumerate((-inf, inf))
        )
        offset, costs = self._linear(objectives[0].expr)
        sections = [
            matrix,
            row_lower,
            row_upper,
            lower,
            upper,
            [costs.get(c, 0) for c in range(len(variables))],
            [offset],
        ]
        self._sections = list(starmap(slice, pairwise(accumulate(map(len, sections), initial=0))))
        self._starts, self._indices = np.array(starts, dtype=np.int32), np.array(indices, dtype=np.int32)
        self._tabulate([number for section in sections for number in section])

    def _tabulate(self, numbers: list[Any]) -> None:
        """A cell for each term of each number: its row, its factor, and the parameters in its product."""
        cells = [
            (row, factor, product)
            for row, number in enumerate(numbers)
            for product, factor in self._polynomial(number).items()
        ]
        rows, factors, products = zip(*cells, strict=True)
        self._rows, self._factors = np.array(rows), np.array(factors)
        degree, one = max(1, *map(len, products)), len(self._parameters)
        self._products = np.array(
            [(*product, *[one] * (degree - len(product))) for product in products]
        ).T.copy()

    def _linear(self, expression: Any) -> tuple[Any, dict[int, Any]]:
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not form.is_linear():
            raise UnsupportedModelError(f"not linear in its variables: {expression}")
        if any(id(variable) not in self._column_of for variable in form.linear_vars):
            raise UnsupportedModelError(f"a variable belongs to another model: {expression}")
        columns = (self._column_of[id(variable)] for variable in form.linear_vars)
        return form.constant, dict(zip(columns, form.linear_coefs, strict=True))

    def _polynomial(self, node: Any) -> _Polynomial:
        if isinstance(node, int | float):
            return {(): float(node)}
        if id(node) in self._input_of:
            return {(self._input_of[id(node)],): 1.0}
        if not node.is_expression_type():
            return {(): float(pyo.value(node))}
        if _is_sum(node):
            return _sum(term for part in _summands(node) for term in self._polynomial(part).items())
        parts = [self._polynomial(argument) for argument in node.args]
        if isinstance(node, expr.NegationExpression):
            return _product(parts[0], {(): -1.0})
        if isinstance(node, expr.ProductExpression):
            return _product(*parts)
        if isinstance(node, expr.DivisionExpression) and parts[1].keys() == {()}:
            return _product(parts[0], {(): 1 / parts[1][()]})
        raise UnsupportedModelError(f"not a polynomial in its parameters: {node}")


_UNBOUNDED = (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible)


def _is_sum(node: Any) -> bool:
    return isinstance(node, expr.SumExpression) or (
        not isinstance(node, int | float) and node.is_named_expression_type()
    )


def _summands(node: Any) -> Iterator[Any]:
    """Without recursion, as Pyomo nests a sum of parameters as deep as it is long."""
    waiting = [node]
    while waiting:
        if _is_sum(part := waiting.pop()):
            waiting += part.args
        else:
            yield part


def _sum(terms: Iterable[tuple[tuple[int, ...], float]]) -> _Polynomial:
    total: _Polynomial = defaultdict(float)
    for product, factor in terms:
        total[product] += factor
    return total


def _product(one: _Polynomial, other: _Polynomial) -> _Polynomial:
    return _sum((tuple(sorted(p + q)), a * b) for p, a in one.items() for q, b in other.items())
