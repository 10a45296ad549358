"""The peak that is worth paying a demand charge on.

Early in a billing period the remembered peak is near zero. A plan that took it at its word would refuse
every import. A higher peak is paid for once, and then makes each day that is left cheaper.
"""

from dataclasses import replace

import numpy as np

from ems.forecast import PERFECT
from ems.forecast.futures import SiteForecaster
from ems.planning.dp import walk
from ems.planning.dp.programme import induce
from ems.planning.outlook import Outlook
from ems.planning.request import PlanRequest
from ems.planning.scenarios import outlook_for
from ems.planning.timeline import Timeline
from models.conditions import Conditions
from models.state import initial_state
from models.timing import DAY_S

LOOK_BACK_DAYS = 14
_LONGEST_BILL_DAYS = 366
_LEVELS, _ROUNDS = 41, 11
_GOLDEN = (5**0.5 - 1) / 2


class PeakTarget:
    """Found once a day, from the last two weeks; or, with a perfect forecast, from the days to come."""

    def __init__(self) -> None:
        self._found_kw: dict[tuple[float, int], float] = {}

    def applied(self, outlook: Outlook, request: PlanRequest, truth: Conditions | None) -> Outlook:
        """With that peak taken as paid. A new bill forgets the old one's."""
        site, grid = outlook.site, outlook.assets.grid
        if not (grid and grid.demand_charge_per_kw and (outlook.assets.stores or outlook.assets.engines)):
            return outlook
        today_s = site.steps.origin_s + (request.start_s - site.steps.origin_s) // DAY_S * DAY_S
        self._found_kw = {key: kw for key, kw in self._found_kw.items() if key[0] == today_s}
        paid_kw = outlook.grid.paid_peak_kw.copy()
        for bill, first in enumerate(np.unique(outlook.grid.bill, return_index=True)[1].tolist()):
            from_s = outlook.time_s.item(first)
            periods = grid.billing_period(from_s + DAY_S * np.arange(_LONGEST_BILL_DAYS), site.timezone)
            if (key := (today_s, periods.item(0))) not in self._found_kw:
                days = int(np.sum(periods == periods[0]))
                self._found_kw[key] = _peak_for(outlook, request, truth, from_s, days)
            paid_kw[outlook.grid.bill == bill] = max(paid_kw[first], self._found_kw[key])
        return replace(outlook, grid=replace(outlook.grid, paid_peak_kw=paid_kw))


def _peak_for(
    outlook: Outlook, request: PlanRequest, truth: Conditions | None, from_s: float, days: int
) -> float:
    site, step_s = outlook.site, request.history.step_s
    if truth:
        log, start_s, state = truth, site.steps.start_s(from_s), request.state
        steps, repeats = int(min(days * DAY_S, truth.end_s - start_s) // step_s), 1.0
    else:
        past = request.history.between(request.start_s - min(days, LOOK_BACK_DAYS) * DAY_S, request.start_s)
        known = np.isfinite(past.series[outlook.assets.loads[0].name, "demand_kw"])
        steps = len(past) - int(known.argmax()) if known.any() else 0
        series = {
            point: np.nan_to_num(values, nan=point[1] == "available") for point, values in past.series.items()
        }
        if spot := request.spot:
            series |= {point: spot.means(point, np.append(past.time_s, past.end_s)) for point in spot.series}
        log, start_s, state = (
            replace(past, series=series),
            past.end_s - steps * step_s,
            initial_state(site, 1.0),
        )
        repeats = days * DAY_S / max(steps * step_s, DAY_S)
    if not steps:
        return 0.0
    then = replace(request, start_s=start_s, elapsed_s=0.0, state=state, previous=None)
    timeline = Timeline(step_s, np.arange(steps + 1.0), steps)
    sample = outlook_for(site, outlook.assets, then, SiteForecaster(site, PERFECT, log), timeline)
    return _best_peak_kw(sample, repeats)


def _best_peak_kw(sample: Outlook, repeats: float) -> float:
    """For a billing period that is `repeats` times like the days of `sample`."""
    assets, grid = sample.assets, sample.assets.grid
    assert grid
    flexible_kw = sum(sample.envelopes[f.name].drain_per_h / f.gain_per_kwh for f in assets.flexible)
    side_kw = np.zeros(len(sample)) + flexible_kw

    def cost(peak_kw: float) -> float:
        paid = replace(sample.grid, paid_peak_kw=np.full(len(sample), peak_kw))
        policy = induce(replace(sample, grid=paid), _LEVELS, side_kw)
        return repeats * policy.follow(policy.start, 1)[walk.TOTAL, 0] + grid.demand_charge_per_kw * peak_kw

    useful_kw = (sample.net.mean_kw + side_kw).max() + sum(s.charge_rating_kw() for s in assets.stores)
    low_kw, high_kw = 0.0, min(max(float(useful_kw), 0.0), grid.max_import_kw)
    inner_kw = _GOLDEN * high_kw
    least = cost(inner_kw)
    for _ in range(_ROUNDS):
        other_kw = low_kw + high_kw - inner_kw
        if (other := cost(other_kw)) < least:
            inner_kw, other_kw, least = other_kw, inner_kw, other
        low_kw, high_kw = (other_kw, high_kw) if other_kw < inner_kw else (low_kw, other_kw)
    return inner_kw
