"""Which levers a site lacks, and when its first battery is at a limit.

A battery with no setpoint takes whatever is left. So anything that happens only after it has done all it
can (forced spill, a lightly loaded genset, imports) is allowed only in steps where it is at its limit.
"""

import numpy as np

from ems.planning.outlook import Outlook
from models.arrays import Flags
from models.costs import terminal_kw
from models.site import Site
from models.trace import Trace


def needs_charge_limit(site: Site) -> bool:
    """Whether anything depends on the first battery charging as fast as it may."""
    unlimited = any(not source.takes_limit for source in site.renewables)
    return bool(site.batteries) and (
        unlimited or passive_on_grid(site) or any(g.follows_load for g in site.gensets)
    )


def passive_on_grid(site: Site) -> bool:
    return bool(site.grid and site.batteries and site.batteries[0].lever == "none")


def charge_limits_met(site: Site, trace: Trace, outlook: Outlook, tolerance_kw: float) -> Flags:
    """Rows for the three limits: its rating, the top of its window, its taper."""
    battery = site.batteries[0]
    charge_kw = -terminal_kw(battery, trace[battery.name, "power_kw"]) + tolerance_kw
    stored_kwh, limit_kw = zip(*battery.taper_points, strict=True)
    taper_kw = np.interp(trace.previous((battery.name, "soc")) * battery.capacity_kwh, stored_kwh, limit_kw)
    full = (trace[battery.name, "soc"] * battery.capacity_kwh >= battery.max_kwh - tolerance_kw) & (
        charge_kw >= 0
    )
    return np.array([charge_kw >= outlook.max_charge_kw[0], full, charge_kw >= taper_kw])


def discharge_limits_met(site: Site, trace: Trace, outlook: Outlook, tolerance_kw: float) -> Flags:
    """Rows for the two limits: its rating, the bottom of its window."""
    battery = site.batteries[0]
    discharge_kw = terminal_kw(battery, trace[battery.name, "power_kw"]) + tolerance_kw
    empty = (trace[battery.name, "soc"] * battery.capacity_kwh <= battery.min_kwh + tolerance_kw) & (
        discharge_kw >= 0
    )
    return np.array([discharge_kw >= outlook.max_discharge_kw[0], empty])
