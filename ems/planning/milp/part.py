"""What every block of the MILP has in common."""

from itertools import pairwise, product
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo

from ems.planning.milp.solver import Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.penalties import Penalties
from ems.planning.plan import Decisions
from models.curves import Points, segments

Node = tuple[int, int]
"""A scenario and a step."""


class Frame:
    """The Pyomo model that the parts are added to.

    Which engines run and what flexible loads draw is the same in all scenarios. Powers may differ between
    them. The first scenario is the mean forecast, and is the one that a plan shows.
    """

    def __init__(self, outlook: Outlook, chances: tuple[float, ...], is_exact: bool) -> None:
        """`outlook` gives the model its shape. `is_exact` leaves out the margins that only break ties."""
        self.site, self.assets, self.blind = outlook.site, outlook.assets, outlook.blind
        self.penalties, self.is_exact = Penalties.of(outlook.site), is_exact
        self.steps, self.scenarios = range(len(outlook)), range(len(chances))
        self.nodes: list[Node] = list(product(self.scenarios, self.steps))
        self.usual_hours = outlook.hours
        self._chances, self._weights = chances, (np.cumprod(outlook.discount) / outlook.discount).tolist()
        self.model = pyo.ConcreteModel(name="plan")
        self.hours = self.model.hours = given(self.steps)
        self.costs: list[Any] = []
        self.supply_kw: dict[Node, list[Any]] = {node: [] for node in self.nodes}
        """The terms of each power balance."""
        self.fed_kw: list[list[Any]] = [[] for _ in self.steps]
        """What flexible loads add to the usual demand."""

    def pay(self, node: Node, cost: Any) -> None:
        self.costs.append(self._chances[node[0]] * self._weights[node[1]] * cost)

    def pay_in_all(self, t: int, cost: Any) -> None:
        self.costs.append(self._weights[t] * cost)

    def block(self, kind: str) -> Any:
        block, taken = pyo.Block(concrete=True), self.model.component_map(pyo.Block)
        self.model.add_component(f"{kind}_{sum(name.rpartition('_')[0] == kind for name in taken)}", block)
        block.rules, block.choice = pyo.ConstraintList(), pyo.VarList(domain=pyo.Binary)
        return block

    def amounts(self, *index: Any, high: float | None = None) -> Any:
        """One for each node."""
        return amount(*index, self.scenarios, self.steps, high=high)


class Part:
    """One asset's variables and constraints."""

    def givens(self, outlook: Outlook) -> Values:
        return []

    def decisions(self, solution: Solution, steps: int) -> Decisions:
        return {}


def given(*index: Any) -> Any:
    """A number that changes from one plan to the next."""
    return pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Reals)


def amount(*index: Any, high: float | None = None) -> Any:
    return pyo.Var(*index, bounds=(0, high))


class Piecewise:
    """y = f(x) while active, and both zero otherwise.

    Where the solver gains by a low y, a convex stretch needs no binary between its pieces; where it gains
    by a high y, a concave one needs none.
    """

    def __init__(
        self, block: Any, points: Points, active: Any, solver_wants: Literal["low", "high", "either"]
    ) -> None:
        pieces = segments(points)
        stretches = [[pieces[0]]]
        for left, right in pairwise(pieces):
            if solver_wants == ("low" if right.slope > left.slope else "high"):
                stretches[-1].append(right)
            else:
                stretches.append([right])
        if block.component("along") is None:
            block.along = pyo.VarList(domain=pyo.NonNegativeReals)
        chosen = [block.choice.add() for _ in stretches] if len(stretches) > 1 else [active]
        if len(stretches) > 1:
            block.rules.add(sum(chosen) == active)
        self.stretches: list[tuple[Any, Any]] = []
        """Each one's part of x, and whether x is in it."""
        self.y: Any = 0
        for stretch, inside in zip(stretches, chosen, strict=True):
            first, along = stretch[0], [block.along.add() for _ in stretch]
            self.stretches.append((first.low * inside + sum(along), inside))
            self.y += (first.slope * first.low + first.intercept) * inside
            for piece, length in zip(stretch, along, strict=True):
                block.rules.add(length <= (piece.high - piece.low) * inside)
                self.y += piece.slope * length
        self.x: Any = sum(x for x, _ in self.stretches)
