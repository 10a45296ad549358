"""A store. Powers are AC."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from ems.planning.milp.part import Frame, Node, Part, Piecewise, amount, given
from ems.planning.milp.solver import Solution, Values
from ems.planning.milp.wear import Wear
from ems.planning.outlook import Outlook
from ems.planning.penalties import FLOORS, MINIMUM, RESERVE
from ems.planning.plan import Decisions
from ems.planning.recovery import least_kwh
from models.assets.store import Store


class StorePart(Part):
    """The first step's limits are known outright, as its start is. Later ones depend on the plan."""

    def __init__(self, frame: Frame, store: Store, exact_taper: bool) -> None:
        self.store, steps = store, frame.steps
        block = self.block = frame.block("store")
        block.initial_kwh, block.lowest_kwh, block.highest_kwh = given(), given(), given()
        block.max_charge_kw, block.max_discharge_kw = given(steps), given(steps)
        block.floor_kwh, block.bridge_h = given(range(len(FLOORS)), steps), given()
        nodes = (frame.scenarios, steps)
        block.charge_kw = pyo.Var(*nodes, bounds=lambda b, _, t: (0, b.max_charge_kw[t]))
        block.discharge_kw = pyo.Var(*nodes, bounds=lambda b, _, t: (0, b.max_discharge_kw[t]))
        # A store found outside its window may stay there, at a price, but never goes further out.
        block.stored_kwh = pyo.Var(*nodes, bounds=(block.lowest_kwh, block.highest_kwh))
        block.under_kwh, block.over_kwh = frame.amounts(range(len(FLOORS))), frame.amounts()
        block.rating_kw = given(steps)
        block.firm_kw = pyo.Var(*nodes, bounds=lambda b, _, t: (0, b.rating_kw[t]))
        self._wear = Wear(frame, store, block)
        self.tapers: dict[Node, Piecewise] = {}
        for node in frame.nodes:
            self._add_energy(frame, node, exact_taper)
            self._add_floors(frame, node)
            frame.supply_kw[node].append(self.power_kw(node))
            if frame.blind and node[0]:
                block.rules.add(self.power_kw(node) == self.power_kw((0, node[1])))
        block.held_kw, block.change_per_kwh, block.change_kw = given(), given(), amount(frame.scenarios)
        for k in frame.scenarios if store.takes_setpoint and frame.assets.grid else ():
            block.rules.add(block.change_kw[k] >= self.power_kw((k, 0)) - block.held_kw)
            block.rules.add(block.change_kw[k] >= block.held_kw - self.power_kw((k, 0)))
            frame.pay((k, 0), frame.hours[0] * block.change_per_kwh * block.change_kw[k])

    def power_kw(self, node: Node) -> Any:
        return self.block.discharge_kw[node] - self.block.charge_kw[node]

    def _add_energy(self, frame: Frame, node: Node, exact_taper: bool) -> None:
        block, store, (k, t) = self.block, self.store, node
        before_kwh = block.stored_kwh[k, t - 1] if t else block.initial_kwh
        gain_kw = (
            store.stored_per_kwh * block.charge_kw[node] - store.drawn_per_kwh * block.discharge_kw[node]
        )
        block.rules.add(block.stored_kwh[node] == before_kwh + frame.hours[t] * gain_kw)
        if t and store.battery.charge_taper:
            points = store.acceptance(frame.usual_hours.item(t))
            taper = self.tapers[node] = Piecewise(block, points, 1, "either" if exact_taper else "high")
            block.rules.add(taper.x == before_kwh)
            block.rules.add(block.charge_kw[node] <= taper.y)

    def _add_floors(self, frame: Frame, node: Node) -> None:
        block, store, hours = self.block, self.store, frame.hours[node[1]]
        block.rules.add(block.stored_kwh[node] - block.over_kwh[node] <= store.max_kwh)
        frame.pay(node, hours * frame.penalties.overfull_per_kwh_h * block.over_kwh[node])
        for index, floor in enumerate(FLOORS):
            # Headroom counts only with the energy to keep it up until an engine has started.
            bridging_kwh = (
                block.bridge_h * store.drawn_per_kwh * block.firm_kw[node] if floor == RESERVE else 0
            )
            under_kwh = block.under_kwh[index, *node]
            block.rules.add(
                block.stored_kwh[node] + under_kwh >= block.floor_kwh[index, node[1]] + bridging_kwh
            )
            frame.pay(node, frame.penalties.floor_per_kwh(floor, hours) * under_kwh)

    def givens(self, outlook: Outlook) -> Values:
        block, store, first_h = self.block, self.store, outlook.hours.item(0)
        stored_kwh, held_kw = outlook.stored_kwh(store), outlook.holding_kw.get(store.name)
        taking_kw, giving_kw = outlook.max_charge_kw[store.name], outlook.max_discharge_kw[store.name]
        kept_kwh = outlook.kept_kwh(outlook.grid.up) * (store is outlook.assets.main_store)
        low_kwh = np.full(len(outlook), least_kwh(outlook, store))
        floors_kwh = outlook.floors_kwh[store.name] | {MINIMUM: low_kwh, RESERVE: low_kwh + kept_kwh}
        return [
            (block.initial_kwh, stored_kwh),
            (block.lowest_kwh, min(stored_kwh, store.min_kwh)),
            (block.highest_kwh, max(stored_kwh, store.max_kwh)),
            (
                block.max_charge_kw,
                np.append(store.can_take_kw(stored_kwh, first_h, taking_kw[0]), taking_kw[1:]),
            ),
            (
                block.max_discharge_kw,
                np.append(
                    store.can_give_kw(stored_kwh - store.min_kwh, first_h, giving_kw[0]), giving_kw[1:]
                ),
            ),
            (block.rating_kw, outlook.firm_kw(store) * (store not in outlook.assets.last_resorts)),
            (block.floor_kwh, [floors_kwh[floor] for floor in FLOORS]),
            (block.bridge_h, outlook.reserves.bridge_h),
            (block.held_kw, held_kw or 0.0),
            (block.change_per_kwh, 0.0 if held_kw is None else outlook.change_per_kwh),
            *self._wear.givens(outlook.state.stores[store.name]),
        ]

    def decisions(self, solution: Solution, steps: int) -> Decisions:
        block, store = self.block, self.store
        return {
            (store.name, "power_kw"): (solution[block.discharge_kw] - solution[block.charge_kw])[:steps],
            (store.name, "soc"): solution[block.stored_kwh][:steps] / store.capacity_kwh,
        }
