"""The whole MILP: the assets' blocks, joined by the power balance and the reserve."""

import pyomo.core as pyo

from ems.planning.levers import needs_charge_limit
from ems.planning.milp.battery import BatteryPart
from ems.planning.milp.closure import Closure, EndValue
from ems.planning.milp.compiled import Program, Solution, Values, given
from ems.planning.milp.genset import FuelTankPart, GensetPart
from ems.planning.milp.grid import GridPart
from ems.planning.milp.levers import LeversPart
from ems.planning.milp.loads import PumpPart, ShiftPart
from ems.planning.milp.part import Frame, Part, amount
from ems.planning.outlook import Outlook
from ems.planning.problem import Problem
from ems.planning.traces import completed, firm_kw
from models.arrays import Floats
from models.snapshot import BUS
from models.trace import Trace


class Milp:
    """Built once for a site and its steps. `give` then loads the numbers of each plan."""

    def __init__(self, problem: Problem, steps: int) -> None:
        site = self._site = problem.site
        frame, closes_plan = Frame(problem, steps), steps == problem.timeline.planned
        bus = self._bus = frame.block("bus")
        bus.spill_kw = amount(frame.steps)
        self._gensets = gensets = [GensetPart(frame, index) for index in range(len(site.gensets))]
        stores = [
            BatteryPart(frame, index, problem.ageing, exact_taper=index == 0 and needs_charge_limit(site))
            for index in range(len(site.batteries))
        ]
        pumps = [PumpPart(frame, pump) for pump in site.pumps]
        grid = GridPart(frame, site.grid, bus.spill_kw, problem.blind) if site.grid else None
        self._parts: list[Part] = [
            *gensets,
            *stores,
            *pumps,
            *(ShiftPart(frame, load) for load in site.loads if load.shift),
            *(
                [FuelTankPart(frame, site.fuel_tank, gensets, closes_plan)]
                if site.fuel_tank and gensets
                else []
            ),
            *([grid] if grid else []),
            LeversPart(frame, gensets, stores[0] if stores else None, grid, bus.spill_kw),
        ]
        self._add_balance(frame)
        self._tighten(frame, stores, grid)
        self.closure = Closure(
            frame, len(range(problem.levels)[problem.closing_levels]), gensets, stores, pumps
        )
        frame.model.objective = pyo.Objective(expr=pyo.quicksum(frame.costs))
        self.program = Program(frame.model)

    def _add_balance(self, frame: Frame) -> None:
        site, bus, steps, penalties = frame.site, self._bus, frame.steps, frame.penalties
        bus.net_kw, bus.spillable_kw, bus.uncovered_reserve_kw = given(steps), given(steps), given(steps)
        bus.unserved_kw, bus.dumped_kw, bus.reserve_short_kw = amount(steps), amount(steps), amount(steps)
        for t, hours in enumerate(frame.hours):
            lost_kw, net_kw = bus.spill_kw[t] + bus.dumped_kw[t], bus.net_kw[t] + sum(frame.demand_kw[t])
            bus.rules.add(sum(frame.supply_kw[t]) + bus.unserved_kw[t] - lost_kw == net_kw)
            bus.rules.add(bus.unserved_kw[t] <= net_kw + bus.spillable_kw[t])
            bus.rules.add(bus.spill_kw[t] <= bus.spillable_kw[t])
            frame.pay(t, hours * site.prices.spill_per_kwh * bus.spill_kw[t])
            frame.pay(t, hours * penalties.lost_load_per_kwh * (bus.unserved_kw[t] + bus.dumped_kw[t]))
            if site.reserve:
                running_kw = sum(part.genset.rated_kw * part.block.on[t] for part in self._gensets)
                bus.rules.add(running_kw + bus.reserve_short_kw[t] >= bus.uncovered_reserve_kw[t])
                frame.pay(t, hours * penalties.limit_per_kwh_h * bus.reserve_short_kw[t])

    def _tighten(self, frame: Frame, stores: list[BatteryPart], grid: GridPart | None) -> None:
        """Cuts that no good plan breaks. Without them the relaxation runs a tenth of a genset flat out."""
        bus, steps = self._bus, frame.steps
        bus.least_short_kw, bus.most_useful_kw = given(steps), given(steps)
        for t in steps if self._gensets else ():
            others_kw = bus.unserved_kw[t] + (grid.block.import_kw[t] if grid else 0)
            others_kw += sum(s.battery.inverter_efficiency * s.block.discharge_kw[t] for s in stores)
            bus.rules.add(
                others_kw >= bus.least_short_kw[t] * (1 - sum(g.block.on[t] for g in self._gensets))
            )
            for part in self._gensets:
                for power_kw, inside in part.curve.stretches[t]:
                    bus.rules.add(power_kw <= bus.most_useful_kw[t] * inside)

    def _demand_range_kw(self, outlook: Outlook) -> tuple[Floats, Floats]:
        """The least that something must supply, and the most that a genset could usefully give."""
        site = self._site
        least_kw, most_kw = outlook.net_kw(site), outlook.net_kw(site) + sum(p.power_kw for p in site.pumps)
        for load in site.loads:
            demand_kw = outlook.expected[load.name, "demand_kw"]
            least_kw = least_kw - demand_kw * max((1 - p.min_factor for p in load.shift), default=0)
            most_kw = most_kw + demand_kw * max((p.max_factor - 1 for p in load.shift), default=0)
        most_kw = most_kw + sum(b.max_charge_kw / b.inverter_efficiency for b in site.batteries)
        most_kw = most_kw + (site.grid.max_export_kw if site.grid else 0)
        return least_kw.clip(min=0), most_kw.clip(min=max((g.min_kw for g in site.gensets), default=0))

    def give(self, outlook: Outlook, end: EndValue) -> None:
        bus, net_kw = self._bus, outlook.net_kw(self._site)
        self.program.give(
            [
                (bus.net_kw, net_kw),
                *zip((bus.least_short_kw, bus.most_useful_kw), self._demand_range_kw(outlook), strict=True),
                (bus.spillable_kw, outlook.renewable_kw),
                (bus.uncovered_reserve_kw, net_kw + outlook.reserve_kw - firm_kw(self._site, outlook)),
                *(value for part in self._parts for value in part.givens(outlook)),
                *self.closure.givens(end),
            ]
        )

    def commitment(self, trace: Trace) -> Values:
        return [value for part in self._gensets for value in part.commitment(trace)]

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        return [value for part in self._parts for value in part.binaries(trace, outlook)]

    def trace(self, solution: Solution, outlook: Outlook) -> Trace:
        bus = self._bus
        series = {
            (BUS, "unserved_kw"): solution[bus.unserved_kw].round(9).clip(min=0),
            (BUS, "spill_kw"): (solution[bus.spill_kw] + solution[bus.dumped_kw]).round(9).clip(min=0),
        }
        for part in self._parts:
            series |= part.series(solution, outlook)
        return completed(self._site, outlook, series)
