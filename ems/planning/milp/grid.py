"""The grid connection and its demand charge."""

import pyomo.core as pyo

from ems.planning.milp.part import Frame, Part, amount, given
from ems.planning.milp.solver import Solution, Values
from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.grid import Grid
from models.snapshot import GRID

_SHORTEST_BILL_H = 27 * 24


class GridPart(Part):
    def __init__(self, frame: Frame, grid: Grid) -> None:
        block, steps, nodes = frame.block("grid"), frame.steps, (frame.scenarios, frame.steps)
        self.block, self._bills = (
            block,
            range(min(2 + int(frame.usual_hours.sum() / _SHORTEST_BILL_H), len(steps))),
        )
        block.up, block.import_price, block.export_price = given(steps), given(steps), given(steps)
        block.in_bill, block.paid_peak_kw = given(self._bills, steps), given(steps)
        block.import_kw = pyo.Var(*nodes, bounds=lambda b, _, t: (0, grid.max_import_kw * b.up[t]))
        block.export_kw = pyo.Var(*nodes, bounds=lambda b, _, t: (0, grid.max_export_kw * b.up[t]))
        block.rise_kw = amount(frame.scenarios, self._bills)
        for k, bill in block.rise_kw:
            frame.pay((k, 0), grid.demand_charge_per_kw * block.rise_kw[k, bill])
        for k, t in frame.nodes:
            import_kw, export_kw = block.import_kw[k, t], block.export_kw[k, t]
            if grid.max_export_kw:
                importing = block.choice.add()
                block.rules.add(import_kw <= grid.max_import_kw * importing)
                block.rules.add(export_kw <= grid.max_export_kw * (1 - importing))
            if grid.demand_charge_per_kw:
                rise_kw = sum(block.in_bill[bill, t] * block.rise_kw[k, bill] for bill in self._bills)
                block.rules.add(import_kw <= block.paid_peak_kw[t] + rise_kw)
            frame.supply_kw[k, t].append(import_kw - export_kw)
            bill_per_h = block.import_price[t] * import_kw - block.export_price[t] * export_kw
            frame.pay((k, t), frame.hours[t] * bill_per_h)

    def givens(self, outlook: Outlook) -> Values:
        block, grid = self.block, outlook.grid
        return [
            (block.up, grid.up),
            # An import that nobody controls cannot be raised to earn a negative price.
            (block.import_price, grid.import_per_kwh.clip(min=0) if outlook.blind else grid.import_per_kwh),
            (block.export_price, grid.export_per_kwh),
            (block.in_bill, [grid.bill == bill for bill in self._bills]),
            (block.paid_peak_kw, grid.paid_peak_kw),
        ]

    def decisions(self, solution: Solution, steps: int) -> Decisions:
        return {(GRID, "power_kw"): (solution[self.block.import_kw] - solution[self.block.export_kw])[:steps]}
