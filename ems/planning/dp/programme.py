"""The dynamic programme of one site, and the policy that it yields for one outlook."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ems.planning.dp import kernel
from ems.planning.dp.stage import room_for_moves
from ems.planning.dp.tables import NO_BATTERY, Modes, Steps, Store, modes_of, steps_of, store_of
from ems.planning.outlook import Outlook
from ems.planning.problem import Problem
from ems.planning.request import SiteState
from ems.planning.traces import completed
from models.arrays import Floats
from models.site import Site
from models.snapshot import BUS, GRID, Point
from models.trace import Trace

MODE, LOCK, GENSET_KW, BATTERY_KW, GRID_KW, STORED_KWH, COST = range(7)
"""The rows of a path."""
Start = tuple[int, int, float]
"""Mode, steps for which it is locked, stored energy."""


def end_of(path: Floats, step: int) -> Start:
    return int(path[MODE, step]), int(path[LOCK, step]), float(path[STORED_KWH, step])


@lru_cache(maxsize=256)
def _chain(cases: int, correlation: float) -> Floats:
    """Chances of going between equally likely bins, for normal variables with this correlation."""
    normal, spread = NormalDist(), (1 - correlation**2) ** 0.5
    edges = [normal.inv_cdf(edge / cases) for edge in range(1, cases)]
    points = [normal.inv_cdf((rank + 0.5) / (8 * cases)) for rank in range(8 * cases)]
    below = np.array(
        [[0, *(normal.cdf((edge - correlation * z) / spread) for edge in edges), 1] for z in points]
    )
    return np.diff(below).reshape(cases, 8, cases).mean(axis=1)


@dataclass(frozen=True)
class Policy:
    site: Site
    outlook: Outlook
    modes: Modes
    store: Store
    steps: Steps
    expected: Floats
    """The cost still to come after each step, by mode, lock and level."""
    left_per_kwh: float
    """The worth of a kWh on the bus after the last step."""

    def start(self, state: SiteState) -> Start:
        running = np.array([genset.running for genset in state.gensets], dtype=bool)
        mode = int((self.modes.members != running).sum(axis=1).argmin())
        stored_kwh = state.batteries[0].soc * self.site.batteries[0].capacity_kwh if state.batteries else 0.0
        return mode, 0, float(stored_kwh)

    def walk(self, start: Start, first: int, end: int) -> Floats:
        outlook = self.outlook
        held_kw = outlook.holding_kw.get(self.site.batteries[0].name) if self.site.batteries else None
        reluctance = (
            float(outlook.switch_gain),
            held_kw or 0.0,
            0.0 if held_kw is None else outlook.change_per_kwh,
        )
        path, moves_kw = np.zeros((COST + 1, end - first)), room_for_moves(self.modes, self.store)
        kernel.walk(
            self.steps, self.modes, self.store, self.expected, first, start, reluctance, moves_kw, path
        )
        return path

    def after(self, trace: Trace, steps: int) -> Start:
        """Where some first steps, however they were chosen, leave the programme."""
        (mode, lock, stored_kwh), site = self.start(self.outlook.state), self.site
        for step in range(steps):
            running = np.array(
                [trace[genset.name, "running"][step] > 0.5 for genset in site.gensets], dtype=bool
            )
            new = int((self.modes.members != running).sum(axis=1).argmin())
            mode, lock = new, max(lock - 1, 0) if new == mode else int(self.steps.locked[step, mode, new])
        for battery in site.batteries[:1]:
            stored_kwh = float(trace[battery.name, "soc"][steps - 1] * battery.capacity_kwh)
        return mode, lock, stored_kwh

    def future_costs(self, step: int) -> Floats:
        """After a step, by mode, lock and level, without that step's own limits."""
        return self.expected[step] - self.steps.level_cost[step]

    def future_cost(self, step: int, start: Start) -> float:
        return float(np.interp(start[2], self.store.levels_kwh, self.future_costs(step)[start[0], start[1]]))

    def worth_per_kwh(self, step: int, start: Start) -> float:
        """The slope of the future cost, over a tenth of the window so that single starts do not show."""
        levels_kwh, (mode, lock, stored_kwh) = self.store.levels_kwh, start
        reach_kwh = 0.05 * (levels_kwh[-1] - levels_kwh[0])
        ends_kwh = np.clip([stored_kwh - reach_kwh, stored_kwh + reach_kwh], levels_kwh[0], levels_kwh[-1])
        low, high = np.interp(ends_kwh, levels_kwh, self.future_costs(step)[mode, lock])
        return float(min((low - high) / (ends_kwh[1] - ends_kwh[0]), self.site.prices.unserved_per_kwh))

    def decisions(self, path: Floats, first: int = 0) -> dict[Point, Floats]:
        site, mode = self.site, path[MODE].astype(int)
        lost_kw = (
            self.steps.net_kw[-1, first : first + len(mode)]
            - path[GENSET_KW]
            - path[BATTERY_KW]
            - path[GRID_KW]
        )
        lost_kw = lost_kw.round(7)
        series = {
            (BUS, "unserved_kw"): lost_kw.clip(min=0) + 0.0,
            (BUS, "spill_kw"): (-lost_kw).clip(min=0) + 0.0,
        }
        loading = path[GENSET_KW] / np.maximum(self.modes.corners_kw[mode, -1], 1e-12)
        for index, genset in enumerate(site.gensets):
            running = series[genset.name, "running"] = self.modes.members[mode, index].astype(float)
            series[genset.name, "power_kw"] = running * loading * genset.rated_kw
        for battery in site.batteries[:1]:
            series[battery.name, "power_kw"] = path[BATTERY_KW] + 0.0
            series[battery.name, "soc"] = path[STORED_KWH] / battery.capacity_kwh
        if site.grid:
            series[GRID, "power_kw"] = path[GRID_KW]
        return series

    def trace(self, path: Floats, outlook: Outlook, first: int = 0) -> Trace:
        return completed(self.site, outlook, self.decisions(path[:, : len(outlook)], first))


class Programme:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._site = problem, problem.site
        site, ageing = problem.site, problem.ageing
        self._levels = problem.levels
        self._battery = site.batteries[0] if site.batteries else NO_BATTERY
        self._modes = modes_of(site)
        self._store = store_of(self._battery, ageing if site.batteries else None)

    def _usual_worth_per_kwh(self, outlook: Outlook) -> float:
        """Of a kWh on the bus after all that is foreseen: what the cheapest steady source would ask."""
        site, modes = self._site, self._modes
        spans_kw = modes.corners_kw[1:, -1] - modes.corners_kw[1:, 0]
        prices = ((modes.cost_per_h[1:, -1] - modes.cost_per_h[1:, 0]) / spans_kw).tolist()
        if site.grid:
            prices.append(max(float(outlook.import_per_kwh @ outlook.hours / outlook.hours.sum()), 0.0))
        return min(prices, default=site.prices.unserved_per_kwh)

    def solve(self, outlook: Outlook) -> Policy:
        battery, site = self._battery, self._site
        stored_kwh = outlook.state.batteries[0].soc * battery.capacity_kwh if site.batteries else 0.0
        levels_kwh = np.linspace(
            min(battery.min_kwh, stored_kwh), max(battery.max_kwh, stored_kwh), self._levels
        )
        store = self._store._replace(levels_kwh=levels_kwh)
        steps = steps_of(site, outlook, self._modes, store, self._problem.blind)
        cases = 1 if self._problem.blind else len(outlook.surprise_kw)
        lengths_h, which = np.unique(outlook.hours, return_inverse=True)
        chains = np.array(
            [_chain(cases, min(round(outlook.persistence**h, 2), 0.99)) for h in lengths_h.tolist()]
        )[which]
        chains *= ((1 - self._problem.discount_per_h) ** outlook.hours)[:, np.newaxis, np.newaxis]
        locks = 1 + steps.locked.max(axis=(1, 2))
        for step in range(1, len(locks) if locks.max() > 1 else 0):
            locks[step] = max(locks[step], locks[step - 1] - 1)
        # The battery's own wear is still to be paid on what is left in it.
        wear_per_kwh = store.zone_lines[:, 1:2, 0].max(initial=0) / battery.inverter_efficiency
        left_per_kwh = self._usual_worth_per_kwh(outlook) * self._problem.values_what_is_left
        worth = max(left_per_kwh - wear_per_kwh, 0.0) / store.drawn_per_kwh
        shape = (len(self._modes.members), int(locks.max()), self._levels)
        final = np.zeros((cases, *shape)) - worth * (levels_kwh - levels_kwh[0])
        expected, moves_kw = np.zeros((len(outlook), *shape)), room_for_moves(self._modes, store)
        kernel.solve(steps, self._modes, store, chains, locks, final, moves_kw, expected)
        return Policy(site, outlook, self._modes, store, steps, expected, left_per_kwh)
