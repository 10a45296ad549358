"""The worth of what a plan leaves behind, from the dynamic programme's value function."""

from dataclasses import dataclass

import numpy as np

from ems.planning.milp.battery import BatteryPart
from ems.planning.milp.compiled import Solution, Values, given
from ems.planning.milp.genset import GensetPart
from ems.planning.milp.loads import PumpPart
from ems.planning.milp.part import Frame, amount
from models.arrays import Floats


@dataclass(frozen=True)
class EndValue:
    stored_kwh: Floats
    future_cost: Floats
    """At each of those levels of the first battery: one row with every genset off, one with any on."""
    per_kwh: float
    """The usual worth of a kWh on the bus, for the other stores and for pumped water."""


class Closure:
    """The lower convex hull of each row, which needs no binary."""

    def __init__(
        self,
        frame: Frame,
        levels: int,
        gensets: list[GensetPart],
        stores: list[BatteryPart],
        pumps: list[PumpPart],
    ) -> None:
        block, last = frame.block("closure"), frame.steps[-1]
        self.block, self._rows = block, 2 if gensets else 1
        rows, columns = range(self._rows), range(levels)
        block.stored_kwh, block.future_cost, block.per_kwh = given(columns), given(rows, columns), given()
        block.weight, block.cost = amount(rows, columns), amount()
        block.cost.setlb(None)
        block.rules.add(sum(block.weight.values()) == 1)
        block.rules.add(
            block.cost == sum(block.future_cost[cell] * block.weight[cell] for cell in block.weight)
        )
        if stores:
            stored_kwh = sum(
                block.stored_kwh[column] * block.weight[row, column] for row, column in block.weight
            )
            block.rules.add(stores[0].block.stored_kwh[last] == stored_kwh)
        if gensets:
            any_on = sum(block.weight[1, column] for column in columns)
            block.rules.add(any_on <= sum(genset.block.on[last] for genset in gensets))
            for genset in gensets:
                block.rules.add(any_on >= genset.block.on[last])
        banked_kwh = [pump.banked_kwh for pump in pumps]
        for store in stores[1:]:
            efficiency = store.battery.discharge_efficiency * store.battery.inverter_efficiency
            banked_kwh.append(efficiency * store.block.stored_kwh[last])
        frame.pay(-1, block.cost - sum(block.per_kwh * kwh for kwh in banked_kwh))

    def givens(self, end: EndValue) -> Values:
        block = self.block
        return [
            (block.stored_kwh, end.stored_kwh),
            (block.future_cost, end.future_cost[: self._rows]),
            (block.per_kwh, end.per_kwh),
        ]

    def cost(self, solution: Solution) -> float:
        return float(np.sum(solution[self.block.cost]))
