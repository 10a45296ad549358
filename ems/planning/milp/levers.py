"""Constraints that keep a plan to the levers that the site has."""

from itertools import combinations
from typing import Any

import numpy as np

from ems.planning.levers import charge_limits_met, discharge_limits_met, needs_charge_limit, passive_on_grid
from ems.planning.milp.battery import BatteryPart
from ems.planning.milp.compiled import Values, given
from ems.planning.milp.genset import GensetPart
from ems.planning.milp.grid import GridPart
from ems.planning.milp.part import TOLERANCE, Frame, Part, binary
from ems.planning.outlook import Outlook
from models.arrays import Flags
from models.snapshot import BUS, GRID
from models.trace import Trace


def _first_of(rows: Flags) -> Flags:
    return rows & (np.cumsum(rows, axis=0) == 1)


class LeversPart(Part):
    def __init__(
        self,
        frame: Frame,
        gensets: list[GensetPart],
        store: BatteryPart | None,
        grid: GridPart | None,
        spill_kw: Any,
    ) -> None:
        site = self._site = frame.site
        block, steps = frame.block("levers"), frame.steps
        self.block = block
        self._followers = followers = [part for part in gensets if part.genset.follows_load]
        self._saturates, self._passive = needs_charge_limit(site), passive_on_grid(site)
        block.limitable_kw, block.spillable_kw = given(steps), given(steps)
        block.charge_limit_met = binary(range(3) if self._saturates else (), steps)
        block.discharge_limit_met = binary(range(2) if self._passive else (), steps)
        block.flat_out = binary(steps if followers else ())
        self._overflows = bool(grid) and any(not source.takes_limit for source in site.renewables)
        block.overflowing = binary(steps if self._overflows else ())
        for t in steps:
            saturated: Any = self._saturation(store, t) if store and self._saturates else None
            if saturated is not None:
                block.rules.add(spill_kw[t] <= block.limitable_kw[t] + block.spillable_kw[t] * saturated)
            if store and grid and self._passive and site.grid:
                block.rules.add(
                    grid.block.import_kw[t] <= site.grid.max_import_kw * self._exhaustion(store, t)
                )
                block.rules.add(grid.block.export_kw[t] <= site.grid.max_export_kw * saturated)
            if grid and site.grid and self._overflows:
                # Power that takes no limit goes to the grid at any price, until the grid takes no more.
                overflowing = block.overflowing[t]
                block.rules.add(spill_kw[t] <= block.limitable_kw[t] + block.spillable_kw[t] * overflowing)
                block.rules.add(grid.block.import_kw[t] <= site.grid.max_import_kw * (1 - overflowing))
                block.rules.add(
                    grid.block.export_kw[t] >= site.grid.max_export_kw * grid.block.up[t] * overflowing
                )
            for part in followers:
                self._follow(part, store, saturated, t)
                if grid and site.grid:
                    allowed = 1 - part.block.on[t] + block.flat_out[t]
                    block.rules.add(grid.block.import_kw[t] <= site.grid.max_import_kw * allowed)
                if saturated is not None:
                    block.rules.add(spill_kw[t] <= block.spillable_kw[t] * (1 - part.block.on[t] + saturated))
            for one, other in combinations(followers, 2):
                gap = (
                    one.block.power_kw[t] / one.genset.rated_kw
                    - other.block.power_kw[t] / other.genset.rated_kw
                )
                block.rules.add(gap <= 2 - one.block.on[t] - other.block.on[t])
                block.rules.add(-gap <= 2 - one.block.on[t] - other.block.on[t])

    def _saturation(self, store: BatteryPart, t: int) -> Any:
        """1 only while the first battery charges as fast as it may."""
        rules, battery, parts = self.block.rules, store.battery, store.block
        at_rating, at_top, at_taper = (self.block.charge_limit_met[limit, t] for limit in range(3))
        saturated = at_rating + at_top + at_taper
        rules.add(saturated <= 1)
        rules.add(parts.discharge_kw[t] <= battery.max_discharge_kw * (1 - saturated))
        rules.add(parts.charge_kw[t] >= parts.max_charge_kw[t] * at_rating)
        rules.add(parts.stored_kwh[t] >= battery.max_kwh * at_top)
        if store.taper:
            rules.add(parts.charge_kw[t] >= store.taper.y[t] - battery.max_charge_kw * (1 - at_taper))
        else:
            rules.add(at_taper == 0)
        return saturated

    def _exhaustion(self, store: BatteryPart, t: int) -> Any:
        """1 only while the first battery gives all that it can."""
        rules, battery, parts = self.block.rules, store.battery, store.block
        at_rating, at_bottom = (self.block.discharge_limit_met[limit, t] for limit in range(2))
        rules.add(at_rating + at_bottom <= 1)
        rules.add(parts.charge_kw[t] <= battery.max_charge_kw * (1 - at_rating - at_bottom))
        rules.add(parts.discharge_kw[t] >= parts.max_discharge_kw[t] * at_rating)
        rules.add(
            parts.stored_kwh[t] <= battery.capacity_kwh - (battery.capacity_kwh - battery.min_kwh) * at_bottom
        )
        return at_rating + at_bottom

    def _follow(self, part: GensetPart, store: BatteryPart | None, saturated: Any, t: int) -> None:
        """A genset with no setpoint carries the load and the charger, until it is flat out."""
        rules, genset, flat_out = self.block.rules, part.genset, self.block.flat_out[t]
        on, power_kw = part.block.on[t], part.block.power_kw[t]
        rules.add(power_kw >= genset.rated_kw * (on + flat_out - 1))
        if store is None:
            return
        rules.add(store.block.discharge_kw[t] <= store.battery.max_discharge_kw * (1 - on + flat_out))
        if genset.lever == "start-stop":
            rules.add(on <= saturated + flat_out)
        else:
            rules.add(power_kw >= genset.min_kw * (on - saturated))

    def givens(self, outlook: Outlook) -> Values:
        return [
            (self.block.limitable_kw, outlook.limitable_kw(self._site)),
            (self.block.spillable_kw, outlook.renewable_kw),
        ]

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        """A limit is held only where something depends on it, which leaves the LP the most room."""
        site, values = self._site, []
        flat_out = np.zeros(len(trace), dtype=bool)
        needed = trace[BUS, "spill_kw"] > outlook.limitable_kw(site) + TOLERANCE
        if self._overflows:
            values.append((self.block.overflowing, needed.copy()))
        for genset in (part.genset for part in self._followers):
            running, power_kw = trace[genset.name, "running"] > TOLERANCE, trace[genset.name, "power_kw"]
            flat_out |= power_kw >= genset.rated_kw - TOLERANCE
            least_kw = genset.rated_kw if genset.lever == "start-stop" else genset.min_kw
            needed |= running & ((power_kw < least_kw - TOLERANCE) | (trace[BUS, "spill_kw"] > TOLERANCE))
        if self._followers:
            values.append((self.block.flat_out, flat_out))
        if self._passive:
            needed |= trace[GRID, "power_kw"] < -TOLERANCE
            met = _first_of(discharge_limits_met(site, trace, outlook, TOLERANCE))
            values.append((self.block.discharge_limit_met, met & (trace[GRID, "power_kw"] > TOLERANCE)))
        if self._saturates:
            met = _first_of(charge_limits_met(site, trace, outlook, TOLERANCE))
            values.append((self.block.charge_limit_met, met & needed))
        return list(values)
