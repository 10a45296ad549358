"""Flexible loads, and stores unlike the main one. Each is valued against the prices that the bus will have.

Those prices come from following the programme's policy through several futures, so a litre of water and a
kWh in the battery are valued on the same footing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from ems.planning.dp.side_kernel import LEAST, MOST, best_gain, value_level
from ems.planning.dp.side_runs import RunValue
from ems.planning.outlook import Outlook
from ems.planning.penalties import MINIMUM, Penalties
from ems.planning.recovery import free_engines_kw, least_kwh
from models.arrays import Flags, Floats
from models.assets.flexible import FlexibleLoad
from models.assets.store import Store

_BANKED_SHARE = 0.9
"""What is left at the end is worth a little less than what would replace it, so only surplus adds to it."""


class BusPrices(NamedTuple):
    """A row for each course of events, the mean one first."""

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    net_kw: Floats


class Side(ABC):
    """`fed_kw` is what it draws from the bus."""

    name: str
    level: float
    ceiling: float
    gain_per_kwh: tuple[float, float]
    """Of its level, while it draws and while it gives."""
    extra_per_kwh: tuple[float, float]
    """What drawing and giving cost beyond the energy."""
    retained: Floats
    """The share of its level that does not leak away in each step."""
    fed_h: Floats
    """Each step's hours, less what leaks of the feed in them."""
    drained: Floats
    floor: Floats
    closes: Flags
    usual_kw: Floats
    size_kw: float

    @abstractmethod
    def range_kw(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """What it can draw beside some net load."""

    @abstractmethod
    def end_per_kwh(self, buy_per_kwh: Floats) -> float:
        """The worth of what is left, for each kWh that was fed to it."""

    @abstractmethod
    def feasible_kw(self, step: int, level: float, wanted_kw: float, least_level: float) -> float:
        """The nearest that it can really do."""

    def unfed(self, step: int, level: float) -> float:
        return self.retained.item(step) * level - self.drained.item(step)

    def runs(self, buy_per_kwh: Floats, end_worth: float, outlook: Outlook) -> RunValue | None:
        """The worth of its runs, if it matters how many they are or how long."""
        return None

    def near_range_kw(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """The part of its range over which the bus's prices hold."""
        return self.range_kw(net_kw)

    def far_per_kwh(self, buy_per_kwh: Floats, sell_per_kwh: Floats) -> tuple[Floats, Floats]:
        """The prices beyond that."""
        return buy_per_kwh, sell_per_kwh

    def gain_limits(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """The least and the most in each step: near, and far."""
        lows, highs = zip(self.near_range_kw(net_kw), self.range_kw(net_kw), strict=True)
        least, most = (np.column_stack([self.gain(kw, self.fed_h) for kw in both]) for both in (lows, highs))
        return least, most

    def gain(self, fed_kw: Floats, hours: Floats) -> Floats:
        return hours * fed_kw * np.where(fed_kw > 0, *self.gain_per_kwh)

    def fed_kw(self, gain: Floats, hours: Floats) -> Floats:
        return gain / (hours * np.where(gain > 0, *self.gain_per_kwh))


class LoadSide(Side):
    def __init__(self, load: FlexibleLoad, outlook: Outlook) -> None:
        self._load, self._hours = load, outlook.hours
        envelope = self._envelope = outlook.envelopes[load.name]
        self.name, self.level, self.ceiling = (
            load.name,
            outlook.state.flexible[load.name].level,
            load.max_level,
        )
        bother = Penalties.of(outlook.site).bother_per_kwh
        self.gain_per_kwh, self.extra_per_kwh = (load.gain_per_kwh,) * 2, (bother, bother)
        self.retained, self.fed_h = load.decay(self._hours)
        self.drained, self.floor, self.closes = (
            envelope.drain_per_h * self.fed_h,
            envelope.floor,
            envelope.closes,
        )
        steady_kw = load.holding_kw(np.average(envelope.drain_per_h, weights=self._hours, keepdims=True))
        self.usual_kw = np.full(len(outlook), steady_kw).clip(envelope.low_kw, envelope.high_kw)
        self.size_kw = float(envelope.high_kw.max())
        if load.stops_itself and load.has_periods and self.size_kw:
            # What is due, spread over the hours in which it can be had.
            due_kwh = (self.floor.sum() - self.level) / load.gain_per_kwh
            share = min(max(due_kwh / (envelope.high_kw @ self._hours), 0.0), 1.0)
            self.usual_kw = np.maximum(share * envelope.high_kw, envelope.low_kw)
        self._least_kw = load.running_kw(envelope.high_kw)

    def runs(self, buy_per_kwh: Floats, end_worth: float, outlook: Outlook) -> RunValue | None:
        return RunValue(self._load, outlook, buy_per_kwh, end_worth) if self._load.minds_starts else None

    def range_kw(self, net_kw: Floats) -> tuple[Floats, Floats]:
        return self._envelope.low_kw, self._envelope.high_kw

    def end_per_kwh(self, buy_per_kwh: Floats) -> float:
        """Later it could be fed in the cheapest hours that it needs."""
        duty = min(self.usual_kw.mean() / max(self.size_kw, 1e-9), 1.0)
        price = np.sort(buy_per_kwh)[int(duty * (len(buy_per_kwh) - 1))]
        return max(_BANKED_SHARE * float(price), 2 * self.extra_per_kwh[0])

    def feasible_kw(self, step: int, level: float, wanted_kw: float, least_level: float) -> float:
        low_kw, high_kw = self._envelope.low_kw[step], self._envelope.high_kw[step]
        if not self._load.stops_itself:
            return min(max(wanted_kw, low_kw), high_kw)
        drain_per_h, hours = self._envelope.drain_per_h[step], self._hours[step]
        on_kw = min(max(wanted_kw, self._least_kw[step]), self._load.filling_kw(level, drain_per_h, hours))
        needed = low_kw > 0 or self.unfed(step, level) < least_level - 1e-6
        return on_kw if needed or wanted_kw > on_kw / 2 else 0.0


class StoreSide(Side):
    def __init__(self, store: Store, outlook: Outlook, left_per_kwh: float) -> None:
        self._store, self._outlook, self._left_per_kwh = store, outlook, left_per_kwh
        self.name, self.level = store.name, outlook.stored_kwh(store)
        self.ceiling, self.size_kw = max(store.max_kwh, self.level), 0.25 * store.charge_rating_kw()
        self.gain_per_kwh, self.extra_per_kwh = (
            (store.stored_per_kwh, store.drawn_per_kwh),
            store.wear_per_kwh(),
        )
        least = {MINIMUM: np.full(len(outlook), least_kwh(outlook, store))}
        self.floor = np.max(list((outlook.floors_kwh[store.name] | least).values()), axis=0)
        self.drained = self.usual_kw = np.zeros(len(outlook))
        self.retained, self.fed_h = np.ones(len(outlook)), outlook.hours
        self.closes = np.zeros(len(outlook), dtype=bool)
        grid, charged = outlook.grid, outlook.site.grid and outlook.site.grid.demand_charge_per_kw
        grid_kw = grid.up * np.minimum(grid.max_import_kw, grid.free_import_kw if charged else inf)
        # On a grid it prices all power as the grid's, so it leaves engines out if the grid can fill it.
        spare_kw = np.maximum(grid_kw - outlook.net.mean_kw, 0.0) * grid.up
        grid_fills = spare_kw @ outlook.hours * store.stored_per_kwh >= store.window_kwh
        self._supply_kw = grid_kw + free_engines_kw(outlook) * ~(grid.up & grid_fills)

    def range_kw(self, net_kw: Floats) -> tuple[Floats, Floats]:
        outlook = self._outlook
        outlet_kw = net_kw + outlook.grid.max_export_kw * outlook.grid.up
        return (
            -outlet_kw.clip(0, outlook.max_discharge_kw[self.name]),
            (self._supply_kw - net_kw).clip(0, outlook.max_charge_kw[self.name]),
        )

    def near_range_kw(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """It takes no more than the surplus, and gives no more than the site lacks."""
        low_kw, high_kw = self.range_kw(net_kw)
        return (-net_kw).clip(low_kw, 0), (-net_kw).clip(0, high_kw)

    def far_per_kwh(self, buy_per_kwh: Floats, sell_per_kwh: Floats) -> tuple[Floats, Floats]:
        """The grid's, or an engine's."""
        grid = self._outlook.grid
        made_per_kwh = min((engine.marginal_per_kwh for engine in self._outlook.assets.engines), default=0.0)
        supply_per_kwh = np.where(grid.up, grid.import_per_kwh, made_per_kwh)
        return np.maximum(buy_per_kwh, supply_per_kwh), np.minimum(sell_per_kwh, grid.export_per_kwh)

    def end_per_kwh(self, buy_per_kwh: Floats) -> float:
        given_per_kwh = max(_BANKED_SHARE * self._left_per_kwh - self.extra_per_kwh[1], 0.0)
        return given_per_kwh * self.gain_per_kwh[0] / self.gain_per_kwh[1]

    def feasible_kw(self, step: int, level: float, wanted_kw: float, least_level: float) -> float:
        store, hours = self._store, self._outlook.hours.item(step)
        if wanted_kw > 0:
            return store.can_take_kw(level, hours, wanted_kw)
        return -store.can_give_kw(level - store.min_kwh, hours, -wanted_kw)


def sides_of(outlook: Outlook, left_per_kwh: float) -> list[Side]:
    loads = (LoadSide(load, outlook) for load in outlook.assets.flexible)
    return [*loads, *(StoreSide(store, outlook, left_per_kwh) for store in outlook.assets.side_stores)]


@dataclass(frozen=True)
class SideValue:
    side: Side
    mean_kw: Floats
    """What it draws, as a mean over the courses."""
    marks: Floats
    """On the mean course."""
    curves: list[tuple[Floats, Floats]]
    """For each course: levels after the step that the MILP closes on, and their worth."""
    runs: RunValue | None

    @property
    def least(self) -> Floats:
        return self.marks[:, LEAST]

    @property
    def most(self) -> Floats:
        return self.marks[:, MOST]

    def worth(self, levels: Floats) -> Floats:
        return np.mean([np.interp(levels, *curve) for curve in self.curves], axis=0)

    def schedule(self, hours: Floats, net_kw: Floats, first_kw: float | None) -> tuple[Floats, Floats]:
        """What it draws and where its level ends, in each step that `net_kw` covers."""
        if self.runs:
            return self.runs.schedule(len(hours), first_kw)
        side, level = self.side, self.side.level
        in_per_kwh, out_per_kwh = side.gain_per_kwh
        least, most = side.gain_limits(net_kw)
        fed_kw, levels = np.empty((2, len(hours)))
        for step, (step_h, marks) in enumerate(
            zip(side.fed_h[: len(hours)].tolist(), self.marks, strict=False)
        ):
            unfed = side.unfed(step, level)
            gain = best_gain(float(unfed), marks, least[step], most[step])
            power_kw = gain / (step_h * (in_per_kwh if gain > 0 else out_per_kwh))
            power_kw = side.feasible_kw(step, level, power_kw, marks[LEAST])
            fed_kw[step] = power_kw = power_kw if step or first_kw is None else first_kw
            gain = step_h * power_kw * (in_per_kwh if power_kw > 0 else out_per_kwh)
            levels[step] = level = min(unfed + gain, side.ceiling)
            level = 0.0 if side.closes[step] else level
        return fed_kw, levels


def value_of(side: Side, prices: BusPrices, outlook: Outlook, closing_step: int) -> SideValue:
    hours, (in_per_kwh, out_per_kwh) = outlook.hours, side.gain_per_kwh
    weights = np.cumprod(outlook.discount) / outlook.discount
    marks, gained = np.empty((len(prices.net_kw), len(hours), MOST + 1)), np.empty(prices.net_kw.shape)
    curves, end_worths, hours_per_fed = [], [], (hours / side.fed_h)[:, np.newaxis]
    for course, (buy_per_kwh, sell_per_kwh, net_kw) in enumerate(zip(*prices, strict=True)):
        both = zip((buy_per_kwh, sell_per_kwh), side.far_per_kwh(buy_per_kwh, sell_per_kwh), strict=True)
        buys, sells = map(np.column_stack, both)
        buy = weights[:, np.newaxis] * (buys + side.extra_per_kwh[0]) / in_per_kwh
        sell = np.minimum(weights[:, np.newaxis] * (sells - side.extra_per_kwh[1]) / out_per_kwh, buy[:, :1])
        end_worth = weights[-1] * outlook.is_open_ended * side.end_per_kwh(buy_per_kwh) / in_per_kwh
        end_worths.append(float(end_worth))
        least, most = side.gain_limits(net_kw)
        bounds = (side.retained, side.drained, side.floor, float(side.ceiling), side.closes)
        given = (*bounds, buy * hours_per_fed, sell * hours_per_fed, end_worths[-1])
        pieces = np.zeros((2, 4 * len(hours) + 2))
        value_level(
            least, most, *given, float(side.level), marks[course], gained[course], closing_step, pieces
        )
        widths, slopes = np.append(0, pieces[0]), np.append(0, pieces[1] / weights[closing_step])
        curves.append((marks[course, closing_step, LEAST] + np.cumsum(widths), np.cumsum(widths * slopes)))
    runs = side.runs(prices.buy_per_kwh.mean(axis=0), float(np.mean(end_worths)), outlook)
    mean_kw = runs.schedule(len(hours), None)[0] if runs else side.fed_kw(gained, side.fed_h).mean(axis=0)
    return SideValue(side, mean_kw, marks[0], curves, runs)
