"""Demand that can be moved: households' shifting and water pumping."""

import numpy as np

from ems.planning.milp.compiled import Solution, Values, given
from ems.planning.milp.part import Frame, Part, amount, binary
from ems.planning.outlook import Outlook
from models.arrays import Floats
from models.loads import Load, Pump
from models.snapshot import Point
from models.timing import local_s
from models.trace import Trace

_BOTHER = 1e-5
"""Asking households for nothing is better than asking in vain: a share of the price of lost load."""


class ShiftPart(Part):
    """Energy put off is owed, and each control period must end with nothing owed."""

    def __init__(self, frame: Frame, load: Load) -> None:
        self._load, self._zone = load, frame.site.timezone
        block, steps = frame.block("shift"), frame.steps
        self.block = block
        block.initially_owed_kwh, block.continues, block.ends = given(), given(steps), given(steps)
        block.most_less_kw, block.most_more_kw = given(steps), given(steps)
        block.less_kw, block.more_kw, block.unpaid_kwh = amount(steps), amount(steps), amount(steps)
        block.owed_kwh = amount(steps)
        block.owed_kwh.setlb(None)
        for t, hours in enumerate(frame.hours):
            block.rules.add(block.less_kw[t] <= block.most_less_kw[t])
            block.rules.add(block.more_kw[t] <= block.most_more_kw[t])
            before_kwh = block.continues[t] * block.owed_kwh[t - 1] if t else block.initially_owed_kwh
            block.rules.add(block.owed_kwh[t] == before_kwh + hours * (block.less_kw[t] - block.more_kw[t]))
            block.rules.add(block.ends[t] * block.owed_kwh[t] <= block.unpaid_kwh[t])
            frame.demand_kw[t].append(block.more_kw[t] - block.less_kw[t])
            bother = (
                _BOTHER * frame.site.prices.unserved_per_kwh * hours * (block.less_kw[t] + block.more_kw[t])
            )
            frame.pay(t, frame.site.prices.unserved_per_kwh * block.unpaid_kwh[t] + bother)

    def givens(self, outlook: Outlook) -> Values:
        block, demand_kw = self.block, outlook.expected[self._load.name, "demand_kw"]
        lowest, highest, period = self._load.shift_limits(local_s(outlook.time_s, self._zone))
        continues = np.append(True, period[1:] == period[:-1])
        return [
            (block.initially_owed_kwh, outlook.state.owed_kwh.get(self._load.name, 0.0) * (period[0] >= 0)),
            (block.continues, continues),
            (block.ends, np.append(~continues[1:], True)),
            (block.most_less_kw, (1 - lowest) * demand_kw),
            (block.most_more_kw, (highest - 1) * demand_kw),
        ]

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        usual_kw = outlook.expected[self._load.name, "demand_kw"]
        moved_kw = solution[self.block.more_kw] - solution[self.block.less_kw]
        return {
            (self._load.name, "shift"): 1
            + np.divide(moved_kw, usual_kw, out=0 * usual_kw, where=usual_kw > 1e-6)
        }


class PumpPart(Part):
    """A step in which the float switch cuts in is priced as if the pump ran throughout."""

    def __init__(self, frame: Frame, pump: Pump) -> None:
        self._pump = pump
        block, steps = frame.block("pump"), frame.steps
        self.block = block
        block.initial_l, block.use_l_per_h, block.on_its_own = given(), given(steps), given(steps)
        block.on, block.level_l, block.short_l = binary(steps), amount(steps, high=pump.max_l), amount(steps)
        block.level_l.setlb(None)
        kwh_per_l = pump.power_kw / pump.flow_l_per_h
        for t, hours in enumerate(frame.hours):
            gain_l = hours * (pump.flow_l_per_h * block.on[t] - block.use_l_per_h[t])
            block.rules.add(block.level_l[t] <= (block.level_l[t - 1] if t else block.initial_l) + gain_l)
            block.rules.add(block.level_l[t] + block.short_l[t] >= pump.min_l)
            if not pump.has_relay:
                block.rules.add(block.on[t] == block.on_its_own[t])
            frame.demand_kw[t].append(pump.power_kw * block.on[t])
            frame.pay(t, hours * frame.penalties.limit_per_kwh_h * kwh_per_l * block.short_l[t])
        self.banked_kwh = kwh_per_l * block.level_l[steps[-1]]
        """The pumping that the water left at the end saves."""

    def givens(self, outlook: Outlook) -> Values:
        name = self._pump.name
        return [
            (self.block.initial_l, outlook.state.water_l[name]),
            (self.block.use_l_per_h, outlook.expected[name, "use_l_per_h"]),
            (self.block.on_its_own, outlook.pumping[name]),
        ]

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        """Rounding the running total up never leaves less water than the relaxation had."""
        on, ahead_h = np.zeros(len(trace)), 0.0
        for step, (share, hours) in enumerate(
            zip(trace[self._pump.name, "running"], trace.hours, strict=True)
        ):
            on[step] = share * hours > ahead_h + 1e-6
            ahead_h += (on[step] - share) * hours
        return [(self.block.on, on)]

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        return {(self._pump.name, "running"): solution[self.block.on].round(5) + 0.0}
