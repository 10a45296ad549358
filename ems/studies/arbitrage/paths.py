"""Yearly paths of demand and fuel price, and what the battery earns on each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ems.studies.arbitrage.clearing import Grid
from ems.studies.arbitrage.schema import BLOCKS, ArbitrageStudy, Demand, Fuel
from models.arrays import Floats

_LOWEST_FUEL_SHARE = 0.01


def growth_rates(demand: Demand, block: str, shocks: Floats) -> Floats:
    """From independent standard normal shocks, whose last axis is the buses."""
    identity = np.eye(shocks.shape[-1])
    correlations = np.array(getattr(demand, f"{block}_correlation") or identity)
    # The speck on the diagonal lets buses be perfectly correlated.
    return (
        demand.growth
        + demand.growth_deviation * shocks @ np.linalg.cholesky(correlations + 1e-11 * identity).T
    )


def next_fuel_price(fuel: Fuel, price: Floats, shock: Floats) -> Floats:
    moved = (
        price
        + fuel.reversion * (fuel.mean - price)
        + fuel.volatility * shock * (price if fuel.relative else 1)
    )
    return np.maximum(moved, _LOWEST_FUEL_SHARE * fuel.mean)


class Cycle(NamedTuple):
    """The battery's day."""

    delivered_mwh: float
    bought_mwh: float
    capacity_mwh: float
    charging_mw: float
    om_per_day: float

    @classmethod
    def of(cls, study: ArbitrageStudy) -> "Cycle":
        battery = study.battery
        delivered_mwh = battery.power_mw * study.demand.peak_h
        bought_mwh = delivered_mwh / battery.round_trip_efficiency
        sizes = bought_mwh / battery.depth_of_discharge, bought_mwh / study.demand.low_h
        return cls(delivered_mwh, bought_mwh, *sizes, battery.om_per_mwh * delivered_mwh)

    def margin(self, low_price: Floats, peak_price: Floats) -> Floats:
        return peak_price * self.delivered_mwh - low_price * self.bought_mwh - self.om_per_day


@dataclass(frozen=True)
class Outcomes:
    """A row for each path and a column for each year."""

    benefit: Floats
    moved_benefit: Floats
    """At the bus to which the battery could move."""
    states: Floats
    """Fuel price and total peak demand along a last axis, for the year that opens on each decision date."""


class Paths:
    """One batch of paths, which depends only on the study's seed and on `batch`."""

    def __init__(self, study: ArbitrageStudy, batch: tuple[int, ...], count: int) -> None:
        self._study, self._grid = study, Grid(study.generators, study.lines, study.buses)
        random = np.random.default_rng([study.seed, *batch])
        self.fuel_price = np.full((count, study.years), study.fuel.mean)
        for year, shock in enumerate(random.standard_normal((study.years - 1, count)), start=1):
            self.fuel_price[:, year] = next_fuel_price(study.fuel, self.fuel_price[:, year - 1], shock)
        self._grown = {}
        for block in BLOCKS:
            rates = growth_rates(
                study.demand, block, random.standard_normal((count, study.years, study.buses))
            )
            rates[:, 0] = 0
            self._grown[block] = (1 + rates).clip(min=0).cumprod(axis=1)

    def demand_mw(self, season: int, block: str) -> Floats:
        """By path, year and bus."""
        return self._grown[block] * getattr(self._study.seasons[season], f"{block}_mw")

    def prices(self, season: int, block: str, lost_load_factor: float = 1) -> Floats:
        ceiling = self._study.lost_load_per_mwh * lost_load_factor
        return self._grid.prices(self.demand_mw(season, block), self.fuel_price, ceiling)

    def outcomes(self, lost_load_factor: float = 1) -> Outcomes:
        study, options, cycle = self._study, self._study.options, Cycle.of(self._study)
        here, there = study.battery.bus - 1, (options.relocate_to_bus or study.battery.bus) - 1
        low_factor, peak_factor = (
            np.take(path, np.arange(study.years), mode="clip")
            for path in (options.destination_low_factor, options.destination_peak_factor)
        )
        benefit, moved = np.zeros((2, *self.fuel_price.shape))
        for index, season in enumerate(study.seasons):
            if season.operate:
                low, peak = (self.prices(index, block, lost_load_factor) for block in ("low", "peak"))
                benefit += season.days * cycle.margin(low[..., here], peak[..., here]).clip(min=0)
                moved += season.days * cycle.margin(
                    low[..., there] * low_factor, peak[..., there] * peak_factor
                ).clip(min=0)
        peak_mw = sum(self.demand_mw(index, "peak").sum(axis=-1) for index in range(len(study.seasons)))
        states = np.stack([self.fuel_price, peak_mw], axis=-1)[:, : options.last_date + 1]
        return Outcomes(benefit, moved, states)
