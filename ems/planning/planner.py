"""Makes one plan after another for a site. Every site takes the same path.

The dynamic programme values every state that the site may be in, under the forecast's scenarios. The MILP
decides the step to execute against that step's scenarios, and closes on those values. The programme's policy
gives the later steps. Whatever is returned has passed the check. On a site with a feeder, a plan that would
break one of its limits is made again under ceilings.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, inf
from typing import TYPE_CHECKING

import numpy as np

from drivers.plugins import load_plugins
from ems.feeder.power_flow import Feeder
from ems.forecast.futures import SiteForecaster
from ems.planning import prices
from ems.planning.check import violations
from ems.planning.dp import programme
from ems.planning.dp.policy import Policy
from ems.planning.explain import reason_for
from ems.planning.feeder import FeederCheck
from ems.planning.full_charge import kept_apart
from ems.planning.grid_outlook import grid_changes_s
from ems.planning.outlook import Outlook
from ems.planning.peak import PeakTarget
from ems.planning.plan import Decisions, Plan, PlanningError
from ems.planning.request import PlanOptions, PlanRequest
from ems.planning.scenarios import outlook_for
from ems.planning.shortfalls import shortfalls
from ems.planning.tiers import TierPrices, threshold_s
from ems.planning.timeline import DETAIL_H, SHORTEST_STEP_S, Timeline, timeline_for
from ems.planning.traces import completed
from ems.planning.usual_days import rough_policy
from models.assets import lower
from models.conditions import Conditions
from models.costs import account
from models.errors import InputError
from models.levers import without_levers
from models.site import Site
from models.snapshot import Point
from models.state import SiteState
from models.timing import DAY_S, HOUR_S, local_s
from models.trace import Trace

if TYPE_CHECKING:
    from ems.planning.milp.problems import ExecutedStep

LEVELS, LEVELS_WITHOUT_DOUBT, LEVELS_TO_A_FLOOR = 61, 241, 3001
"""A forecast with one scenario leaves time for more levels. A plan that must land on a floor needs them."""
ENGINE_STEP_S = 900.0
"""In the near hours an engine can be switched this often, however long the planning step is."""
_MOST_FINE_STEPS = 100
_CAPACITY_DRIFT = 0.02


@dataclass(frozen=True)
class _Candidate:
    decisions: Decisions
    source: str
    gap: float | None = None
    notes: tuple[str, ...] = ()


def _first_switch_s(trace: Trace, outlook: Outlook) -> float:
    """No engine is started or stopped on an old forecast."""
    switches = sum(
        (np.diff(trace[name, "running"]) != 0 for name in outlook.state.engines), 0 * trace.hours[1:]
    )
    return float(trace.time_s[1:][switches > 0].min(initial=inf))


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
        if options.model_file and options.model_file.suffix.lower() != ".lp":
            raise InputError(f"--write-model: it writes the LP format; end {options.model_file.name} in .lp")
        method = options.forecast or planning.forecast
        self._forecaster = SiteForecaster(site, method, truth)
        self._final_soc = planning.final_soc if options.final_soc is None else options.final_soc
        self._horizon_h = options.horizon_h or planning.horizon_h
        self._levels = LEVELS
        if method in ("perfect", "persistence", "profile"):
            steps = timeline_for(planning, self._horizon_h, look_beyond=False).planned
            fine = self._final_soc and steps <= _MOST_FINE_STEPS and len(site.gensets) <= 1
            self._levels = LEVELS_TO_A_FLOOR if fine else LEVELS_WITHOUT_DOUBT
        self._levels = options.levels or self._levels
        self._lost_levers: frozenset[Point] = frozenset()
        self._feeder = Feeder(site) if site.network else None
        self._plan_for(site)

    def plan(self, request: PlanRequest) -> Plan:
        began_s = time.perf_counter()
        self._follow_plant(request.state, request.lost_levers)
        timeline, is_open_ended = self._timeline_for(request)
        apart = kept_apart(self._assets, request.state, float(timeline.hours.sum()))
        outlook_under = partial(
            outlook_for,
            self._site,
            replace(self._assets, apart=apart) if apart else self._assets,
            request,
            self._forecaster,
            timeline,
            self._final_soc,
            is_open_ended=is_open_ended,
            blind=self._options.blind,
            fine=self._forecaster.futures(request, timeline.span),
        )
        free = outlook_under()
        plan = self._best(free, request, began_s)
        if self._feeder:
            check = FeederCheck(self._feeder, free)
            while check.tighten(plan):
                plan = self._best(outlook_under(ceilings_kw=check.ceilings_kw), request, began_s)
            plan = check.concluded(plan, self._options.ageing)
        return replace(plan, seconds=time.perf_counter() - began_s)

    def rehearse(self, request: PlanRequest) -> None:
        """The first half of a plan's work, so that it can be compiled apart from the rest."""
        timeline, _ = self._timeline_for(request)
        rough_policy(outlook_for(self._site, self._assets, request, self._forecaster, timeline))

    def _best(self, whole: Outlook, request: PlanRequest, began_s: float) -> Plan:
        proves = self._options.prove_gap is not None
        aimed = self._peak_target.applied(whole, request, self._forecaster.truth)
        aimed = self._tier_prices.applied(aimed, request, self._forecaster.truth)
        policy = programme.solve(aimed, self._levels, closing_step=whole.planned - 1 if proves else 0)
        # A plan that is to be proven, and sees all that will be billed, takes no peak as paid that is not.
        outlook = aimed.paying(whole.grid.paid_peak_kw) if proves and not whole.is_open_ended else aimed
        outlook = outlook.first(whole.planned)
        chosen, trace = self._checked(policy, outlook, began_s + self._options.time_limit_s)
        worth, worth_with_floors = policy.worth_per_kwh(chosen.decisions)
        return Plan(
            trace=trace,
            cost=account(self._site, trace, self._options.ageing).cost,
            gap=chosen.gap,
            source=chosen.source,
            reason=reason_for(trace, outlook),
            stored_value_per_kwh=min(
                float(worth[:, 0].mean() / outlook.discount[0]) + 0.0, self._site.prices.unserved_per_kwh
            ),
            net_low_kw=outlook.net.band_kw[0],
            net_high_kw=outlook.net.band_kw[1],
            shortfalls=shortfalls(trace, outlook),
            notes=outlook.notes + chosen.notes,
            import_caps_kw=prices.import_caps_kw(outlook, chosen.decisions),
            worth_per_kwh=prices.stored_worth_per_kwh(policy, chosen.decisions, worth_with_floors),
            level_bounds=prices.level_bounds(policy, chosen.decisions),
            review_s=min(_first_switch_s(trace, outlook), threshold_s(trace, outlook)),
        )

    def _plan_for(self, site: Site) -> None:
        self._site, self._assets = site, lower(site, self._options.ageing)
        self._peak_target, self._tier_prices = PeakTarget(), TierPrices()
        self._executed_step: ExecutedStep | None = None

    def _follow_plant(self, state: SiteState, lost_levers: frozenset[Point]) -> None:
        """Plan for the levers that work, and for the filter's capacity once that differs enough."""
        if lost_levers != self._lost_levers or any(
            abs(state.stores[store.name].capacity_kwh / store.capacity_kwh - 1) > _CAPACITY_DRIFT
            for store in self._assets.stores
        ):
            rated, self._lost_levers = without_levers(self._rated_site, lost_levers), lost_levers
            batteries = [b.resized(state.stores[b.name].capacity_kwh) for b in rated.batteries]
            self._plan_for(rated.replace(batteries=batteries))

    def _timeline_for(self, request: PlanRequest) -> tuple[Timeline, bool]:
        """And whether anything comes after it. Steps are cut where a timer, a price or an outage ends."""
        site, step_s = self._site, self._site.planning.step_s
        phase = round(local_s(np.array([request.start_s]), site.timezone)[0] % DAY_S / step_s)
        timeline = timeline_for(site.planning, self._horizon_h, self._final_soc is None, phase)
        steps_left = (self._options.ends_s - request.start_s) / step_s
        if ends := steps_left <= timeline.span:
            timeline = timeline.until(max(ceil(steps_left - 1e-9), 1))
        from_s = (
            min(request.elapsed_s, step_s - SHORTEST_STEP_S) if request.elapsed_s >= SHORTEST_STEP_S else 0.0
        )
        timers_s = [s for live in request.state.engines.values() for s in (live.must_run_s, live.must_rest_s)]
        cuts_s = [at_s for seconds in timers_s if seconds and (at_s := request.elapsed_s + seconds) < step_s]
        if self._assets.engines and self._final_soc is None and request.cycle_s < ENGINE_STEP_S < step_s:
            parts = ceil(step_s / ENGINE_STEP_S)
            cuts_s += np.arange(0, DETAIL_H * HOUR_S, step_s / parts).tolist()
        cuts_s += grid_changes_s(site, request)
        if from_s or cuts_s:
            timeline = timeline.divided(from_s, cuts_s)
        return timeline, self._final_soc is None and (self._options.counts_left or not ends)

    def _checked(self, policy: Policy, outlook: Outlook, deadline_s: float) -> tuple[_Candidate, Trace]:
        """The first candidate that obeys the physics. Each of the two planners stands in for the other."""
        order = [self._by_milp, self._by_programme]
        refusals: list[str] = []
        for propose in order[::-1] if self._options.method == "dp" else order:
            found = propose(policy, outlook, deadline_s - time.perf_counter())
            faults: list[str] = []
            if found and not (faults := violations(trace := completed(outlook, found.decisions), outlook)):
                return replace(found, notes=(*found.notes, *refusals)), trace
            whose = "The MILP's" if propose == self._by_milp else "The dynamic programme's"
            why = faults[0] if faults else "it found no plan within its limits"
            refusals.append(f"{whose} answer was set aside, as {why}")
        raise PlanningError(f"no plan passes the check. {'. '.join(refusals)}")

    def _by_programme(self, policy: Policy, outlook: Outlook, seconds: float) -> _Candidate | None:
        return _Candidate(policy.decisions(), "dp")

    def _by_milp(self, policy: Policy, outlook: Outlook, seconds: float) -> _Candidate | None:
        # Pyomo is slow to import, and the `dp` controller seldom needs it.
        from ems.planning.milp.problems import ExecutedStep, solve_horizon
        from ems.planning.milp.solver import Effort

        options, planning = self._options, self._site.planning
        if options.prove_gap is None:
            self._executed_step = self._executed_step or ExecutedStep()
            # Every step is decided in turn, so each may have only its share of the gap.
            gap = planning.gap * outlook.hours.item(0) / outlook.hours.sum()
            milp, solution = self._executed_step.solve(policy, Effort(gap, planning.node_limit, seconds))
        else:
            milp, solution = solve_horizon(outlook, policy, Effort(options.prove_gap, None, seconds))
        if path := options.model_file:
            try:
                milp.solver.write(path)
            except OSError as error:
                raise InputError(f"--write-model: cannot write {path}: {error.strerror}") from None
        if solution is None:
            return None
        decided = milp.decisions(solution)
        notes = ("The solver reached its time limit; this is the best plan that it had",) * solution.timed_out
        whole = decided if options.prove_gap is not None else policy.decisions(decided)
        return _Candidate(whole, "milp", solution.gap, notes)
