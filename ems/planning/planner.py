"""Makes one plan after another for a site.

The dynamic programme goes first. It gives a schedule, and the expected cost of everything after any step.
The MILP then starts from that schedule and closes on that cost: after the near hours where the programme
holds the whole site, and at the horizon where it does not.
"""

import time
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from ems.forecast.futures import SiteForecaster
from ems.planning.check import shortfalls, violations
from ems.planning.dp.programme import COST, LOCK, MODE, STORED_KWH, Policy, Programme
from ems.planning.dp.tables import is_exact
from ems.planning.explain import reason_for
from ems.planning.outlook import Outlook, outlook_for
from ems.planning.plan import Plan, PlanningError
from ems.planning.request import PlanOptions, PlanRequest, SiteState
from ems.planning.timeline import timeline_for
from ems.planning.traces import completed
from models.arrays import Floats
from models.conditions import Conditions
from models.costs import account
from models.errors import InputError
from models.site import Site
from models.snapshot import BUS, FUEL, GRID
from models.trace import Trace

if TYPE_CHECKING:
    from ems.planning.milp.compiled import Solution
    from ems.planning.milp.model import Milp

LEVELS, LEVELS_WITHOUT_DOUBT = 61, 241
"""Of stored energy. A forecast with one scenario leaves time for more, and rewards them."""
_CAPACITY_DRIFT = 0.02


@dataclass(frozen=True)
class _Candidate:
    trace: Trace
    source: str
    gap: float | None = None
    notes: tuple[str, ...] = ()


class Planner:
    def __init__(
        self, site: Site, options: PlanOptions | None = None, truth: Conditions | None = None
    ) -> None:
        """`truth` is the log, which only a perfect forecast may read."""
        self._rated_site, self._options = site, options or PlanOptions()
        options, planning = self._options, site.planning
        try:
            self._exact = is_exact(site, options.ageing)
            for battery in site.batteries:
                battery.wear_law(options.ageing)
        except ValueError as error:
            raise InputError(f"{site.name}: {error}") from None
        method = options.forecast or planning.forecast
        self._forecaster = SiteForecaster(site, method, truth)
        self._final_soc = planning.final_soc if options.final_soc is None else options.final_soc
        self._timeline = timeline_for(
            planning, options.horizon_h or planning.horizon_h, self._final_soc is None
        )
        self._blind = site.simulation.setpoints_fixed_ahead and bool(site.grid) and not self._forecaster.truth
        self._levels = LEVELS_WITHOUT_DOUBT if method in ("perfect", "persistence", "profile") else LEVELS
        self._build(site)

    def plan(self, request: PlanRequest) -> Plan:
        began_s = time.perf_counter()
        self._follow_capacity(request.state)
        site, timeline = self._site, self._timeline
        whole = outlook_for(site, request, self._forecaster, timeline, self._final_soc)
        outlook = whole.part(0, timeline.planned)
        policy = self._programme.solve(whole, values_what_is_left=self._final_soc is None)
        path = policy.walk(policy.start(request.state), 0, timeline.planned)
        start = _Candidate(policy.trace(path, outlook), "dp")
        left_s = self._options.time_limit_s - (time.perf_counter() - began_s)
        chosen = self._checked(start, path, policy, outlook, left_s)
        trace = chosen.trace
        imports_kw = trace[GRID, "power_kw"] if site.grid and site.grid.demand_charge_per_kw else None
        return Plan(
            trace=trace,
            cost=account(site, trace, self._options.ageing).cost,
            gap=chosen.gap,
            source=chosen.source,
            reason=reason_for(site, trace, outlook),
            stored_value_per_kwh=policy.worth_per_kwh(
                0, (int(path[MODE, 0]), int(path[LOCK, 0]), path[STORED_KWH, 0])
            ),
            net_low_kw=outlook.band_kw[0],
            net_high_kw=outlook.band_kw[1],
            shortfalls=shortfalls(site, trace, outlook),
            notes=outlook.notes + chosen.notes,
            import_cap_kw=inf if imports_kw is None else max(outlook.paid_peak_kw, float(imports_kw.max())),
            seconds=time.perf_counter() - began_s,
        )

    def _build(self, site: Site) -> None:
        self._site = site
        self._programme = Programme(site, self._options.ageing, self._levels, self._blind)
        self._milps: dict[int, Milp] = {}

    def _follow_capacity(self, state: SiteState) -> None:
        """Plan for the capacity that the filter has found, once that differs enough to rebuild for."""
        pairs = list(zip(self._site.batteries, state.batteries, strict=True))
        if any(
            abs(live.capacity_kwh / battery.capacity_kwh - 1) > _CAPACITY_DRIFT for battery, live in pairs
        ):
            rated = zip(self._rated_site.batteries, state.batteries, strict=True)
            self._build(
                self._site.replace(batteries=[battery.resized(live.capacity_kwh) for battery, live in rated])
            )

    def _checked(
        self, start: _Candidate, path: Floats, policy: Policy, outlook: Outlook, left_s: float
    ) -> _Candidate:
        """The best candidate that obeys the physics."""
        options = self._options
        if options.method == "dp" and not violations(self._site, start.trace, outlook):
            return start
        whole_horizon = options.prove_gap is not None or self._final_soc is not None or options.method == "dp"
        if self._exact and not whole_horizon:
            solved = self._solve_near(start, path, policy, outlook, left_s)
        else:
            solved = self._solve_whole(start, policy, outlook, left_s)
        problems = violations(self._site, solved.trace, outlook) if solved else ["it found no plan in time"]
        if solved and not problems:
            return solved
        if faults := violations(self._site, start.trace, outlook):
            raise PlanningError(f"no plan passes the check: {problems[0]}; the fallback: {faults[0]}")
        return replace(start, notes=(f"The MILP's answer was set aside, as {problems[0]}",))

    def _search(
        self, start: Trace, policy: Policy, outlook: Outlook, free_steps: int, left_s: float
    ) -> "Solution | None":
        # Pyomo is slow to import, and the `dp` controller seldom needs it.
        from ems.planning.milp.closure import EndValue
        from ems.planning.milp.compiled import Effort
        from ems.planning.milp.model import Milp
        from ems.planning.search import Search

        steps, options, planning = len(outlook), self._options, self._site.planning
        if steps not in self._milps:
            closes_plan = steps == self._timeline.planned
            self._milps[steps] = Milp(
                self._site, outlook.hours, options.ageing, self._programme.levels, self._blind, closes_plan
            )
        milp, costs = self._milps[steps], policy.future_costs(steps - 1)[:, 0]
        rows = np.array([costs[0], costs[1:].min(axis=0) if len(costs) > 1 else costs[0]])
        worth = (
            self._programme.usual_worth_per_kwh(policy.outlook) * _BANKED_SHARE * (self._final_soc is None)
        )
        milp.give(outlook, EndValue(policy.store.levels_kwh, rows - rows.min(), worth))
        effort = Effort(planning.gap, planning.node_limit, left_s)
        if options.prove_gap is not None:
            effort = Effort(options.prove_gap, None, left_s)
        return Search(milp, outlook, effort).improve(start, free_steps)

    def _solve_near(
        self, start: _Candidate, path: Floats, policy: Policy, outlook: Outlook, left_s: float
    ) -> _Candidate | None:
        near, head = self._timeline.near, outlook.part(0, self._timeline.near)
        solution = self._search(policy.trace(path, head), policy, head, near, left_s)
        if solution is None:
            return None
        milp, last = self._milps[near], near - 1
        trace = milp.trace(solution, head)
        handover = policy.after(trace)
        offset = float(policy.future_costs(last)[:, 0].min())
        solved = solution.objective - milp.closure.cost(solution) + policy.future_cost(last, handover)
        walked = path[COST, :near].sum() + policy.future_cost(
            last, (int(path[MODE, last]), int(path[LOCK, last]), path[STORED_KWH, last])
        )
        gap = _gap(min(solved, walked), solution.bound + offset)
        if solved > walked + 1e-7 * abs(walked):
            return replace(start, gap=gap, notes=_timing_notes(solution))
        tail = policy.decisions(policy.walk(handover, near, len(outlook)), near)
        joined = {point: np.append(trace[point], values) for point, values in tail.items()}
        return _Candidate(completed(self._site, outlook, joined), "milp", gap, _timing_notes(solution))

    def _solve_whole(
        self, start: _Candidate, policy: Policy, outlook: Outlook, left_s: float
    ) -> _Candidate | None:
        tank, trace = self._site.fuel_tank, start.trace
        # The programme's schedule is no guide where it overlooks what is short: fuel, or the other stores.
        misguided = (tank and trace[FUEL, "level_l"].min() < max(tank.min_l, tank.final_min_l)) or (
            len(self._site.batteries) > 1 and trace[BUS, "unserved_kw"].any()
        )
        all_free = misguided or self._options.prove_gap is not None
        solution = self._search(
            trace, policy, outlook, len(outlook) if all_free else self._timeline.near, left_s
        )
        if solution is None:
            return None
        trace = self._milps[len(outlook)].trace(solution, outlook)
        return _Candidate(trace, "milp", _gap(solution.objective, solution.bound), _timing_notes(solution))


_BANKED_SHARE = 0.9
"""Water and other stores are worth a little less than the source that would fill them, so only surplus does."""


def _gap(objective: float, bound: float) -> float:
    return min(max(objective - bound, 0.0) / max(abs(objective), 1e-9), 1.0)


def _timing_notes(solution: "Solution") -> tuple[str, ...]:
    return ("The solver reached its time limit; this is the best plan that it had",) * solution.timed_out
