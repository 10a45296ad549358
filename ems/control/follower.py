"""Follows the latest plan, and falls back on load following without one."""

from math import inf

from ems.control.situation import Situation, Wish
from ems.planning.plan import Plan
from ems.reasons import Reason
from models.snapshot import BUS, GRID

_IDLE_KW = 1e-4


class PlanFollower:
    def __init__(self) -> None:
        self.plan: Plan | None = None
        """Another thread may replace it at any time."""

    def wish(self, now: Situation) -> Wish:
        plan, site = self.plan, now.site
        step = plan.step_at(now.time_s) if plan else None
        if plan is None or step is None:
            return Wish(Reason("no-plan"))

        def planned(asset: str, quantity: str) -> float:
            return plan.trace[asset, quantity].item(step)

        wish = Wish(
            plan.reason,
            gensets_kw={
                g.name: planned(g.name, "power_kw") for g in site.gensets if planned(g.name, "running")
            },
            batteries_kw={battery.name: planned(battery.name, "power_kw") for battery in site.batteries},
            import_cap_kw=inf if plan.import_caps_kw is None else plan.import_caps_kw.item(step),
            pumps={pump.name: planned(pump.name, "running") > 0.5 for pump in site.pumps if pump.has_relay},
            shifts={load.name: planned(load.name, "shift") for load in site.loads if load.shift},
        )
        if site.batteries and planned(BUS, "spill_kw") > _IDLE_KW:
            # A plan that spills only because the battery is full needs no limit: if the battery turns out
            # to take more, so much the better.
            wish.curtail = -wish.batteries_kw[site.batteries[0].name] < 0.9 * now.can_take_kw(0)
        if site.grid and not site.simulation.setpoints_fixed_ahead:
            # Between its limits the grid is the cheapest place for a surprise; at one, the battery is.
            grid_kw = planned(GRID, "power_kw")
            corners_kw = (0.0, -site.grid.max_export_kw, site.grid.max_import_kw)
            if wish.gensets_kw or wish.curtail or any(abs(grid_kw - kw) < _IDLE_KW for kw in corners_kw):
                wish.grid_kw = grid_kw
        return wish
