"""The cheapest that a log could have been run, by a controller that had read all of it."""

import time
from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf

import numpy as np

from ems.control.follower import PlanFollower
from ems.forecast import PERFECT
from ems.forecast.futures import SiteForecaster
from ems.planning.dp.programme import Programme
from ems.planning.dp.tables import is_exact
from ems.planning.foresight import outlook_for
from ems.planning.plan import Plan
from ems.planning.planner import Planner
from ems.planning.problem import Problem
from ems.planning.request import PlanOptions, PlanRequest
from ems.planning.single import initial_state, request_at
from ems.planning.timeline import DETAIL_H, Timeline
from ems.reasons import Reason
from ems.replay.loop import Contender, Setting
from models.conditions import Conditions
from models.site import Site
from models.timing import HOUR_S

_MOST_LP_STEPS = 3000
_MOST_LEVELS, _FEWEST_LEVELS, _MOST_VALUES = 601, 101, 2e7
_PROVEN_GAP = 1e-6


def hindsight(setting: Setting) -> Contender:
    """By one programme over the whole log where that is possible, and else by rolling plans."""
    site, conditions = setting.site, setting.conditions
    site = site.replace(
        planning=site.planning.replace(longest_step_min=site.planning.step_min, final_soc=None)
    )
    whole = conditions.between(setting.start_s, conditions.end_s).complete_rows().all()
    request = request_at(site, conditions, setting.start_s, initial_state(site, setting.soc))
    steps = ceil((conditions.end_s - request.start_s) / site.planning.step_s)
    options = PlanOptions(ageing=setting.ageing, forecast=PERFECT)
    if whole and not site.gensets and site.simulation.ideal and steps <= _MOST_LP_STEPS:
        options = replace(options, final_soc=0.0, horizon_h=steps * site.planning.step_s / HOUR_S)
        plan = Planner(site.replace(planning=site.planning.replace(gap=0.0)), options, conditions).plan(
            request
        )
        aligned = conditions.step_s % site.planning.step_s == 0 and setting.start_s == request.start_s
        proven = aligned and plan.gap is not None and plan.gap <= _PROVEN_GAP and not plan.shortfalls
        once = replace(plan, seconds=0.0)
        return _contender(lambda _: once, "one linear programme over the whole log", proven)
    if whole and is_exact(site, setting.ageing) and not any(b.full_charge for b in site.batteries):
        policy = _WholeLogPolicy(site, setting, request, steps)
        return _contender(policy.plan, "a dynamic programme over the whole log", proven=False)
    rolling = _RollingPlans(site, replace(options, horizon_h=max(48.0, site.planning.horizon_h)), conditions)
    return _contender(rolling.plan, "rolling plans on a perfect forecast", proven=False)


def _contender(plan: Callable[[PlanRequest], Plan], method: str, proven: bool) -> Contender:
    verdict = "a proven bound" if proven else "what could have been done, not a proven bound"
    note = f"It knows the whole log ({method}). Its cost is {verdict}."
    return Contender(PlanFollower(), plan, sees_future=True, note=note, facts={"proven_bound": proven})


class _RollingPlans:
    """Once the log's end is in sight, plans end there too, as no credit is given for what is left."""

    def __init__(self, site: Site, options: PlanOptions, conditions: Conditions) -> None:
        self._site, self._options, self._conditions = site, options, conditions
        self._planner = Planner(site, options, conditions)
        self._closing: Plan | None = None

    def plan(self, request: PlanRequest) -> Plan:
        step_s = self._site.planning.step_s
        left_h = ceil((self._conditions.end_s - request.start_s) / step_s - 1e-9) * step_s / HOUR_S
        if left_h > (self._options.horizon_h or 0.0):
            return self._planner.plan(request)
        # Each shorter horizon needs a model of its own, so a plan is kept through its near hours.
        if self._closing and request.start_s < self._closing.trace.time_s[0] + DETAIL_H * HOUR_S:
            return replace(self._closing, seconds=0.0)
        options = replace(self._options, horizon_h=left_h, final_soc=0.0)
        self._closing = Planner(self._site, options, self._conditions).plan(request)
        return self._closing


class _WholeLogPolicy:
    """Solved once. Each step is then chosen from the state that the plant is really in."""

    def __init__(self, site: Site, setting: Setting, request: PlanRequest, steps: int) -> None:
        self._site, self._start_s = site, request.start_s
        timeline = Timeline(site.planning.step_s, np.arange(steps + 1), 1, steps)
        outlook = outlook_for(
            site, request, SiteForecaster(site, PERFECT, setting.conditions), timeline, None
        )
        timers_min = max((max(g.min_run_min, g.min_rest_min) for g in site.gensets), default=0)
        values_per_level = 2 * steps * max(1, ceil(timers_min / site.planning.step_min))
        levels = int(np.clip(_MOST_VALUES / values_per_level, _FEWEST_LEVELS, _MOST_LEVELS))
        self._policy = Programme(Problem(site, timeline, setting.ageing, levels, False)).solve(outlook)

    def plan(self, request: PlanRequest) -> Plan:
        began_s, policy, step_s = time.perf_counter(), self._policy, self._site.planning.step_s
        step = round((request.start_s - self._start_s) / step_s)
        mode, _, stored_kwh = policy.start(request.state)
        bound_s = max((max(g.must_run_s, g.must_rest_s) for g in request.state.gensets), default=0.0)
        lock = min(ceil(bound_s / step_s - 0.25), policy.expected.shape[2])
        path = policy.walk((mode, lock, stored_kwh), step, step + 1)
        trace = policy.trace(path, policy.outlook.part(step, step + 1), step)
        band_kw = policy.outlook.band_kw[:, step : step + 1]
        reason = Reason("rule-runs" if path[0, 0] else "rule-waits")
        return Plan(
            trace, inf, None, "dp", reason, 0.0, band_kw[0], band_kw[1], seconds=time.perf_counter() - began_s
        )
