"""The grid connection and its demand charge."""

from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ems.planning.milp.compiled import Solution, Values, given
from ems.planning.milp.part import Frame, Part, amount, binary
from ems.planning.outlook import Outlook
from models.arrays import Floats
from models.grid import Grid
from models.snapshot import GRID, Point
from models.trace import Trace

_CASE_EDGES = (0, 0.25, 0.5, 0.75, 0.875, 0.93, 0.965, 0.983, 1)
"""Quantiles between the scenarios, close together in the tail that sets a peak."""
_SHORTEST_BILL_H = 27 * 24


class GridPart(Part):
    def __init__(self, frame: Frame, grid: Grid, spill_kw: Any, blind: bool) -> None:
        """`blind`: the stores' setpoints are fixed beforehand, so every surprise lands on the grid."""
        self._site, self._grid, self._blind = frame.site, grid, blind
        block, steps = frame.block("grid"), frame.steps
        self.block = block
        block.up, block.import_price, block.export_price = given(steps), given(steps), given(steps)
        self._bills = range(2 + int(sum(frame.hours) / _SHORTEST_BILL_H))
        block.in_bill, block.paid_peak_kw = given(self._bills, steps), given(steps)
        block.margin_kw = given(steps)
        block.import_kw, block.export_kw = amount(steps), amount(steps)
        block.importing = binary(steps if grid.max_export_kw else ())
        block.rise_kw = amount(self._bills)
        frame.pay(0, grid.demand_charge_per_kw * sum(block.rise_kw.values()))
        for t, hours in enumerate(frame.hours):
            block.rules.add(block.import_kw[t] <= grid.max_import_kw * block.up[t])
            block.rules.add(block.export_kw[t] <= grid.max_export_kw * block.up[t])
            if grid.max_export_kw:
                block.rules.add(block.import_kw[t] <= grid.max_import_kw * block.importing[t])
                block.rules.add(block.export_kw[t] <= grid.max_export_kw * (1 - block.importing[t]))
            frame.supply_kw[t].append(block.import_kw[t] - block.export_kw[t])
            frame.pay(t, -hours * block.export_price[t] * block.export_kw[t])
            if not blind:
                frame.pay(t, hours * block.import_price[t] * block.import_kw[t])
            if grid.demand_charge_per_kw:
                block.rules.add(block.import_kw[t] + block.margin_kw[t] <= self._peak_kw(t))
        if blind:
            self._add_surprises(frame, spill_kw)

    def _peak_kw(self, t: int) -> Any:
        block = self.block
        return block.paid_peak_kw[t] + sum(
            block.in_bill[bill, t] * block.rise_kw[bill] for bill in self._bills
        )

    def _add_surprises(self, frame: Frame, spill_kw: Any) -> None:
        """Imports are priced as their mean over the scenarios, each of which may set a new peak."""
        block, cases = self.block, range(len(_CASE_EDGES) - 1)
        block.surprise_kw = given(cases, frame.steps)
        block.case_import_kw, block.case_excess_kw = amount(cases, frame.steps), amount(cases, frame.steps)
        for t, hours in enumerate(frame.hours):
            planned_kw = block.import_kw[t] - block.export_kw[t] - spill_kw[t]
            for case in cases:
                import_kw, excess_kw = block.case_import_kw[case, t], block.case_excess_kw[case, t]
                block.rules.add(import_kw >= planned_kw + block.surprise_kw[case, t])
                block.rules.add(import_kw - excess_kw <= self._peak_kw(t))
                cost = hours * block.import_price[t] * import_kw + self._grid.demand_charge_per_kw * excess_kw
                frame.pay(t, cost * (_CASE_EDGES[case + 1] - _CASE_EDGES[case]))

    def _margin_kw(self, outlook: Outlook) -> Floats:
        """Room under the peak for more demand than expected, or the stores would be empty when it came."""
        if self._blind:
            return np.zeros(len(outlook))
        net_kw = outlook.net_kw(self._site)
        more_kw = (net_kw + outlook.surprise_kw - net_kw.clip(min=0)).clip(min=0)
        # Half the scenarios ask for no more, so this is the mean of the others.
        return np.asarray(2 * more_kw.mean(axis=0) * outlook.grid_up)

    def givens(self, outlook: Outlook) -> Values:
        block = self.block
        values: Values = [
            (block.up, outlook.grid_up),
            # An import that nobody controls cannot be raised to earn a negative price.
            (
                block.import_price,
                outlook.import_per_kwh.clip(min=0) if self._blind else outlook.import_per_kwh,
            ),
            (block.export_price, outlook.export_per_kwh),
            (block.in_bill, [outlook.bill == bill for bill in self._bills]),
            (block.paid_peak_kw, outlook.paid_peak_kw),
            (block.margin_kw, self._margin_kw(outlook)),
        ]
        if self._blind:
            ranked_kw = outlook.surprise_kw
            rows = [
                (int(low * len(ranked_kw)), ceil(high * len(ranked_kw)))
                for low, high in pairwise(_CASE_EDGES)
            ]
            values.append((block.surprise_kw, [ranked_kw[first:end].mean(axis=0) for first, end in rows]))
        return values

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        if not self._grid.max_export_kw:
            return []
        power_kw = trace[GRID, "power_kw"]
        short = outlook.total("demand_kw") > outlook.total("available_kw")
        return [(self.block.importing, np.where(np.abs(power_kw) > 1e-6, power_kw > 0, short))]

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        return {(GRID, "power_kw"): solution[self.block.import_kw] - solution[self.block.export_kw]}
