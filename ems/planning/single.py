"""One plan from a log, with no plant."""

from dataclasses import replace

import numpy as np

from ems.forecast import PERFECT
from ems.forecast.history import History, forecast_points
from ems.planning.plan import Plan
from ems.planning.planner import Planner
from ems.planning.request import BatteryState, GensetState, PlanOptions, PlanRequest, SiteState
from ems.replay.feeds import Feeds
from models.conditions import Conditions
from models.errors import InputError
from models.schema import require_fraction
from models.site import Site
from models.timing import HOUR_S, iso


def initial_state(site: Site, soc: float | None = None) -> SiteState:
    """The site file's own: engines at rest, tanks at their initial levels."""
    socs = zip(site.batteries, site.initial_socs(soc), strict=True)
    return SiteState(
        tuple(BatteryState(start, battery.capacity_kwh) for battery, start in socs),
        tuple(GensetState() for _ in site.gensets),
        site.fuel_tank.start_l if site.fuel_tank else np.inf,
        {pump.name: pump.start_l for pump in site.pumps},
        {pump.name: False for pump in site.pumps},
        grid_up=site.grid is not None,
    )


def request_at(site: Site, conditions: Conditions, time_s: float, state: SiteState) -> PlanRequest:
    """What a controller would know at an instant of a log: the rows before it, and the one that it is in."""
    start_s = time_s // site.planning.step_s * site.planning.step_s
    history = History(site)
    history.learn(conditions, start_s)
    row = int((time_s - conditions.start_s) // conditions.step_s)
    present = {}
    if row < len(conditions) and not site.simulation.setpoints_fixed_ahead:
        present = {point: float(conditions.series[point][row]) for point in forecast_points(site)}
    known = {point: value for point, value in present.items() if np.isfinite(value)}
    return Feeds(site, conditions).added_to(PlanRequest(start_s, state, history.before(start_s), known))


def plan_once(
    site: Site,
    conditions: Conditions,
    at_s: float | None = None,
    soc: float | None = None,
    options: PlanOptions | None = None,
) -> Plan:
    """Plan from `at_s`, by default the log's start. A perfect forecast reaches no further than the log."""
    at_s, options = conditions.start_s if at_s is None else at_s, options or PlanOptions()
    for value, flag in ((soc, "--soc"), (options.final_soc, "--final-soc"), (options.prove_gap, "--gap")):
        require_fraction(value, flag)
    perfect = (options.forecast or site.planning.forecast) == PERFECT
    if not conditions.start_s <= at_s <= conditions.end_s - perfect:
        first, last = iso(conditions.start_s, site.timezone), iso(conditions.end_s, site.timezone)
        raise InputError(
            f"{iso(at_s, site.timezone)} is outside the log; choose a time from {first} to {last}"
        )
    request = request_at(site, conditions, at_s, initial_state(site, soc))
    if perfect:
        left_h = (conditions.end_s - request.start_s) / HOUR_S
        options = replace(options, horizon_h=min(options.horizon_h or site.planning.horizon_h, left_h))
    return Planner(site, options, conditions).plan(request)
