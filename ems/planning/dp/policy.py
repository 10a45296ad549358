"""What the dynamic programme has found for one outlook: the worth of every state, and a way through them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from ems.planning.dp import walk
from ems.planning.dp.sides import BusPrices, SideValue
from ems.planning.dp.stage import NEVER, room_for_moves
from ems.planning.dp.tables import Bank, Modes, SideDraw, Steps, held_kwh
from ems.planning.dp.walk import ANY_MODE, Course, Position
from ems.planning.outlook import Outlook
from ems.planning.plan import Decisions
from models.arrays import Floats, Integers
from models.snapshot import BUS, GRID

_WORTH_REACH = 0.03
"""Worth is the slope over this share of the window, so that single starts do not show."""
_CERTAIN_KW = 1e-6


class Options(NamedTuple):
    """The programme's best first step for each mode, in each scenario of that step."""

    chances: tuple[float, ...]
    surprises_kw: Floats
    bins: Integers
    lines: Floats
    totals: Floats
    """The mean cost of choosing each mode, with all that follows."""


@dataclass(frozen=True)
class Policy:
    outlook: Outlook
    modes: Modes
    bank: Bank
    steps: Steps
    future: Floats
    """The cost still to come after each step, by scenario, mode, lock and level."""
    draw: SideDraw
    sides: Mapping[str, SideValue] = field(default_factory=dict)

    @property
    def bins(self) -> int:
        """Scenarios of net load in each state of the grid."""
        return self.future.shape[1] // self.steps.mode_cost.shape[1]

    @cached_property
    def start(self) -> Position:
        outlook, tank = self.outlook, self.outlook.assets.fuel_tank
        running = [outlook.state.engines[engine.name].running for engine in outlook.assets.engines]
        fuel_l = max(min(outlook.state.fuel_l, tank.capacity_l) - tank.min_l, 0.0) if tank else inf
        return Position(0, self.mode_of(running), 0, held_kwh(outlook), float(fuel_l))

    @cached_property
    def mean_course(self) -> Course:
        outlook = self.outlook
        grid = (outlook.grid.up != outlook.grid.scheduled).astype(np.int64)
        held = [outlook.holding_kw.get(store.name) for store in outlook.assets.bank]
        change_per_kwh = outlook.change_per_kwh if held and None not in held else 0.0
        held_kw, cases = float(sum(kw or 0.0 for kw in held)), grid * self.bins + self.bins // 2
        return Course(np.zeros(len(outlook)), grid, cases, self.draw.total_kw, 0.0, held_kw, change_per_kwh)

    def mode_of(self, running: list[bool]) -> int:
        return int((self.modes.members != np.array(running, dtype=bool)).sum(axis=1).argmin())

    def follow(
        self,
        start: Position,
        end: int,
        course: Course | None = None,
        first_mode: int = ANY_MODE,
        steps: Steps | None = None,
    ) -> Floats:
        """A path: one column for each step, with the rows that `walk` names."""
        path = np.full((end - start.step, walk.MEMBERS + 2 * len(start.held_kwh)), NEVER)
        if len(path):
            moves_kw = room_for_moves(self.modes, self.bank)
            tables = (steps or self.steps, self.modes, self.bank, self.future)
            walk.walk(*tables, start, course or self.mean_course, first_mode, moves_kw, path)
        return path.T

    def course_of(self, surprise_kw: Floats) -> Course:
        nearest = np.abs(self.outlook.net.surprise_kw[: self.bins] - surprise_kw).argmin(axis=0)
        mean = self.mean_course
        return mean._replace(surprise_kw=surprise_kw.copy(), case=mean.grid * self.bins + nearest)

    def bus_prices(self, probe_kw: float) -> BusPrices:
        outlook, net = self.outlook, self.outlook.net
        courses = [self.mean_course, *map(self.course_of, () if outlook.blind else net.course_kw)]
        start = self.start._replace(fuel_l=inf)
        steps = self.steps._replace(room_l=inf)
        paths = np.array(
            [self.follow(start, len(outlook), c._replace(probe_kw=probe_kw), steps=steps) for c in courses]
        )
        most = outlook.site.prices.unserved_per_kwh
        buy, sell = paths[:, walk.BUY].clip(-most, most), paths[:, walk.SELL].clip(-most, most)
        surprises_kw = np.array([course.surprise_kw for course in courses])
        return BusPrices(buy, sell, net.mean_kw + surprises_kw + self._held_back_kw(surprises_kw))

    def _held_back_kw(self, surprise_kw: Floats) -> Floats:
        """Sun that counts in the net load, but that the main store's inverter does not pass to the bus."""
        converter, ahead = self.outlook.assets.converter, self.outlook.converter
        if not (converter and ahead):
            return 0 * surprise_kw
        return -converter.given_series_kw(0 * surprise_kw, ahead.surprised_kw(surprise_kw), ahead.most_dc_kw)

    @cached_property
    def options(self) -> Options:
        """The first step's scenarios are its mean, and its lowest and highest bins."""
        outlook, mean, start = self.outlook, self.mean_course, self.start
        ranked_kw, bins = outlook.net.surprise_kw[:, 0], np.array([self.bins // 2, 0, self.bins - 1])
        chances: tuple[float, ...] = (1 - 2 / self.bins, 1 / self.bins, 1 / self.bins)
        if self.bins < len(bins) or ranked_kw[-1] - ranked_kw[0] < _CERTAIN_KW:
            chances, bins = (1.0,), bins[:1]
        surprises_kw = np.append(0.0, ranked_kw[bins[1:]])
        courses = [
            mean._replace(surprise_kw=surprises_kw[k : k + 1], case=mean.grid[:1] * self.bins + bins[k])
            for k in range(len(bins))
        ]
        lines = np.full((len(self.modes.members), len(bins), walk.MEMBERS + 2 * len(start.held_kwh)), NEVER)
        for mode in np.flatnonzero(self.steps.mode_cost[0, mean.grid[0]] < NEVER).tolist():
            lines[mode] = [self.follow(start, 1, course, mode)[:, 0] for course in courses]
        # A mode that lacks the fuel only for a surprise is no worse for it than one that has none.
        totals = (
            np.where(lines[..., walk.TOTAL] < NEVER, lines[..., walk.TOTAL], lines[:, :1, walk.TOTAL])
            @ chances
        )
        totals += outlook.switch_gain * (np.arange(len(totals)) != start.mode)
        return Options(chances, surprises_kw, bins, lines, np.where(totals < NEVER / 2, totals, NEVER))

    def after(self, head: Decisions) -> Position:
        """Where some first steps, however they were chosen, leave the programme."""
        assets, (_, mode, lock, held, fuel_l) = self.outlook.assets, self.start
        for step in range(steps := len(head[BUS, "spill_kw"])):
            new = self.mode_of([head[engine.name, "running"][step] > 0.5 for engine in assets.engines])
            mode, lock = new, max(lock - 1, 0) if new == mode else int(self.steps.locked[step, mode, new])
            for engine in assets.engines:
                l_per_h = head[engine.name, "running"][step] * engine.fuel_l_per_h(
                    head[engine.name, "power_kw"][step]
                )
                fuel_l -= float(l_per_h * self.steps.hours[step])
            fuel_l = min(max(fuel_l, 0.0) + self.steps.delivered_l.item(step), self.steps.room_l)
        held = np.array([head[s.name, "soc"][-1] * s.capacity_kwh for s in assets.bank] or held)
        return Position(steps, mode, lock, held, fuel_l)

    def decisions(self, head: Decisions | None = None) -> Decisions:
        """The plan along the mean forecast. `head` is its first step, if that was decided elsewhere."""
        outlook, assets, end = self.outlook, self.outlook.assets, self.outlook.planned
        series: Decisions = {}
        net_kw = outlook.net.mean_kw.copy()
        held_back_kw = self._held_back_kw(0 * net_kw) if self.sides else 0.0
        for name, value in self.sides.items():
            store = next((store for store in assets.side_stores if store.name == name), None)
            first_kw = (-head[name, "power_kw"] if store else head[name, "fed_kw"]).item(0) if head else None
            fed_kw, levels = value.schedule(outlook.hours[:end], net_kw + held_back_kw, first_kw)
            net_kw[:end] += fed_kw
            series |= (
                {(name, "power_kw"): 0.0 - fed_kw, (name, "soc"): levels / store.capacity_kwh}
                if store
                else {(name, "fed_kw"): fed_kw}
            )
        start, first_mode = (
            (self.after(head), ANY_MODE) if head else (self.start, int(self.options.totals.argmin()))
        )
        given_kw = np.maximum(outlook.net.mean_kw - net_kw, 0.0)
        steps = self.steps._replace(net_kw=net_kw, unspillable_kw=given_kw, yielding_kw=0 * net_kw)
        path = self.follow(start, end, None, first_mode, steps)
        if assets.side_stores and not head and path[walk.LOST_KW, 0] > _CERTAIN_KW:
            # That mode was chosen as if side stores could do without, but their schedules cannot.
            path = self.follow(start, end, None, ANY_MODE, steps)
        tail = self._decisions(path)
        return series | {
            point: np.append(head[point], tail[point]) if head else tail[point] for point in tail
        }

    def _decisions(self, path: Floats) -> Decisions:
        assets, lost_kw = self.outlook.assets, path[walk.LOST_KW].round(7)
        mode = np.where(path[walk.MODE] < NEVER, path[walk.MODE], 0).astype(int)
        series = {
            (BUS, "unserved_kw"): lost_kw.clip(min=0) + 0.0,
            (BUS, "spill_kw"): 0.0 - lost_kw.clip(max=0),
        }
        loading = path[walk.ENGINES_KW] / np.maximum(self.modes.corners_kw[mode, -1], 1e-12)
        for index, engine in enumerate(assets.engines):
            running = series[engine.name, "running"] = self.modes.members[mode, index].astype(float)
            series[engine.name, "power_kw"] = running * loading * engine.rated_kw
        for index, store in enumerate(assets.bank):
            series[store.name, "power_kw"] = path[walk.MEMBERS + 2 * index] + 0.0
            series[store.name, "soc"] = path[walk.MEMBERS + 2 * index + 1] / store.capacity_kwh
        return series | ({(GRID, "power_kw"): path[walk.GRID_KW].copy()} if assets.grid else {})

    def worth_per_kwh(self, decisions: Decisions) -> Floats:
        """Rows for the last kWh in the bank and for one more, at the end of each step of a plan.

        There is one pair without the price of the bank's floors, and then one with it.
        """
        assets, levels_kwh, course = self.outlook.assets, self.bank.levels_kwh, self.mean_course
        steps = np.arange(len(decisions[BUS, "spill_kw"]))
        stored_kwh = sum((decisions[s.name, "soc"] * s.capacity_kwh for s in assets.bank), 0.0 * steps)
        running = np.array([decisions[e.name, "running"] > 0.5 for e in assets.engines]).reshape(
            -1, len(steps)
        )
        mode = (self.modes.members[:, :, np.newaxis] != running).sum(axis=1).argmin(axis=0)
        reach_kwh = _WORTH_REACH * (levels_kwh[-1] - levels_kwh[0])
        at_kwh = (stored_kwh + reach_kwh * np.array([[-1], [0], [1]])).clip(levels_kwh[0], levels_kwh[-1])
        place = (at_kwh - levels_kwh[0]) / (levels_kwh[1] - levels_kwh[0])
        below = place.astype(int).clip(max=len(levels_kwh) - 2)
        low, high = (self.future[steps, course.case[steps], mode, 0, level] for level in (below, below + 1))
        costs = low + (high - low) * (place - below)
        under_kwh = self.steps.floor_kwh[steps, course.grid[steps], mode] - at_kwh[..., np.newaxis]
        costs = np.array(
            [costs, costs + (np.maximum(under_kwh, 0.0) * self.steps.floor_per_kwh[steps]).sum(axis=-1)]
        )
        spans_kwh = at_kwh[1:] - at_kwh[:-1]
        worth = (costs[:, :-1] - costs[:, 1:]) / np.maximum(spans_kwh, 1e-300)
        worth = np.where(spans_kwh > 1e-3 * reach_kwh, worth, worth[:, ::-1])
        return np.where(worth[:, :1] >= worth[:, 1:], worth, (worth + worth[:, ::-1]) / 2)
