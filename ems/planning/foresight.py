"""Builds a plan's outlook from the forecast, the tariff and the state that carries over."""

from functools import lru_cache
from typing import Any

import numpy as np

from ems.forecast.futures import SiteForecaster
from ems.planning.limits import FLOORS, full_charge_floor_kwh
from ems.planning.outlook import Outlook
from ems.planning.peak import LOOK_BACK_DAYS, lowest_peak_kw
from ems.planning.pumping import pump_schedule
from ems.planning.request import PlanRequest, SiteState
from ems.planning.timeline import Timeline
from models.arrays import Flags, Floats, Integers
from models.conditions import Conditions
from models.site import Site
from models.snapshot import GRID
from models.timing import DAY_S, HOUR_S, overlaps

SCENARIOS = 7
_TIMER_SLACK = 0.25
"""A timer that ends this early in a step is left to the guard, and does not bind the whole step."""
_UNPLANNED_OUTAGE_H = 6.0
_SWITCH_SHARE = 0.02


def outlook_for(
    site: Site, request: PlanRequest, forecaster: SiteForecaster, timeline: Timeline, final_soc: float | None
) -> Outlook:
    state, hours = request.state, timeline.hours
    time_s = request.start_s + timeline.edges[:-1] * timeline.step_s
    futures = {
        p: timeline.means(rows) for p, rows in forecaster.futures(request, int(timeline.edges[-1])).items()
    }
    expected = {point: rows.mean(axis=0) for point, rows in futures.items()}
    signs = {"demand_kw": 1, "available_kw": -1}
    net_futures_kw = sum(
        (signs[kind] * rows for (_, kind), rows in futures.items() if kind in signs),
        np.full((1, 1), site.standby_kw),
    )
    net_kw = net_futures_kw.mean(axis=0)
    surprises_kw = net_futures_kw - net_kw
    ranked_kw = np.sort(surprises_kw, axis=0)
    grid = _grid_outlook(site, request, forecaster, timeline, time_s)
    may_run, must_run = _genset_windows(site, state, time_s, hours)
    backup_kw = grid["grid_up"] * (site.grid.max_import_kw if site.grid else 0.0)
    backup_kw = backup_kw + sum(
        genset.rated_kw * may for genset, may in zip(site.gensets, may_run, strict=True)
    )
    floors_kwh = tuple(
        dict.fromkeys(FLOORS, np.zeros(len(hours)))
        | {
            "minimum SoC": np.full(len(hours), battery.min_kwh),
            "full charge": full_charge_floor_kwh(battery, live, hours, net_kw, backup_kw),
        }
        for battery, live in zip(site.batteries, state.batteries, strict=True)
    )
    if site.batteries and site.gensets and (kept_kwh := site.reserve_kwh(state.batteries[0].sigma)):
        guarded = np.any(may_run, axis=0) & ~grid["grid_up"]
        floors_kwh[0]["energy reserve"] = guarded * min(
            site.batteries[0].min_kwh + kept_kwh, site.batteries[0].max_kwh
        )
    if site.batteries and final_soc is not None:
        last = np.arange(len(hours)) == timeline.planned - 1
        floors_kwh[0]["final SoC"] = last * final_soc * site.batteries[0].capacity_kwh
    reserve = site.reserve
    ends_s = time_s + hours * HOUR_S
    tank = site.fuel_tank if site.fuel_tank and site.fuel_tank.deliveries else None
    return Outlook(
        state=state,
        time_s=time_s,
        hours=hours,
        expected=expected,
        surprise_kw=ranked_kw
        if site.simulation.setpoints_fixed_ahead
        else _bin_weights(len(ranked_kw)) @ ranked_kw,
        band_kw=net_kw + ranked_kw[[int(0.1 * len(ranked_kw)), -1 - int(0.1 * len(ranked_kw))]],
        persistence=_hourly_correlation(surprises_kw, hours),
        pumping={
            p.name: pump_schedule(
                p,
                state.water_l[p.name],
                state.pumping[p.name],
                expected[p.name, "use_l_per_h"],
                hours,
                net_kw,
            )
            for p in site.pumps
        },
        may_run=may_run,
        must_run=must_run,
        delivered_l=np.array(
            [tank.delivered_l(*span, site.timezone) for span in zip(time_s, ends_s, strict=True)], float
        )
        if tank
        else np.zeros(len(hours)),
        **_live_limits(site, state, len(hours)),
        floors_kwh=floors_kwh,
        reserve_kw=reserve.power_kw + reserve.sigmas * surprises_kw.std(axis=0)
        if reserve
        else np.zeros(len(hours)),
        paid_peak_kw=_paid_peak_kw(site, request, grid["bill"], ends_s[-1], forecaster.truth),
        **_reluctance(site, request, grid["import_per_kwh"][0]),
        **grid,
    )


def _reluctance(site: Site, request: PlanRequest, price: float) -> dict[str, Any]:
    """A first plan has no action to keep."""
    previous = request.previous
    step = previous.step_at(request.start_s - 1) if previous else None
    if previous is None or (step is None and (step := previous.step_at(request.start_s)) is None):
        return {"switch_gain": 0.0, "holding_kw": {}}
    gain = site.planning.switch_gain
    if gain is None:
        gain = _SWITCH_SHARE * min((genset.start_cost for genset in site.gensets), default=0.0)
    # An action is to charge or hold while the grid carries the load. New prices are reason enough to end it.
    trace = previous.trace
    if not site.grid or trace[GRID, "power_kw"][step] < 1e-4 or trace[GRID, "import_per_kwh"][step] != price:
        return {"switch_gain": gain, "holding_kw": {}}
    held_kw = {b.name: trace[b.name, "power_kw"].item(step) for b in site.batteries if b.lever == "setpoint"}
    return {"switch_gain": gain, "holding_kw": {name: kw for name, kw in held_kw.items() if kw <= 0}}


@lru_cache
def _bin_weights(members: int) -> Floats:
    """Averages ranked futures into equally likely scenarios, which keeps their mean."""
    bins = min(SCENARIOS, members)
    return np.repeat(np.eye(members), bins, axis=0).reshape(bins, members, members).mean(axis=1)


def _hourly_correlation(surprises_kw: Floats, hours: Floats) -> float:
    spread_kw = np.sqrt((surprises_kw**2).mean(axis=0))
    weights = spread_kw[1:] * spread_kw[:-1]
    if weights.sum() < 1e-12:
        return 0.0
    by_step = float((surprises_kw[:, 1:] * surprises_kw[:, :-1]).mean(axis=0).sum() / weights.sum())
    return min(max(by_step, 0.0), 0.99) ** float(weights.sum() / (weights @ hours[1:]))


def _genset_windows(
    site: Site, state: SiteState, time_s: Floats, hours: Floats
) -> tuple[tuple[Flags, ...], tuple[Flags, ...]]:
    may_run, must_run = [], []
    binding_s = time_s - time_s[0] + _TIMER_SLACK * hours * HOUR_S
    for genset, live in zip(site.gensets, state.gensets, strict=True):
        booked = overlaps((*genset.unavailable, *live.booked), site.timezone, time_s, time_s + hours * HOUR_S)
        may = ~booked & (binding_s >= live.must_rest_s)
        must = np.logical_and.accumulate(may & (binding_s < live.must_run_s))
        if site.fuel_tank:
            most_l = np.cumsum(hours) * sum(other.fuel_curve[-1][1] for other in site.gensets)
            must &= most_l <= state.fuel_l - site.fuel_tank.min_l
        may_run.append(may)
        must_run.append(must)
    return tuple(may_run), tuple(must_run)


def _live_limits(site: Site, state: SiteState, steps: int) -> dict[str, Any]:
    """A BMS's limit is taken to last, unless it is only the end of the SoC window speaking."""
    charge, discharge = [], []
    for battery, live in zip(site.batteries, state.batteries, strict=True):
        charge.append(np.full(steps, battery.max_charge_kw))
        discharge.append(np.full(steps, battery.max_discharge_kw))
        charge[-1][: 1 if live.soc > battery.max_soc - 0.1 else steps] = min(
            live.charge_limit_kw, charge[-1][0]
        )
        lasting = 1 if live.soc < battery.min_soc + 0.05 else steps
        discharge[-1][:lasting] = min(live.discharge_limit_kw, discharge[-1][0])
    return {"max_charge_kw": tuple(charge), "max_discharge_kw": tuple(discharge)}


def _grid_outlook(
    site: Site, request: PlanRequest, forecaster: SiteForecaster, timeline: Timeline, time_s: Floats
) -> dict[str, Any]:
    grid, zone = site.grid, site.timezone
    up, bill = np.zeros(len(time_s), dtype=bool), np.zeros(len(time_s), dtype=np.int64)
    buy = sell = np.zeros(len(time_s))
    notes: tuple[str, ...] = ()
    if grid:
        fine_s = request.start_s + timeline.step_s * np.arange(timeline.edges[-1])
        spot, made_up = forecaster.spot_per_kwh(request, len(fine_s)) if grid.spot_column else (0.0, False)
        notes = ("Some spot prices are missing, so their neighbours or the tariff alone stand in",) * made_up
        buy, sell = map(timeline.means, grid.prices_per_kwh(fine_s, zone, spot))
        up = ~overlaps(grid.outages, zone, time_s, time_s + timeline.hours * HOUR_S)
        if forecaster.truth and (GRID, "available") in forecaster.truth.series:
            up &= ~(
                forecaster.truth.means(
                    (GRID, "available"), request.start_s + timeline.edges * timeline.step_s
                )
                < 1
            )
        elif up[0] and not request.state.grid_up:
            up &= time_s >= request.start_s + _UNPLANNED_OUTAGE_H * HOUR_S
            notes += (f"The grid is down; it is assumed to stay down for {_UNPLANNED_OUTAGE_H:g} hours",)
        if grid.demand_charge_per_kw:
            bill = np.unique(grid.billing_period(time_s, zone), return_inverse=True)[1]
    return {
        "grid_up": up,
        "import_per_kwh": buy,
        "export_per_kwh": sell,
        "bill": bill,
        "notes": notes,
    }


def _paid_peak_kw(
    site: Site, request: PlanRequest, bill: Integers, end_s: float, truth: Conditions | None
) -> Floats:
    """The remembered peak, or what the days that are still unseen will raise it to. A new bill forgets it."""
    grid, paid_kw = site.grid, np.where(bill == 0, max(request.state.peak_kw, 0.0), 0.0)
    if not (grid and grid.demand_charge_per_kw and site.batteries) or (truth and end_s >= truth.end_s):
        return paid_kw
    periods = grid.billing_period(request.start_s + DAY_S * np.arange(LOOK_BACK_DAYS + 1), site.timezone)
    unseen_days = int(np.sum(periods == periods[0])) - 1
    if unseen_days and not (truth and end_s >= request.start_s + unseen_days * DAY_S):
        paid_kw[bill == 0] = max(paid_kw[0], _recent_peak_kw(site, request, unseen_days))
    if bill[-1]:
        paid_kw[bill > 0] = _recent_peak_kw(site, request, LOOK_BACK_DAYS)
    return paid_kw


def _recent_peak_kw(site: Site, request: PlanRequest, days: int) -> float:
    battery, past = (
        site.batteries[0],
        request.history.between(request.start_s - days * DAY_S, request.start_s),
    )
    past_kw = sum(past.series[load.name, "demand_kw"] for load in site.loads) - sum(
        past.series[source.name, "available_kw"] for source in site.renewables
    )
    hours = np.full(len(past), past.step_s / HOUR_S)
    return lowest_peak_kw(battery, np.nan_to_num(past_kw), hours, battery.max_kwh)
