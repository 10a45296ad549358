"""What every block of the MILP has in common."""

from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo

from ems.planning.limits import Penalties
from ems.planning.milp.compiled import Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.problem import Problem
from models.arrays import Flags, Floats
from models.curves import Points, segments
from models.snapshot import Point
from models.trace import Trace

TOLERANCE = 1e-6


class Frame:
    """The Pyomo model that the parts are added to."""

    def __init__(self, problem: Problem, steps: int) -> None:
        self.site, self.penalties = problem.site, Penalties.of(problem.site)
        self.hours: list[float] = problem.timeline.hours[:steps].tolist()
        self.steps = range(steps)
        self._weights: list[float] = problem.weights[:steps].tolist()
        self.model = pyo.ConcreteModel()
        self.costs: list[Any] = []
        self.supply_kw: list[list[Any]] = [[] for _ in self.steps]
        """Each step's terms of the power balance."""
        self.demand_kw: list[list[Any]] = [[] for _ in self.steps]
        """What pumps and shifting add to the usual demand."""

    def pay(self, t: int, cost: Any) -> None:
        self.costs.append(self._weights[t] * cost)

    def block(self, kind: str) -> Any:
        block = pyo.Block(concrete=True)
        self.model.add_component(f"{kind}_{len(self.model.component_map(pyo.Block))}", block)
        block.rules = pyo.ConstraintList()
        return block


class Part:
    """One asset's variables and constraints."""

    def givens(self, outlook: Outlook) -> Values:
        return []

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        """The values that its binaries have in a trace, rounded if that came from a relaxation."""
        return []

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        return {}


def amount(*index: Any, high: float | None = None) -> Any:
    return pyo.Var(*index, bounds=(0, high))


def binary(*index: Any) -> Any:
    return pyo.Var(*index, domain=pyo.Binary)


class Piecewise:
    """y = f(x) while active, and both zero otherwise.

    Where the solver gains by a low y, a convex stretch needs no binary between its pieces; where it gains
    by a high y, a concave one needs none.
    """

    def __init__(
        self, frame: Frame, points: Points, active: list[Any], solver_wants: Literal["low", "high", "either"]
    ) -> None:
        block, pieces = frame.block("curve"), segments(points)
        stretches = [[0]]
        for index, (left, right) in enumerate(pairwise(pieces), start=1):
            if solver_wants == ("low" if right.slope > left.slope else "high"):
                stretches[-1].append(index)
            else:
                stretches.append([index])
        self._edges = np.array([pieces[stretch[0]].low for stretch in stretches[1:]])
        block.along = amount(range(len(pieces)), frame.steps)
        block.chosen = self._chosen = binary(range(len(stretches) if len(stretches) > 1 else 0), frame.steps)
        self.x: list[Any] = []
        self.y: list[Any] = []
        self.stretches: list[list[tuple[Any, Any]]] = []
        """Per step and stretch: its part of x, and whether x is in it."""
        for t in frame.steps:
            chosen = (
                [active[t]] if len(stretches) == 1 else [block.chosen[s, t] for s in range(len(stretches))]
            )
            if len(stretches) > 1:
                block.rules.add(sum(chosen) == active[t])
            self.stretches.append([])
            y = 0
            for stretch, inside in zip(stretches, chosen, strict=True):
                first = pieces[stretch[0]]
                self.stretches[t].append(
                    (first.low * inside + sum(block.along[i, t] for i in stretch), inside)
                )
                y += (first.slope * first.low + first.intercept) * inside
                y += sum(pieces[i].slope * block.along[i, t] for i in stretch)
                for i in stretch:
                    block.rules.add(block.along[i, t] <= (pieces[i].high - pieces[i].low) * inside)
            self.x.append(sum(x for x, _ in self.stretches[t]))
            self.y.append(y)

    def binaries(self, x: Floats, active: Flags | bool) -> Values:
        if not len(self._edges):
            return []
        stretch = np.searchsorted(self._edges, x)
        return [(self._chosen, (stretch == np.arange(len(self._edges) + 1)[:, np.newaxis]) & active)]
