"""Makes one plan after another for a site.

The dynamic programme goes first. It gives a schedule, and the expected cost of everything after any step.
The MILP then improves on it: over the near hours where the programme holds the whole site, and over the
whole horizon where it does not. Whatever is returned has passed the check.
"""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drivers.plugins import load_plugins
from ems.forecast.futures import SiteForecaster
from ems.planning.check import violations
from ems.planning.dp.programme import Policy, Programme, end_of
from ems.planning.dp.tables import is_exact
from ems.planning.explain import reason_for
from ems.planning.foresight import outlook_for
from ems.planning.outlook import Outlook
from ems.planning.plan import Candidate, Plan, PlanningError
from ems.planning.problem import Problem
from ems.planning.request import PlanOptions, PlanRequest, SiteState
from ems.planning.shortfalls import shortfalls
from ems.planning.timeline import timeline_for
from models.arrays import Floats
from models.conditions import Conditions
from models.costs import account
from models.site import Site
from models.snapshot import GRID
from models.trace import Trace

if TYPE_CHECKING:
    from ems.planning.mpc import Mpc

LEVELS, LEVELS_WITHOUT_DOUBT, LEVELS_TO_A_FLOOR = 61, 241, 3001
"""A forecast with one scenario leaves time for more levels. A plan that must land on a floor needs them."""
_MOST_FINE_STEPS = 100
DISCOUNT_PER_H = 0.005
"""A forecast saving is less sure than a cost paid now. This also breaks ties towards waiting."""
_CAPACITY_DRIFT = 0.02


def _planned_peaks_kw(trace: Trace, outlook: Outlook) -> Floats:
    """For each step, that of its billing period."""
    peaks_kw = np.zeros(outlook.bill[-1] + 1)
    np.maximum.at(peaks_kw, outlook.bill, np.maximum(trace[GRID, "power_kw"], outlook.paid_peak_kw))
    return peaks_kw[outlook.bill]


def _can_close_early(problem: Problem, doubts: bool) -> bool:
    """Whether the programme's policy is the better guide beyond the near hours.

    It overprices a demand charge, but a MILP that trusts the mean keeps nothing for a surprise peak.
    """
    site = problem.site
    if site.grid and doubts and not problem.blind:
        site = site.replace(grid=site.grid.replace(demand_charge_per_kw=0))
    return problem.values_what_is_left and is_exact(site, problem.ageing)


class Planner:
    def __init__(
        self, site: Site, options: PlanOptions | None = None, truth: Conditions | None = None
    ) -> None:
        """`truth` is the log, which only a perfect forecast may read."""
        self._rated_site, self._options = site, options or PlanOptions()
        options, planning = self._options, site.planning
        # A worker process is handed its site ready made, so nothing else has loaded them there.
        load_plugins()
        site.require_ageing_model(options.ageing)
        method = options.forecast or planning.forecast
        self._forecaster = SiteForecaster(site, method, truth)
        self._final_soc = planning.final_soc if options.final_soc is None else options.final_soc
        open_ended, knows = self._final_soc is None, self._forecaster.truth is not None
        timeline = timeline_for(planning, options.horizon_h or planning.horizon_h, look_beyond=open_ended)
        levels = LEVELS if site.batteries else 2
        self._doubts = method not in ("perfect", "persistence", "profile")
        if site.batteries and not self._doubts:
            fine = bool(self._final_soc) and timeline.planned <= _MOST_FINE_STEPS and len(site.gensets) == 1
            levels = LEVELS_TO_A_FLOOR if fine else LEVELS_WITHOUT_DOUBT
        self._build(
            Problem(
                site,
                timeline,
                options.ageing,
                levels,
                values_what_is_left=open_ended,
                blind=site.simulation.setpoints_fixed_ahead and bool(site.grid) and not knows,
                discount_per_h=DISCOUNT_PER_H if open_ended and not knows else 0.0,
            )
        )

    def plan(self, request: PlanRequest) -> Plan:
        began_s = time.perf_counter()
        self._follow_capacity(request.state)
        site, timeline = self._problem.site, self._problem.timeline
        whole = outlook_for(site, request, self._forecaster, timeline, self._final_soc)
        outlook = whole.part(0, timeline.planned)
        policy = self._programme.solve(whole)
        path = policy.walk(policy.start(request.state), 0, timeline.planned)
        chosen = self._checked(path, policy, outlook, began_s + self._options.time_limit_s)
        trace, charged = chosen.trace, site.grid and site.grid.demand_charge_per_kw
        return Plan(
            trace=trace,
            cost=account(site, trace, self._options.ageing).cost,
            gap=chosen.gap,
            source=chosen.source,
            reason=reason_for(site, trace, outlook),
            stored_value_per_kwh=policy.worth_per_kwh(0, end_of(path, 0)),
            net_low_kw=outlook.band_kw[0],
            net_high_kw=outlook.band_kw[1],
            shortfalls=shortfalls(site, trace, outlook),
            notes=outlook.notes + chosen.notes,
            import_caps_kw=_planned_peaks_kw(trace, outlook) if charged else None,
            seconds=time.perf_counter() - began_s,
        )

    def _build(self, problem: Problem) -> None:
        self._problem, self._programme = problem, Programme(problem)
        self._mpc: Mpc | None = None

    def _follow_capacity(self, state: SiteState) -> None:
        """Plan for the capacity that the filter has found, once that differs enough to rebuild for."""
        planned = zip(self._problem.site.batteries, state.batteries, strict=True)
        if any(
            abs(live.capacity_kwh / battery.capacity_kwh - 1) > _CAPACITY_DRIFT for battery, live in planned
        ):
            rated = zip(self._rated_site.batteries, state.batteries, strict=True)
            batteries = [battery.resized(live.capacity_kwh) for battery, live in rated]
            self._build(replace(self._problem, site=self._rated_site.replace(batteries=batteries)))

    def _milp_stage(self) -> "Mpc":
        if self._mpc is None:
            # Pyomo is slow to import, and the `dp` controller seldom needs it.
            from ems.planning.milp.compiled import Effort
            from ems.planning.mpc import Mpc

            problem, options, planning = self._problem, self._options, self._problem.site.planning
            proves = options.prove_gap is not None
            effort = (
                Effort(options.prove_gap or 0.0, None)
                if proves
                else Effort(planning.gap, planning.node_limit)
            )
            near_only = _can_close_early(problem, self._doubts)
            self._mpc = Mpc(problem, effort, whole_horizon=proves or options.method == "dp" or not near_only)
        return self._mpc

    def _checked(self, path: Floats, policy: Policy, outlook: Outlook, deadline_s: float) -> Candidate:
        """The best candidate that obeys the physics. `dp` steps aside for the MILP if its own does not."""
        site, start = self._problem.site, Candidate(policy.trace(path, outlook), "dp")
        if self._options.method == "dp" and not violations(site, start.trace, outlook):
            return start
        solved = self._milp_stage().improve(start, path, policy, outlook, deadline_s - time.perf_counter())
        problems = (
            violations(site, solved.trace, outlook) if solved else ["it found no plan within its limits"]
        )
        if solved and not problems:
            return solved
        if faults := violations(site, start.trace, outlook):
            raise PlanningError(
                f"no plan passes the check. The MILP's: {problems[0]}. The fallback: {faults[0]}"
            )
        return replace(start, notes=(f"The MILP's answer was set aside, as {problems[0]}",))
