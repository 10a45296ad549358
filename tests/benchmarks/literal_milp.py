"""The village's MILP as Retamal (2018) writes it, with a binary for every piece of every curve, solved cold.

It shares no code with the planner, so it also checks the planner's costs.
"""

import time
from itertools import pairwise

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

FUEL = [(5, 3.1), (30, 12.2), (70, 24.5), (120, 41.5)]
TAPER = [(0, 40), (90, 40), (135, 10), (150, 3)]
EFFECTIVE = [(0, 0), (10, 10.448), (25, 32.423), (40, 60.57)]
BANK_PRICE, LIFETIME_KWH = 1e7, 88_957.44


class Builder:
    def __init__(self):
        self.model = pyo.ConcreteModel()
        self.model.reals, self.model.flags = pyo.VarList(bounds=(0, None)), pyo.VarList(domain=pyo.Binary)
        self.model.rules = pyo.ConstraintList()
        self.real, self.flag, self.require = self.model.reals.add, self.model.flags.add, self.model.rules.add

    def curve(self, points):
        """x, y, and 1 if any piece is chosen."""
        x = y = chosen = 0
        for (x0, y0), (x1, y1) in pairwise(points):
            part, inside = self.real(), self.flag()
            self.require(part >= x0 * inside)
            self.require(part <= x1 * inside)
            x, y, chosen = (
                x + part,
                y + y0 * inside + (y1 - y0) / (x1 - x0) * (part - x0 * inside),
                chosen + inside,
            )
        self.require(chosen <= 1)
        return x, y, chosen

    def life_per_h(self, ageing, stored_kwh, discharge_kw, charging, discharging):
        if ageing == "drouilhet":
            power_kw, effective_kw, _ = self.curve(EFFECTIVE)
            self.require(power_kw == discharge_kw)
            return effective_kw / LIFETIME_KWH
        if ageing == "copetti":
            near_full, doubled = self.flag(), self.real()
            self.require(stored_kwh <= 142.5 + 7.5 * near_full)
            self.require(doubled >= charging + near_full - 1)
            return 3.978e-5 * (charging + discharging + doubled)
        if ageing == "zhao":
            zones = [
                (0, 75, 1.3, self.flag(), self.real()),
                (75, 105, 1, self.flag(), self.real()),
                (105, 150, 0.6, self.flag(), self.real()),
            ]
            self.require(sum(inside for *_, inside, _ in zones) == 1)
            self.require(stored_kwh >= sum(low * inside for low, _, _, inside, _ in zones))
            self.require(stored_kwh <= sum(high * inside for _, high, _, inside, _ in zones))
            self.require(discharge_kw == sum(part for *_, part in zones))
            for *_, inside, part in zones:
                self.require(part <= 40 * inside)
            return sum(weight * part for _, _, weight, _, part in zones) / LIFETIME_KWH
        return 0


def solve_cold(load_kw, pv_kw, hours, ageing, final_kwh=90, limit_s=30):
    """The best cost found from 90 kWh, or infinity, and the CPU seconds that building and solving took."""
    began, build = time.process_time(), Builder()
    real, flag, require = build.real, build.flag, build.require
    cost, before_kwh, was_on = 0, 90, 0
    for demand_kw, sun_kw in zip(map(float, load_kw), map(float, pv_kw), strict=True):
        genset_kw, fuel_l_per_h, on = build.curve(FUEL)
        level_kwh, limit_kw, on_curve = build.curve(TAPER)
        start, charge_kw, discharge_kw, stored_kwh, unserved_kw, spill_kw = (real() for _ in range(6))
        charging, discharging = flag(), flag()
        require(
            genset_kw + 0.95 * discharge_kw - charge_kw / 0.95 - 0.3 + sun_kw + unserved_kw - spill_kw
            == demand_kw
        )
        require(stored_kwh == before_kwh + hours * (0.93 * charge_kw - discharge_kw / 0.93))
        for rule in (
            start >= on - was_on,
            on_curve == 1,
            level_kwh == before_kwh,
            charge_kw <= limit_kw,
            charge_kw <= 40 * charging,
            discharge_kw <= 40 * discharging,
            charging + discharging <= 1,
            pyo.inequality(34.5, stored_kwh, 150),
            unserved_kw <= demand_kw,
            spill_kw <= sun_kw,
        ):
            require(rule)
        wear = BANK_PRICE * build.life_per_h(ageing, stored_kwh, discharge_kw, charging, discharging)
        cost += hours * (500 * fuel_l_per_h + 2000 * unserved_kw + 10 * spill_kw + wear) + 2000 * start
        before_kwh, was_on = stored_kwh, on
    require(before_kwh >= final_kwh)
    build.model.cost = pyo.Objective(expr=cost)
    solver = Highs()
    solver.config.time_limit, solver.config.mip_gap, solver.config.load_solution = limit_s, 1e-3, False
    solver.highs_options = {"threads": 1}
    best = solver.solve(build.model).best_feasible_objective
    return float("inf") if best is None else best, time.process_time() - began
