"""Says why a plan starts the genset or lets it wait."""

import numpy as np

from ems.planning.outlook import Outlook
from ems.reasons import Reason
from models.site import Site
from models.snapshot import GRID
from models.timing import clock_text
from models.trace import Trace


def reason_for(site: Site, trace: Trace, outlook: Outlook) -> Reason:
    running = trace.total([genset.name for genset in site.gensets], "running") > 0
    if site.grid and outlook.grid_up[0] and not running.any():
        return _grid_reason(site, trace)
    if not running.any():
        available = any(may_run.any() for may_run in outlook.may_run)
        return (
            Reason("not-needed", {"hours": float(trace.hours.sum())})
            if available
            else Reason("none-available")
        )
    changes = np.flatnonzero(running != running[0])
    until = {"until": clock_text(trace.time_s[changes[0]] if len(changes) else trace.end_s, site.timezone)}
    return Reason(_why_it_runs(site, outlook) if running[0] else "waits", {**until})


def _why_it_runs(site: Site, outlook: Outlook) -> str:
    if any(must_run[0] for must_run in outlook.must_run):
        return "runs-for-minimum"
    if not site.batteries:
        return "runs-for-load"
    battery, floors_kwh = site.batteries[0], outlook.floors_kwh[0]
    kept_kwh = max(floors_kwh["energy reserve"][0] - battery.min_kwh, 0.0)
    usable_kwh = outlook.state.batteries[0].soc * battery.capacity_kwh - kept_kwh
    most_kw = min(battery.discharge_limit_kw(usable_kwh, outlook.hours[0]), outlook.max_discharge_kw[0][0])
    if not outlook.grid_up[0] and outlook.net_kw(site)[0] > battery.bus_kw(most_kw):
        return "runs-for-load"
    return (
        "runs-for-full-charge"
        if floors_kwh["full charge"][np.cumsum(outlook.hours) <= 8].any()
        else "runs-for-less"
    )


def _grid_reason(site: Site, trace: Trace) -> Reason:
    if not site.batteries or trace[GRID, "power_kw"][0] < 1e-3:
        return Reason("self-supplies")
    battery = site.batteries[0]
    if trace[battery.name, "power_kw"][0] < -1e-3:
        return Reason("stores")
    return Reason("holds" if trace[battery.name, "soc"][0] > battery.min_soc + 0.01 else "self-supplies")
