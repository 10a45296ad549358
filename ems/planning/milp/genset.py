"""Gensets and the fuel tank."""

import numpy as np

from ems.planning.milp.compiled import Solution, Values, given
from ems.planning.milp.part import Frame, Part, Piecewise, amount, binary
from ems.planning.outlook import Outlook
from models.arrays import Floats
from models.genset import FuelTank
from models.snapshot import Point
from models.trace import Trace


class GensetPart(Part):
    def __init__(self, frame: Frame, index: int) -> None:
        self._index = index
        genset = self.genset = frame.site.gensets[index]
        block = self.block = frame.block("genset")
        block.was_on, block.may_run, block.must_run = given(), given(frame.steps), given(frame.steps)
        block.gain_to_start, block.gain_to_stop = given(), given()
        block.on, block.power_kw = binary(frame.steps), amount(frame.steps)
        block.start, block.stop = amount(frame.steps, high=1), amount(frame.steps, high=1)
        self.curve = Piecewise(frame, genset.working_points, [block.on[t] for t in frame.steps], "low")
        self.fuel_l_per_h = self.curve.y
        starts_h = np.cumsum(frame.hours) - frame.hours
        for t, hours in enumerate(frame.hours):
            on, was_on = block.on[t], block.on[t - 1] if t else block.was_on
            block.rules.add(block.power_kw[t] == self.curve.x[t])
            block.rules.add(on <= block.may_run[t])
            block.rules.add(on >= block.must_run[t])
            block.rules.add(block.start[t] - block.stop[t] == on - was_on)
            ago_min = 60 * (starts_h[t] - starts_h[: t + 1]) + 1e-6
            if len(recent := np.flatnonzero(ago_min < genset.min_run_min).tolist()) > 1:
                block.rules.add(sum(block.start[k] for k in recent) <= on)
            if len(recent := np.flatnonzero(ago_min < genset.min_rest_min).tolist()) > 1:
                block.rules.add(sum(block.stop[k] for k in recent) <= 1 - on)
            frame.supply_kw[t].append(block.power_kw[t])
            running_per_h = (
                frame.site.prices.fuel_per_l * self.fuel_l_per_h[t] + genset.maintenance_per_h * on
            )
            frame.pay(t, hours * running_per_h + genset.start_cost * block.start[t])
        frame.pay(0, block.gain_to_start * block.on[0] + block.gain_to_stop * (1 - block.on[0]))

    def givens(self, outlook: Outlook) -> Values:
        block, running = self.block, outlook.state.gensets[self._index].running
        return [
            (block.was_on, running),
            (block.may_run, outlook.may_run[self._index]),
            (block.must_run, outlook.must_run[self._index]),
            (block.gain_to_start, outlook.switch_gain * (not running)),
            (block.gain_to_stop, outlook.switch_gain * running),
        ]

    def commitment(self, trace: Trace) -> Values:
        return [(self.block.on, trace[self.genset.name, "running"] > 1e-6)]

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        running = trace[self.genset.name, "running"] > 1e-6
        return self.commitment(trace) + self.curve.binaries(trace[self.genset.name, "power_kw"], running)

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        running = solution[self.block.on].round(5) + 0.0
        power_kw = solution[self.block.power_kw].clip(0, self.genset.rated_kw) * (running > 0)
        return {(self.genset.name, "running"): running, (self.genset.name, "power_kw"): power_kw}


class FuelTankPart(Part):
    """A delivery can be burnt from the next step on, and what does not fit is turned away."""

    def __init__(self, frame: Frame, tank: FuelTank, gensets: list[GensetPart], closes_plan: bool) -> None:
        self._tank = tank
        block = self.block = frame.block("fuel_tank")
        block.initial_l, block.lowest_l, block.delivered_l = given(), given(), given(frame.steps)
        block.level_l, block.final_short_l = amount(frame.steps, high=tank.capacity_l), amount()
        for t, hours in enumerate(frame.hours):
            left_l = (block.level_l[t - 1] if t else block.initial_l) - hours * sum(
                g.fuel_l_per_h[t] for g in gensets
            )
            block.rules.add(left_l >= block.lowest_l)
            block.rules.add(block.level_l[t] <= left_l + block.delivered_l[t])
        if closes_plan:
            block.rules.add(block.level_l[frame.steps[-1]] + block.final_short_l >= tank.final_min_l)
            frame.pay(-1, frame.penalties.limit_per_kwh_h * block.final_short_l)

    def givens(self, outlook: Outlook) -> Values:
        level_l = min(outlook.state.fuel_l, self._tank.capacity_l)
        return [
            (self.block.initial_l, level_l),
            (self.block.lowest_l, min(level_l, self._tank.min_l)),
            (self.block.delivered_l, outlook.delivered_l),
        ]
