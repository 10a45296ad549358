"""The MILP's turn: it starts from the dynamic programme's schedule and closes on its value function."""

from dataclasses import replace

import numpy as np

from ems.planning.dp.programme import COST, Policy, end_of
from ems.planning.milp.closure import EndValue
from ems.planning.milp.compiled import Effort, Solution
from ems.planning.milp.model import Milp
from ems.planning.milp.search import Search
from ems.planning.outlook import Outlook
from ems.planning.plan import Candidate
from ems.planning.problem import Problem
from ems.planning.traces import completed
from models.arrays import Floats
from models.costs import account
from models.snapshot import BUS, FUEL, GRID
from models.trace import Trace

_BANKED_SHARE = 0.9
"""Water and other stores are worth a little less than what would fill them, so that only surplus does."""


class Mpc:
    def __init__(self, problem: Problem, effort: Effort, whole_horizon: bool) -> None:
        """Unless `whole_horizon`, the MILP covers the near hours and the programme's policy the rest."""
        self._problem, self._effort, timeline = problem, effort, problem.timeline
        self._steps = timeline.planned if whole_horizon else timeline.near
        self._milp = Milp(problem, self._steps)

    def improve(
        self, start: Candidate, path: Floats, policy: Policy, outlook: Outlook, seconds: float
    ) -> Candidate | None:
        """`start` is the programme's own plan, and `path` its walk. None if the solver has no answer."""
        if self._steps < len(outlook):
            return self._near(start, path, policy, outlook, seconds)
        all_free = self._effort.nodes is None or self._is_no_guide(start.trace)
        free_steps = len(outlook) if all_free else self._problem.timeline.near
        solution = self._search(
            start.trace, policy, self._as_cautious_as(start, outlook), free_steps, seconds
        )
        if solution is None:
            return None
        return Candidate(
            self._milp.trace(solution, outlook),
            "milp",
            _gap(solution.objective, solution.bound),
            _notes(solution),
        )

    def _as_cautious_as(self, start: Candidate, outlook: Outlook) -> Outlook:
        """Only the programme knows what a surprise peak costs, so its first step's charge is kept."""
        site = self._problem.site
        at_risk = (
            site.batteries and site.grid and site.grid.demand_charge_per_kw and len(outlook.surprise_kw) > 1
        )
        if not at_risk or self._problem.blind:
            return outlook
        battery, (first, *others) = site.batteries[0], outlook.floors_kwh
        floor_kwh = first["energy reserve"].copy()
        floor_kwh[0] = max(floor_kwh[0], start.trace[battery.name, "soc"][0] * battery.capacity_kwh)
        return replace(outlook, floors_kwh=(first | {"energy reserve": floor_kwh}, *others))

    def _is_no_guide(self, trace: Trace) -> bool:
        """The programme overlooks the fuel tank and the other stores, which matters in a shortage."""
        site = self._problem.site
        if site.fuel_tank and trace[FUEL, "level_l"].min() < max(
            site.fuel_tank.min_l, site.fuel_tank.final_min_l
        ):
            return bool(trace.total([genset.name for genset in site.gensets], "running").any())
        return len(site.batteries) > 1 and bool(trace[BUS, "unserved_kw"].any())

    def _search(
        self, start: Trace, policy: Policy, outlook: Outlook, free_steps: int, seconds: float
    ) -> Solution | None:
        levels = self._problem.closing_levels
        costs = policy.future_costs(self._steps - 1)[:, 0, levels]
        rows = np.array([costs[0], costs[1:].min(axis=0) if len(costs) > 1 else costs[0]])
        self._milp.give(
            outlook,
            EndValue(
                policy.store.levels_kwh[levels], rows - costs.min(), _BANKED_SHARE * policy.left_per_kwh
            ),
        )
        return Search(self._milp, outlook, self._effort._replace(seconds=seconds)).improve(start, free_steps)

    def _near(
        self, start: Candidate, path: Floats, policy: Policy, outlook: Outlook, seconds: float
    ) -> Candidate | None:
        near, last, head = self._steps, self._steps - 1, outlook.part(0, self._steps)
        own = policy.trace(path, head)
        solution = self._search(own, policy, head, near, seconds)
        if solution is None:
            return None
        trace, weights = self._milp.trace(solution, head), self._problem.weights
        handover, offset = policy.after(trace, near), float(policy.future_costs(last)[:, 0].min())
        # The MILP saw only the value function's convex hull, so both plans are judged on the true one.
        solved = solution.objective + weights[last] * (
            policy.future_cost(last, handover) - self._milp.closure.cost(solution)
        )
        walked = path[COST, :near] @ weights[:near] + weights[last] * policy.future_cost(
            last, end_of(path, last)
        )
        lowest = weights[last] * offset
        gap = _gap(min(solved, walked), solution.bound + lowest)
        if solved > walked + 1e-7 * abs(walked) or self._gambles(trace, own, policy):
            return replace(start, gap=gap, notes=_notes(solution))
        tail = policy.decisions(policy.walk(handover, near, len(outlook)), near)
        joined = {point: np.append(trace[point], values) for point, values in tail.items()}
        return Candidate(completed(self._problem.site, outlook, joined), "milp", gap, _notes(solution))

    def _gambles(self, trace: Trace, own: Trace, policy: Policy) -> bool:
        """The MILP takes the mean as certain, so its first step must be held against the scenarios."""
        if len(policy.outlook.surprise_kw) == 1:
            return False
        ours, theirs = (policy.after(plan, steps=1) for plan in (trace, own))
        if ours[:2] == theirs[:2] and abs(ours[2] - theirs[2]) < 1e-6:
            return False
        extra = self._first_cost(trace, policy.outlook) - self._first_cost(own, policy.outlook)
        return extra + policy.future_cost(0, ours) - policy.future_cost(0, theirs) > 0

    def _first_cost(self, trace: Trace, outlook: Outlook) -> float:
        paid = replace(trace, before={**trace.before, (GRID, "peak_kw"): outlook.paid_peak_kw.item(0)})
        return float(account(self._problem.site, paid, self._problem.ageing).step_costs[0])


def _gap(objective: float, bound: float) -> float:
    return float(min(max(objective - bound, 0.0) / max(abs(objective), 1e-9), 1.0))


def _notes(solution: Solution) -> tuple[str, ...]:
    return ("The solver reached its time limit; this is the best plan that it had",) * solution.timed_out
