"""The schedule that earns most: the optimum of the hourly MILP, found by dynamic programming.

The battery never charges and discharges at once, and ends no emptier than it began. A budget of cycles is
met by a toll on throughput (Lagrangian relaxation), which also bounds any shortfall from the best.
"""

from dataclasses import dataclass, replace

import numpy as np

from ems.studies.storage.market import Market
from ems.studies.storage.polylines import best_levels
from models.arrays import Floats

# As a share of the highest price: enough to keep the battery idle where cycling gains nothing.
_LEAST_TOLL = 1e-8
_CLOSE_ENOUGH = 1e-8
_MAX_TOLLS = 40


@dataclass(frozen=True)
class Storage:
    power_mw: float
    usable_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    start_mwh: float = 0.0
    """Above the floor."""


@dataclass(frozen=True)
class Schedule:
    charge_mw: Floats
    discharge_mw: Floats
    stored_mwh: Floats
    """Above the floor, at the end of each hour."""
    sales: Floats
    purchases: Floats
    gap: float = 0.0
    """The most that any other schedule could earn beyond this one."""

    @property
    def profit(self) -> float:
        return float(self.sales.sum() - self.purchases.sum())

    @property
    def throughput_mwh(self) -> float:
        return float(self.charge_mw.sum() + self.discharge_mw.sum())

    def cycles(self, storage: Storage) -> float:
        """Equivalent full cycles."""
        return self.throughput_mwh / (2 * storage.usable_mwh) if storage.usable_mwh else 0.0

    def columns(self, floor_mwh: float) -> dict[str, Floats]:
        flows = {"charge_mw": self.charge_mw, "discharge_mw": self.discharge_mw}
        return flows | {"stored_mwh": floor_mwh + self.stored_mwh}


def schedule_of(stored_mwh: Floats, storage: Storage, market: Market) -> Schedule:
    """The flows and money that go with a course of stored energy."""
    rise_mwh = np.diff(stored_mwh, prepend=storage.start_mwh)
    charge_mw = rise_mwh.clip(min=0) / storage.charge_efficiency
    discharge_mw = (-rise_mwh).clip(min=0) * storage.discharge_efficiency
    sales, purchases = market.selling.worth(discharge_mw), market.buying.worth(charge_mw)
    return Schedule(charge_mw, discharge_mw, stored_mwh, sales, purchases)


class _Problem:
    """The market as the battery sees it, with its usable energy and the highest price both scaled to 1."""

    def __init__(self, storage: Storage, market: Market) -> None:
        self._storage, self._market = storage, market
        into, out_of, usable_mwh = storage.charge_efficiency, storage.discharge_efficiency, storage.usable_mwh
        self._top_price = max(abs(market.buying.prices).max(), abs(market.selling.prices).max()) or 1.0
        bought_mwh, paid = market.buying.corners(min(storage.power_mw, usable_mwh / into))
        sold_mwh, earned = market.selling.corners(min(storage.power_mw, usable_mwh * out_of))
        idle = np.zeros_like(paid[:1])
        self._falls = (np.vstack([-bought_mwh[::-1] * into, idle, sold_mwh / out_of]) / usable_mwh).T.copy()
        self._gains = (np.vstack([-paid[::-1], idle, earned]) / (usable_mwh * self._top_price)).T.copy()
        self._start = storage.start_mwh / usable_mwh
        # Ending below the start costs twice what the energy could fetch, so it never happens.
        ends = sorted({0.0, round(self._start, 9), 1.0})
        self._final = np.array([(level, 2 * min(0.0, level - self._start)) for level in ends])

    def solve(self, toll_per_mwh: float) -> Schedule:
        storage = self._storage
        per_level = np.array([1 / storage.charge_efficiency, storage.discharge_efficiency])
        toll = per_level * (toll_per_mwh / self._top_price + _LEAST_TOLL)
        levels, gap = best_levels(self._falls, self._gains, toll, self._start, self._final)
        schedule = schedule_of(levels * storage.usable_mwh, storage, self._market)
        return replace(schedule, gap=gap * storage.usable_mwh * self._top_price)


def optimal_dispatch(storage: Storage, market: Market, max_cycles: float | None = None) -> Schedule:
    """`max_cycles` is a budget of equivalent full cycles for the whole period."""
    under = schedule_of(np.full(market.buying.prices.shape[1], storage.start_mwh), storage, market)
    if storage.power_mw <= 0 or storage.usable_mwh <= 0:
        return under
    problem = _Problem(storage, market)
    over = problem.solve(0.0)
    if max_cycles is None or over.cycles(storage) <= max_cycles:
        return over
    budget_mwh, bound = 2 * storage.usable_mwh * max_cycles, over.profit + over.gap
    for _ in range(_MAX_TOLLS):
        # The toll at which the schedules on either side of the budget would earn the same.
        toll = max(0.0, (over.profit - under.profit) / (over.throughput_mwh - under.throughput_mwh))
        between = under.profit + toll * (budget_mwh - under.throughput_mwh)
        trial = problem.solve(toll)
        bound = min(bound, trial.profit + trial.gap + toll * (budget_mwh - trial.throughput_mwh))
        if bound - between <= _CLOSE_ENOUGH * abs(bound) + trial.gap:
            break
        under, over = (under, trial) if trial.throughput_mwh > budget_mwh else (trial, over)
    best = schedule_of(_spend_budget(under, over, budget_mwh), storage, market)
    return replace(best, gap=max(0.0, bound - best.profit))


def _spend_budget(under: Schedule, over: Schedule, budget_mwh: float) -> Floats:
    """Stored energy that follows `over` in the spells where that pays best, as far as the budget goes.

    A spell ends where the two schedules meet, so each can be chosen alone. Only one is blended: a blend can
    lose money where the two charge and discharge in opposite hours.
    """
    apart_mwh = over.stored_mwh - under.stored_mwh
    met = abs(apart_mwh) <= 1e-9 * abs(apart_mwh).max()
    spell = np.concatenate([[0], met[:-1].cumsum()])
    more_mwh = np.bincount(spell, over.charge_mw + over.discharge_mw - under.charge_mw - under.discharge_mw)
    more_profit = np.bincount(spell, over.sales - over.purchases - under.sales + under.purchases)
    shares, left_mwh = np.zeros(len(more_mwh)), budget_mwh - under.throughput_mwh
    for index in sorted(np.flatnonzero(more_profit > 0), key=lambda k: more_mwh[k] / more_profit[k]):
        shares[index] = 1.0 if more_mwh[index] <= max(left_mwh, 0) else max(left_mwh, 0) / more_mwh[index]
        left_mwh -= shares[index] * more_mwh[index]
    return under.stored_mwh + shares[spell] * apart_mwh
