"""Market clearing: the price at each bus is the dual of its balance.

Costs are divided by the fuel price, so a case is its demand at each bus and the value of lost load in fuel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import piqp  # type: ignore[import-untyped]

from ems.studies.arbitrage.schema import Generator, Line
from models.arrays import Flags, Floats
from models.errors import InputError

# Shares ties between equal linear costs, so that each set of binding limits has one solution.
_LEAST_CURVATURE = 1e-6
_SLACK = 1e-6


class Grid:
    def __init__(self, generators: Sequence[Generator], lines: Sequence[Line], buses: int) -> None:
        # Powers are scaled to a system of 1000 MW, for which the tolerances are set.
        self._scale = 1000 / sum(one.max_mw for one in generators)
        self._min_mw, self._max_mw = (
            self._scale * np.array([(one.min_mw, one.max_mw) for one in generators]).T
        )
        _, self._first_cost, squared = np.array([one.fuel_curve for one in generators]).T
        self._curvature = np.maximum(2 * squared / self._scale, _LEAST_CURVATURE)
        self._network = None
        if limited := [k for k, line in enumerate(lines) if line.limit_mw]:
            # Shedding load at a bus acts as one more generator there.
            at_bus = np.hstack([np.eye(buses)[:, [one.bus - 1 for one in generators]], np.eye(buses)])
            self._network = _Network(
                cost=np.pad(self._first_cost, (0, buses)),
                curvature=np.pad(self._curvature, (0, buses), constant_values=_LEAST_CURVATURE),
                least_mw=np.pad(self._min_mw, (0, buses)),
                most_mw=np.pad(self._max_mw, (0, buses), constant_values=np.inf),
                at_bus=at_bus,
                shift=shift_factors(lines, buses)[limited],
                limit_mw=self._scale * np.array([lines[k].limit_mw for k in limited]),
            )

    def prices(self, demand_mw: Floats, fuel_price: Floats, lost_load_per_mwh: float) -> Floats:
        """Per MWh, in the shape of `demand_mw`: that of `fuel_price`, then the buses."""
        demand_mw = demand_mw * self._scale
        total_mw, ceiling = demand_mw.sum(axis=-1), lost_load_per_mwh / fuel_price
        if total_mw.min() < self._min_mw.sum():
            lowest_mw = total_mw.min() / self._scale
            raise InputError(
                f"generator: demand falls to {lowest_mw:,.4g} MW, below the sum of `min_mw`; lower those"
            )
        if self._network is None:
            in_fuel = np.minimum(self._marginal_cost(total_mw), ceiling)[..., None]
        else:
            cases = np.column_stack(
                [demand_mw.reshape(ceiling.size, -1), ceiling.ravel(), np.ones(ceiling.size)]
            )
            in_fuel = self._network.prices(cases).reshape(demand_mw.shape)
        return np.broadcast_to(in_fuel * fuel_price[..., None], demand_mw.shape)

    def _marginal_cost(self, total_mw: Floats) -> Floats:
        corners = np.unique([self._first_cost + self._curvature * mw for mw in (self._min_mw, self._max_mw)])
        offered_mw = ((corners[:, None] - self._first_cost) / self._curvature).clip(
            self._min_mw, self._max_mw
        )
        marginal = np.interp(total_mw, offered_mw.sum(axis=1), corners)
        return np.where(total_mw > self._max_mw.sum(), np.inf, marginal)


def shift_factors(lines: Sequence[Line], buses: int) -> Floats:
    """The flow on each line for a MW put in at each bus and taken out at the first."""
    ends = np.array([np.eye(buses)[line.start - 1] - np.eye(buses)[line.end - 1] for line in lines])[:, 1:]
    flow_per_angle = ends / np.array([[line.reactance] for line in lines])
    return np.pad(flow_per_angle @ np.linalg.inv(ends.T @ flow_per_angle), ((0, 0), (1, 0)))


class _Network(NamedTuple):
    """A DC optimal power flow for many cases, each a row: demand at each bus, the value of lost load, and 1.

    While the same limits bind, the solution is linear in the case. So the solver is asked about one case, and
    its binding limits settle every other case in which they satisfy the optimality conditions.
    """

    cost: Floats
    curvature: Floats
    least_mw: Floats
    most_mw: Floats
    at_bus: Floats
    shift: Floats
    limit_mw: Floats

    def prices(self, cases: Floats) -> Floats:
        buses = len(self.at_bus)
        rows, sides, costs = self._constraints()
        prices, unsettled = np.empty((len(cases), buses)), np.ones(len(cases), dtype=bool)
        while unsettled[first := unsettled.argmax()]:
            duals, binding = self._solve(rows, sides @ cases[first], costs @ cases[first])
            prices[first], unsettled[first] = duals @ sides[:, :buses], False
            if np.linalg.matrix_rank(held := rows[binding]) < len(held):
                continue
            conditions = np.block([[np.diag(self.curvature), -held.T], [held, np.zeros((len(held),) * 2)]])
            outputs, held_duals = np.split(
                np.linalg.solve(conditions, np.vstack([-costs, sides[binding]])), [len(costs)]
            )
            # Each of these is at least zero in a case that the same limits settle.
            margins = np.vstack([rows @ outputs - sides, held_duals[1:]])
            if (margins @ cases[first]).min() >= -_SLACK:
                left = np.flatnonzero(unsettled)
                alike = left[(margins @ cases[left].T).min(axis=0) >= -_SLACK]
                prices[alike], unsettled[alike] = (
                    cases[alike] @ (held_duals.T @ sides[binding, :buses]),
                    False,
                )
        return prices

    def _constraints(self) -> tuple[Floats, Floats, Floats]:
        """`rows @ outputs >= sides @ case`, of which the first is the balance and is met exactly."""
        buses, outputs = self.at_bus.shape
        units, capped = np.eye(outputs), np.isfinite(self.most_mw)
        by_demand = np.vstack([np.ones(buses), self.shift, -self.shift])
        rows = np.vstack([by_demand @ self.at_bus, units, -units[capped]])
        sides = np.pad(by_demand, ((0, len(rows) - len(by_demand)), (0, 2)))
        sides[1:, -1] = np.concatenate([-self.limit_mw, -self.limit_mw, self.least_mw, -self.most_mw[capped]])
        costs = np.zeros((outputs, buses + 2))
        costs[-buses:, -2], costs[:, -1] = 1, self.cost
        return rows, sides, costs

    def _solve(self, rows: Floats, side: Floats, cost: Floats) -> tuple[Floats, Flags]:
        """The dual of each constraint, and whether it binds."""
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-13
        curvature, balance, limits = map(np.asfortranarray, (np.diag(self.curvature), rows[:1], rows[1:]))
        solver.setup(curvature, cost, balance, side[:1], limits, side[1:], None, None, None)
        status, found = solver.solve(), solver.result
        # The tolerances are finer than prices need, so stopping just short of them will do.
        if (
            status != piqp.PIQP_SOLVED
            and max(found.info.primal_res, found.info.dual_res, found.info.duality_gap) > 1e-3
        ):
            raise InputError(
                "line: the market cannot clear; raise `limit_mw`, or lower a generator's `min_mw`"
            )
        return np.append(-found.y, found.z_l), np.append(True, found.z_l > limits @ found.x - side[1:])
