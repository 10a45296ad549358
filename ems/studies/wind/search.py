"""The yearly profit of each size. Dispatch does not depend on costs, so one simulation serves for all."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ems.studies.storage.dispatch import Schedule, Storage, optimal_dispatch
from ems.studies.storage.market import beside_plant
from ems.studies.storage.rule import DailyRule
from ems.studies.wind.farm import FarmData
from ems.studies.wind.schema import Dispatch, Objective, WindStudy
from ems.sweep import Sweep
from models.arrays import Floats
from models.finance import capital_recovery_factor


class Method(NamedTuple):
    dispatch: Dispatch
    objective: Objective

    @property
    def label(self) -> str:
        dispatch = "optimal dispatch" if self.dispatch == "optimal" else "daily rule"
        return f"{dispatch}, {'net profit' if self.objective == 'net' else 'published convention'}"


PUBLISHED = Method("rule", "published")


@dataclass(frozen=True)
class Physics:
    """The inputs that change a dispatch."""

    charge_efficiency: float
    discharge_efficiency: float
    depth_of_discharge: float
    output_factor: float = 1
    speed_factor: float = 1

    @classmethod
    def of(cls, study: WindStudy) -> "Physics":
        return cls(*study.battery.efficiencies, study.battery.depth_of_discharge)

    def storage(self, power_mw: float, duration_h: float) -> Storage:
        usable_mwh = power_mw * duration_h * self.depth_of_discharge
        return Storage(power_mw, usable_mwh, self.charge_efficiency, self.discharge_efficiency)


@dataclass(frozen=True)
class Economics:
    """The inputs that do not."""

    discount_rate: float
    life_years: float
    power_cost_per_kw: float
    energy_cost_per_kwh: float
    balance_of_plant_per_kw: float
    om_per_kw_year: float
    capacity_credit_per_kw_year: float
    price_factor: float = 1

    @classmethod
    def of(cls, study: WindStudy) -> "Economics":
        given = vars(study) | vars(study.battery)
        return cls(**{name: given[name] for name in cls.__dataclass_fields__ if name in given})

    def accounts(
        self, power_mw: Any, duration_h: Any, trade: "Trade", objective: Objective
    ) -> dict[str, Any]:
        """A year's money, for one size or for arrays of them."""
        per_kw = self.power_cost_per_kw + self.balance_of_plant_per_kw + self.energy_cost_per_kwh * duration_h
        capex = 1000 * power_mw * per_kw
        annuity = capital_recovery_factor(self.discount_rate, self.life_years) * capex
        cost = annuity + 1000 * self.om_per_kw_year * power_mw
        sales, charging_cost = trade.sales * self.price_factor, trade.charging_cost * self.price_factor
        credit = 1000 * self.capacity_credit_per_kw_year * power_mw
        net_profit = sales - charging_cost + credit - cost
        return {
            "power_mw": power_mw,
            "duration_h": duration_h,
            "energy_mwh": power_mw * duration_h,
            "profit": net_profit if objective == "net" else net_profit + charging_cost,
            "net_profit": net_profit,
            "sales": sales,
            "charging_cost": charging_cost,
            "capacity_credit": credit,
            "cost": cost,
            "capex": capex,
            "cycles_per_year": trade.cycles,
        }


class Trade(NamedTuple):
    """The mean year of one size, or of an array of sizes."""

    sales: Any
    charging_cost: Any
    cycles: Any


class Operator:
    """Runs any size by one method."""

    def __init__(self, farm: FarmData, method: Method, physics: Physics) -> None:
        self._years, self._physics = len(farm.years), physics
        output_mw = farm.output_mw(physics.speed_factor) * physics.output_factor
        limit_mw, free = farm.study.farm.export_limit_mw, method.objective == "published"
        self._market = beside_plant(farm.price, output_mw, 0, limit_mw)
        self._as_planned = beside_plant(farm.price, output_mw, 0, limit_mw, free_charging=free)
        self._rule = DailyRule(farm.price, self._market) if method.dispatch == "rule" else None

    def schedule(self, storage: Storage) -> Schedule:
        if self._rule:
            return self._rule.dispatch(storage)
        planned = optimal_dispatch(storage, self._as_planned)
        return replace(planned, purchases=self._market.buying.worth(planned.charge_mw))

    def trade(self, power_mw: float, duration_h: float) -> Trade:
        storage = self._physics.storage(power_mw, duration_h)
        schedule = self.schedule(storage)
        totals = schedule.sales.sum(), schedule.purchases.sum(), schedule.cycles(storage)
        return Trade(*(float(total) / self._years for total in totals))


@dataclass(frozen=True)
class Surface:
    """One method over all sizes: a row for each duration, a column for each power."""

    method: Method
    power_mw: Floats
    duration_h: Floats
    trade: Trade

    def accounts(self, economics: Economics) -> dict[str, Floats]:
        return economics.accounts(self.power_mw, self.duration_h, self.trade, self.method.objective)

    def best(self, economics: Economics) -> dict[str, float]:
        """The most profitable size, which is no battery at all unless one pays."""
        accounts = self.accounts(economics)
        index = accounts["profit"].argmax()
        pays = accounts["profit"].flat[index] > 0
        return {name: float(line.flat[index]) if pays else 0.0 for name, line in accounts.items()}


def _trade_row(farm: FarmData, job: tuple[Method, float]) -> list[Trade]:
    method, duration_h = job
    operator = Operator(farm, method, Physics.of(farm.study))
    return [operator.trade(power_mw, duration_h) for power_mw in farm.study.search.power_mw]


def search_sizes(farm: FarmData, methods: list[Method], sweep: Sweep) -> dict[Method, Surface]:
    search = farm.study.search
    # The rule runs the same whatever is counted afterwards.
    runs = [PUBLISHED if method.dispatch == "rule" else method for method in methods]
    jobs = [(run, duration_h) for run in runs for duration_h in search.duration_h]
    rows = np.array(sweep.run("Dispatching each size", _trade_row, farm, jobs, threads=True))
    power_mw, duration_h = np.meshgrid(search.power_mw, search.duration_h)
    return {
        method: Surface(method, power_mw, duration_h, Trade(*np.moveaxis(table, -1, 0)))
        for method, table in zip(methods, np.split(rows, len(methods)), strict=True)
    }


def break_even_map(study: WindStudy, surface: Surface) -> list[dict[str, Any]]:
    """The best size at each pair of costs. The frontier is each energy cost's dearest power that pays."""
    cells, economics = [], Economics.of(study)
    for energy_cost in study.break_even.energy_cost_per_kwh:
        paid_before = False
        for power_cost in reversed(study.break_even.power_cost_per_kw):
            costs = {"power_cost_per_kw": power_cost, "energy_cost_per_kwh": energy_cost}
            best = surface.best(replace(economics, **costs))
            size = {name: best[name] for name in ("profit", "power_mw", "energy_mwh")}
            cells.append(costs | size | {"frontier": best["profit"] > 0 and not paid_before})
            paid_before = best["profit"] > 0
    return cells


def break_even_cost_share(study: WindStudy, surface: Surface) -> float | None:
    """The share of today's investment at which the first size pays. None if even a free battery would not."""
    economics = Economics.of(study)
    accounts = surface.accounts(economics)
    annuity = accounts["capex"] * capital_recovery_factor(economics.discount_rate, economics.life_years)
    shares = 1 + accounts["profit"][annuity > 0] / annuity[annuity > 0]
    return float(shares.max()) if (shares > 0).any() else None
