"""A store behind its inverter."""

import numpy as np

from ems.planning.limits import FLOORS
from ems.planning.milp.compiled import Solution, Values, given
from ems.planning.milp.part import Frame, Part, Piecewise, amount
from ems.planning.milp.wear import Wear
from ems.planning.outlook import Outlook
from models.arrays import Floats
from models.costs import terminal_kw
from models.snapshot import Point
from models.trace import Trace


class BatteryPart(Part):
    def __init__(self, frame: Frame, index: int, ageing: str | None, exact_taper: bool) -> None:
        self._site, self._index = frame.site, index
        battery = self.battery = frame.site.batteries[index]
        block = self.block = frame.block("battery")
        steps, floors = frame.steps, range(len(FLOORS))
        block.initial_kwh, block.lowest_kwh, block.highest_kwh = given(), given(), given()
        block.max_charge_kw, block.max_discharge_kw, block.floor_kwh = (
            given(steps),
            given(steps),
            given(floors, steps),
        )
        block.charge_kw, block.discharge_kw, block.stored_kwh = amount(steps), amount(steps), amount(steps)
        block.under_kwh, block.over_kwh = amount(floors, steps), amount(steps)
        self._wear = Wear(frame, battery, battery.wear_law(ageing), block)
        self.taper = None
        if battery.charge_taper:
            self.taper = Piecewise(
                frame, battery.taper_points, [1] * len(steps), "either" if exact_taper else "high"
            )
        prices = [frame.penalties.floor_per_kwh(floor, np.array(frame.hours)).tolist() for floor in FLOORS]
        for t, hours in enumerate(frame.hours):
            charge_kw, discharge_kw, stored_kwh = (
                block.charge_kw[t],
                block.discharge_kw[t],
                block.stored_kwh[t],
            )
            before_kwh = block.stored_kwh[t - 1] if t else block.initial_kwh
            gain_kw = battery.charge_efficiency * charge_kw - discharge_kw / battery.discharge_efficiency
            block.rules.add(stored_kwh == before_kwh + hours * gain_kw)
            block.rules.add(charge_kw <= block.max_charge_kw[t])
            block.rules.add(discharge_kw <= block.max_discharge_kw[t])
            if self.taper:
                block.rules.add(self.taper.x[t] == before_kwh)
                block.rules.add(charge_kw <= self.taper.y[t])
            # A battery found outside its window may stay there, at a price, but never goes further out.
            block.rules.add(stored_kwh >= block.lowest_kwh)
            block.rules.add(stored_kwh <= block.highest_kwh)
            block.rules.add(stored_kwh - block.over_kwh[t] <= battery.max_kwh)
            frame.pay(t, hours * frame.penalties.overfull_per_kwh_h * block.over_kwh[t])
            for floor in floors:
                block.rules.add(stored_kwh + block.under_kwh[floor, t] >= block.floor_kwh[floor, t])
                frame.pay(t, prices[floor][t] * block.under_kwh[floor, t])
            frame.supply_kw[t].append(self.bus_kw(t))
        block.present_kw, block.change_price, block.change_kw = given(), given(), amount()
        block.rules.add(block.change_kw >= self.bus_kw(0) - block.present_kw)
        block.rules.add(block.change_kw >= block.present_kw - self.bus_kw(0))
        frame.pay(0, frame.hours[0] * block.change_price * block.change_kw)

    def bus_kw(self, t: int) -> float:
        efficiency = self.battery.inverter_efficiency
        return efficiency * self.block.discharge_kw[t] - self.block.charge_kw[t] / efficiency

    def givens(self, outlook: Outlook) -> Values:
        block, battery, index = self.block, self.battery, self._index
        state, present_kw = outlook.state.batteries[index], outlook.holding_kw.get(battery.name)
        stored_kwh = state.soc * battery.capacity_kwh
        return [
            (block.initial_kwh, stored_kwh),
            (block.lowest_kwh, min(stored_kwh, battery.min_kwh)),
            (block.highest_kwh, max(stored_kwh, battery.max_kwh)),
            (block.max_charge_kw, outlook.max_charge_kw[index]),
            (block.max_discharge_kw, outlook.max_discharge_kw[index]),
            (block.floor_kwh, [outlook.floors_kwh[index][floor] for floor in FLOORS]),
            (block.present_kw, present_kw or 0.0),
            (block.change_price, 0.0 if present_kw is None else outlook.change_per_kwh),
            *self._wear.givens(state),
        ]

    def binaries(self, trace: Trace, outlook: Outlook) -> Values:
        battery, site = self.battery, self._site
        short_kw = outlook.net_kw(site) - trace.total([genset.name for genset in site.gensets], "power_kw")
        power_kw = terminal_kw(battery, trace[battery.name, "power_kw"])
        values = self._wear.binaries(power_kw, trace[battery.name, "soc"], short_kw > 0)
        if self.taper:
            values += self.taper.binaries(trace.previous((battery.name, "soc")) * battery.capacity_kwh, True)
        return values

    def series(self, solution: Solution, outlook: Outlook) -> dict[Point, Floats]:
        battery, block, efficiency = self.battery, self.block, self.battery.inverter_efficiency
        return {
            (battery.name, "power_kw"): efficiency * solution[block.discharge_kw]
            - solution[block.charge_kw] / efficiency,
            (battery.name, "soc"): solution[block.stored_kwh] / battery.capacity_kwh,
        }
