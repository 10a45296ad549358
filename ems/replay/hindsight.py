"""The cheapest that a log could have been run, by a controller that had read all of it."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

from ems.control.follower import PlanFollower
from ems.forecast import PERFECT
from ems.planning.plan import Plan
from ems.planning.planner import Planner
from ems.planning.request import PlanOptions, PlanRequest
from ems.replay.loop import Contender, Setting
from ems.replay.single_plan import request_at
from models.grid_series import grid_grain_s
from models.state import initial_state
from models.timing import DAY_S, HOUR_S

_MOST_LP_STEPS = 3000
_PROVEN_GAP = 1e-6
_LEAST_HORIZON_H, _LONG_HORIZON_H, _FINE_LEVELS = 24.0, 144.0, 601


def hindsight(setting: Setting) -> Contender:
    """By one programme over the whole log where that proves a bound, and else by rolling plans."""
    site, conditions = setting.site, setting.conditions
    site = site.replace(
        planning=site.planning.replace(final_soc=None, longest_step_min=site.planning.step_min)
    )
    whole = conditions.between(setting.start_s, conditions.end_s).complete_rows().all()
    request = request_at(site, conditions, setting.start_s, initial_state(site, setting.soc))
    steps = ceil((conditions.end_s - request.start_s) / site.planning.step_s)
    options = PlanOptions(ageing=setting.ageing, forecast=PERFECT, ends_s=conditions.end_s)
    aligned = conditions.step_s % site.planning.step_s == 0 and setting.start_s == request.start_s
    aligned &= grid_grain_s(site) == site.planning.step_s
    if whole and not site.gensets and site.simulation.ideal and steps <= _MOST_LP_STEPS:
        options = replace(options, prove_gap=0.0, horizon_h=steps * site.planning.step_s / HOUR_S)
        plan = Planner(site, options, conditions).plan(request)
        proven = aligned and plan.gap is not None and plan.gap <= _PROVEN_GAP and not plan.shortfalls
        # A feeder's ceilings are safe, but are not proven to be the best.
        proven = proven and not (plan.feeder and plan.feeder["replans"])
        once = replace(plan, seconds=0.0)
        return _contender(lambda _: once, "one linear programme over the whole log", proven)
    options, replan_s = replace(options, horizon_h=max(_LEAST_HORIZON_H, site.planning.horizon_h)), None
    # Published benchmarks give nothing for what is left. A fair cost does, so sun must not go to waste.
    options = replace(options, counts_left=not site.simulation.ideal)
    if aligned and site.simulation.ideal:
        # Its plans come true to the letter, so a long one each day will do.
        options, replan_s = replace(options, horizon_h=_LONG_HORIZON_H, levels=_FINE_LEVELS), DAY_S
    rolling = _contender(
        Planner(site, options, conditions).plan, "rolling plans on a perfect forecast", False
    )
    return replace(rolling, replan_s=replan_s)


def _contender(plan: Callable[[PlanRequest], Plan], method: str, proven: bool) -> Contender:
    verdict = "a proven bound" if proven else "what could have been done, not a proven bound"
    note = f"It knows the whole log ({method}). Its cost is {verdict}."
    return Contender(PlanFollower(), plan, sees_future=True, note=note, facts={"proven_bound": proven})
