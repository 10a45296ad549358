"""Engines and the fuel tank."""

import numpy as np
import pyomo.core as pyo

from ems.planning.milp.part import Frame, Part, Piecewise, amount, given
from ems.planning.milp.solver import Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.assets.engine import Engine
from models.genset import FuelTank
from models.timing import HOUR_S


class EnginePart(Part):
    def __init__(self, frame: Frame, engine: Engine) -> None:
        self.engine, steps = engine, frame.steps
        block = self.block = frame.block("engine")
        block.was_on, block.may_run, block.must_run = given(), given(steps), given(steps)
        block.gain_to_start, block.gain_to_stop = given(), given()
        block.steering, block.start_steering = given(steps), given(steps)
        block.on = pyo.Var(steps, domain=pyo.Binary)
        block.start, block.stop, block.power_kw = (
            amount(steps, high=1),
            amount(steps, high=1),
            frame.amounts(),
        )
        start_cost = engine.start_cost + engine.unloaded_cost
        starts_s = (np.cumsum(frame.usual_hours) - frame.usual_hours) * HOUR_S
        for t in steps:
            on, ago_s = block.on[t], starts_s[t] - starts_s[: t + 1] + 1e-4
            block.rules.add((block.must_run[t], on, block.may_run[t]))
            block.rules.add(block.start[t] - block.stop[t] == on - (block.on[t - 1] if t else block.was_on))
            if len(recent := np.flatnonzero(ago_s < engine.min_run_s).tolist()) > 1:
                block.rules.add(sum(block.start[k] for k in recent) <= on)
            if len(recent := np.flatnonzero(ago_s < engine.min_rest_s).tolist()) > 1:
                block.rules.add(sum(block.stop[k] for k in recent) <= 1 - on)
            frame.pay_in_all(t, frame.hours[t] * engine.upkeep_per_h * on + start_cost * block.start[t])
            frame.pay_in_all(t, block.steering[t] * on + block.start_steering[t] * block.start[t])
        frame.pay_in_all(0, block.gain_to_start * block.on[0] + block.gain_to_stop * (1 - block.on[0]))
        self.curves = {n: Piecewise(block, engine.working_points, block.on[n[1]], "low") for n in frame.nodes}
        for node, curve in self.curves.items():
            block.rules.add(block.power_kw[node] == curve.x)
            frame.supply_kw[node].append(block.power_kw[node])
            frame.pay(node, frame.hours[node[1]] * engine.fuel_per_l * curve.y)
        if price := engine.light_load.cost_per_h:
            block.light_kw = frame.amounts()
            for k, t in frame.nodes:
                block.rules.add(block.light_kw[k, t] >= engine.light_kw * block.on[t] - block.power_kw[k, t])
                frame.pay((k, t), frame.hours[t] * price / engine.light_kw * block.light_kw[k, t])

    def keep_from(self, rival: "EnginePart") -> None:
        for t in self.block.on:
            self.block.rules.add(self.block.on[t] + rival.block.on[t] <= 1)

    def givens(self, outlook: Outlook) -> Values:
        block, name = self.block, self.engine.name
        running = outlook.state.engines[name].running
        return [
            (block.was_on, running),
            (block.may_run, outlook.may_run[name]),
            (block.must_run, outlook.must_run[name]),
            (block.steering, outlook.hours * outlook.steering_per_h(self.engine, outlook.grid.up)),
            (block.start_steering, outlook.steering_per_start(self.engine)),
            (block.gain_to_start, outlook.switch_gain * (not running)),
            (block.gain_to_stop, outlook.switch_gain * running),
        ]

    def decisions(self, solution: Solution, steps: int) -> Decisions:
        running = solution[self.block.on].round(5) + 0.0
        power_kw = solution[self.block.power_kw][:steps].clip(0, self.engine.rated_kw) * (running > 0)
        return {(self.engine.name, "running"): running, (self.engine.name, "power_kw"): power_kw}


class FuelTankPart(Part):
    """A delivery can be burnt from the next step on, and what does not fit is turned away."""

    def __init__(self, frame: Frame, tank: FuelTank, engines: list[EnginePart]) -> None:
        self._tank = tank
        block = self.block = frame.block("fuel_tank")
        block.initial_l, block.lowest_l, block.delivered_l = given(), given(), given(frame.steps)
        block.final_l, block.premium_per_l = given(), given()
        block.level_l, block.final_short_l = frame.amounts(high=tank.capacity_l), amount(frame.scenarios)
        for k, t in frame.nodes:
            burnt_l = frame.hours[t] * sum(part.curves[k, t].y for part in engines)
            left_l = (block.level_l[k, t - 1] if t else block.initial_l) - burnt_l
            block.rules.add(left_l >= block.lowest_l)
            block.rules.add(block.level_l[k, t] <= left_l + block.delivered_l[t])
            frame.pay((k, t), block.premium_per_l * burnt_l)
            if t == frame.steps[-1]:
                block.rules.add(block.level_l[k, t] + block.final_short_l[k] >= block.final_l)
                frame.pay((k, t), frame.penalties.limit_per_kwh_h * block.final_short_l[k])

    def givens(self, outlook: Outlook) -> Values:
        level_l = min(outlook.state.fuel_l, self._tank.capacity_l)
        return [
            (self.block.initial_l, level_l),
            (self.block.lowest_l, min(level_l, self._tank.min_l)),
            (self.block.delivered_l, outlook.delivered_l),
            (self.block.final_l, self._tank.final_min_l * (len(outlook) == outlook.planned)),
        ]
