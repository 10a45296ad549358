"""Days that stand for the rest of a billing period: the last two weeks, or the true ones if known."""

from dataclasses import replace

import numpy as np

from ems.forecast import PERFECT
from ems.forecast.futures import SiteForecaster
from ems.planning.dp.policy import Policy
from ems.planning.dp.programme import draw_of, induce
from ems.planning.outlook import Outlook
from ems.planning.request import PlanRequest
from ems.planning.scenarios import outlook_for
from ems.planning.timeline import Timeline
from models.conditions import Conditions
from models.state import initial_state
from models.timing import DAY_S

LOOK_BACK_DAYS = 14
_LEVELS = 31


def usual_days(
    outlook: Outlook, request: PlanRequest, truth: Conditions | None, from_s: float, days: int
) -> Outlook | None:
    """For so many days from an instant. None while there is no history."""
    site, step_s = outlook.site, request.history.step_s
    if truth:
        log, start_s, state = truth, site.steps.start_s(from_s), request.state
        steps = int(min(days * DAY_S, truth.end_s - start_s) // step_s)
    else:
        log = _recent(outlook, request, min(days, LOOK_BACK_DAYS))
        start_s, state, steps = log.start_s, initial_state(site, 1.0), len(log)
    if steps <= 0:
        return None
    then = replace(request, start_s=start_s, elapsed_s=0.0, state=state, previous=None)
    timeline = Timeline(step_s, np.arange(steps + 1.0), steps)
    return outlook_for(site, outlook.assets, then, SiteForecaster(site, PERFECT, log), timeline)


def rough_policy(outlook: Outlook) -> Policy:
    """On few levels, with flexible loads at their mean power."""
    steady_kw = {f.name: f.holding_kw(outlook.envelopes[f.name].drain_per_h) for f in outlook.assets.flexible}
    return induce(outlook, _LEVELS, draw_of(outlook, steady_kw))


def _recent(outlook: Outlook, request: PlanRequest, days: int) -> Conditions:
    """As far as there is a history. Its gaps count as idle."""
    past = request.history.between(request.start_s - days * DAY_S, request.start_s)
    known = np.flatnonzero(np.isfinite(past.series[outlook.assets.loads[0].name, "demand_kw"]))
    past = past.between(past.time_s[known[0]] if len(known) else past.end_s, past.end_s)
    series = {point: np.nan_to_num(v, nan=point[1] == "available") for point, v in past.series.items()}
    if (spot := request.spot) and len(past):
        series |= {point: spot.means(point, np.append(past.time_s, past.end_s)) for point in spot.series}
    return replace(past, series=series)
