"""The whole MILP: the assets' blocks, joined by the power balance and the reserve."""

from itertools import combinations

import numpy as np
import pyomo.core as pyo

from ems.planning.milp.closure import BankClosure, SideClosure
from ems.planning.milp.converter import ConverterPart
from ems.planning.milp.engine import EnginePart, FuelTankPart
from ems.planning.milp.flexible import FlexiblePart
from ems.planning.milp.grid import GridPart
from ems.planning.milp.levers import Levers
from ems.planning.milp.part import Frame, Node, Part, given
from ems.planning.milp.solver import Solution, Solver, Values
from ems.planning.milp.store import StorePart
from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.arrays import Floats
from models.snapshot import BUS

_ANY_KW = 1e6


class Milp:
    """Built once for a site, some steps and some scenarios. `givens` has the numbers of each plan.

    With `endings` it closes on the worth of what it leaves.
    """

    def __init__(self, outlook: Outlook, chances: tuple[float, ...], endings: int, is_exact: bool) -> None:
        assets = outlook.assets
        frame = self._frame = Frame(outlook, chances, is_exact)
        bus = self._bus = frame.block("bus")
        nodes = (frame.scenarios, frame.steps)
        bus.net_kw, bus.spillable_kw, bus.limitable_kw = given(*nodes), given(*nodes), given(*nodes)
        bus.spill_kw = pyo.Var(*nodes, bounds=lambda b, k, t: (0, b.spillable_kw[k, t]))
        bus.unserved_kw, bus.dumped_kw, bus.reserve_short_kw = (frame.amounts() for _ in range(3))
        bus.uncovered_kw, bus.least_short_kw, bus.most_useful_kw = (
            given(frame.steps),
            given(*nodes),
            given(*nodes),
        )
        self.engines = [EnginePart(frame, engine) for engine in assets.engines]
        for part, other in combinations(self.engines, 2):
            if other.engine.name in part.engine.rivals:
                part.keep_from(other)
        self._stores = {
            store: StorePart(frame, store, store is assets.main_store and assets.needs_saturation)
            for store in assets.stores
        }
        main = next(iter(self._stores.values()), None)
        self._converter = ConverterPart(frame, assets.converter, main) if assets.converter and main else None
        flexible = self.flexible = [FlexiblePart(frame, load) for load in assets.flexible]
        self._grid = GridPart(frame, assets.grid, outlook) if assets.grid else None
        self.tank = (
            FuelTankPart(frame, assets.fuel_tank, self.engines) if assets.fuel_tank and self.engines else None
        )
        parts = (*self.engines, *self._stores.values(), *flexible, self._grid, self.tank)
        self._parts: list[Part] = [part for part in parts if part]
        if not outlook.blind:
            Levers(frame, bus, self.engines, main, self._converter, self._grid)
        for node in frame.nodes:
            self._add_balance(node, outlook.reserves.is_kept)
            self._tighten(node)
        if endings:
            self.closure = BankClosure(frame, endings, self.engines, [self._stores[s] for s in assets.bank])
            last = frame.steps[-1]
            levels = {part.load.name: [part.block.level[last]] * len(chances) for part in flexible}
            for store in assets.side_stores:
                levels[store.name] = [self._stores[store].block.stored_kwh[k, last] for k in frame.scenarios]
            self.sides = {name: SideClosure(frame, own) for name, own in levels.items()}
        frame.model.objective = pyo.Objective(expr=pyo.quicksum(frame.costs))
        self.solver = Solver(frame.model)

    def _add_balance(self, node: Node, keeps_reserve: bool) -> None:
        frame, bus, t = self._frame, self._bus, node[1]
        penalties, hours, fed_kw = frame.penalties, frame.hours[t], sum(frame.fed_kw[t])
        lost_kw, net_kw = bus.spill_kw[node] + bus.dumped_kw[node], bus.net_kw[node] + fed_kw
        bus.rules.add(sum(frame.supply_kw[node]) + bus.unserved_kw[node] - lost_kw == net_kw)
        bus.rules.add(bus.unserved_kw[node] <= net_kw + bus.spillable_kw[node])
        margin = 0.0 if frame.is_exact or frame.blind else penalties.early_spill_per_kwh
        frame.pay(node, hours * (frame.site.prices.spill_per_kwh + margin) * bus.spill_kw[node])
        for store, part in self._stores.items() if len(self._stores) > 1 else ():
            # To lose energy between two stores must be no cheaper than to spill it. Wear mostly sees to that.
            gain = margin * (1 - store.stored_per_kwh / store.drawn_per_kwh) - store.cycling_per_kwh(0.0)
            frame.pay(node, hours * max(gain, 0.0) * part.block.charge_kw[node])
        frame.pay(node, hours * penalties.lost_load_per_kwh * (bus.unserved_kw[node] + bus.dumped_kw[node]))
        if keeps_reserve:
            firm_kw = sum(part.engine.peak_kw * part.block.on[t] for part in self.engines)
            firm_kw += sum(part.block.firm_kw[node] for part in self._stores.values())
            bus.rules.add(firm_kw + bus.reserve_short_kw[node] >= bus.uncovered_kw[t] + fed_kw)
            frame.pay(node, hours * penalties.limit_per_kwh_h * bus.reserve_short_kw[node])

    def _tighten(self, node: Node) -> None:
        """Cuts that no good plan breaks. Without them the relaxation runs a tenth of an engine flat out."""
        if not self.engines:
            return
        bus, running = self._bus, sum(part.block.on[node[1]] for part in self.engines)
        others_kw = bus.unserved_kw[node] + (self._grid.block.import_kw[node] if self._grid else 0)
        others_kw += sum(part.block.discharge_kw[node] for part in self._stores.values())
        bus.rules.add(others_kw >= bus.least_short_kw[node] * (1 - running))
        for part in self.engines:
            for power_kw, inside in part.curves[node].stretches:
                bus.rules.add(power_kw <= bus.most_useful_kw[node] * inside)

    def givens(self, outlook: Outlook, surprises_kw: Floats) -> Values:
        """`surprises_kw` has a row for each scenario."""
        bus, assets, net, envelopes = self._bus, outlook.assets, outlook.net, outlook.envelopes.values()
        net_kw, shone = net.mean_kw + surprises_kw, net.renewable_kw > 0
        spillable_kw = np.maximum(shone * (net.renewable_kw - surprises_kw), -net_kw).clip(min=0)
        limitable_share = np.divide(
            net.limitable_kw, net.renewable_kw, out=np.ones(len(outlook)), where=shone
        )
        useful_kw = net_kw + sum(envelope.high_kw for envelope in envelopes) + outlook.grid.max_export_kw
        useful_kw += sum(outlook.max_charge_kw.values())
        short_kw = net_kw + sum(np.minimum(envelope.low_kw, 0.0) for envelope in envelopes)
        converted: Values = []
        if self._converter:
            converted, most_loss_kw = self._converter.surprised(outlook, surprises_kw)
            short_kw, useful_kw = short_kw - most_loss_kw, useful_kw + most_loss_kw
        return [
            *converted,
            (self._frame.hours, outlook.hours),
            (bus.net_kw, net_kw),
            (bus.spillable_kw, spillable_kw + _ANY_KW * outlook.blind),
            (bus.limitable_kw, spillable_kw * limitable_share),
            (bus.uncovered_kw, outlook.uncovered_kw(outlook.grid.up)),
            (bus.least_short_kw, np.maximum(short_kw, 0.0)),
            (
                bus.most_useful_kw,
                useful_kw.clip(min=max((engine.min_kw for engine in assets.engines), default=0)),
            ),
            *(value for part in self._parts for value in part.givens(outlook)),
        ]

    def decisions(self, solution: Solution) -> Decisions:
        """Those of the first scenario."""
        bus, steps = self._bus, len(self._frame.steps)
        series = {
            (BUS, "unserved_kw"): solution[bus.unserved_kw][:steps].round(9).clip(min=0),
            (BUS, "spill_kw"): (solution[bus.spill_kw] + solution[bus.dumped_kw])[:steps]
            .round(9)
            .clip(min=0),
        }
        for part in self._parts:
            series |= part.decisions(solution, steps)
        return series
