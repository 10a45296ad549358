"""Limits that a plan should meet but sometimes cannot.

They are priced so that any real cost is paid to meet them, and load is lost only when nothing else is
left. The prices steer the solver and are never reported as costs.
"""

from dataclasses import dataclass

import numpy as np

from ems.planning.request import BatteryState
from models.arrays import Floats
from models.battery import Battery
from models.site import Site
from models.timing import DAY_S, HOUR_S

FLOORS = ("minimum SoC", "energy reserve", "full charge", "final SoC")
_FULL_MARGIN = 0.01


@dataclass(frozen=True)
class Penalties:
    lost_load_per_kwh: float
    final_per_kwh: float
    limit_per_kwh_h: float
    overfull_per_kwh_h: float

    @classmethod
    def of(cls, site: Site) -> "Penalties":
        unserved = site.prices.unserved_per_kwh
        return cls(500 * unserved, 100 * unserved, 10 * unserved, 0.01 * unserved)

    def floor_per_kwh(self, floor: str, hours: Floats) -> Floats:
        return (
            np.full(len(hours), self.final_per_kwh) if floor == "final SoC" else self.limit_per_kwh_h * hours
        )


def full_charge_floor_kwh(
    battery: Battery, state: BatteryState, hours: Floats, net_kw: Floats, backup_kw: Floats
) -> Floats:
    """The stored energy asked for at the end of each step: full through one absorption, else nothing.

    The absorption ends before the deadline, after the sunniest hours. If that cannot be reached it comes
    as early as the sources allow.
    """
    floor_kwh, rule = np.zeros(len(hours)), battery.full_charge
    if rule is None:
        return floor_kwh
    ends_h = np.cumsum(hours)
    due_h = (rule.every_days * DAY_S - state.since_full_s) / HOUR_S
    full_kwh = min(rule.soc + _FULL_MARGIN, battery.max_soc) * battery.capacity_kwh
    if state.soc >= rule.soc - 1e-6 and state.since_full_s > rule.every_days * DAY_S / 2:
        # It is full anyway, so finishing now is the cheapest absorption that there will be.
        left_h = rule.absorption_h - state.absorbed_s / HOUR_S
        floor_kwh[ends_h - hours < left_h - 1e-6] = min(full_kwh, state.soc * battery.capacity_kwh)
        return floor_kwh
    if due_h > ends_h[-1]:
        return floor_kwh
    fastest_kwh = _fastest_fill_kwh(battery, state.soc * battery.capacity_kwh, hours, backup_kw - net_kw)
    reachable = np.flatnonzero(fastest_kwh >= full_kwh - 1e-6)
    first = int(reachable[0]) if len(reachable) else int(fastest_kwh.argmax())
    in_time = reachable[ends_h[reachable] + rule.absorption_h <= due_h + 1e-6]
    if len(in_time):
        unaided_kwh = np.cumsum(-net_kw * hours)
        first = int(in_time[(unaided_kwh - np.minimum.accumulate(unaided_kwh))[in_time].argmax()])
    floor_kwh[first:][(ends_h - hours)[first:] < ends_h[first] + rule.absorption_h - 1e-6] = full_kwh
    floor_kwh[first] = full_kwh
    return floor_kwh


def _fastest_fill_kwh(battery: Battery, stored_kwh: float, hours: Floats, spare_kw: Floats) -> Floats:
    path_kwh = np.empty(len(hours))
    for step, (step_h, power_kw) in enumerate(zip(hours.tolist(), spare_kw.tolist(), strict=True)):
        terminal_kw = max(battery.terminal_kw(-power_kw), -battery.charge_limit_kw(stored_kwh, step_h))
        stored_kwh = max(stored_kwh + battery.stored_change_kwh(terminal_kw, step_h), battery.min_kwh)
        path_kwh[step] = stored_kwh
    return path_kwh
